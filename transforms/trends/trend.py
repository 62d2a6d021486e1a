"""A trend as later entries see it: ln m at any age and year, its errors, and its paths."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from statistics import NormalDist

import numpy as np

from ..arrays import Array
from ..rates.domain import SLACK
from ..variation import Variation, draw_standard_normals
from .forecasts import SHARED, ConvergingForecast, Forecast, Paths
from .population import Population
from .terms import convert_to_log_m

_MOST_VALUES_AT_ONCE = 2_000_000


@dataclass(frozen=True, kw_only=True)
class Trend:
    """One model's forecast, or a weighted average of several in ln m.

    Each path of an average follows one of its models, chosen by the weights. So its errors include
    the disagreement between the models.
    """

    forecasts: tuple[Forecast, ...]
    weights: tuple[float, ...] = (1.0,)
    last_year: float
    """How far paths are simulated. Going further leaves their earlier years as they were."""
    name: str = ""
    seed: str = ""
    group_seed: str = ""
    """Seeds the common trend, on which a group of populations moves together."""
    draws: int | Array | None = None
    uncertain = True
    level_within_age = True

    @property
    def population(self) -> Population:
        return self.forecasts[0].population

    @property
    def first_year(self) -> float:
        return float(self.population.years[0])

    @property
    def last_fitted_year(self) -> float:
        return min(forecast.last_fitted_year for forecast in self.forecasts)

    @property
    def logit(self) -> bool:
        return all(forecast.logit for forecast in self.forecasts)

    def under(self, variation: Variation) -> "Trend":
        forecasts = self.forecasts
        if any(isinstance(forecast, ConvergingForecast) for forecast in forecasts):
            shift = variation.long_term_shifts.get(self.name, 0.0)
            forecasts = tuple(forecast.shift_long_term_rate(shift) for forecast in forecasts)
        draws = self.draws if variation.draws is None else variation.draws
        return replace(self, forecasts=forecasts, draws=draws)

    def log_m(self, age: Array, year: Array) -> Array:
        """At the centres of cells, given as flat arrays. Several draws add a leading axis."""
        if self.draws is None:
            return np.array(self.weights) @ self._predict_by_model(age, year)
        found = np.empty((np.size(self.draws), len(age)))
        for forecast, rows, paths in self._drawn_paths:
            found[rows] = convert_to_log_m(paths(age, year), forecast.logit)
        return found.reshape(np.shape(self.draws) + age.shape)

    def log_m_se(self, age: Array, year: Array, base_year: float | None = None) -> Array:
        """The standard error of ln m, or of its change since a base year."""
        by_model = self._predict_by_model(age, year)
        if base_year is not None:
            by_model -= self._predict_by_model(age, np.full(age.shape, base_year))
        weights = np.array(self.weights)
        within = [self._sum_variances(f, age, year, base_year) for f in self.forecasts]
        return np.sqrt(weights @ (within + (by_model - weights @ by_model) ** 2))

    def log_factor(self, age: Array, year: Array, base_year: float | None) -> Array:
        """The log of m in whole `year` over m in the base year, at exact ages."""

        def compute_change(age: Array, year: Array) -> Array:
            return self.log_m(age, year) - self.log_m(age, np.full(age.shape, base_year))

        return self._apply_by_cell(compute_change, age, year)

    def log_factor_se(self, age: Array, year: Array, base_year: float | None) -> Array:
        """Each cell's is kept, since a stressed rate asks for the same cells many times."""
        known = self._known_errors.setdefault(base_year, {})

        def recall_errors(age: Array, year: Array) -> Array:
            cells = list(zip(age.tolist(), year.tolist(), strict=True))
            if new := [cell for cell in cells if cell not in known]:
                ages, years = np.array(new).T
                known.update(zip(new, self.log_m_se(ages, years, base_year), strict=True))
            return np.array([known[cell] for cell in cells])

        return self._apply_by_cell(recall_errors, age, year)

    @cached_property
    def _known_errors(self) -> dict[float | None, dict[tuple[float, float], float]]:
        return {}

    def _apply_by_cell(
        self, function: Callable[[Array, Array], Array], age: Array, year: Array
    ) -> Array:
        """A function at the year of age that holds each point, worked out once for each.

        Cells by age nearest birthday straddle the years of age, which then take the mean of two.
        """
        cells, inverse = np.unique(np.floor(age + SLACK) * 10_000 + year, return_inverse=True)
        starts, years = cells // 10_000, cells % 10_000
        if self.population.has_single_ages and self.population.ages[0] % 1 == 0:
            found = (function(starts, years) + function(starts + 1, years)) / 2
        else:
            found = function(starts + 0.5, years)
        return found[..., inverse.reshape(age.shape)]

    @cached_property
    def _central_paths(self) -> list[Paths]:
        return [forecast.find_central_path(self.last_year) for forecast in self.forecasts]

    def _predict_by_model(self, age: Array, year: Array) -> Array:
        pairs = zip(self.forecasts, self._central_paths, strict=True)
        return np.vstack([convert_to_log_m(path(age, year), f.logit) for f, path in pairs])

    @cached_property
    def _drawn_paths(self) -> list[tuple[Forecast, Array, Paths]]:
        """Each model, flags on the draws that follow it, and their paths."""
        draws = np.ravel(np.asarray(self.draws))
        spread = (draws + 0.5) * (np.sqrt(5) - 1) / 2 % 1  # Even over any run of draws.
        followed = np.searchsorted(np.cumsum(self.weights)[:-1], spread)
        found = []
        for number in np.unique(followed):
            forecast, rows = self.forecasts[number], followed == number
            normals = {
                source: self._draw_normals(source, draws[rows], size)
                for source, size in forecast.count_normals(self.last_year).items()
            }
            found.append((forecast, rows, forecast.simulate(normals, self.last_year)))
        return found

    def _draw_normals(self, source: str, draws: Array, size: int) -> Array:
        """Each draw has a stream of its own, so that it does not depend on `size`."""
        seed = self.group_seed if source.startswith(SHARED) else self.seed
        return np.array([draw_standard_normals(f"{seed}/{source}/{k}", 0, size) for k in draws])

    def _sum_variances(
        self, forecast: Forecast, age: Array, year: Array, base_year: float | None
    ) -> Array:
        """The squared effect of each normal in turn, summed. A logit's is taken to first order."""
        last_year = max(year.max(initial=0), base_year or 0)
        sizes = forecast.count_normals(last_year)
        units = np.eye(sum(sizes.values()) + 1)[:, 1:]  # The first path is the central one.
        parts = np.split(units, np.cumsum(list(sizes.values()))[:-1], axis=1)
        paths = forecast.simulate(dict(zip(sizes, parts, strict=True)), last_year)

        def compute_effects(age: Array, year: Array) -> Array:
            predictor = paths(age, year)
            slope = 1 / (1 + np.exp(predictor[0]) / 2) if forecast.logit else 1
            return (predictor[1:] - predictor[0]) * slope

        variances, batch = np.empty(len(age)), _MOST_VALUES_AT_ONCE // len(units)
        for start in range(0, len(age), batch):
            part = slice(start, start + batch)
            effects = compute_effects(age[part], year[part])
            if base_year is not None:
                ages, row = np.unique(age[part], return_inverse=True)
                effects -= compute_effects(ages, np.full(ages.shape, base_year))[:, row]
            variances[part] = np.einsum("ij,ij->j", effects, effects)
        return variances

    def __getstate__(self) -> dict[str, object]:
        """Paths are closures, which cannot be sent to a worker."""
        return {key: value for key, value in vars(self).items() if not key.endswith("_paths")}


@dataclass(frozen=True)
class StressedTrend:
    """A trend whose improvement since the base year is at one percentile, in every cell at once.

    That is a little more severe than the same percentile of an annuity's value, since on real
    paths the cells do not all move together. The stress is certain, so it takes no draws.
    """

    trend: Trend
    standard_errors: float
    """How far ln m lies below the central forecast."""
    uncertain = False
    level_within_age = True

    @classmethod
    def at_percentile(cls, trend: Trend, percentile: float) -> "StressedTrend":
        return cls(trend, NormalDist().inv_cdf(percentile / 100))

    @property
    def last_fitted_year(self) -> float:
        return self.trend.last_fitted_year

    def log_factor(self, age: Array, year: Array, base_year: float | None) -> Array:
        margin = self.standard_errors * self.trend.log_factor_se(age, year, base_year)
        return (
            self.trend.log_factor(age, year, base_year) - np.sign(year - (base_year or 0)) * margin
        )

    def log_factor_se(self, age: Array, year: Array, base_year: float | None) -> Array:
        return np.zeros(age.shape)

    def under(self, variation: Variation) -> "StressedTrend":
        return replace(self, trend=self.trend.under(replace(variation, draws=None)))
