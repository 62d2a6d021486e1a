"""Time as SQL: either dates, or decimal years. Both are whole numbers, so that sums are exact.

An instant's *place* is where in its year it falls, counted so that an anniversary has the same
place every year. Dates are placed on a leap year's calendar. In other years the place of 29
February passes with no time, so that its anniversary is 1 March.
"""

from abc import ABC, abstractmethod

from ..settings.common import DAYS_IN_YEAR, YEARS, Unit

LEAP_DAY = 59
"""The place of 29 February."""
TICKS = 1_461_000_000
"""Units in a decimal year. A month, a day and a millionth of a year are each a whole number."""


class RecordTimeline(ABC):
    """Each method takes and gives SQL expressions."""

    per_year: float
    """The units that make one year of exposure."""

    @abstractmethod
    def from_date(self, date: str) -> str: ...

    @abstractmethod
    def from_decimal_year(self, number: str) -> str: ...

    @abstractmethod
    def add_length(self, time: str, length: str, unit: Unit) -> str: ...

    @abstractmethod
    def subtract_length(self, time: str, length: str, unit: Unit) -> str: ...

    @abstractmethod
    def extract_year(self, time: str) -> str: ...

    @abstractmethod
    def measure_elapsed(self, time: str) -> str:
        """The units since the year began."""

    @abstractmethod
    def measure_year(self, year: str) -> str: ...

    @abstractmethod
    def locate_half_year_before(self, time: str) -> tuple[str, str]:
        """The year and place from which age nearest birthday counts."""

    @abstractmethod
    def is_after_leap_day(self, place: str) -> str:
        """1 if 29 February comes before the place, else 0."""

    @abstractmethod
    def find_anniversary(self, time: str, years: str) -> str:
        """The same place, a whole number of years on."""

    def count_anniversaries(self, origin: str, time: str) -> str:
        """The whole years from an origin to a time."""
        years = f"({self.extract_year(time)} - {self.extract_year(origin)})"
        return f"({years} - ({self.find_anniversary(origin, years)} > {time})::INTEGER)"

    def count_skipped_days(self, year: str, place: str) -> str:
        """1 if a 29 February that this year lacks comes before the place, else 0."""
        return f"{self.is_after_leap_day(place)} * (366 - {self.measure_year(year)})"

    def locate_in_year(self, year: str, elapsed: str) -> str:
        return elapsed


class DayTimeline(RecordTimeline):
    """Whole days, 365.25 of them to a year of exposure."""

    per_year = DAYS_IN_YEAR

    def is_after_leap_day(self, place: str) -> str:
        return f"({place} > {LEAP_DAY})::INTEGER"

    def find_anniversary(self, time: str, years: str) -> str:
        first = f"make_date(year({time}) + {years}, month({time}), 1)"
        return f"({first} + (day({time}) - 1)::INTEGER)"

    def from_date(self, date: str) -> str:
        return date

    def from_decimal_year(self, number: str) -> str:
        year = f"floor({number})::INTEGER"
        day = f"floor(({number} - floor({number})) * {self.measure_year(year)} + 1e-6)::INTEGER"
        return f"(make_date({year}, 1, 1) + {day})"

    def add_length(self, time: str, length: str, unit: Unit) -> str:
        """Whole months go by the calendar. A day that the month lacks becomes the next 1st."""
        by_days = f"{time} + round({length} * {YEARS[unit] * DAYS_IN_YEAR!r})::INTEGER"
        if unit in ("days", "weeks"):
            return f"({by_days})"
        months = f"({length} * {round(YEARS[unit] * 12)})"
        first = f"(date_trunc('month', {time}) + to_months({months}::INTEGER))::DATE"
        by_months = f"least({first} + (day({time}) - 1)::INTEGER, last_day({first}) + 1)"
        return f"(CASE WHEN {months} % 1 = 0 THEN {by_months} ELSE {by_days} END)"

    def subtract_length(self, time: str, length: str, unit: Unit) -> str:
        years = f"round({length} * {YEARS[unit]!r}, 9)"
        days = f"least(round({years} % 1 * {DAYS_IN_YEAR}), 364)::INTEGER"
        return f"(({time} - to_years(floor({years})::INTEGER))::DATE - {days})"

    def extract_year(self, time: str) -> str:
        return f"year({time})::INTEGER"

    def measure_elapsed(self, time: str) -> str:
        return f"(dayofyear({time})::INTEGER - 1)"

    def measure_year(self, year: str) -> str:
        return f"(366 - ({_is_common_year(year)})::INTEGER)"

    def locate_in_year(self, year: str, elapsed: str) -> str:
        return f"({elapsed} + ({elapsed} >= {LEAP_DAY} AND ({_is_common_year(year)}))::INTEGER)"

    def locate_half_year_before(self, time: str) -> tuple[str, str]:
        early = f"(month({time}) <= 6)::INTEGER"
        half_year_from_leap_year = f"make_date(1999 + {early}, month({time}), day({time}))"
        place = self.measure_elapsed(self.add_length(half_year_from_leap_year, "6", "months"))
        return f"({self.extract_year(time)} - {early})", place


class PolicyYearTimeline(DayTimeline):
    """Dates with 366 places in every year, so that each whole policy year counts exactly 1."""

    per_year = 366

    def from_decimal_year(self, number: str) -> str:
        return DayTimeline().from_decimal_year(number)

    def measure_elapsed(self, time: str) -> str:
        return super().locate_in_year(self.extract_year(time), super().measure_elapsed(time))

    def measure_year(self, year: str) -> str:
        return "366"

    def locate_in_year(self, year: str, elapsed: str) -> str:
        return elapsed


class DecimalYearTimeline(RecordTimeline):
    """Calendar time in decimal years; or exact age, where the calendar is unknown."""

    per_year = TICKS

    def is_after_leap_day(self, place: str) -> str:
        return "0"

    def find_anniversary(self, time: str, years: str) -> str:
        return f"({time} + {years} * {TICKS}::BIGINT)"

    def from_date(self, date: str) -> str:
        dates = DayTimeline()
        year = dates.extract_year(date)
        return self.from_decimal_year(
            f"({year} + {dates.measure_elapsed(date)} / {dates.measure_year(year)})"
        )

    def from_decimal_year(self, number: str) -> str:
        return self.add_length("0", number, "years")

    def add_length(self, time: str, length: str, unit: Unit) -> str:
        return f"({time} + ({length} * {round(TICKS * YEARS[unit])}::DOUBLE)::BIGINT)"

    def subtract_length(self, time: str, length: str, unit: Unit) -> str:
        return self.add_length(time, f"-({length})", unit)

    def extract_year(self, time: str) -> str:
        return f"({time} // {TICKS})::INTEGER"

    def measure_elapsed(self, time: str) -> str:
        return f"({time} % {TICKS})"

    def measure_year(self, year: str) -> str:
        return f"{TICKS}::BIGINT"

    def locate_half_year_before(self, time: str) -> tuple[str, str]:
        half_year_after = f"({time} + {TICKS // 2})"
        return f"({self.extract_year(half_year_after)} - 1)", self.measure_elapsed(half_year_after)


def _is_common_year(year: str) -> str:
    """Whether a year has no 29 February. Bit tests spare most rows a division."""
    return f"{year} & 3 <> 0 OR ({year} & 15 <> 0 AND {year} % 25 = 0)"
