"""The curve of every smoother: log mu on a grid, interpolated linearly."""

from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from ..arrays import Array
from ..rates.domain import Points
from ..variation import draw_standard_normals
from .method import Curve

POINTS_AT_ONCE = 2_000


@dataclass(frozen=True)
class GridCurve(Curve):
    """Beyond the outer knots, log mu follows the line of the last two."""

    knots: dict[str, Array]
    """Axis -> rising knots, age first."""
    log_mu: Array
    """The value at each knot, flattened with the last axis fastest."""
    root: Array
    """A matrix with a row for each knot, such that root @ root.T is the covariance of log mu."""

    @classmethod
    def restore(cls, definition: dict[str, Any]) -> "GridCurve":
        log_mu = np.array(definition["log_mu"])
        knots = {axis: np.array(values) for axis, values in definition["knots"].items()}
        return cls(knots, log_mu, np.zeros((len(log_mu), 0)))

    def definition(self) -> dict[str, Any]:
        knots = {axis: values.tolist() for axis, values in self.knots.items()}
        return {"kind": "grid", "knots": knots, "log_mu": self.log_mu.tolist()}

    @property
    def is_smoothed(self) -> bool:
        return True

    def mu(self, at: Points) -> Array:
        return np.exp(
            sum(self.log_mu[..., index] * weight for index, weight in self._find_corners(at))
        )

    def se(self, at: Points) -> Array:
        return self.mu(at) * np.sqrt(self.log_variance(at))

    def log_variance(self, at: Points) -> Array:
        """Worked out for a few thousand points at a time, to bound the memory."""
        axes, variance = {a: v.ravel() for a, v in at.axes.items()}, np.empty(at.age.size)
        for start in range(0, len(variance), POINTS_AT_ONCE):
            some = slice(start, start + POINTS_AT_ONCE)
            variance[some] = self._compute_variance(Points(**{a: v[some] for a, v in axes.items()}))
        return variance.reshape(at.age.shape)

    def root_at(self, at: Points) -> Array:
        first, *rest = (
            self.root[index] * weight[..., None] for index, weight in self._find_corners(at)
        )
        return sum(rest, first)

    def scale_errors(self, factor: float) -> "GridCurve":
        return replace(self, root=self.root * factor)

    def drawn(self, seed: str, draws: int | Array) -> "GridCurve":
        normals = draw_standard_normals(seed, draws, self.root.shape[1])
        return replace(self, log_mu=self.log_mu + normals @ self.root.T)

    def _compute_variance(self, at: Points) -> Array:
        rows = self.root_at(at)
        return np.einsum("ij,ij->i", rows, rows)

    def _find_corners(self, at: Points) -> list[tuple[Array, Array]]:
        """The flat index and the weight of each knot around each point."""
        sides = [find_neighbours(knots, at.axes[axis]) for axis, knots in self.knots.items()]
        corners = []
        for corner in product(*sides):
            index, weight = corner[0]
            for (step, share), knots in zip(corner[1:], list(self.knots.values())[1:], strict=True):
                index, weight = index * len(knots) + step, weight * share
            corners.append((index, weight))
        return corners


def find_neighbours(knots: Array, values: Array) -> list[tuple[Array, Array]]:
    """The index and the weight of the knot on each side of each value."""
    if len(knots) == 1:
        return [(np.zeros(values.shape, int), np.ones(values.shape))]
    left = np.searchsorted(knots[1:-1], values, "right")
    share = (values - knots[left]) / (knots[left + 1] - knots[left])
    return [(left, 1 - share), (left + 1, share)]
