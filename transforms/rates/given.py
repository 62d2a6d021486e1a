"""Rates that are given: a formula on the axes, on a table's columns and on other rates."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ...errors import InputError
from ..arrays import Array
from ..formulas import Formula, Use
from ..multistate.distinct import find_distinct_rows
from ..variation import Variation
from .domain import SLACK, Clocks, Domain, Points, Span
from .expression import RateExpression
from .rate import DerivedRate, Rate, Scale, ScaledRate, compute_relative_se
from .step_table import OLDEST_AGE, StepTable

Fractional = Literal["constant_force", "udd"]
_INSIDE = 1e-11
_NUDGE = 1e-5
_ONE_LIFE = {"age": (50.0, 51.0), "duration": (0.0, 1.0), "year": (2000.0, 2001.0)}
"""The same life, a year apart."""


@dataclass(frozen=True, kw_only=True)
class GivenRate(RateExpression, Rate):
    """A formula for mu, evaluated exactly, or for q, evaluated at the start of each year."""

    fractional: Fractional = "constant_force"
    shaped_like: Use | None = None
    """For a formula for q: one of its rates, whose shape within the year replaces `fractional`."""

    @classmethod
    def of(
        cls,
        name: str,
        formula: Formula,
        scale: Scale,
        *,
        rates: Mapping[Use, Rate] | None = None,
        table: StepTable | None = None,
        fractional: Fractional = "constant_force",
        clocks: Clocks = Clocks(),  # noqa: B008
        spans: Mapping[str, Span] | None = None,
    ) -> "GivenRate":
        """The rate over all that its operands cover, or over `spans` on the axes named there."""
        check_calls(formula, rates or {}, clocks)
        rate = cls(
            name=name,
            domain=Domain(),
            clocks=clocks,
            formula=formula,
            scale=scale,
            fractional=fractional,
            table=table,
            rates=rates or {},
        )
        domain = replace(rate.find_shared_domain(), **(spans or {}))
        if formula.branches or any(use.moved for use in rate.rates):
            for axis in domain.axes.keys() - (spans or {}).keys():
                domain = replace(domain, **{axis: rate._probe_span(axis, domain)})
        if any(span.start >= span.end for span in domain.axes.values()):
            covers = "; ".join(f"'{r.name}' covers {r.domain}" for r in rate.rates.values())
            raise InputError(f"the parts of '{formula.text}' share no range. {covers}.")
        return replace(rate, domain=domain)

    def parts_under(self, variation: Variation) -> Rate:
        return replace(self, rates=self.vary_rates(variation))

    @property
    def depends_on_age(self) -> bool:
        return (
            "age" in self.formula.names
            or self.domain.age.bounded
            or any(
                rate.depends_on_age for use, rate in self.rates.items() if "age" not in use.moved
            )
        )

    @property
    def ageless(self) -> bool:
        has_data = self.table is not None or any(rate.ageless for rate in self.rates.values())
        return has_data and not self.depends_on_age

    def raw_mu(self, at: Points) -> Array:
        if self.scale == "mu":
            return self.evaluate(self._within(at))
        start = self._year_start(at)
        # Many points share a year, and its q may be an integral of another rate on every draw.
        examples, kinds = find_distinct_rows(*start.ravel().axes.values())
        q = self.evaluate(start.ravel()[examples])[..., kinds.reshape(at.age.shape)]
        with np.errstate(divide="ignore", invalid="ignore"):
            if self.shaped_like is not None:
                rate = self.rates[self.shaped_like]
                starts = self.locate_reading(rate, start.ravel()[examples], {})
                own_q = rate.lookup("q", starts)[..., kinds.reshape(at.age.shape)]
                own_mu = rate.lookup("mu", self.locate_reading(rate, self._within(at), {}))
                return _rescale_intensity(own_mu, own_q, q)
            if self.fractional == "constant_force":
                return -np.log1p(-q)
            by_duration = self.clocks.age_is == "entry" or (
                self.ageless and at.duration is not None
            )
            clock = "duration" if by_duration else "age"
            return np.where(q > 1, np.nan, q / (1 - (at.axes[clock] - start.axes[clock]) * q))

    def raw_q(self, at: Points) -> Array:
        if self._is_one_cell(at, 1.0):
            return self.evaluate(at)
        if self.scale == "mu" and (negative := (mu := self.raw_mu(at)) < 0).any():
            return np.where(negative, mu, super().raw_q(at))
        return super().raw_q(at)

    def raw_hazard(self, at: Points, years: float) -> Array:
        if not self._is_one_cell(at, years):
            return super().raw_hazard(at, years)
        with np.errstate(divide="ignore", invalid="ignore"):
            return -np.log1p(-self.evaluate(at))

    def raw_se(self, at: Points) -> Array:
        """By the delta method where one fitted rate is read once, and otherwise from draws."""
        start, readings = self._within(at), []

        def resolve(use: Use, moved: Mapping[str, Array]) -> Array:
            if use in self.rates and self.rates[use].uncertain:
                readings.append((use, self.locate_reading(self.rates[use], start, moved)))
            return self.read_operand(start, use, moved)

        self.formula.evaluate(resolve)
        if len(readings) != 1:
            return super().raw_se(at)
        [(use, there)] = readings
        rate = self.rates[use]
        nudged = replace(self, rates={**self.rates, use: ScaledRate.on(rate, factor=1 + _NUDGE)})
        slope = np.abs(nudged.raw_mu(at) - self.raw_mu(at)) / _NUDGE
        return slope * np.nan_to_num(compute_relative_se(rate.raw_se(there), rate.raw_mu(there)))

    def gaps(self, at: Points) -> Array:
        at = self._within(at) if self.scale == "mu" else self._year_start(at)
        absent = np.zeros(at.age.shape, bool)

        def resolve(use: Use, moved: Mapping[str, Array]) -> Array:
            value = self.read_operand(at, use, moved)
            absent[np.isnan(value)] = True
            return value

        return np.isnan(self.formula.evaluate(resolve)) & absent

    def grid(self, axis: str) -> Array:
        """Whole years. Durations add the start of any shorter cell, and end at an open band."""
        plain = [r for use, r in self.rates.items() if axis not in use.moved]
        grids = [r.grid(axis) for r in plain if r.domain.axes.get(axis, Span()).bounded]
        if self.table is not None and axis in self.table.edges:
            grids.append(self.table.edges[axis][:-1])
        if axis != "duration" or not grids:
            return super().grid(axis)
        span, starts = self.domain.axes[axis], np.concatenate(grids)
        end = starts.max() + SLACK if span.end >= OLDEST_AGE else span.end
        values = np.union1d(starts, super().grid(axis))
        return values[(values >= span.start) & (values < end)]

    def why_undefined(self, scale: Scale, at: Points, undefined: Array) -> str:
        first = at.first(undefined)
        last = self.clocks.later(first, 1 - _INSIDE if scale == "q" else 0.0)
        if not (self.domain.holds(first) & self.domain.holds(last)).all():
            return super().why_undefined(scale, at, undefined)
        reasons: list[str] = []
        points = (first, last) if self.scale == "mu" else (self._year_start(first),)
        values = [self.evaluate(point, reasons) for point in points]
        if self.scale == "q" and (values[0] > 1).any():
            reasons.append(f"'{self.name}' gives a q above 1 at {at.describe(undefined)}.")
        return next(iter(reasons), None) or (
            f"the formula '{self.formula.text}' has no finite value at or just after "
            f"{at.describe(undefined)}. Look for division by 0, or a negative root or log."
        )

    def _is_one_cell(self, at: Points, years: float) -> bool:
        """Whether the period is exactly the year for which the formula gives q."""
        axes = [axis for axis in self.domain.axes if axis != "age" or not self.ageless]
        whole = all(np.all(at.axes[axis] % 1 == 0) for axis in axes)
        return self.scale == "q" and years == 1 and whole

    def _within(self, at: Points) -> Points:
        """Points on the closing edge belong to the last cell, if their clock runs up to it."""
        axes = at.axes
        for axis, span in self.domain.axes.items():
            stands_still = axis == "age" and self.clocks.age_is == "entry"
            if span.end < np.inf and axis in axes and not stands_still:
                on_edge = (axes[axis] > span.end - _INSIDE) & (axes[axis] <= span.end + SLACK)
                axes[axis] = np.where(on_edge, span.end - _INSIDE, axes[axis])
        return Points(**axes)

    def _year_start(self, at: Points) -> Points:
        return Points(**{axis: np.floor(v) for axis, v in self._within(at).axes.items()})

    def _probe_span(self, axis: str, domain: Domain) -> Span:
        """The span over which the formula has a value, found by trying each whole year.

        A shifted call or a `where` makes it differ from the span that the operands share.
        """
        operands = [*self.list_operand_domains(), *(rate.domain for rate in self.rates.values())]
        spans = [d.axes[axis] for d in operands if axis in d.axes and d.axes[axis].bounded]
        if not spans:
            return domain.axes[axis]
        first = min(span.start for span in spans) - OLDEST_AGE if axis == "year" else 0
        tried = Span(first, max(span.end for span in spans) + OLDEST_AGE).whole_years()
        held = {a: span.start if np.isfinite(span.start) else 0 for a, span in domain.axes.items()}
        ends = [tried] if self.scale == "q" else [tried, tried + 1 - _INSIDE]
        values = sum(self.evaluate(Points.of(**held | {axis: end})) for end in ends)
        if not (defined := ~np.isnan(values)).any():
            return domain.axes[axis]
        return Span(tried[defined][0], np.inf if defined[-1] else tried[defined][-1] + 1)


@dataclass(frozen=True, kw_only=True)
class ReclockedRate(GivenRate):
    """One other rate, under its own name, with ages at entry made attained or the reverse."""

    def under(self, variation: Variation) -> Rate:
        return self.parts_under(variation)

    def why_undefined(self, scale: Scale, at: Points, undefined: Array) -> str:
        [rate] = self.rates.values()
        return rate.why_undefined(scale, rate.clocks.translate(at, self.clocks), undefined)


@dataclass(frozen=True, kw_only=True)
class YearlyProbability(DerivedRate):
    """Another rate's q, offered in place of its mu to a formula that wants the plain figure."""

    def raw_mu(self, at: Points) -> Array:
        return self.base.raw_q(Points(**{axis: np.floor(v) for axis, v in at.axes.items()}))


