"""From the columns of dates, ages and lengths to each record's birth, entry and exit."""

from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property

from ...errors import InputError
from ..settings.common import YEARS, Unit
from ..settings.records import RecordsSource
from ..sql.quoting import quote
from ..sql.sandbox import fetch_value
from ..tables.rows import SourceRows
from .roles import ORIGINS, Roles, find_origin, has_age, has_calendar
from .timeline import DayTimeline, DecimalYearTimeline, PolicyYearTimeline, RecordTimeline

SAMPLE_ROWS = 2_000
FIRST_YEAR, LAST_YEAR = 1000, 9999
LONGEST_YEARS = 5_000
"""Beyond this a length is unreadable, so that arithmetic on dates cannot overflow."""


@dataclass(frozen=True)
class TimeColumn:
    """How one role is read. `value` is NULL where the column is empty or unreadable."""

    value: str
    expected: str


@dataclass(frozen=True)
class RecordTimes:
    """Values are expressions on the file's columns; the rest are on the values, named by role."""

    source: RecordsSource
    rows: SourceRows
    roles: Roles

    @cached_property
    def timeline(self) -> RecordTimeline:
        by_dates = "start" in self.roles and "exit_age" not in self.roles
        if not (by_dates and self.rows.is_date(self.roles["start"])):
            return DecimalYearTimeline()
        return PolicyYearTimeline() if self.source.policy_years else DayTimeline()

    @cached_property
    def event_is_time(self) -> bool:
        """Whether the event column gives when the event happened, and is otherwise empty."""
        column = self.roles.get("event")
        if column is None or self.source.decrements or self.source.censored is not None:
            return False
        if self.rows.is_date(column):
            if not has_calendar(self.roles):
                raise InputError(
                    f"{self.rows.label}: '{column}' holds dates, and these records have only "
                    "ages. In `columns`, name `start` or `birth` too."
                )
            return True
        years = self.rows.columns[column] != "BOOLEAN" and has_calendar(self.roles)
        return years and self._holds_in_sample(column, "{} BETWEEN 1500 AND 2200")

    @property
    def origin_role(self) -> str | None:
        """The column from which duration runs, if there is one and duration is counted."""
        return find_origin(self.roles) if self.source.has_duration else None

    @cached_property
    def fields(self) -> dict[str, TimeColumn]:
        instants = ["birth", "start", "end", *["event"] * self.event_is_time]
        fields = {role: self._read_instant(role) for role in instants if role in self.roles}
        units: dict[str, Unit | None] = {"follow_up": self.source.follow_up_unit}
        for role in ("entry_age", "exit_age", "follow_up"):
            if role in self.roles:
                fields[role] = self._read_length(role, units.get(role) or self.source.age_unit)
        if origin := self.origin_role:
            by_age = not has_calendar(self.roles)
            fields[origin] = (
                self._read_length(origin, self.source.age_unit)
                if by_age
                else self._read_instant(origin)
            )
        return fields

    @property
    def born(self) -> str:
        """The birth. Records with no ages count from the origin of their duration instead."""
        if "birth" in self.roles:
            return "birth"
        if "start" in self.roles and not has_age(self.roles):
            return self.origin_role or "start"
        if "start" in self.roles:
            return self.timeline.subtract_length("start", "entry_age", self.source.age_unit)
        return "0::BIGINT"

    @property
    def entered(self) -> str:
        if "start" in self.roles:
            return "start"
        return self._reach_age("entry_age") if has_age(self.roles) else "born"

    @property
    def ended(self) -> str:
        """The end of observation, before any date in the event column is considered."""
        if "end" in self.roles:
            return '"end"'
        if "exit_age" in self.roles:
            return self._reach_age("exit_age")
        if self.source.follow_up_unit:
            return self.timeline.add_length("entered", "follow_up", self.source.follow_up_unit)
        return "if(false, entered, NULL)"

    @property
    def origin(self) -> str:
        if (origin := self.origin_role) is None:
            return "entered"
        return origin if has_calendar(self.roles) else self._reach_age(origin)

    @property
    def window(self) -> tuple[str | None, str | None]:
        """The window's first instant, and the first after it."""

        def convert_day(day: date | None, days: int) -> str | None:
            moved = day and min(day, date.max - timedelta(1)) + timedelta(days)
            return moved and self.timeline.from_date(f"DATE '{moved.isoformat()}'")

        return convert_day(self.source.window_start, 0), convert_day(self.source.window_end, 1)

    def list_assumptions(self) -> list[tuple[str, str]]:
        notes = []
        for role in self.fields.keys() - {"follow_up", *ORIGINS}:
            column = self.roles[role]
            if not self._is_whole_years(role):
                continue
            meaning = (
                "ages, which are taken as exact"
                if "age" in role
                else "years, each taken as its 1 January"
            )
            if role == "birth" and isinstance(self.timeline, DayTimeline):
                meaning = "years, each taken as its 1 July"
            notes.append(("assumption", f"'{column}' holds whole {meaning}."))
        return sorted(notes)

    def _reach_age(self, role: str) -> str:
        return self.timeline.add_length("born", role, self.source.age_unit)

    def _read_instant(self, role: str) -> TimeColumn:
        column = self.roles[role]
        if self.rows.is_date(column) or self._is_empty(column):
            return TimeColumn(self.timeline.from_date(self.rows.read_date(column)), "a date")
        number = self.rows.read_number(column)
        year = f"if({number} BETWEEN {FIRST_YEAR} AND {LAST_YEAR + 1}, {number}, NULL)"
        if (
            role == "birth"
            and isinstance(self.timeline, DayTimeline)
            and self._is_whole_years(role)
        ):
            return TimeColumn(f"make_date(floor({year})::INTEGER, 7, 1)", "a year")
        expected = (
            "a date or a decimal year. Ages have the roles `entry_age` and `exit_age`, and a "
            "spreadsheet's day numbers must be saved as dates"
        )
        return TimeColumn(self.timeline.from_decimal_year(year), expected)

    def _read_length(self, role: str, unit: Unit) -> TimeColumn:
        number = self.rows.read_number(self.roles[role])
        longest = LONGEST_YEARS / YEARS[unit]
        return TimeColumn(f"if(abs({number}) < {longest}, {number}, NULL)", f"a number of {unit}")

    def _is_whole_years(self, role: str) -> bool:
        column, scale = self.roles[role], YEARS[self.source.age_unit] if "age" in role else 1
        return not self.rows.is_date(column) and self._holds_in_sample(
            column, f"round({{}} * {scale}, 9) % 1 = 0"
        )

    def _is_empty(self, column: str) -> bool:
        return self._test_sample(column, "count(*) = 0")

    def _holds_in_sample(self, column: str, condition: str) -> bool:
        """Whether the first numbers in the column all meet a condition."""
        return self._test_sample(
            column, f"bool_and({condition.format(self.rows.read_number(column))})"
        )

    def _test_sample(self, column: str, aggregate: str) -> bool:
        first = (
            f"SELECT * FROM {self.rows.view} WHERE {quote(column)} IS NOT NULL LIMIT {SAMPLE_ROWS}"
        )
        return bool(fetch_value(self.rows.con, f"SELECT {aggregate} FROM ({first})"))
