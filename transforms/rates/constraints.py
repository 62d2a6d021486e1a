"""Constraints: a rate that rises with age, and segments that never cross."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from ..arrays import Array
from ..graduation.grid_curve import GridCurve
from .domain import Points, Span
from .rate import DerivedRate, Rate, compute_relative_se

_STEP_YEARS = 0.5
_LEAST_MU = 1e-12
_LEAST_SE = 1e-4
_ROUNDS = 200
_MOVED = 1e-9
_HAIR = 1e-7
_LEAST_STEP = 1e-4


@dataclass(frozen=True)
class ConstraintMoves:
    """Where a constraint moved a rate, on a grid of half years."""

    target: GridCurve
    touched: GridCurve
    """Its log is 1 at each knot next to which the target replaces the rate, and 0 elsewhere."""

    @classmethod
    def of(cls, knots: dict[str, Array], log_mu: Array, touched: Array) -> "ConstraintMoves":
        exact = np.zeros((log_mu.size, 0))
        return cls(*(GridCurve(knots, v.ravel().astype(float), exact) for v in (log_mu, touched)))

    @classmethod
    def restore(cls, definition: dict[str, Any]) -> "ConstraintMoves":
        target = GridCurve.restore(definition)
        return cls.of(target.knots, target.log_mu, np.array(definition["touched"]))

    def definition(self) -> dict[str, Any]:
        touched = self.touched.log_mu.astype(int).tolist()
        return self.target.definition() | {"kind": "moves", "touched": touched}


@dataclass(frozen=True, kw_only=True)
class ConstrainedRate(DerivedRate):
    """The target where the best estimate was moved. Draws keep their ratio to the best estimate."""

    moves: ConstraintMoves
    best: Rate

    def raw_mu(self, at: Points) -> Array:
        mu, best = self.base.raw_mu(at), self.best.raw_mu(at)
        plain = (best > 0) & np.isfinite(best)
        moved = self.moves.target.mu(at) * np.where(plain, mu / np.where(plain, best, 1), 1)
        ages = self.moves.target.knots["age"]
        inside = Span(ages[0], ages[-1]).holds(at.age) | self.ageless
        touched = (self.moves.touched.mu(at) > 1) & inside
        return np.where(touched & np.isfinite(best), moved, mu)

    def origin(self, at: Points) -> Array:
        origin = super().origin(at)
        return np.where((origin == "floored") & (self.raw_mu(at) > 0), "fitted", origin)


def solve_constraints(rates: Sequence[Rate], rising_ages: Span | None) -> list[ConstraintMoves]:
    """The least moves that put `rates` in rising order, and make each rise over `rising_ages`.

    This is isotonic regression of log mu, weighted by 1 / variance, so that thin data give way.
    """
    knots = _add_knots_at_steps(
        rates, {axis: _place_knots(rates, axis) for axis in rates[0].domain.axes}
    )
    at = Points.mesh(knots)
    with np.errstate(all="ignore"):
        mu = np.array([rate.lookup("mu", at) for rate in rates])
        se = compute_relative_se(np.array([rate.raw_se(at) for rate in rates]), mu)
        before = np.log(np.maximum(np.where(np.isfinite(mu), mu, np.nan), _LEAST_MU))
    weights = np.where(mu > 0, np.fmax(se, _LEAST_SE) ** -2, _LEAST_MU)
    bound = {0: ~np.isnan(before)}
    if rising_ages is not None:
        bound[1] = bound[0] & rising_ages.holds(at.age)
    after = _regress_isotonic(before, weights, bound)
    touched = np.count_nonzero(np.abs(after - before) > _MOVED, axis=0) > 0
    return [ConstraintMoves.of(knots, _fill_gaps(log_mu), touched) for log_mu in after]


def _place_knots(rates: Sequence[Rate], axis: str) -> Array:
    """Half years and the starts of any shorter cells, until two years after the last start."""
    if axis == "age" and rates[0].ageless:
        return np.zeros(1)
    span = reduce(Span.__or__, (rate.domain.axes[axis] for rate in rates))
    starts = np.concatenate([rate.grid(axis) for rate in rates])
    end = min(span.end, starts.max() + 2) if len(starts) else span.end
    return np.unique([*np.arange(span.start, end, _STEP_YEARS), *starts, end])


def _add_knots_at_steps(rates: Sequence[Rate], knots: dict[str, Array]) -> dict[str, Array]:
    """With a knot just before each step of a given table, which a line would otherwise cut."""

    def mu(grids: dict[str, Array]) -> Array:
        return np.array([rate.lookup("mu", Points.mesh(grids)) for rate in rates])

    at_knots, found = mu(knots), {}
    for number, (axis, values) in enumerate(knots.items(), 1):
        with np.errstate(invalid="ignore"):
            steps = np.abs(mu(knots | {axis: values - _HAIR}) - at_knots) > _LEAST_STEP * at_knots
        stepped = values[np.nonzero(steps)[number]]
        found[axis] = np.union1d(values, stepped[stepped > values[0]] - _HAIR)
    return found


def _regress_isotonic(values: Array, weights: Array, bound: dict[int, Array]) -> Array:
    """Dykstra's alternating projections, for the values that are `bound` along each axis."""
    owed = dict.fromkeys(bound, np.zeros(values.shape))
    for _ in range(_ROUNDS):
        previous = values
        for axis, mask in bound.items():
            start = values + owed[axis]
            values = _pool_violators(start, weights, mask, axis)
            owed[axis] = start - values
        if not (np.abs(values - previous) > _MOVED).any():
            break
    for axis, mask in bound.items():
        values = np.where(mask, np.fmax.accumulate(np.where(mask, values, np.nan), axis), values)
    return values


def _pool_violators(values: Array, weights: Array, mask: Array, axis: int) -> Array:
    from scipy.optimize import isotonic_regression

    lines, weights, mask = (np.moveaxis(v, axis, -1) for v in (values.copy(), weights, mask))
    kept = np.where(mask, lines, np.nan)
    for index in map(tuple, np.argwhere((np.fmax.accumulate(kept, -1) > kept).any(axis=-1))):
        own = mask[index]
        lines[index][own] = isotonic_regression(lines[index][own], weights=weights[index][own]).x
    return np.moveaxis(lines, -1, axis)


def _fill_gaps(log_mu: Array) -> Array:
    """Knots at which a rate has no finite value take that of the age before."""
    ages = np.arange(len(log_mu)).reshape(-1, *[1] * (log_mu.ndim - 1))
    last = np.maximum.accumulate(np.where(np.isnan(log_mu), 0, ages), axis=0)
    return np.nan_to_num(np.take_along_axis(log_mu, last, axis=0))
