"""What makes a record bad. Conditions are on the columns that `RecordSpells` gives a record."""

from collections.abc import Mapping
from dataclasses import dataclass

from ..settings.records import ColumnBands
from ..sql.quoting import list_literals, quote, quote_value
from .outcomes import Outcomes
from .roles import ENTRY, EXIT, is_visits
from .times import RecordTimes

LONGEST_LIFE = 130
LARGEST_SCALED_AMOUNT = 1e17


@dataclass(frozen=True)
class RecordRule:
    broken: str
    reason: str
    """For the count that is stored, so it quotes nothing from a record."""
    fix: str
    shown: tuple[str, ...] = ()
    """The roles whose values the message gives, where the file has them."""


def build_value_rules(times: RecordTimes, segments: Mapping[str, str]) -> list[RecordRule]:
    """Each value can be read, and is there if it must be."""
    roles = times.roles
    expected = {role: field.expected for role, field in times.fields.items()}
    expected |= {"amount": "a number"} if "amount" in roles else {}
    rules = [
        RecordRule(
            f"given_{role} IS NOT NULL AND {quote(role)} IS NULL",
            f"'{roles[role]}' cannot be read",
            f"It should be {what}. If it stands for no value, list it in `missing`",
            (role,),
        )
        for role, what in expected.items()
    ]
    optional = {*EXIT, "event", *["id"] * ("event" in roles)}
    needed = [role for role in (*expected, "state", "id") if role in roles.keys() - optional]
    for role in needed:
        unused = f', or set `{role} = ""` in `columns` if it is not needed' * (role not in ENTRY)
        empty = f"'{roles[role]}' is empty"
        rules.append(RecordRule(f"{quote(role)} IS NULL", empty, f"Fill it in{unused}"))
    rules += [
        RecordRule(f"{alias} IS NULL", f"the `by` column '{name}' is empty", "Fill it in")
        for name, alias in segments.items()
    ]
    if times.source.window_end is None and not is_visits(roles, times.source):
        rules.append(_build_end_rule(times))
    return rules


def build_band_rules(
    bands: Mapping[str, ColumnBands], segments: Mapping[str, str]
) -> list[RecordRule]:
    return [
        RecordRule(
            f"{segments[name]} IS NULL",
            f"'{band.column}' is empty, is no number, or is below {band.starts[0]:.15g}",
            f"Correct it, or start `bands.{name}` lower",
        )
        for name, band in bands.items()
    ]


def _build_end_rule(times: RecordTimes) -> RecordRule:
    fix = "Fill it in, or set `window_end` to the last day on which open records were observed"
    return RecordRule("exited IS NULL", "the record has no end", fix)


def build_order_rules(times: RecordTimes) -> list[RecordRule]:
    """Birth, issue, entry and exit come in that order, within a human life."""
    _, after = times.window
    ends_itself = times.roles.keys() & {*EXIT, "event"}
    latest = f"least(exited, {after})" if after and ends_itself else "exited"
    oldest = round(LONGEST_LIFE * times.timeline.per_year)
    every_time = (*ENTRY, *EXIT, *["event"] * times.event_is_time)
    rules = [
        RecordRule(
            "entered < born", "the record starts before birth", "Correct one of them", ENTRY
        ),
        RecordRule(
            "exited < entered",
            "the record ends before it starts",
            "Correct one of them",
            every_time[1:],
        ),
        RecordRule(
            f"greatest(entered, {latest}) - born > {oldest}",
            f"the age is over {LONGEST_LIFE}",
            "Correct it. If ages are not in years, set `age_unit`; if a far date stands for "
            "no end, set `window_end`",
            every_time,
        ),
    ]
    if origin := times.origin_role:
        broken = "origin > entered OR origin < born"
        reason = f"the {origin} is not between birth and the start"
        rules.append(RecordRule(broken, reason, "Correct one of them", (origin, *ENTRY)))
    return rules


def build_amount_rules(scale: float) -> list[RecordRule]:
    largest = LARGEST_SCALED_AMOUNT / scale
    return [
        RecordRule("amount < 0", "the amount is negative", "Correct it", ("amount",)),
        RecordRule(
            f"amount > {largest!r}",
            "the amount is millions of times the usual",
            "Correct it",
            ("amount",),
        ),
    ]


def build_outcome_rules(outcomes: Outcomes) -> list[RecordRule]:
    unknown = [mark for mark in outcomes.unknown if mark is not None]
    events = " OR ".join(
        f"(mark = {quote_value(mark)} AND state IS NOT DISTINCT FROM {quote_value(state)})"
        for state, mark in outcomes.causes
    )
    return [
        RecordRule(
            "mark IS NULL" if None in outcomes.unknown else "false",
            "the event is empty, where other records say yes or no",
            'Fill it in, or list "" in `censored` with the other values that mean no event',
        ),
        RecordRule(
            f"mark IN ({list_literals(sorted(unknown))})" if unknown else "false",
            "the event is no known outcome",
            "Correct it, or list the value in `censored` or `decrements`",
            ("event",),
        ),
        RecordRule(
            f"exited IS NULL AND ({events or 'false'})",
            "the record has an event but no end",
            "Give the time of the event",
            ("event",),
        ),
    ]
