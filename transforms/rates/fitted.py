"""Rates that are fitted: a graduated curve, alone or as a ratio to a standard table."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Array
from ..graduation.experience import Experience
from ..graduation.grid_curve import GridCurve
from ..graduation.method import Curve
from ..variation import Variation
from .domain import SLACK, Domain, Points, Span
from .rate import DerivedRate, Rate, Scale
from .step_table import OLDEST_AGE


@dataclass(frozen=True)
class FittedRange:
    """The range that a fit publishes by default, and the edges of its data."""

    domain: Domain
    data: Domain
    """The exact edges of the exposed cells. Beyond them the curve is extrapolated."""
    starts: dict[str, list[float]]
    """The durations or years published, on an axis where they are not just the whole years."""
    ultimate_from: float | None = None
    """Where an open band of durations starts. From there on, duration has no effect."""

    @classmethod
    def of(cls, experience: Experience, defined: Array) -> "FittedRange":
        """`defined` flags the cells in which the method gives a value."""
        domain, data, starts, ultimate_from = {}, {}, {}, None
        for axis, (start, end) in experience.bounds.items():
            if axis == "age":
                end = np.where(np.isinf(end), experience.parts.age.max() + 0.5, end)
            elif np.isinf(end).any():
                ultimate_from = float(start[np.isinf(end)].min())
                end = np.minimum(end, OLDEST_AGE)
            domain[axis] = _find_edges(start[defined], end[defined])
            data[axis] = _find_edges(*(edge[defined & experience.exposed] for edge in (start, end)))
            if (
                axis != "age"
                and (own := _list_cell_starts(start[defined], end[defined], domain[axis]))
                is not None
            ):
                starts[axis] = own.tolist()
        if "age" in domain:
            domain["age"] = round_to_whole_ages(domain["age"])
        return cls(Domain(**domain), Domain(**data), starts, ultimate_from)

    @classmethod
    def restore(cls, definition: dict[str, Any]) -> "FittedRange":
        domain, data = (
            Domain(**{axis: Span(*ends) for axis, ends in definition[key].items()})
            for key in ("domain", "data")
        )
        return cls(domain, data, definition["starts"], definition["ultimate_from"])

    def definition(self) -> dict[str, Any]:
        spans = {
            key: {
                axis: [span.start, span.end] for axis, span in domain.axes.items() if span.bounded
            }
            for key, domain in (("domain", self.domain), ("data", self.data))
        }
        return {
            "kind": "reach",
            **spans,
            "starts": self.starts,
            "ultimate_from": self.ultimate_from,
        }


@dataclass(frozen=True, kw_only=True)
class FittedRate(Rate):
    curve: Curve
    fitted_range: FittedRange
    seed: str | None = None
    """Names the curve's draws. A curve restored from a version has none."""

    def raw_mu(self, at: Points) -> Array:
        if (curve := self._log_linear) is None or curve.log_mu.ndim > 1:
            return self.curve.mu(self._on_curve(at))
        return np.exp(np.interp(at.age, *_add_distant_knots(curve.knots["age"], curve.log_mu)))

    def raw_hazard(self, at: Points, years: float) -> Array:
        if (curve := self._log_linear) is None:
            return super().raw_hazard(at, years)
        return _integrate_log_linear(curve.knots["age"], curve.log_mu, at.age, years)

    def raw_se(self, at: Points) -> Array:
        if self.seed is None:
            return np.full(at.age.shape, np.nan)
        return self.curve.se(self._on_curve(at))

    def origin(self, at: Points) -> Array:
        origin = np.full(at.age.shape, "fitted", dtype=object)
        for axis, span in self.fitted_range.data.axes.items():
            values = at.axes[axis] + SLACK
            origin[(values < span.start) | (values >= span.end)] = "extrapolated"
        if not self.log_normal:
            origin[self.raw_mu(at) == 0] = "floored"
        return origin

    def grid(self, axis: str) -> Array:
        if axis not in self.fitted_range.starts:
            return super().grid(axis)
        starts = np.array(self.fitted_range.starts[axis])
        return starts[self.domain.axes[axis].holds(starts)]

    @property
    def _log_linear(self) -> GridCurve | None:
        """The curve, if it is a line of knots by age alone."""
        curve = self.curve
        if isinstance(curve, GridCurve) and len(curve.knots) == 1 and len(curve.knots["age"]) > 1:
            return curve
        return None

    def _on_curve(self, at: Points) -> Points:
        if (start := self.fitted_range.ultimate_from) is None:
            return at
        duration = at.axes["duration"]
        return replace(at, duration=np.where(duration >= start, start + 0.5, duration))

    @property
    def log_normal(self) -> bool:
        return self.curve.is_smoothed

    @property
    def depends_on_age(self) -> bool:
        return self.domain.age.bounded

    @property
    def ageless(self) -> bool:
        return not self.depends_on_age

    @property
    def uncertain(self) -> bool:
        return self.seed is not None

    def parts_under(self, variation: Variation) -> Rate:
        if variation.draws is None or self.seed is None:
            return self
        return replace(self, curve=self.curve.drawn(self.seed, variation.draws), seed=None)


