"""Rates that hand over to something else: at the oldest ages, or after a select period."""

from abc import abstractmethod
from dataclasses import dataclass, replace

import numpy as np
import scipy

from ..arrays import Array
from ..graduation.method import Curve
from ..variation import Variation
from .domain import SLACK, Points
from .rate import DerivedRate, Rate, Scale, compute_relative_se
from .step_table import OLDEST_AGE

COALE_KISKER_AGE = 110.0
SLOPE_YEARS = 5.0
_WIDEST_STEP_YEARS = 10
_RAMP_YEARS = 5.0
_STEP = 1 / 24
_WIDEST_LOG_FACTOR = 3.0
_BISECTIONS = 48


@dataclass(frozen=True, kw_only=True)
class SplicedRate(DerivedRate):
    """The base up to `join`, an attained age unless a subclass says otherwise, and then a tail."""

    join: float

    @abstractmethod
    def tail_mu(self, at: Points) -> Array: ...

    @abstractmethod
    def tail_se(self, at: Points) -> Array: ...

    def tail_hazard(self, at: Points, years: float) -> Array:
        return super().raw_hazard(at, years)

    def tail_origin(self, at: Points) -> Array | str:
        return "extrapolated"

    def past(self, at: Points) -> Array:
        """Years since the join."""
        return self.clocks.attained_age(at) - self.join

    def raw_mu(self, at: Points) -> Array:
        tail = self.past(at) >= 0
        return at.where(tail, self.tail_mu, at.where(~tail, self.base.raw_mu))

    def raw_hazard(self, at: Points, years: float) -> Array:
        past = self.past(at)
        head, tail = (past + years <= SLACK) & (past < 0), past >= 0
        hazard = at.where(head, lambda some: self.base.raw_hazard(some, years))
        hazard = at.where(tail, lambda some: self.tail_hazard(some, years), hazard)
        return at.where(~head & ~tail, lambda some: Rate.raw_hazard(self, some, years), hazard)

    def raw_se(self, at: Points) -> Array:
        tail = self.past(at) >= 0
        return at.where(tail, self.tail_se, at.where(~tail, self.base.raw_se))

    def origin(self, at: Points) -> Array:
        return np.where(self.past(at) >= 0, self.tail_origin(at), self.base.origin(at))


@dataclass(frozen=True, kw_only=True)
class ClosedRate(SplicedRate):
    """q is 1 at the closing age: all who reach it leave at once, or evenly over that year."""

    evenly: bool = False

    def tail_mu(self, at: Points) -> Array:
        left = 1 - self.past(at) if self.evenly else np.zeros(at.age.shape)
        return np.divide(1, left, out=np.full(left.shape, np.inf), where=left > 0)

    def tail_hazard(self, at: Points, years: float) -> Array:
        left = np.maximum(1 - self.past(at), SLACK)
        ends = (left <= years + SLACK) | (not self.evenly)
        return np.where(ends, np.inf, -np.log1p(-np.where(ends, 0, years / left)))

    def tail_se(self, at: Points) -> Array:
        return np.full(at.age.shape, np.nan)

    def tail_origin(self, at: Points) -> Array | str:
        return np.where(self.base.origin(at) == "given", "given", "extrapolated")

    def gaps(self, at: Points) -> Array:
        return np.where(self.past(at) >= 0, self.past(at) >= 1, self.base.gaps(at))


@dataclass(frozen=True, kw_only=True)
class ExtendedRate(SplicedRate):
    """Beyond the join, mu = law * (base / law at the join) ** w. Over `blend_years`, w falls to 0.

    So there is no step, and the law soon stands alone.
    """

    anchor: float
    law: Curve
    blend_years: float
    seed: str | None = None
    """Names the law's draws, if it was fitted to data."""
    best: Rate | None = None
    """The base's best estimate, if the law was fitted to that. It then moves with the base."""

    def tail_mu(self, at: Points) -> Array:
        join = _move_to_age(at, self.anchor)
        start = self.base.raw_mu(join)
        best = start if self.best is None else self.best.raw_mu(join)
        gap = best / self.law.mu(Points(join.age))
        moved = 1.0 if self.best is None else start / best
        return self.law.mu(Points(at.age)) * gap ** self._weight(at) * moved

    def tail_se(self, at: Points) -> Array:
        """The two errors are taken to move together, as they come from the same data."""
        join, ages, weight = _move_to_age(at, self.anchor), Points(at.age), self._weight(at)
        start = compute_relative_se(self.base.raw_se(join), self.base.raw_mu(join))
        law = (
            start
            if self.seed is None
            else compute_relative_se(self.law.se(ages), self.law.mu(ages))
        )
        return self.tail_mu(at) * (weight * start + (1 - weight) * law)

    def parts_under(self, variation: Variation) -> Rate:
        base = self.base.parts_under(variation)
        if variation.draws is None or self.seed is None:
            return replace(self, base=base)
        return replace(self, base=base, law=self.law.drawn(self.seed, variation.draws), seed=None)

    def _weight(self, at: Points) -> Array:
        return np.clip(1 - self.past(at) / self.blend_years, 0, 1)


