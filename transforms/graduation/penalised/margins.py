"""A smoother's basis and penalty along each axis, and their tensor product."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from math import factorial

import numpy as np

from ...arrays import Array
from ...numerics.banded import SparseRows
from ...numerics.splines import evaluate_b_splines
from ...rates.domain import Points
from ..experience import Experience
from ..grid_curve import find_neighbours

MOST_KNOTS = 250
"""Along one axis. More distinct values than this are spread over `EVEN_KNOTS` knots."""
EVEN_KNOTS = 61
CLOSEST_KNOTS = 2e-4
"""As a share of the axis's span."""


@dataclass(frozen=True)
class Margin:
    """The basis and the penalty along one axis."""

    knots: Array
    """Where the curve keeps its values."""
    basis: Array
    """Knots by coefficients."""
    differences: Array
    """Each row is a contrast of coefficients, whose square is penalised."""

    @property
    def size(self) -> int:
        return self.basis.shape[1]

    def evaluate_at(self, values: Array) -> SparseRows:
        """The basis, interpolated between knots."""
        distinct, position = np.unique(values, return_inverse=True)
        sides = find_neighbours(self.knots, distinct)
        matrix = np.sum([self.basis[index] * share[:, None] for index, share in sides], axis=0)
        return SparseRows.from_dense(matrix)[position]

    @cached_property
    def eigenvalues(self) -> Array:
        """Of the penalty, with exact zeros for the curves that it leaves free."""
        roots = np.linalg.svd(self.differences, compute_uv=False)
        return np.pad(roots**2, (0, self.size - len(roots)))

    def prepend_free_knot(self, knot: float) -> "Margin":
        """With a first knot of its own, which the penalty does not tie to the others."""
        basis = np.pad(self.basis, ((1, 0), (1, 0)))
        basis[0, 0] = 1
        return Margin(np.r_[knot, self.knots], basis, np.pad(self.differences, ((0, 0), (1, 0))))


@dataclass(frozen=True)
class Tensor:
    """A coefficient for each combination of the margins' coefficients."""

    margins: dict[str, Margin]
    age_fastest: bool = False
    """Which axis runs fastest among the coefficients. It sets the width of the band."""

    @property
    def size(self) -> int:
        return int(np.prod([margin.size for margin in self.margins.values()]))

    @property
    def knots(self) -> dict[str, Array]:
        return {axis: margin.knots for axis, margin in self.margins.items()}

    @property
    def strides(self) -> list[int]:
        age, *other = self.margins.values()
        return [1] if not other else [1, age.size] if self.age_fastest else [other[0].size, 1]

    def evaluate_at(self, points: Points) -> SparseRows:
        return self._join_axes(
            [m.evaluate_at(points.axes[a].ravel()) for a, m in self.margins.items()]
        )

    def evaluate_on_knots(self, coefficients: Array) -> Array:
        """The values at every knot, last axis fastest. Leading axes are kept."""
        age, *other = self.margins.values()
        if not other:
            return coefficients @ age.basis.T
        places = np.arange(age.size)[:, None] * self.strides[0]
        table = coefficients.take(places + np.arange(other[0].size) * self.strides[1], axis=-1)
        return (age.basis @ table @ other[0].basis.T).reshape(*coefficients.shape[:-1], -1)

    def make_contrasts(self, axis: str) -> SparseRows:
        """One margin's contrasts, at every coefficient of the other."""
        matrices = [m.differences if a == axis else np.eye(m.size) for a, m in self.margins.items()]
        grid = np.indices([len(matrix) for matrix in matrices]).reshape(len(matrices), -1)
        return self._join_axes(
            [SparseRows.from_dense(m)[rows] for m, rows in zip(matrices, grid, strict=True)]
        )

    @property
    def reach(self) -> int:
        """The width of band that holds the penalty, and the variance at any point."""
        margins = list(zip(self.margins.values(), self.strides, strict=True))
        between = sum(
            m.evaluate_at((m.knots + np.roll(m.knots, 1))[1:] / 2).reach * s for m, s in margins
        )
        return max(between, *(SparseRows.from_dense(m.differences).reach * s for m, s in margins))

    def replace_age_margin(self, margin: Margin) -> "Tensor":
        return replace(self, margins=self.margins | {"age": margin})

    def _join_axes(self, by_axis: list[SparseRows]) -> SparseRows:
        return reduce(
            SparseRows.multiply_rows, map(SparseRows.spread_columns, by_axis, self.strides)
        )


def choose_knots(values: Array) -> Array:
    """The distinct values, with any that are missing from a regular grid filled in."""
    distinct = np.unique(values)
    span = np.ptp(distinct)
    knots = distinct[np.diff(distinct, prepend=-np.inf) > CLOSEST_KNOTS * span]
    if len(knots) > MOST_KNOTS or (len(knots) < min(len(distinct), 2)):
        return np.linspace(distinct[0], distinct[-1], EVEN_KNOTS)
    if len(knots) < 3:
        return knots
    steps = (knots - knots[0]) / np.diff(knots).min()
    if np.abs(steps - steps.round()).max() < 1e-6 and steps[-1] < min(MOST_KNOTS, 3 * len(knots)):
        return np.interp(np.arange(round(steps[-1]) + 1), steps.round(), knots)
    return knots


def make_differences(positions: Array, order: int) -> Array:
    """Divided differences, scaled so that on an even grid they are the ordinary ones.

    Their squares sum to the integral of the squared derivative, in units of the median gap.
    """
    if len(positions) <= max(order, 1):
        return np.zeros((0, len(positions)))
    x = positions / np.median(np.diff(positions))
    matrix = np.eye(len(x))
    for k in range(1, order + 1):
        matrix = np.diff(matrix, axis=0) / (x[k:] - x[:-k])[:, None]
    return matrix * factorial(order) * np.sqrt((x[order:] - x[:-order]) / order)[:, None]


def can_fix_polynomials(experience: Experience, cells: Array, orders: Sequence[int]) -> bool:
    """Whether the flagged cells fix every polynomial that penalties of these orders leave free."""
    starts = [start[cells] for start, _ in experience.bounds.values()]
    if not cells.any():
        return False
    terms = np.ones((cells.sum(), 1))
    for values, order in zip(starts, orders, strict=True):
        powers = np.vander((values - values.mean()) / (np.ptp(values) or 1), order)
        terms = (terms[:, :, None] * powers[:, None, :]).reshape(len(terms), -1)
    return bool(np.linalg.matrix_rank(terms, rtol=1e-8) == terms.shape[1])


def make_difference_margin(knots: Array, order: int, positions: Array | None = None) -> Margin:
    """Whittaker's: a coefficient at each knot, differenced along `positions` or the knots."""
    positions = knots if positions is None else positions
    return Margin(knots, np.eye(len(knots)), make_differences(positions, order))


def make_spline_margin(knots: Array, order: int, pieces: int, degree: int = 3) -> Margin:
    """A P-spline's: B-splines on even pieces, with differences of their coefficients."""
    basis = evaluate_b_splines(knots, np.linspace(knots[0], knots[-1], pieces + 1), degree)
    return Margin(knots, basis, np.diff(np.eye(basis.shape[1]), order, axis=0))