@dataclass(frozen=True, kw_only=True)
class RelativeRate(DerivedRate):
    """mu = standard * (Z * ratio + 1 - Z), where the base is the fitted ratio and Z is credibility.

    Beyond the span `held`, the ratio keeps its value at the edge.
    """

    standard: Rate
    """On the clocks of the base."""
    held: Domain
    credibility: float = 1.0

    def on_base(self, at: Points) -> Points:
        at = self._as_fitted(at)
        inside = {a: np.clip(at.axes[a], s.start, s.end) for a, s in self.held.axes.items()}
        return replace(at, **inside)

    def raw_mu(self, at: Points) -> Array:
        return self._ratio(at) * self.standard.lookup("mu", self._as_fitted(at))

    def raw_hazard(self, at: Points, years: float) -> Array:
        closes = np.isinf(self.standard.raw_hazard(self._as_fitted(at), years))
        return np.where(closes, np.inf, super().raw_hazard(at, years))

    def raw_se(self, at: Points) -> Array:
        there = self._as_fitted(at)
        if not self.credibility:
            return self.standard.raw_se(there)
        own = self.credibility * self.base.raw_se(self.on_base(at)) * self.standard.raw_mu(there)
        return np.hypot(own, self._ratio(at) * np.nan_to_num(self.standard.raw_se(there)))

    def origin(self, at: Points) -> Array:
        if not self.credibility:
            return self.standard.origin(self._as_fitted(at))
        floored = self._ratio(at) == 0
        origin = self.base.origin(self._as_fitted(at))
        return np.where(floored, "floored", np.where(origin == "fitted", origin, "extrapolated"))

    def gaps(self, at: Points) -> Array:
        return np.isnan(self.standard.lookup("mu", self._as_fitted(at)))

    def grid(self, axis: str) -> Array:
        if axis in self.base.domain.axes:
            return super().grid(axis)
        values = self.standard.grid(axis) if self.standard.domain.axes[axis].bounded else None
        span = self.domain.axes[axis]
        return span.whole_years() if values is None else values[span.holds(values)]

    @property
    def depends_on_age(self) -> bool:
        return super().depends_on_age or self.standard.depends_on_age

    @property
    def uncertain(self) -> bool:
        return self.base.uncertain or self.standard.uncertain

    def parts_under(self, variation: Variation) -> Rate:
        ratio, standard = self.base.parts_under(variation), self.standard.under(variation)
        return replace(self, base=ratio, standard=standard)

    def why_undefined(self, scale: Scale, at: Points, undefined: Array) -> str:
        if self.covers(at.first(undefined), scale == "q").all():
            return self.standard.why_undefined(scale, self._as_fitted(at), undefined)
        return super().why_undefined(scale, at, undefined)

    def _as_fitted(self, at: Points) -> Points:
        """With duration summed out, the ratio is by attained age though the rate is by entry."""
        return self.base.clocks.translate(at, self.clocks)

    def _ratio(self, at: Points) -> Array:
        return self.credibility * self.base.raw_mu(self.on_base(at)) + 1 - self.credibility


def _add_distant_knots(knots: Array, values: Array) -> tuple[Array, Array]:
    """With a distant knot on the line of each end, since `np.interp` would level off there."""
    reach = OLDEST_AGE / (knots[1] - knots[0]), OLDEST_AGE / (knots[-1] - knots[-2])

    def extend(v: Array) -> Array:
        return np.concatenate(
            [v[:1] - reach[0] * (v[1] - v[0]), v, v[-1:] + reach[1] * (v[-1] - v[-2])]
        )

    return extend(knots), extend(values)


def _integrate_log_linear(knots: Array, log_mu: Array, start: Array, years: float) -> Array:
    """The exact integral of exp(log_mu), which is linear between knots and beyond the ends."""
    widths = knots[1:] - knots[:-1]
    slopes = (log_mu[..., 1:] - log_mu[..., :-1]) / widths
    mu = np.exp(log_mu[..., :-1])
    panels = mu * _integrate_exponential(slopes, widths)
    before = np.cumsum(panels, axis=-1) - panels

    def up_to(age: Array) -> tuple[Array, Array]:
        left = np.searchsorted(knots[1:-1], age, "right")
        return before[..., left], mu[..., left] * _integrate_exponential(
            slopes[..., left], age - knots[left]
        )

    (whole_0, part_0), (whole_1, part_1) = up_to(start), up_to(start + years)
    return np.maximum((whole_1 - whole_0) + (part_1 - part_0), 0)


def _integrate_exponential(slope: Array, width: Array) -> Array:
    """The integral of exp(slope * t) from 0 to `width`."""
    slope = np.where(slope == 0, 1e-200, slope)
    return np.expm1(slope * width) / slope


def _find_edges(start: Array, end: Array) -> Span:
    """Points have no edges. They reach a little way out, but not into another whole year."""
    first, last = float(start.min()), float(end.max())
    if (end > start).all():
        return Span(first, last)
    points = np.unique(np.concatenate([start, end]))
    gaps = np.diff(points) if len(points) > 1 else np.ones(1)
    if (end == start)[start == first].all():
        first = max(np.floor(first), first - 2 * gaps[0])
    if (end == start)[end == last].any():
        last = min(np.floor(last) + 1, last + gaps[-1])
    return Span(float(first), float(last))


def round_to_whole_ages(span: Span) -> Span:
    """The ages published for cells that cover the span."""
    first = max(float(np.ceil(span.start - SLACK)), 0.0) + 0.0
    return Span(first, max(float(np.ceil(span.end - SLACK)), first + 1))


def _list_cell_starts(start: Array, end: Array, span: Span) -> Array | None:
    """Each whole year up to any open band, and the start of each cell that is not whole."""
    whole = np.arange(np.ceil(span.start), start.max() + 1 if span.end == OLDEST_AGE else span.end)
    starts = np.union1d(whole[whole < span.end - SLACK], start)
    return None if np.array_equal(starts, span.whole_years()) else starts