@dataclass(frozen=True, kw_only=True)
class CoaleKiskerRate(SplicedRate):
    """The growth of log mu starts as in the five years before the join, and changes linearly so
    that mu reaches `mu_at_110`. Should that growth fall to zero, mu stays level from there.

    Source: Coale and Kisker's method, in continuous age.
    """

    anchor: float
    mu_at_110: float

    def tail_mu(self, at: Points) -> Array:
        start, earlier = (
            np.log(self.base.raw_mu(_move_to_age(at, self.anchor - back)))
            for back in (0, SLOPE_YEARS)
        )
        slope, reach = (start - earlier) / SLOPE_YEARS, COALE_KISKER_AGE - self.anchor
        rise = np.log(self.mu_at_110) - start
        # Where the curve would overshoot and come back, it levels off at the target instead.
        overshoots = (rise > 0) & (slope * reach > 2 * rise)
        bend = np.where(overshoots, -(slope**2) / (4 * rise), (rise - slope * reach) / reach**2)
        peak = np.where(bend < 0, np.maximum(-slope / (2 * bend), 0), np.inf)
        years = np.minimum(at.age - self.anchor, np.where(rise > 0, peak, reach))
        return np.exp(start + slope * years + bend * years**2)

    def tail_se(self, at: Points) -> Array:
        return Rate.raw_se(self, at)


@dataclass(frozen=True, kw_only=True)
class OpenBandRate(SplicedRate):
    """An extended rate, rescaled so that the open band keeps the rate m that was observed in it.

    A stationary population has that rate if e = 1 / m at the band's start. The factor comes in
    gradually, so that there is no step.
    """

    ramp: tuple[Array, Array]
    """Ages, and the share of the log factor that applies at each."""
    lines: dict[str, Array]
    """The durations and years at which each factor starts."""
    log_factors: Array

    @classmethod
    def calibrate(
        cls, base: SplicedRate, start: float, observed: Array, closing_age: float | None
    ) -> "OpenBandRate":
        """`observed` has an axis for each of the rate's others, and NaN where it is unknown."""
        lines = {axis: base.grid(axis) for axis in base.domain.axes if axis != "age"}
        ramp = np.array([start, start + _RAMP_YEARS]), np.array([0.0, 1.0])
        if isinstance(base, CoaleKiskerRate) and start + _RAMP_YEARS < COALE_KISKER_AGE:
            ramp = np.append(ramp[0], COALE_KISKER_AGE), np.append(ramp[1], 0)
        ages = np.arange(start + _STEP / 2, closing_age or OLDEST_AGE, _STEP)
        mu = base.raw_mu(Points.mesh({"age": ages} | lines))
        shares = np.interp(ages, *ramp).reshape(-1, *[1] * len(lines))
        high = np.full(mu.shape[1:], _WIDEST_LOG_FACTOR)
        low = -high
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            hazards = mu * np.exp(middle * shares) * _STEP
            alive = np.exp(hazards - np.cumsum(hazards, axis=0))
            too_long = np.sum(alive * scipy.special.exprel(-hazards), axis=0) * _STEP * observed > 1
            low, high = np.where(too_long, middle, low), np.where(too_long, high, middle)
        log_factors = np.where(np.isnan(observed), 0, (low + high) / 2)
        return cls.on(
            base, join=min(base.join, start), ramp=ramp, lines=lines, log_factors=log_factors
        )

    def tail_mu(self, at: Points) -> Array:
        return self.base.raw_mu(at) * self._compute_factor(at)

    def tail_se(self, at: Points) -> Array:
        return self.base.raw_se(at) * self._compute_factor(at)

    def tail_origin(self, at: Points) -> Array:
        return self.base.origin(at)

    def _compute_factor(self, at: Points) -> Array:
        line = tuple(
            np.maximum(np.searchsorted(starts, at.axes[axis], "right") - 1, 0)
            for axis, starts in self.lines.items()
        )
        return np.exp(self.log_factors[line] * np.interp(at.age, *self.ramp))


