"""From a file's rows to spells: checked, linked into histories and cut to the study window."""

import math
from dataclasses import dataclass
from functools import cached_property

from ..settings.records import RecordsSource
from ..sql.quoting import quote, quote_value
from ..sql.sandbox import fetch_value
from ..tables.rows import SourceRows
from . import anniversaries, histories
from .numbers import RecordNumber
from .outcomes import Outcomes
from .roles import EXIT, Roles, is_visits
from .rules import (
    RecordRule,
    build_amount_rules,
    build_band_rules,
    build_order_rules,
    build_outcome_rules,
    build_value_rules,
)
from .timeline import DayTimeline
from .times import SAMPLE_ROWS, RecordTimes

AMOUNT_DIGITS = 10
"""Amounts are summed as whole numbers, which keep this many digits of a large one."""
SQUARE_UNIT = 1e6
LATE = "no"
"""The `mark` of a record whose event is dated after its end."""

USED, NOT_KEPT, BAD, BEFORE_WINDOW, AFTER_WINDOW, SEEN_ONCE = range(6)
"""A row's `disposition`: it is used, or why it is not."""


@dataclass(frozen=True)
class RecordSpells:
    source: RecordsSource
    rows: SourceRows
    roles: Roles
    times: RecordTimes
    linked: bool
    """Whether any life has several rows that must be seen together."""
    outcomes: Outcomes | None = None
    """Known only after a first pass. With it, a record whose outcome is unreadable is bad."""

    @classmethod
    def from_rows(cls, source: RecordsSource, rows: SourceRows, roles: Roles) -> "RecordSpells":
        linked = "id" in roles and (
            "event" not in roles
            or (source.overlaps == "refuse" and _has_repeated_values(rows, roles["id"]))
        )
        return cls(source, rows, roles, RecordTimes(source, rows, roles), linked)

    @cached_property
    def segments(self) -> dict[str, str]:
        """`by` column -> its name among the spells."""
        return {name: f"segment{n}" for n, name in enumerate(self.source.by)}

    @cached_property
    def numbers(self) -> list[RecordNumber]:
        names = self.source.numbers
        return [RecordNumber.of(self.rows, name, f"number{n}") for n, name in enumerate(names)]

    @property
    def has_anniversaries(self) -> bool:
        """Whether durations run by the calendar, so that exits could heap on anniversaries."""
        return self.source.has_duration and isinstance(self.times.timeline, DayTimeline)

    @cached_property
    def amount_scale(self) -> float:
        size = f"abs({self.rows.read_number(self.roles['amount'])})"
        first = f"SELECT {size} AS size FROM {self.rows.view} WHERE {size} > 0 LIMIT {SAMPLE_ROWS}"
        large = fetch_value(self.rows.con, f"SELECT quantile_disc(size, 0.9) FROM ({first})")
        return 10.0 ** (AMOUNT_DIGITS - math.ceil(math.log10(min(max(large or 1, 1e-30), 1e30))))

    @cached_property
    def rules(self) -> list[RecordRule]:
        rules = build_band_rules(self.source.bands, self.segments)
        rules += [*build_value_rules(self.times, self.segments), *build_order_rules(self.times)]
        rules += [number.rule for number in self.numbers]
        rules += build_amount_rules(self.amount_scale) if "amount" in self.roles else []
        return rules + (
            build_outcome_rules(self.outcomes) if self.outcomes and "event" in self.roles else []
        )

    def select_checked(self, numbered: bool = False) -> str:
        """Every row, with the number in `rules` of the first that it breaks as `fault`."""
        faults = " ".join(f"WHEN {rule.broken} THEN {n}" for n, rule in enumerate(self.rules))
        records = f"""
            SELECT *, (CASE {faults} END)::INTEGER AS fault, NULL::BIGINT AS other_row,
                   NULL::INTEGER AS remark
            FROM ({self._select_times(numbered or self.linked)})"""
        return self._link_histories(records) if self.linked else records

    def select_windowed(self, numbered: bool = False) -> str:
        """Every row, with what `Splitting` needs, and `seen` if the study saw it end."""
        first, after = self._find_window()
        records, ending = self.select_checked(numbered), "exited"
        if self.source.policy_years:
            records = anniversaries.date_exits_to_anniversaries(
                records, self.times.timeline, self.source.grace_days
            )
            ending = "(exited - ends_year::INTEGER)"
        if self.has_anniversaries:
            records = anniversaries.classify_exit_dates(records, self.times.timeline)
        dispositions = {NOT_KEPT: "NOT _kept", BAD: "fault IS NOT NULL"}
        dispositions[SEEN_ONCE] = f"remark = {histories.SINGLE_VISIT}"
        dispositions |= {BEFORE_WINDOW: f"{ending} < {first}"} if first else {}
        if after:
            dispositions[AFTER_WINDOW] = f"greatest(entered, {first or 'NULL'}) >= {after}"
        disposition = " ".join(f"WHEN {test} THEN {code}" for code, test in dispositions.items())
        last = (
            "if(seen, exited - ends_year::INTEGER, exited)"
            if self.source.policy_years
            else "exited"
        )
        if self.source.event_on_birthday == "old_age":
            last = "greatest(exited - 1, entered)"
        return f"""
            SELECT *, {last} AS last
            FROM (SELECT * REPLACE (greatest(entered, {first or "NULL"}) AS entered,
                                    least(exited, {after or "NULL"}) AS exited),
                         (CASE {disposition} ELSE {USED} END)::TINYINT AS disposition,
                         exited IS NULL AS is_open,
                         {f"coalesce({ending} < {after}, false)" if after else "true"} AS seen
                  FROM ({records}))"""

    def _find_window(self) -> tuple[str | None, str | None]:
        """The study's window; or for each policy, the whole policy years inside it."""
        first, after = self.times.window
        if self.source.partial_years == "keep":
            return first, after
        timeline, entry = self.times.timeline, f"greatest(entered, {first or 'NULL'})"
        return (
            anniversaries.find_next_anniversary(timeline, entry),
            after and anniversaries.find_last_anniversary(timeline, after),
        )

    def split_into_duration_bands(self, spells: str) -> str:
        """A row for each band that a spell touches. That of its exit answers for the record."""
        starts = self.band_starts
        bands = ", ".join(
            f"({n}, {a}::DOUBLE, {b}::DOUBLE)"
            for n, (a, b) in enumerate(zip(starts, [*starts[1:], "NULL"], strict=True))
        )
        opens, closes = (
            self.times.timeline.add_length("origin", end, self.source.duration_unit)
            for end in ("band_from", "band_to")
        )
        return f"""
            SELECT * REPLACE (greatest(entered, opens) AS entered, least(exited, closes) AS exited,
                              least(last, closes) AS last, seen AND holds_exit AS seen)
            FROM (SELECT *, {opens} AS opens, {closes} AS closes,
                         if(disposition = {USED}, last >= opens AND coalesce(last < closes, true),
                            band = 0) AS holds_exit
                  FROM ({spells}), (VALUES {bands}) AS bands(band, band_from, band_to))
            WHERE holds_exit OR (disposition = {USED} AND entered < closes AND exited > opens)"""

    @property
    def band_starts(self) -> list[float]:
        return sorted({0.0, *(self.source.duration_groups or ())})

    def _select_times(self, numbered: bool) -> str:
        rows, roles, times = self.rows, self.roles, self.times
        columns = ["_file", "_kept", *["_row"] * numbered]
        columns += [
            f"{self._read_segment(name)} AS {alias}" for name, alias in self.segments.items()
        ]
        columns += [f"{number.value} AS {number.alias}" for number in self.numbers]
        columns += [f"{quote(column)} AS given_{role}" for role, column in roles.items()]
        values = dict.fromkeys(("id", "state", "event"), "NULL::VARCHAR")
        values |= {role: rows.read_text(roles[role]) for role in values if role in roles}
        if rows.columns.get(roles.get("event", "")) == "BIGINT":  # Quicker to group than text.
            values["event"] = quote(roles["event"])
        values |= {role: field.value for role, field in times.fields.items()}
        values |= {"amount": rows.read_number(roles["amount"])} if "amount" in roles else {}
        columns += [f"{value} AS {quote('_' + role)}" for role, value in values.items()]
        renamed = ", ".join(f"{quote('_' + role)} AS {quote(role)}" for role in values)
        exited, mark = "ended", "event"
        if times.event_is_time:
            exited = "least(ended, event)"
            mark = f"if(event IS NULL, '0', if(event > ended, '{LATE}', '1'))"
        timed = f"""
            SELECT *, {times.born} AS born, {times.entered} AS entered, {times.ended} AS ended,
                   {times.origin} AS origin, {exited} AS exited, {mark} AS mark
            FROM (SELECT * RENAME ({renamed}) FROM (
                SELECT {", ".join(columns)} FROM {rows.numbered if numbered else rows.view}))"""
        return histories.close_at_death(timed) if "event" not in roles else timed

    def _read_segment(self, name: str) -> str:
        """SQL for a `by` column's text, or for the label of a number's band."""
        if (bands := self.source.bands.get(name)) is None:
            return self.rows.read_text(self.rows.require_column(name))
        number = self.rows.read_number(self.rows.require_column(bands.column))
        cases = [
            f"WHEN {number} >= {start!r} THEN {quote_value(label)}"
            for start, label in zip(bands.starts, bands.labels, strict=True)
        ]
        return f"CASE {' '.join(reversed(cases))} END"

    def _link_histories(self, records: str) -> str:
        one_day = (
            1
            if isinstance(self.times.timeline, DayTimeline)
            else round(self.times.timeline.per_year / 365)
        )
        if not self.roles.keys() & EXIT and "event" not in self.roles:
            visits = is_visits(self.roles, self.source)
            records = histories.extend_to_next_row(histories.flag_repeats(records), visits)
        else:
            records = histories.flag_overlaps(records)
            if "event" not in self.roles:
                records = histories.infer_moves(records, one_day)
        if self.source.has_duration and self.times.origin_role is None:
            records = histories.set_duration_origins(records, one_day)
        return records


def _has_repeated_values(rows: SourceRows, column: str) -> bool:
    """Whether two kept rows may share a value. Equal hashes cost only a closer look.

    Each value sets one bit of a word of 64, so that serial numbers need little memory.
    """
    name = quote(column)
    value = name if rows.columns[column] == "BIGINT" else f"hash({name})"
    words = f"""
        SELECT 1 FROM (SELECT {value} AS value FROM {rows.view} WHERE _kept AND {name} IS NOT NULL)
        GROUP BY value >> 6
        HAVING bit_count(bit_or(1::UBIGINT << (value & 63)::UBIGINT)) < count(*) LIMIT 1"""
    return bool(rows.con.sql(words).fetchall())
