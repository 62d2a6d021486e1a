"""From answers to states."""

from collections import Counter
from dataclasses import dataclass

from ...errors import InputError
from ..reading import Note
from ..settings.survey import SurveySource
from ..sql.quoting import quote_value
from ..sql.sandbox import fetch_value
from ..sql.syntax import parse_expression
from ..tables.columns import RowCheck, write_lookup
from ..tables.rows import SourceRows
from ..tables.study_sql import compile_condition
from ..types.vocabulary import find_commonest_spellings, normalise_code, quote_some, split_codes

MOST_STATES = 100
NO_ANSWER = "no answer"
REFUSED = "refused or did not know"
NO_STATE = "meets no condition in `state_when`"
_REFUSALS = split_codes(
    "refused refusal declined don't_know dont_know do_not_know dk no_answer not_answered "
    "not_stated not_asked unknown missing n/a prefer_not_to_say no_sabe no_contesta ns/nc "
    "no_consta no_especificado ne_sait_pas nsp refus non_réponse sans_réponse"
)


@dataclass(frozen=True)
class Answers:
    state: str
    """SQL for a row's state."""
    reason: str
    """SQL for why it has none."""
    checks: list[RowCheck]
    declared: list[str]
    """States that exist even if nobody is in them."""
    notes: tuple[Note, ...] = ()


def is_refusal(source: SurveySource, value: str) -> bool:
    coded = {normalise_code(code) for codes in source.states.values() for code in codes}
    return normalise_code(value) in {*map(normalise_code, source.refusals), *(_REFUSALS - coded)}


def read_state_column(source: SurveySource, rows: SourceRows, column: str) -> Answers:
    text = rows.read_text(column)
    counts = f"SELECT {text}, count(*) FROM {rows.view} WHERE {text} IS NOT NULL GROUP BY 1"
    values = Counter(dict(rows.con.execute(f"{counts} LIMIT {10 * MOST_STATES}").fetchall()))
    if len(values) > (10 * MOST_STATES - 1 if source.states else MOST_STATES):
        raise InputError(
            f"{rows.label}: '{column}' has over {MOST_STATES} values, too many to be states. "
            "Name another column, or define the states with `state_when`."
        )
    coded = {normalise_code(code): name for name, codes in source.states.items() for code in codes}
    names = coded or find_commonest_spellings(values)
    state = write_lookup(
        text, {value: names.get(normalise_code(value)) for value in values}, "VARCHAR"
    )
    refusal = write_lookup(text, {v: REFUSED for v in values if is_refusal(source, v)}, "VARCHAR")
    unlisted = RowCheck(
        f"{state} IS NULL",
        "'{}' in column '{}' is not in `states`, which has {}. List it there, or in `refusals`.",
        (text, quote_value(column), quote_value(quote_some(coded))),
    )
    reason = f"if({text} IS NULL, {quote_value(NO_ANSWER)}, {refusal})"
    return Answers(state, reason, [unlisted], list(source.states))


def read_state_conditions(source: SurveySource, rows: SourceRows) -> Answers:
    tests = {}
    for name, text in source.state_when.items():
        key = f"state_when.{name}"
        tests[name] = compile_condition(rows, parse_expression(rows.con, text, key), key)
    state = (
        f"(CASE {' '.join(f'WHEN {t} THEN {quote_value(name)}' for name, t in tests.items())} END)"
    )
    unsure = " ".join(f"WHEN {t} THEN false WHEN {t} IS NULL THEN true" for t in tests.values())
    passed_on = f"_kept AND {state} IS NOT NULL AND CASE {unsure} END"
    count = fetch_value(rows.con, f"SELECT count(*) FROM {rows.view} WHERE {passed_on}")
    text = (
        f"{count:,} rows lack an answer that a condition in `state_when` tests, and take a later "
        "state. To leave them out, make the later conditions ask for that answer."
    )
    reason = f"if({state} IS NULL, {quote_value(NO_STATE)}, NULL)"
    return Answers(
        state, reason, [], list(tests), (("caution:missing_answers", text),) if count else ()
    )
