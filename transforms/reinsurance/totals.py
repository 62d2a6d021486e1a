"""The distribution of a group's total claims, by the fast Fourier transform.

It is exact where the amounts are multiples of one step that fits the grid. Otherwise each amount
is split between its two nearest grid points, which keeps the mean.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from ..arrays import Array

_MOST_POINTS = 2**17


@dataclass(frozen=True)
class Total:
    amounts: Array
    probabilities: Array
    rounding_error: float
    """A bound on the rounding in `mean_excess`, however small that mean is.

    Raising the transform to the power of the members multiplies its rounding by their number.
    The inverse transform spreads that over the whole grid, up to its largest amount."""

    def mean_excess(self, retention: float, limit: float | None = None) -> float:
        """E min((Z - retention)⁺, limit)."""
        return max(float(self.probabilities @ np.clip(self.amounts - retention, 0, limit)), 0)


def running_totals(start: Array, matrices: Array, claims: Array, members: int) -> Iterator[Total]:
    """The claims to the end of each year of independent members, each distributed as `start`."""
    means, largest = _means_and_largest(start, matrices, claims)
    # By Bernstein's inequality, a total lies further than this from its mean once in 10²⁰.
    reach = 10 * math.sqrt(members * largest * means[-1]) + 32 * largest
    width = min(2 * reach, members * largest) or 1
    step = _common_step(claims[matrices > 0])
    if not step or width / step >= _MOST_POINTS:
        step = 2 * reach / (_MOST_POINTS - 2)
        width = 2 * reach
    size = 2 ** math.ceil(math.log2(width / step + 2))
    waves = np.outer(start, np.ones(size // 2 + 1, complex))
    for matrix, amounts, mean in zip(matrices, claims, means, strict=True):
        waves = _stepped(waves, matrix, amounts / step, size)
        first = max(math.floor((members * mean - reach) / step), 0)
        first = first if size * step < members * largest else 0
        probabilities = np.roll(np.fft.irfft(waves.sum(axis=0) ** members, size), -first)
        amounts_on_grid = (first + np.arange(size)) * step
        rounding = math.ulp(1.0) * (members + math.log2(size)) * amounts_on_grid[-1]
        yield Total(amounts_on_grid, probabilities, float(rounding))


def _means_and_largest(start: Array, matrices: Array, claims: Array) -> tuple[Array, float]:
    """One member's expected claims to each year's end, and the most that they can reach."""
    means, most = [], np.where(start > 0, 0.0, -np.inf)
    for matrix, amounts in zip(matrices, claims, strict=True):
        means.append(start @ np.sum(matrix * amounts, axis=1))
        most = np.where(matrix > 0, most[:, None] + amounts, -np.inf).max(axis=0)
        start = start @ matrix
    return np.cumsum(means), float(most.max())


def _common_step(amounts: Array) -> float | None:
    distinct = np.unique(amounts[amounts > 0]).tolist()
    if not distinct:
        return 1.0
    ratios = [amount / distinct[-1] for amount in distinct]
    fractions = [Fraction(ratio).limit_denominator(_MOST_POINTS) for ratio in ratios]
    parts = math.lcm(*(fraction.denominator for fraction in fractions))
    exact = np.allclose(np.array(fractions, float), ratios, rtol=1e-13, atol=0)
    return distinct[-1] / parts if exact and parts <= _MOST_POINTS else None


def _stepped(waves: Array, matrix: Array, steps: Array, size: int) -> Array:
    """Carry the transform of the claims to date, by state, through one more year."""
    later, angles = np.zeros_like(waves), -2j * np.pi / size * np.arange(waves.shape[1])
    for amount in np.unique(steps[matrix > 0]):
        whole = math.floor(amount + 1e-9)
        shift = np.exp(angles * whole) * (1 + (amount - whole) * np.expm1(angles)) if amount else 1
        later += (matrix * (steps == amount)).T @ waves * shift
    return later
