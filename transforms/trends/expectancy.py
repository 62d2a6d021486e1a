"""Period and cohort life expectancy under a trend, on its central forecast or on its paths."""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..variation import Variation
from .trend import Trend

_CLOSING_AGE = 120
_OLD_AGE = 85
"""Data that end sooner say too little about the rest of life, so counting stops where they do."""
_AGES_FOR_SLOPE = 10


@dataclass(frozen=True)
class ExpectancyBasis:
    """Each year of age that is counted, and where its rate is read.

    Beyond the ages fitted, the odds m / (1 - m) grow as they do over the last ten of them, which
    is Kannisto's law. An open band keeps its own rate instead.
    """

    trend: Trend
    years: Array
    ages: Array
    """The centre of the cell that each year of age is read from."""
    odds_factors: Array
    to_age: float

    @classmethod
    def of(cls, trend: Trend, age: float, years: Array) -> "ExpectancyBasis":
        population = trend.population
        end = population.age_ends[-1]
        to_age = _CLOSING_AGE if end >= _OLD_AGE else max(np.floor(end), age + 1)
        centres = np.arange(age, max(to_age, age + 1)) + 0.5
        ages, beyond = centres, np.maximum(centres - population.ages[-1], 0)
        if np.isinf(end):
            ages, beyond = np.minimum(centres, population.ages[-1]), 0 * beyond
        longer = replace(trend, last_year=max(trend.last_year, years[-1] + len(ages)))
        return cls(longer, years, ages, np.exp(_find_old_age_slope(trend) * beyond), float(to_age))

    def compute_expectancies(self, variation: Variation) -> dict[str, Array]:
        """By year, on the period basis and the cohort basis. Draws add a leading axis."""
        count = len(self.ages)
        calendar = np.arange(self.years[0], self.years[-1] + count)
        age, year = np.meshgrid(self.ages, calendar, indexing="ij")
        m = np.exp(self.trend.under(variation).log_m(age.ravel(), year.ravel()))
        m = m.reshape(*m.shape[:-1], *age.shape)
        m = m * self.odds_factors[:, None] / (1 + m * (self.odds_factors[:, None] - 1))
        step, start = np.arange(count)[:, None], (self.years - self.years[0]).astype(int)
        return {
            "period": _sum_years_lived(m[..., step, start]),
            "cohort": _sum_years_lived(m[..., step, start + step]),
        }


def _sum_years_lived(m: Array) -> Array:
    """Down the ages, which are the last axis but one, at a constant force within each."""
    m = np.maximum(m, 1e-300)
    alive = np.exp(m - np.cumsum(m, axis=-2))
    return np.sum(alive * -np.expm1(-m) / m, axis=-2)


def _find_old_age_slope(trend: Trend) -> float:
    """Of the log odds of m, in the last ten years that are fitted."""
    population = trend.population
    ages = population.ages[population.ages > population.ages[-1] - _AGES_FOR_SLOPE - 1]
    if len(ages) < 2:
        return 0.0
    age, year = np.meshgrid(ages, population.years[-10:], indexing="ij")
    m = np.exp(trend.log_m(age.ravel(), year.ravel()).reshape(age.shape).mean(axis=1))
    return max(np.polyfit(ages, np.log(m) - np.log1p(-np.minimum(m, 0.9)), 1)[0], 0.0)
