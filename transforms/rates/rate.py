"""A rate: an intensity by age, and perhaps by duration or year."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self

import numpy as np

from ...errors import InputError
from ..arrays import Array
from ..numerics.quadrature import Integrand, integrate_each, survive_each
from ..variation import Variation
from .domain import Clocks, Domain, Points

Scale = Literal["mu", "q"]
_DRAWS = 2_000
_POINTS_AT_ONCE = 1_000
_ONE_SE = (0.158655, 0.841345)


@dataclass(frozen=True, kw_only=True)
class Rate(ABC):
    """Fitted or given, in one segment. Points are on the rate's own clocks.

    Results have the shape of the points, after a leading axis of draws under a `Variation` that
    has several. Where q is 1, mu is infinite.
    """

    name: str
    domain: Domain
    clocks: Clocks = field(default_factory=Clocks)

    @abstractmethod
    def raw_mu(self, at: Points) -> Array:
        """The intensity, with no check of range or validity."""

    def raw_hazard(self, at: Points, years: float) -> Array:
        """The integral of mu over the next `years`, with no check of range or validity."""
        return years * self._along_lives(integrate_each, at, years)

    def years_lived(self, at: Points) -> Array:
        """The time that a life expects to last within the next year, with no check of range."""
        with np.errstate(all="ignore"):
            return self._along_lives(survive_each, at, 1.0)

    def _along_lives(
        self, integrate: Callable[[Integrand, Array], Array], at: Points, years: float
    ) -> Array:
        """Rates tend to bend where a clock passes a whole or half year, so panels end there."""
        flat = at.ravel()
        halves = np.arange(0, years, 0.5)
        breaks = np.hstack([(-v % 0.5)[:, None] + halves for v in flat.axes.values()]) / years
        found = integrate(
            lambda life, share: self.raw_mu(self.clocks.later(flat[life], share * years)), breaks
        )
        return found.reshape(found.shape[:-1] + at.age.shape)

    def raw_q(self, at: Points) -> Array:
        return -np.expm1(-self.raw_hazard(at, 1.0))

    def raw_se(self, at: Points) -> Array:
        """The standard error of mu; NaN where nothing in the rate was fitted."""
        return self.drawn_se(at) if self.uncertain else np.full(at.age.shape, np.nan)

    def drawn_se(self, at: Points) -> Array:
        """The standard error from draws, to about 2%, for a rate with no formula for it.

        It is read from the middle 68% of them, which a few wild draws cannot move.
        """
        drawn = self.parts_under(Variation(np.arange(_DRAWS)))
        flat = at.ravel()
        se, mu = np.empty(at.age.size), self.raw_mu(flat)
        for start in range(0, len(se), _POINTS_AT_ONCE):
            part = slice(start, start + _POINTS_AT_ONCE)
            values = drawn.raw_mu(flat[part])
            low, high = np.quantile(np.broadcast_to(values, (_DRAWS, len(se[part]))), _ONE_SE, 0)
            se[part] = np.where(low > 0, mu[part] * np.log(high / low), high - low) / 2
        return se.reshape(at.age.shape)

    def origin(self, at: Points) -> Array:
        """Where each value comes from: fitted, extrapolated, given or floored."""
        return np.full(at.age.shape, "given", dtype=object)

    def gaps(self, at: Points) -> Array:
        """Points inside the domain for which a table has no cell, as in a triangle."""
        return np.zeros(at.age.shape, bool)

    def grid(self, axis: str) -> Array:
        """The values published on a bounded axis, unless the entry states its own."""
        if axis == "age" and self.ageless:
            return np.zeros(1)
        return self.domain.axes[axis].whole_years()

    def label_points(self, at: Points) -> dict[str, Array]:
        """The coordinates that its rows have."""
        return {axis: v for axis, v in at.axes.items() if axis != "age" or not self.ageless}

    @property
    def log_normal(self) -> bool:
        """Whether log mu is the quantity fitted, so that its band holds however wide it is."""
        return False

    @property
    def depends_on_age(self) -> bool:
        return True

    @property
    def ageless(self) -> bool:
        """Whether it rests on data that have no age, and holds at any. Its rows have none."""
        return False

    @property
    def uncertain(self) -> bool:
        """Whether draws differ from the best estimate."""
        return False

    def parts_under(self, variation: Variation) -> "Rate":
        """This rate with the variation applied to the curves and rates that it is made of."""
        return self

    def under(self, variation: Variation) -> "Rate":
        varied = self.parts_under(variation)
        if (factor := variation.scales.get(self.name)) is not None:
            varied = ScaledRate.on(varied, factor=factor)
        if (factor := variation.q_scales.get(self.name)) is not None:
            varied = QScaledRate.on(varied, factor=factor)
        return variation.wrap_rate(self, varied) if variation.wrap_rate else varied

    def mu(self, at: Points) -> Array:
        """The intensity a year, at exact age."""
        return self._valid("mu", self.lookup("mu", at), at)

    def q(self, at: Points) -> Array:
        """The probability of the event within a year, as the only decrement."""
        return self._valid("q", self.lookup("q", at), at)

    def hazard(self, at: Points, years: float) -> Array:
        """The integral of mu over the next `years` (more than 0), with every clock running."""
        inside = self.covers(at, years)
        with np.errstate(all="ignore"):
            hazard = at.where(inside, lambda some: self.raw_hazard(some, years))
        return self._valid("mu", hazard, at)

    def lookup(self, scale: Scale, at: Points) -> Array:
        """mu or q where the rate has one, and NaN elsewhere."""
        inside = self.covers(at, 1.0 if scale == "q" else 0.0)
        with np.errstate(all="ignore"):
            return at.where(inside, self.raw_q if scale == "q" else self.raw_mu)

    def why_undefined(self, scale: Scale, at: Points, undefined: Array) -> str:
        """The fault to report for the first point that has no value."""
        return (
            f"'{self.name}' covers {self.domain}, but is needed at {at.describe(undefined)}. "
            "Narrow the range that uses it, or extend the rate."
        )

    def covers(self, at: Points, years: float) -> Array:
        """Flags the points from which the next `years` lie within the domain."""
        if missing := self.domain.axes.keys() - at.axes.keys():
            axis = min(missing)
            raise InputError(
                f"'{self.name}' depends on {axis}, and none is given here. "
                f"Fix one in a formula, as in {self.name}({axis}=...)."
            )
        inside = self.domain.holds(at)
        return inside & self.domain.holds(self.clocks.later(at, years)) if years else inside

    def _valid(self, scale: Scale, values: Array, at: Points) -> Array:
        if (undefined := np.isnan(values)).any():
            raise InputError(self.why_undefined(scale, at, undefined))
        if (wrong := (values < 0) | (values > (1 if scale == "q" else np.inf))).any():
            rule = "a probability lies from 0 to 1" if scale == "q" else "it cannot be negative"
            raise InputError(
                f"'{self.name}' gives {scale} = {values[wrong][0]:.6g} at {at.describe(wrong)}, "
                f"but {rule}. Correct it, or narrow its range."
            )
        return values


@dataclass(frozen=True, kw_only=True)
class DerivedRate(Rate):
    """A rate that changes another under the same name, and otherwise answers as it does."""

    base: Rate

    @classmethod
    def on(cls, base: Rate, domain: Domain | None = None, **fields: Any) -> Self:
        domain = domain or base.domain
        return cls(name=base.name, domain=domain, clocks=base.clocks, base=base, **fields)

    def on_base(self, at: Points) -> Points:
        """The points at which the base is read."""
        return at

    def raw_se(self, at: Points) -> Array:
        there = self.on_base(at)
        return self.raw_mu(at) * compute_relative_se(
            self.base.raw_se(there), self.base.raw_mu(there)
        )

    def origin(self, at: Points) -> Array:
        return self.base.origin(self.on_base(at))

    def gaps(self, at: Points) -> Array:
        return self.base.gaps(self.on_base(at)) & np.isnan(self.raw_mu(at))

    def grid(self, axis: str) -> Array:
        same = self.base.domain.axes.get(axis) == self.domain.axes[axis]
        same &= axis != "age" or self.ageless == self.base.ageless
        return self.base.grid(axis) if same else super().grid(axis)

    @property
    def log_normal(self) -> bool:
        return self.base.log_normal

    @property
    def depends_on_age(self) -> bool:
        return self.base.depends_on_age or self.domain.age.bounded

    @property
    def ageless(self) -> bool:
        return self.base.ageless and not self.depends_on_age

    @property
    def uncertain(self) -> bool:
        return self.base.uncertain

    def parts_under(self, variation: Variation) -> Rate:
        return replace(self, base=self.base.parts_under(variation))

    def why_undefined(self, scale: Scale, at: Points, undefined: Array) -> str:
        if self.covers(at.first(undefined), scale == "q").all():
            return self.base.why_undefined(scale, self.on_base(at), undefined)
        return super().why_undefined(scale, at, undefined)


@dataclass(frozen=True, kw_only=True)
class ScaledRate(DerivedRate):
    """Another rate's intensity times a positive factor."""

    factor: float

    def raw_mu(self, at: Points) -> Array:
        return self.factor * self.base.raw_mu(at)

    def raw_hazard(self, at: Points, years: float) -> Array:
        return self.factor * self.base.raw_hazard(at, years)


@dataclass(frozen=True, kw_only=True)
class QScaledRate(DerivedRate):
    """Another rate with each whole year's q times a factor, and mu in its shape within the year.

    q stops at 1, and a q of 1 stays, so that a table that closes still does.
    """

    factor: float

    def raw_mu(self, at: Points) -> Array:
        starts = np.floor(np.stack([values.ravel() for values in at.axes.values()]) + 1e-12)
        years, year = np.unique(starts, axis=1, return_inverse=True)
        q = self.base.lookup("q", Points(**dict(zip(at.axes, years, strict=True))))
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio = np.log1p(-np.minimum(self.factor * q, 1)) / np.log1p(-q)
        # A part of a year at the end of the range has no q, and takes the factor on mu.
        ratio = np.where(q == 1, 1, np.where(q > 0, ratio, self.factor))
        return self.base.raw_mu(at) * ratio[..., year.reshape(at.age.shape)]


def compute_relative_se(se: Array, mu: Array) -> Array:
    """The standard error of log mu, taken as zero where mu is zero."""
    return se / np.where(mu > 0, mu, np.inf)