def _rescale_intensity(mu: Array, q: Array, wanted_q: Array) -> Array:
    """mu, which gives q over its year, scaled to give `wanted_q`. It is level if q is 0 or 1."""
    level = -np.log1p(-wanted_q)
    scaled = np.where((q > 0) & (q < 1), mu * level / -np.log1p(-q), level)
    return np.where(wanted_q == q, mu, scaled)


def read_as_given(rate: Rate) -> Rate:
    """A rate whose `mu` is the figure that the study gave, if that was mu, and otherwise q."""
    root = rate
    while isinstance(root, DerivedRate):
        root = root.base
    is_intensity = isinstance(root, GivenRate) and root.scale == "mu"
    return rate if is_intensity else YearlyProbability.on(rate)


def check_calls(formula: Formula, rates: Mapping[Use, Rate], clocks: Clocks) -> None:
    """`clocks` are the formula's own."""

    def resolve(use: Use, moved: Mapping[str, Array]) -> Array:
        if (rate := rates.get(use)) is not None:
            _check_axes(use, rate)
            if (clocks.age_is, rate.clocks.age_is) == ("attained", "entry") and "age" in moved:
                _check_entry_age(use, moved)
        return np.array(_ONE_LIFE.get(use.name, (1.0, 1.0)))

    if any(use.moved for use in rates):
        formula.evaluate(resolve)


def _check_axes(use: Use, rate: Rate) -> None:
    if lacking := [axis for axis in use.moved if axis not in rate.domain.axes]:
        fix = "Remove that argument"
        if lacking[0] == "duration" and rate.domain.year is not None:
            fix = f"A second plain argument is a duration, so write {use.name}(year=...)"
        raise InputError(
            f"the call on '{use.name}' sets its {lacking[0]}, on which it does not depend. {fix}."
        )


def _check_entry_age(use: Use, moved: Mapping[str, Array]) -> None:
    """If the age at entry and the duration both run, the life ages twice as fast."""
    if np.ptp(moved["age"]) > 0 and np.ptp(moved.get("duration", _ONE_LIFE["duration"])) > 0:
        raise InputError(
            f"'{use.name}' is called with an age at entry, and `age` here is attained. Take the "
            f"duration off it, as in {use.name}(age - duration - 3) for a life 3 years younger."
        )
