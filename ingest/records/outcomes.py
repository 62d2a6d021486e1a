"""What the values of an event column mean: nothing, an event, a cause, or a state reached."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

from ...errors import InputError, suggest
from ..settings.records import RecordsSource
from ..types.dates import looks_like_date
from ..types.numbers import is_number
from ..types.vocabulary import (
    NO,
    UNKNOWNS,
    YES,
    find_commonest_spellings,
    normalise_code,
    quote_some,
    slugify,
    split_codes,
)

MOST_CAUSES = 200
UNNAMED = ""
"""The cause of an event in a column of yes and no."""

NOTHING = split_codes(
    "none censored censor censoring cens alive living active in_force inforce if in_payment "
    "survived survivor surviving ongoing current open no_event end_of_study study_end lost "
    "lost_to_follow_up vivo viva activo activa vigente en_vigor censurado censurada censura "
    "ninguno ninguna vivant vivante actif en_cours en_vigueur censure censuree aucun aucune present"
)
DEATH = split_codes(
    "dead death died deceased muerte muerto muerta fallecido fallecida fallecimiento defuncion "
    "deces decede decedee mort"
)
EXITS = DEATH | split_codes(
    "lapse lapsed surrender surrendered withdrawal withdrawn withdrew retirement retired maturity "
    "matured expiry expired transfer transferred disability disabled recovery recovered claim "
    "rescate caida baja jubilacion invalidez vencimiento rachat resiliation retraite"
)

Pair = tuple[str | None, str | None]
"""A record's state, and the value in its event column."""


@dataclass(frozen=True)
class Outcomes:
    causes: Mapping[Pair, str]
    """The pairs that are events."""
    unknown: frozenset[str | None]
    """The values that cannot be read."""
    spellings: Mapping[str, str]
    """Each state, as a `word` -> the way that it is most often written."""
    note: str


def interpret_outcomes(pairs: Counter[Pair], source: RecordsSource, column: str | None) -> Outcomes:
    """Read the pairs. With no `column`, each value is the state in which a life was next seen."""
    words = {normalise_code(mark) for _, mark in pairs}
    if column:
        _refuse_dates({mark for _, mark in pairs if mark}, column)
    if len(words) > MOST_CAUSES:
        raise InputError(
            f"'{column or 'state'}' has {len(words):,} values, and at most {MOST_CAUSES} causes "
            "are kept apart. Name another column in `columns`, or group its values with `sql`."
        )
    spellings = Counter[str]()
    for (state, mark), count in pairs.items():
        spellings.update(dict.fromkeys(filter(None, (state, mark)), count))
    names = find_commonest_spellings(spellings)
    if column is None:
        meanings: dict[str, str | None] = {**names, "": None}
    else:
        meanings = _assign_causes(pairs, names, source, column)
    causes, unknown = {}, set()
    for state, mark in pairs:
        if normalise_code(mark) not in meanings:
            unknown.add(mark)
        elif (cause := meanings[normalise_code(mark)]) is not None and not _is_same_state(
            state, cause
        ):
            causes[state, mark] = cause
    return Outcomes(
        causes, frozenset(unknown), names, _describe_outcomes(pairs, causes, unknown, column)
    )


def _refuse_dates(marks: set[str], column: str) -> None:
    """Among many stand-ins such as 0, dates would pass for causes, and happen at the wrong time."""
    others = {mark for mark in marks if not looks_like_date(mark)}
    if others != marks:
        raise InputError(
            f"'{column}' holds dates{f', beside {quote_some(others)}' * bool(others)}. List what "
            "stands for no date in `missing`, and set neither `censored` nor `decrements`."
        )


def _is_same_state(state: str | None, cause: str) -> bool:
    return state is not None and normalise_code(state) == normalise_code(cause)


