"""A fitted model's predictor at any age and year, with the errors of a forecast.

A forecast is linear in independent standard normals, which come in named sources: the fitted terms,
the period effects and the cohort effect. So the same code gives the central forecast (from zeros),
simulated paths (from draws) and exact standard errors (from unit vectors).
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Array
from .fitting import FittedTerms
from .likelihood import Values
from .population import Population, find_cohorts
from .terms import Effect
from .time_series import Arima, RandomWalk, Reversion, YearWeights

Normals = Mapping[str, Array]
"""A source of error -> its standard normals, with a row for each path."""
Paths = Callable[[Array, Array], Array]
"""From exact ages at the centres of cells, and whole years, to the predictor on each path."""
SHARED = "group."
"""Starts the name of a source of error that a whole group of populations has in common."""
_TAPER_AGES = (85, 110)


@dataclass(frozen=True, kw_only=True)
class Forecast(ABC):
    fitted: FittedTerms

    @property
    def population(self) -> Population:
        return self.fitted.problem.population

    @property
    def logit(self) -> bool:
        return self.fitted.problem.predictor.logit

    @property
    @abstractmethod
    def last_fitted_year(self) -> float:
        """The year from which the forecast starts."""

    @abstractmethod
    def count_normals(self, last_year: float) -> dict[str, int]:
        """How many each source needs. A longer forecast only adds to their end."""

    @abstractmethod
    def simulate(self, normals: Normals, last_year: float) -> Paths:
        """Paths from the data's first year up to `last_year`."""

    @abstractmethod
    def describe_series(self) -> dict[str, float]:
        """The parameters of the time series, by name."""

    def find_central_path(self, last_year: float) -> Paths:
        sizes = self.count_normals(last_year)
        return self.simulate({name: np.zeros((1, size)) for name, size in sizes.items()}, last_year)

    def shift_long_term_rate(self, shift: float) -> "Forecast":
        """The same forecast, unless it has a long-term rate."""
        return self

    def _count_years(self, last_year: float) -> int:
        return int(max(last_year, self.population.years[-1]) - self.population.years[0]) + 1

    def _limit_ages(self, age: Array) -> Array:
        """Other ages move as the nearest fitted age does. A model's terms, taken further, would
        depend on its arbitrary constraints."""
        return np.clip(age, self.population.ages[0], self.population.ages[-1])

    def _draw_values(self, normals: Normals) -> dict[str, Array]:
        errors = normals["terms"] @ self.fitted.covariance_root.T
        return self.fitted.problem.split(self.fitted.parameters + errors)

    def _read(self, values: Values, effect: Effect, age: Array, year: Array) -> Array:
        """An effect at some cells. It is linear between ages, and level beyond its ends."""
        series, places = values[effect.name], effect.locate(age, year)
        if effect.axis == "age":
            return _interpolate(series, self.population.ages, places)
        labels = self.fitted.problem.labels[effect.name]
        first = self.population.years[0] if effect.axis == "year" else labels[0]
        return series[..., np.clip(places - first, 0, series.shape[-1] - 1).astype(int)]


@dataclass(frozen=True, kw_only=True)
class SeriesForecast(Forecast):
    """The period effects and any cohort effect go on as time series."""

    period: RandomWalk | Reversion
    cohort: Arima | None = None
    group: "SeriesForecast | None" = None
    """The common trend, to which this population's own terms are added."""

    @classmethod
    def estimate(
        cls,
        fitted: FittedTerms,
        cohort_order: tuple[int, int] | None = None,
        group: "SeriesForecast | None" = None,
    ) -> "SeriesForecast":
        """`cohort_order` is ARIMA's p and d. With a `group`, the period effect reverts."""
        problem, values = fitted.problem, fitted.values
        names = problem.predictor.list_names("year")
        observed = _weigh_years(problem.population, problem.labels[names[0]])
        history = np.array([values[name] for name in names])
        period = (Reversion if group else RandomWalk).estimate(observed, history)
        cohort = None
        if cohort_order is not None:
            cohort = Arima.estimate(values["g"], cohort_order[0], cohort_order[1] == 1)
        return cls(fitted=fitted, period=period, cohort=cohort, group=group)

    @property
    def last_fitted_year(self) -> float:
        return float(self.period.observed.years[-1])

    def count_normals(self, last_year: float) -> dict[str, int]:
        problem, years = self.fitted.problem, self._count_years(last_year)
        sizes = {"terms": problem.size, "period": years * len(self._period_names)}
        if self.cohort is not None:
            youngest = self.population.years[0] + years - 1 - np.floor(self.population.ages[0])
            sizes["cohort"] = 1 + int(youngest - problem.labels["g"][-1])
        if self.group is not None:
            sizes |= {SHARED + name: n for name, n in self.group.count_normals(last_year).items()}
        return sizes

    def simulate(self, normals: Normals, last_year: float) -> Paths:
        drawn = self._extend_effects(self._draw_values(normals), normals)
        zeros = {name: np.zeros_like(values[:1]) for name, values in normals.items()}
        central = self._extend_effects(self._draw_values(zeros), zeros)
        shared = {n.removeprefix(SHARED): z for n, z in normals.items() if n.startswith(SHARED)}
        common = self.group and self.group.simulate(shared, last_year)

        def predict(age: Array, year: Array) -> Array:
            age = self._limit_ages(age)
            total = common(age, year) if common else np.zeros(age.shape)
            for term in self.fitted.problem.predictor.terms:
                effect = self._read(drawn, term.effect, age, year)
                if isinstance(term.loading, Effect):  # The product of two errors is left out.
                    loading = self._read(central, term.loading, age, year)
                    error = self._read(drawn, term.loading, age, year) - loading
                    total = total + error * self._read(central, term.effect, age, year)
                else:
                    loading = term.loading(self.population, age, year)
                total = total + loading * effect
            return total

        return predict

    def describe_series(self) -> dict[str, float]:
        values, names = self.fitted.values, self._period_names
        found = self.group.describe_series() if self.group else {}
        found |= self.period.describe(names, np.array([values[name] for name in names]))
        return found | (self.cohort.describe("g", values["g"]) if self.cohort else {})

    @property
    def _period_names(self) -> list[str]:
        return self.fitted.problem.predictor.list_names("year")

    def _extend_effects(self, values: Values, normals: Normals) -> dict[str, Array]:
        names = self._period_names
        history = np.stack([values[name] for name in names], axis=1)
        by_effect = normals["period"].reshape(len(history), -1, len(names)).swapaxes(1, 2)
        future = dict(
            zip(names, self.period.extend(history, by_effect).swapaxes(0, 1), strict=True)
        )
        if self.cohort is not None:
            future["g"] = self.cohort.extend(values["g"], normals["cohort"])
        return dict(values) | future


