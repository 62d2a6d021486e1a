"""Intensities behind one-year matrices, by the matrix logarithm."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..multistate.forces import Forces, Move
from ..multistate.lives import Lives
from ..variation import Variation
from .matrices import bisect_rising

_LEAST_STAYING = 1e-4
_SLIGHT = 0.1
_ROOTS = 8


def find_generators(matrices: Array) -> Array:
    """The nearest generator to each matrix's logarithm, unless the one-move generator is closer.

    That happens at the oldest ages, where a matrix may have no logarithm or a meaningless one.
    """
    usable = np.linalg.eigvals(matrices).real.min(axis=-1) > _LEAST_STAYING
    logs = take_logarithms(np.where(usable[..., None, None], matrices, np.eye(matrices.shape[-1])))
    found = find_nearest_generators(logs)
    doubtful = ~usable | (np.abs(found - logs).max(axis=(-2, -1)) > _SLIGHT)
    wanted, nearest = matrices[doubtful], found[doubtful]
    plain = _find_one_move_generators(wanted)
    closer = usable[doubtful] & (measure_miss(nearest, wanted) <= measure_miss(plain, wanted))
    found[doubtful] = np.where(closer[:, None, None], nearest, plain)
    return found


def measure_miss(generators: Array, matrices: Array) -> Array:
    """The largest gap between each matrix and a year of its generator."""
    from scipy.linalg import expm

    return np.abs(expm(generators) - matrices).max(axis=(-2, -1))


def _find_one_move_generators(matrices: Array) -> Array:
    """Constant intensities under which a life's first move has the matrix's probabilities."""
    leaving = 1 - np.diagonal(matrices, axis1=-2, axis2=-1)[..., None]
    total = -np.log1p(-np.minimum(leaving, 1 - _LEAST_STAYING))
    return (matrices - np.eye(matrices.shape[-1])) * total / np.where(leaving > 0, leaving, 1)


def take_logarithms(matrices: Array) -> Array:
    """Principal logarithms of stochastic matrices, all at once; scipy's takes one at a time.

    Square roots (Denman-Beavers) bring each close to I, where the series of atanh converges fast.
    """
    root, identity = matrices, np.eye(matrices.shape[-1])
    for _ in range(_ROOTS):
        product = root
        for _ in range(40):
            inverse = np.linalg.inv(product)
            root, product = root @ (identity + inverse) / 2, (2 * identity + product + inverse) / 4
            if np.abs(product - identity).max() < 1e-14:
                break
    ratio = np.linalg.solve(root + identity, root - identity)
    terms = [np.linalg.matrix_power(ratio, k) / k for k in (1, 3, 5, 7, 9)]
    return 2.0 ** (_ROOTS + 1) * np.sum(terms, axis=0)


def find_nearest_generators(logs: Array) -> Array:
    """The nearest, in squares, whose rows add to 0 with no negative intensity.

    Source: Kreinin and Sidelnikova (2001), Regularization algorithms for transition matrices.
    """
    diagonal = np.eye(logs.shape[-1], dtype=bool)

    def shift_rows(shift: Array) -> Array:
        return np.where(diagonal, logs + shift, np.maximum(logs + shift, 0))

    shift = bisect_rising(lambda by: shift_rows(by).sum(axis=-1), np.zeros(logs.shape[:-1]), 64)
    moves = np.where(diagonal, 0, shift_rows(np.minimum(shift, 0)))
    return moves - diagonal * moves.sum(axis=-1, keepdims=True)


@dataclass(frozen=True, eq=False)
class LogarithmForces(Forces):
    """Each year's generator belongs to its middle.

    A natural cubic spline joins the intensities' square roots, so none turns negative, and is
    level in the outer half years. From an age at which everybody dies, mortality is infinite.
    """

    ages: Array
    moves: tuple[Move, ...]
    matrices: Callable[[Variation], Array]
    varies: bool
    variation: Variation = field(default_factory=Variation)

    @cached_property
    def open_matrices(self) -> Array:
        """The matrices before the table closes."""
        matrices = self.matrices(self.variation)
        closed = (matrices[..., -1] == 1).all(axis=-1).reshape(-1, len(self.ages)).all(axis=0)
        return matrices[..., : np.argmax(np.append(closed, True)), :, :]

    @cached_property
    def generators(self) -> Array:
        return find_generators(self.open_matrices)

    @cached_property
    def _roots(self) -> Callable[[Array], Array]:
        from scipy.interpolate import CubicSpline

        roots = np.sqrt(np.stack([self.generators[..., j, k] for j, k in self.moves]))
        if roots.shape[-1] == 1:
            return lambda ages: roots[..., np.zeros(ages.shape, int)]
        return CubicSpline(self.ages[: roots.shape[-1]] + 0.5, roots, axis=-1, bc_type="natural")

    def at(self, lives: Lives) -> Array:
        count, dead = self.generators.shape[-3], self.generators.shape[-1] - 1
        first, end = self.ages[0], self.ages[0] + count
        values = self._roots(np.clip(lives.age, first + 0.5, end - 0.5)) ** 2
        if count < len(self.ages):
            for move, (_, reached) in enumerate(self.moves):
                values[move][..., lives.age >= end] = np.inf if reached == dead else 0
        return values

    @property
    def uncertain(self) -> bool:
        return self.varies

    @property
    def from_prevalence(self) -> bool:
        return True

    def under(self, variation: Variation) -> Forces:
        return replace(self, variation=variation)
