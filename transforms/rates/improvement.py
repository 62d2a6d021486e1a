"""Improvement: a rate carried from its base year into other calendar years."""

from dataclasses import dataclass, replace
from typing import Protocol, Self

import numpy as np

from ..arrays import Array
from ..variation import Variation
from .domain import SLACK, Points
from .rate import DerivedRate, Rate, Scale

MOST_YEARS_AHEAD = 300


@dataclass(frozen=True, kw_only=True)
class ProjectedRate(DerivedRate):
    """Up to `base_year`, a base that has years of its own is left as it is."""

    base_year: float | None

    def on_base(self, at: Points) -> Points:
        if self.base.domain.year is None or self.base_year is None:
            return at
        year = at.axes["year"]
        return replace(
            at, year=np.where(year >= self.base_year + 1, self.base_year + year % 1, year)
        )

    def origin(self, at: Points) -> Array:
        origin = super().origin(at)
        return np.where(
            self._flag_projected(at) & np.isin(origin, ("fitted", "crude")), "extrapolated", origin
        )

    def _flag_projected(self, at: Points) -> Array:
        year = self._floor_axis(at, "year")
        return year != self.base_year if self.base.domain.year is None else year > self.base_year

    def _is_whole_cell(self, at: Points, years: float) -> bool:
        return years == 1 and not any(np.any(at.axes[axis] % 1) for axis in self.domain.axes)

    def _list_cells(self, at: Points) -> tuple[Points, Array]:
        """The start of each distinct one-year cell, and the number of each point's cell."""
        cells = np.column_stack([self._floor_axis(at, axis).ravel() for axis in self.domain.axes])
        codes = np.ravel_multi_index(
            tuple((cells - cells.min(axis=0, initial=1e9)).astype(int).T),
            tuple((cells.max(axis=0, initial=0) + 1).astype(int)),
        )
        _, first, cell = np.unique(codes, return_index=True, return_inverse=True)
        starts = Points(**dict(zip(self.domain.axes, cells[first].T, strict=True)))
        return starts, cell.reshape(at.age.shape)

    def _floor_axis(self, at: Points, axis: str) -> Array:
        """The start of each point's year. The closing edge belongs to the last one."""
        return np.floor(np.minimum(at.axes[axis], self.domain.axes[axis].end - SLACK))


@dataclass(frozen=True, kw_only=True)
class ImprovedRate(ProjectedRate):
    """q(x, y) = q(x) * the product of 1 - i(x, s) over the years s after the base year, up to y.

    Within each year of age, mu keeps the base's shape. A q of 1 stays 1.
    """

    factors: Array
    """The product, by whole attained age from 0 and by year from the start of the domain."""

    def raw_mu(self, at: Points) -> Array:
        starts, cell = self._list_cells(at)
        before = self.base.raw_hazard(self.on_base(starts), 1.0)
        change = np.where(
            np.isinf(before) | (before == 0), 1, self._improve_hazard(starts, before) / before
        )
        return self.base.raw_mu(self.on_base(at)) * change[..., cell]

    def raw_hazard(self, at: Points, years: float) -> Array:
        if not self._is_whole_cell(at, years):
            return super().raw_hazard(at, years)
        return self._improve_hazard(at, self.base.raw_hazard(self.on_base(at), 1.0))

    def _improve_hazard(self, starts: Points, hazard: Array) -> Array:
        age = np.clip(self.clocks.attained_age(starts), 0, len(self.factors) - 1).astype(int)
        year = starts.axes["year"] - np.floor(self.domain.axes["year"].start)
        factor = self.factors[age, np.clip(year, 0, self.factors.shape[1] - 1).astype(int)]
        return np.where(np.isinf(hazard), np.inf, -np.log1p(np.expm1(-hazard) * factor))

    def why_undefined(self, scale: Scale, at: Points, undefined: Array) -> str:
        first = at.first(undefined)
        base = self.base.lookup(scale, self.on_base(first))
        if np.isnan(base).any() or not self.covers(first, scale == "q").all():
            return super().why_undefined(scale, at, undefined)
        return (
            f"the improvement of '{self.name}' has no value at {at.describe(undefined)}, or takes "
            "q above 1 there. Narrow the range, or fill out the scale, as in "
            'scale = "where(age <= 105, improvement, 0)".'
        )


def cumulate_improvements(improvements: Array, years: Array, base_year: float) -> Array:
    """Cumulate yearly improvements, by age and by consecutive years that include the base year.

    The improvement of year s is the fall in q from year s - 1 to year s.
    """
    base = int(base_year - years[0])
    later = np.cumprod(1 - improvements[:, base + 1 :], axis=1)
    earlier = np.cumprod(1 / (1 - improvements[:, base:0:-1]), axis=1)[:, ::-1]
    return np.hstack([earlier, np.ones((len(improvements), 1)), later])


class FittedTrend(Protocol):
    """What a rate needs of a model of mortality through the years."""

    @property
    def last_fitted_year(self) -> float: ...

    @property
    def uncertain(self) -> bool: ...

    @property
    def level_within_age(self) -> bool:
        """Whether its factor is the same throughout a year of age."""
        ...

    def log_factor(self, age: Array, year: Array, base_year: float | None) -> Array:
        """The log of mortality in a whole year over that in the base year, at exact ages."""
        ...

    def log_factor_se(self, age: Array, year: Array, base_year: float | None) -> Array: ...

    def under(self, variation: Variation) -> Self: ...


@dataclass(frozen=True, kw_only=True)
class TrendedRate(ProjectedRate):
    """mu(x, y) = mu(x) * m(x, y) / m(x, base year), with the trend's m level within each year.

    Without a base year, the base is the average over the trend's own years.
    """

    trend: FittedTrend

    def raw_mu(self, at: Points) -> Array:
        log_factor = self.trend.log_factor(*self._place(at), self.base_year)
        return self.base.raw_mu(self.on_base(at)) * np.exp(log_factor)

    def raw_hazard(self, at: Points, years: float) -> Array:
        if self.trend.level_within_age and self._is_whole_cell(at, years):
            starts, cell = self._list_cells(at)
            factor = np.exp(self.trend.log_factor(*self._place(starts), self.base_year))
            return (self.base.raw_hazard(self.on_base(starts), 1.0) * factor)[..., cell]
        closes = np.isinf(self.base.raw_hazard(self.on_base(at), years))
        return np.where(closes, np.inf, super().raw_hazard(at, years))

    def raw_se(self, at: Points) -> Array:
        if not self.trend.uncertain:
            return super().raw_se(at)
        relative = self.trend.log_factor_se(*self._place(at), self.base_year)
        return np.hypot(np.nan_to_num(super().raw_se(at)), self.raw_mu(at) * relative)

    @property
    def uncertain(self) -> bool:
        return self.trend.uncertain or self.base.uncertain

    def parts_under(self, variation: Variation) -> Rate:
        return replace(
            self, base=self.base.parts_under(variation), trend=self.trend.under(variation)
        )

    def origin(self, at: Points) -> Array:
        ahead = self._floor_axis(at, "year") > self.trend.last_fitted_year
        ahead &= self._flag_projected(at)
        return np.where(ahead, "extrapolated", self.base.origin(self.on_base(at)))

    def _place(self, at: Points) -> tuple[Array, Array]:
        """The attained age, and the year whose trend applies."""
        year = self._floor_axis(at, "year")
        own = self.base.domain.year is not None and self.base_year is not None
        return self.clocks.attained_age(at), np.maximum(year, self.base_year or 0) if own else year