@dataclass(frozen=True, kw_only=True)
class SelectRate(SplicedRate):
    """The base for the first `join` years of duration, and then a rate by attained age."""

    ultimate: Rate

    def past(self, at: Points) -> Array:
        return at.axes["duration"] - self.join

    def raw_mu(self, at: Points) -> Array:
        return np.where((self.past(at) < 0) & ~self._select_ages(at), np.nan, super().raw_mu(at))

    def raw_hazard(self, at: Points, years: float) -> Array:
        last = self.clocks.later(at, np.clip(-self.past(at), 0, years))
        beyond = (self.past(at) < 0) & ~(self._select_ages(at) & self._select_ages(last))
        return np.where(beyond, np.nan, super().raw_hazard(at, years))

    def tail_mu(self, at: Points) -> Array:
        return self.ultimate.lookup("mu", self._on_ultimate(at))

    def tail_hazard(self, at: Points, years: float) -> Array:
        there = self._on_ultimate(at)
        inside = self.ultimate.covers(there, years)
        return there.where(inside, lambda some: self.ultimate.raw_hazard(some, years))

    def tail_se(self, at: Points) -> Array:
        return self.ultimate.raw_se(self._on_ultimate(at))

    def tail_origin(self, at: Points) -> Array:
        return self.ultimate.origin(self._on_ultimate(at))

    def gaps(self, at: Points) -> Array:
        beyond = ~self.ultimate.domain.holds(self._on_ultimate(at))
        ended = self.clocks.attained_age(at) >= self.ultimate.domain.age.end - SLACK
        outside = ~self._select_ages(at) | (at.age >= self.base.domain.age.end - SLACK)
        return np.where(self.past(at) >= 0, beyond | ended, outside | self.base.gaps(at))

    def grid(self, axis: str) -> Array:
        if axis != "duration":
            return super().grid(axis)
        select = self.base.grid(axis)
        return np.append(select[select < self.join], self.join)

    @property
    def depends_on_age(self) -> bool:
        return super().depends_on_age or self.ultimate.depends_on_age

    @property
    def uncertain(self) -> bool:
        return self.base.uncertain or self.ultimate.uncertain

    def parts_under(self, variation: Variation) -> Rate:
        base, ultimate = self.base.parts_under(variation), self.ultimate.under(variation)
        return replace(self, base=base, ultimate=ultimate)

    def why_undefined(self, scale: Scale, at: Points, undefined: Array) -> str:
        if (self.past(at.first(undefined)) >= 0).all():
            return self.ultimate.why_undefined(scale, self._on_ultimate(at), undefined)
        return super().why_undefined(scale, at, undefined)

    def _select_ages(self, at: Points) -> Array:
        return self.base.domain.age.holds(at.age)

    def _on_ultimate(self, at: Points) -> Points:
        return self.ultimate.clocks.translate(at, self.clocks)


def find_anchor_age(rate: Rate, join: float) -> float:
    """The age at which a tail meets the rate: the join, or the middle of a table's last step."""
    others = {axis: rate.grid(axis)[:1] for axis in rate.domain.axes if axis != "age"}
    starts = join - np.arange(1, _WIDEST_STEP_YEARS + 1)
    below, above = (
        rate.lookup("mu", Points.mesh({"age": starts + side} | others)).ravel()
        for side in (-SLACK, SLACK)
    )
    steps = np.abs(above - below) > 1e-6 * above
    width = int(np.argmax(steps)) + 1
    is_level = np.allclose(above[:width], above[0], rtol=1e-9, atol=0)
    return join - (width / 2 if steps.any() and is_level else SLACK)


def _move_to_age(at: Points, age: float) -> Points:
    return replace(at, age=np.full(at.age.shape, age))