def _assign_causes(
    pairs: Counter[Pair], names: Mapping[str, str], source: RecordsSource, column: str
) -> dict[str, str | None]:
    """Each word that can be read -> its cause, or None if it is no event."""
    words = {normalise_code(mark) for _, mark in pairs}
    coded = {
        normalise_code(code): name for name, codes in source.decrements.items() for code in codes
    }
    if source.censored is None:
        nothing = _recognise_censoring_codes(pairs, column) - coded.keys()
    else:
        nothing = _check_censoring_codes(words, source.censored, column)
    if "" in words and not words & NO:
        nothing.add("")
    rest = words - nothing - {""}
    if source.censored is None and not nothing and not coded:
        _require_known_exits(pairs, rest, column)
    if coded:
        events = coded
    elif _is_yes_or_no(words):
        events = dict.fromkeys(rest if source.censored is not None else rest & YES, UNNAMED)
    else:
        _refuse_measurements(rest, column)
        unstated = {each for each in rest if slugify(each) in UNKNOWNS}
        if source.censored is None and rest - unstated <= EXITS:
            rest -= unstated  # Beside "dead" and "alive", "unknown" is no cause of anything.
        events = {each: names[each] for each in rest}
    return events | dict.fromkeys(nothing)


def _refuse_measurements(words: set[str], column: str) -> None:
    """Ages at death, or amounts claimed, would each be stored as a cause."""
    if words and all(map(is_number, words)) and any("." in each for each in words):
        raise InputError(
            f"'{column}' holds fractions, not yes and no or causes. Make a column of 0 and 1 with "
            "`sql`; or, if they are codes, group them with `decrements`."
        )


def _is_yes_or_no(words: set[str]) -> bool:
    """Beside both yes and no, another word is a slip. Beside 0 and 1, a number is a cause."""
    others = words - YES - NO - NOTHING - {""}
    return not others or bool(words & YES and words & NO and not all(map(is_number, words - {""})))


def _recognise_censoring_codes(pairs: Counter[Pair], column: str) -> set[str]:
    words = {normalise_code(mark) for _, mark in pairs}
    if words <= YES | NO | {""}:
        return words & NO
    states = {normalise_code(state) for state, _ in pairs if state is not None}
    censors_otherwise = "" in words or any(_is_same_state(s, m) for s, m in pairs if m and m != "0")
    if "0" in words & states and not censors_otherwise:
        raise InputError(
            f"in '{column}', 0 may mean a move to state 0, or no move. "
            "Write `censored = 0` for no move, or `censored = []` for a move."
        )
    return {each for each in words & (NO | NOTHING) if len(each) > 1 or each == "0"} - states


def _check_censoring_codes(words: set[str], censored: tuple[str, ...], column: str) -> set[str]:
    nothing = {normalise_code(code) for code in censored}
    if nothing and not nothing & words and len(words) > 1:
        raise InputError(
            f"censored: no record has '{censored[0]}' in '{column}'. "
            + suggest(censored[0], words - {""})
        )
    return nothing


def _require_known_exits(pairs: Counter[Pair], words: set[str], column: str) -> None:
    """With no value that means "nothing happened", one of the causes may well be it."""
    states = {normalise_code(state) for state, _ in pairs}
    if not (words <= EXITS or words <= YES or words & states):
        raise InputError(
            f"'{column}' holds {quote_some(words)}, and none of these is known to mean that "
            'nothing happened. Say which does, as in `censored = ["..."]`; '
            "or write `censored = []` if every record ends in an event."
        )


def _describe_outcomes(
    pairs: Counter[Pair], causes: Mapping[Pair, str], unknown: set[str | None], column: str | None
) -> str:
    if column is None:
        return "A move is counted when a life is next seen in another state."
    events = {mark for _, mark in causes}
    rest = {mark for _, mark in pairs} - unknown - events

    def list_marks(marks: set[str | None]) -> str:
        return quote_some(mark or "" for mark in marks) or "no value"

    return f"In '{column}', events: {list_marks(events)}; no event: {list_marks(rest)}."