@dataclass(frozen=True, kw_only=True)
class ConvergingForecast(Forecast):
    """The last year's improvements give way to a long-term rate, as in the CMI's model.

    That model has no randomness. Here a random walk, with an uncertain drift, is added at every
    age. Its volatility is that of the population's own level of mortality.
    """

    long_term_rate: float
    period_years: int
    cohort_years: int

    @property
    def last_fitted_year(self) -> float:
        return float(self.fitted.problem.labels["kappa"][-1])

    def count_normals(self, last_year: float) -> dict[str, int]:
        return {"terms": self.fitted.problem.size, "period": self._count_years(last_year)}

    def shift_long_term_rate(self, shift: float) -> Forecast:
        return replace(self, long_term_rate=self.long_term_rate + shift)

    def simulate(self, normals: Normals, last_year: float) -> Paths:
        values, last = self._draw_values(normals), self.last_fitted_year
        steps = normals["period"][:, None]
        walk = self._walk.extend(np.zeros((1, len(self._walk.observed.years))), steps)[:, 0]
        ahead = np.arange(1, walk.shape[-1] + 1)
        initial_years = np.r_[0, np.cumsum(_weigh_initial_rate(ahead, self.period_years))]

        def predict(age: Array, year: Array) -> Array:
            final = self.long_term_rate * np.interp(np.floor(age), _TAPER_AGES, (1, 0))
            age, horizon = self._limit_ages(age), np.maximum(year - last, 0).astype(int)
            start = sum(
                self._read(values, term.effect, age, np.minimum(year, last))
                * term.loading(self.population, age, np.minimum(year, last))
                for term in self.fitted.problem.predictor.terms
                if not isinstance(term.loading, Effect)
            )
            beta = _interpolate(values["beta"], self.population.ages, age)
            initial = -beta - np.diff(values["kappa"][:, -2:])
            fall = horizon * final + (initial - final) * initial_years[horizon]
            fall += self._sum_cohort_improvements(values["gamma"], age, horizon)
            return start - fall + walk[:, (year - self.population.years[0]).astype(int)]

        return predict

    def describe_series(self) -> dict[str, float]:
        return {"level.volatility": float(np.sqrt(self._walk.covariance[0, 0]))}

    def _sum_cohort_improvements(self, gamma: Array, age: Array, horizon: Array) -> Array:
        """Each cohort keeps a fading share of its own improvement. One not yet seen has none."""
        ages, row = np.unique(age, return_inverse=True)
        ahead = np.arange(self.cohort_years + 1)
        cohorts = find_cohorts(ages[:, None], self.last_fitted_year + ahead)
        place = cohorts - self.fitted.problem.labels["gamma"][0]
        improvements = np.pad(-np.diff(gamma), ((0, 0), (1, 1)))
        yearly = improvements[:, np.clip(place, 0, gamma.shape[-1]).astype(int)]
        weights = _weigh_initial_rate(ahead, self.cohort_years) * (ahead > 0)
        return np.cumsum(yearly * weights, axis=-1)[:, row, np.minimum(horizon, self.cohort_years)]

    @cached_property
    def _walk(self) -> RandomWalk:
        population = self.population
        weighted = population.year_weights * population.deaths.any(axis=0) > 0
        observed = _weigh_years(population, population.years[weighted])
        return RandomWalk.estimate(observed, population.log_levels[None, weighted])


def _weigh_initial_rate(ahead: Array, period: int) -> Array:
    """The cubic that falls from 1 to 0 over the period, and is level at both ends."""
    share = np.minimum(ahead / period, 1)
    return 1 - 3 * share**2 + 2 * share**3


def _weigh_years(population: Population, years: Array) -> YearWeights:
    weights = population.year_weights[np.searchsorted(population.years, years)]
    return YearWeights(population.years[0], years, weights)


def _interpolate(values: Array, knots: Array, places: Array) -> Array:
    """As `np.interp`, along the last axis of `values`."""
    position = np.interp(places, knots, np.arange(len(knots)))
    below = position.astype(int)
    if not np.any(share := position - below):
        return values[..., below]
    above = np.minimum(below + 1, len(knots) - 1)
    return values[..., below] * (1 - share) + values[..., above] * share
