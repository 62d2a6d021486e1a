"""Sullivan's health expectancy: the population's life table, and its years split by prevalence.

Source: Jagger, Cox, Le Roy and the EHEMU team (2007), Health Expectancy Calculation by the
Sullivan Method: A Practical Guide.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...errors import InputError
from ..arrays import Array
from ..rates.domain import SLACK, Points, Span
from ..rates.rate import Rate


def compute_expectancies(alive: Array, person_years: Array, shares: Array) -> Array:
    """Years in each state from the start of each interval of age: Σ L·π / l.

    `shares` has axes of intervals and states, after any axis of draws.
    """
    return _sum_later_ages(person_years[:, None] * shares) / alive[:, None]


def compute_expectancy_errors(alive: Array, person_years: Array, covariance: Array) -> Array:
    """√(L' V L) / l, from the shares' covariance V as (interval, state, interval, state).

    For independent samples this is √(Σ L²·π(1 - π) / N) / l. The life table is taken as exact.
    """
    to_come = np.triu(np.tile(person_years, (len(alive), 1))) / alive[:, None]
    variances = np.einsum("ac,csds,ad->as", to_come, covariance, to_come, optimize=True)
    return np.sqrt(np.maximum(variances, 0))


def _sum_later_ages(values: Array) -> Array:
    return np.flip(np.cumsum(np.flip(values, -2), axis=-2), -2)


OLDEST = 120
"""The last age of a table whose parts set no limit."""


@dataclass(frozen=True)
class Survivors:
    """Whole ages, up to the rate's last or the first at which everybody dies."""

    rate: Rate
    at: Points
    q: Array

    @classmethod
    def of(cls, rate: Rate, ages: Span, year: float | None) -> "Survivors":
        """The part of the table within `ages`. A rate by year is read in its nearest year."""
        whole = bound_ages(rate.domain.age & ages).whole_years()
        if not len(whole):
            raise InputError(
                f"'{rate.name}' covers {rate.domain}, and none of the prevalence's ages. Extend it."
            )
        when = _find_nearest_year(rate.domain.year, year)
        closed = rate.lookup("q", Points.of(whole, year=when)) == 1
        at = Points.of(whole[: np.argmax(np.append(closed, True)) + 1], year=when)
        return cls(rate, at, rate.q(at))

    @property
    def year(self) -> float | None:
        return None if self.at.year is None else float(self.at.year[0])

    @property
    def edges(self) -> Array:
        return np.append(self.at.age, self.at.age[-1] + 1)

    @cached_property
    def alive(self) -> Array:
        """Survivors of one life, at each of the `edges`."""
        return np.cumprod(np.append(1, 1 - self.q))

    @cached_property
    def person_years(self) -> Array:
        """The years that they live in each year of age."""
        return self.alive[:-1] * self.rate.years_lived(self.at)

    def alive_at(self, ages: Array) -> Array:
        return np.interp(ages, self.edges, self.alive)

    def end_of_band(self, start: float, end: float) -> float:
        """Where a band ends, if the table covers it. An open band ends with the table."""
        first, last = self.edges[[0, -1]]
        closed = self.q[-1] == 1
        if start + 1 < first + SLACK or start >= last or (last + 1 <= end < np.inf and not closed):
            band = f"{start:g}+" if np.isinf(end) else str(Span(start, end))
            raise InputError(
                f"population: '{self.rate.name}' covers ages {Span(first, last)}, but must weigh "
                f"the band {band}. Extend the rate, or leave the band out with `fit_ages`."
            )
        return min(end, last) if closed or np.isinf(end) else end


def _find_nearest_year(years: Span | None, date: float | None) -> float | None:
    if years is None:
        return None
    if date is None:
        return years.start if years.end - years.start <= 1 else None
    return float(np.clip(np.floor(date), years.start, years.end - 1))


def bound_ages(ages: Span) -> Span:
    return Span(max(ages.start, 0), ages.end if np.isfinite(ages.end) else OLDEST + 1)
