"""The short form, `improvement = "lee_carter"`: ln mu(x, t) = a(x) + b(x) k(t) within one rate.

It is the fit of `[trends]`. It differs in serving a base whose years were summed out, in being
linear between ages, and in leaving the errors of a and b out of its bands.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...errors import FitError
from ..arrays import Array
from ..rates.improvement import MOST_YEARS_AHEAD
from ..variation import Variation, draw_standard_normals
from .estimation import FEWEST_YEARS
from .fitting import NoConvergenceError, maximise_likelihood
from .likelihood import TermLikelihood
from .models import MODELS
from .population import Population

_STORED = ("ages", "years", "a", "b", "k", "log_average")


@dataclass(frozen=True)
class LeeCarter:
    """Errors and draws cover the future of k, its drift included, and not a and b."""

    ages: Array
    """The centre of each cell. b is linear between them and level beyond."""
    years: Array
    a: Array
    b: Array
    k: Array
    log_average: Array
    """By age: the log of the exposure-weighted mean of exp(b k)."""
    seed: str | None = None
    draws: int | Array | None = None
    level_within_age = False

    @classmethod
    def fit(cls, population: Population) -> "LeeCarter":
        _check_enough_events(population.ages, population.years, population.deaths)
        problem = TermLikelihood(MODELS["lee_carter"].predictor, population)
        try:
            terms = problem.split(maximise_likelihood(problem))
        except NoConvergenceError:
            raise FitError(
                "the Lee-Carter fit does not converge, as the data show no common trend. "
                "Use a larger source, or give the improvement as a `scale`."
            ) from None
        a, b, k, exposure = terms["a"], terms["b"], terms["k"], population.exposure
        average = np.sum(exposure * np.exp(np.outer(b, k)), axis=1) / exposure.sum(axis=1)
        return cls(population.ages, population.years, a, b, k, np.log(average))

    @classmethod
    def restore(cls, definition: dict[str, Any]) -> "LeeCarter":
        arrays: list[Any] = [np.array(definition[name]) for name in _STORED]
        return cls(*arrays)

    def definition(self) -> dict[str, Any]:
        return {"kind": "lee_carter"} | {name: getattr(self, name).tolist() for name in _STORED}

    @property
    def last_fitted_year(self) -> float:
        return float(self.years[-1])

    @property
    def uncertain(self) -> bool:
        return self.seed is not None

    def under(self, variation: Variation) -> "LeeCarter":
        return self if variation.draws is None else replace(self, draws=variation.draws)

    @property
    def drift(self) -> float:
        return float((self.k[-1] - self.k[0]) / self._span)

    @property
    def volatility(self) -> float:
        """The standard deviation of one year's step in k."""
        gaps = np.diff(self.years)
        steps = np.diff(self.k) - self.drift * gaps
        return float(np.sqrt(np.sum(steps**2 / gaps) / (len(gaps) - 1)))

    def trend_se(self, events: Array) -> Array:
        """By age: the standard error that b gives to the yearly fall in log mu, for a known k."""
        mean = events @ self.k / events.sum(axis=1)
        information = np.sum(events * (self.k - mean[:, None]) ** 2, axis=1)
        return abs(self.drift) / np.sqrt(np.maximum(information, 1e-300))

    def log_factor(self, age: Array, year: Array, base_year: float | None) -> Array:
        """The log of mu in whole `year` over mu in the base year, or over the average."""
        b, k = np.interp(age, self.ages, self.b), self._find_index(year)
        if base_year is None:
            return b * k - np.interp(age, self.ages, self.log_average)
        return b * (k - self._find_index(np.full(year.shape, base_year)))

    def log_factor_se(self, age: Array, year: Array, base_year: float | None) -> Array:
        """|b| * volatility * sqrt(h + h^2 / years observed), for h years of forecast."""
        ahead = np.abs(
            self._count_years_ahead(year) - self._count_years_ahead(np.array(base_year or 0.0))
        )
        spread = self.volatility * np.sqrt(ahead + ahead**2 / self._span)
        return np.abs(np.interp(age, self.ages, self.b)) * spread

    @property
    def _span(self) -> float:
        return float(self.years[-1] - self.years[0])

    def _count_years_ahead(self, year: Array) -> Array:
        return np.clip(year - self.years[-1], 0, MOST_YEARS_AHEAD)

    def _find_index(self, year: Array) -> Array:
        ahead = self._count_years_ahead(year)
        k = np.interp(year, self.years, self.k) + self.drift * ahead
        if self.seed is None or self.draws is None:
            return k
        steps = draw_standard_normals(self.seed, self.draws, MOST_YEARS_AHEAD + 1)
        walk = np.cumsum(steps + steps[..., :1] / np.sqrt(self._span), axis=-1)
        return k + self.volatility * (walk - walk[..., :1])[..., ahead.astype(int)]


def _check_enough_events(ages: Array, years: Array, events: Array) -> None:
    if len(years) < FEWEST_YEARS:
        raise FitError(
            f"Lee-Carter needs {FEWEST_YEARS} calendar years or more, and the data have "
            f"{len(years)}. Widen the improvement's `fit_years`, use a longer source, or give "
            "a `scale`."
        )
    if len(thin := ages[np.count_nonzero(events, axis=1) < 3]):
        raise FitError(
            f"Lee-Carter needs events in three years or more at every age, and age "
            f"{np.floor(thin[0]):g} has fewer. Narrow the improvement's `fit_ages`."
        )
    if len(empty := years[~events.any(axis=0)]):
        raise FitError(f"the year {empty[0]:g} has no events. Leave it out of `fit_years`.")
