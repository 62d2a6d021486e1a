"""The distribution of what one life, or a group of independent lives, is paid in all.

Where the outcomes are few, they are listed. A group's total otherwise comes from the fast Fourier
transform, which is exact where the amounts are multiples of one step that fits the grid. If they
are not, each amount is split between its two nearest grid points, which keeps the mean.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from ..arrays import Array

_MOST_POINTS = 2**17
_MOST_LISTED = 2**14
_MOST_LISTED_LIVES = 100
_NOTABLE = 1e-4
"""The probability above which an outcome keeps its own amount, however many there are."""
_SAME = 1e-11
"""The share of the largest amount within which two amounts are one."""


@dataclass(frozen=True)
class Total:
    amounts: Array
    probabilities: Array
    rounding_error: float = 0.0
    """A bound on the rounding in `mean_excess`, however small that is.

    Raising a transform to the power of the members multiplies its rounding by their number.
    The inverse transform spreads that over the whole grid, up to its largest amount."""

    @classmethod
    def from_outcomes(cls, amounts: Array, probabilities: Array) -> "Total":
        """With the amounts in order, each once, and none that cannot occur."""
        possible = np.flatnonzero(probabilities > 0)
        order = possible[np.argsort(amounts[possible], kind="stable")]
        amounts, same = amounts[order], _SAME * np.abs(amounts[order]).max(initial=0)
        firsts = np.flatnonzero(np.diff(amounts, prepend=-np.inf) > same)
        return cls(amounts[firsts], np.add.reduceat(probabilities[order], firsts), float(same))

    @cached_property
    def mean(self) -> float:
        return float(self.probabilities @ self.amounts)

    def mean_excess(self, retention: float, limit: float | None = None) -> float:
        """E min((Z - retention)⁺, limit)."""
        return max(float(self.probabilities @ np.clip(self.amounts - retention, 0, limit)), 0)

    def shift(self, amount: float) -> "Total":
        return Total(self.amounts + amount, self.probabilities, self.rounding_error)


@dataclass(frozen=True)
class LifeChain:
    """One life's moves and payments, step by step."""

    start: Array
    """The probability of each state."""
    matrices: Array
    claims: Array
    """Steps by from by to: what is paid to a life that goes that way."""

    def list_running_totals(self) -> Iterator[Total]:
        """What the life has been paid by the end of each step."""
        states = [Total.from_outcomes(np.zeros(1), np.array([share])) for share in self.start]
        for matrix, claims in zip(self.matrices, self.claims, strict=True):
            states = [
                _thin_outcomes(_mix(states, matrix[:, k], claims[:, k])) for k in range(len(states))
            ]
            yield _mix(states, np.ones(len(states)), np.zeros(len(states)))

    def measure_totals(self) -> tuple[Array, float]:
        """The expected claims to each step's end, and the most that they can reach."""
        means, start, most = [], self.start, np.where(self.start > 0, 0.0, -np.inf)
        for matrix, amounts in zip(self.matrices, self.claims, strict=True):
            means.append(start @ np.sum(matrix * amounts, axis=1))
            most = np.where(matrix > 0, most[:, None] + amounts, -np.inf).max(axis=0)
            start = start @ matrix
        return np.cumsum(means), float(most.max())


def _mix(totals: Sequence[Total], weights: Array, shifts: Array) -> Total:
    parts = [part for part in zip(totals, weights, shifts, strict=True) if part[1] > 0]
    return Total.from_outcomes(
        np.concatenate([[], *(total.amounts + shift for total, _, shift in parts)]),
        np.concatenate([[], *(total.probabilities * weight for total, weight, _ in parts)]),
    )


def _thin_outcomes(total: Total) -> Total:
    """If there are too many to list, the unlikely ones are split between the points of a grid."""
    if len(total.amounts) <= 2 * _MOST_LISTED:
        return total
    notable, step = total.probabilities > _NOTABLE, np.ptp(total.amounts) / _MOST_LISTED
    steps = (total.amounts[~notable] - total.amounts[0]) / step
    on_grid = _split_between_points(steps, total.probabilities[~notable], _MOST_LISTED + 2)
    return Total.from_outcomes(
        np.append(total.amounts[notable], total.amounts[0] + step * np.arange(len(on_grid))),
        np.append(total.probabilities[notable], on_grid),
    )


def _split_between_points(steps: Array, probabilities: Array, size: int) -> Array:
    below = np.floor(steps + 1e-9).astype(np.int64)
    raised = probabilities * (steps - below)
    lower = np.bincount(below % size, probabilities - raised, size)
    return lower + np.bincount((below + 1) % size, raised, size)


def add_lives(cohorts: Sequence[tuple[Total, int]]) -> Total:
    """The total of independent lives, given as one life's distribution and a head count."""
    if sum(count for _, count in cohorts) > _MOST_LISTED_LIVES:
        return add_by_transform(cohorts)
    total, *others = [life for life, count in cohorts for _ in range(count)]
    for life in others:
        if len(total.amounts) * len(life.amounts) > _MOST_POINTS:
            return add_by_transform(cohorts)
        total = Total.from_outcomes(
            np.add.outer(total.amounts, life.amounts).ravel(),
            np.outer(total.probabilities, life.probabilities).ravel(),
        )
    return total


def add_by_transform(cohorts: Sequence[tuple[Total, int]]) -> Total:
    counts = np.array([count for _, count in cohorts])
    least = np.array([life.amounts.min(initial=0) for life, _ in cohorts])
    lives = [life.shift(-own) for (life, _), own in zip(cohorts, least, strict=True)]
    means = np.array([life.mean for life in lives])
    largest = np.array([life.amounts[life.probabilities > 0].max() for life in lives])
    grid = _TransformGrid.of(counts, means, largest, np.concatenate([a.amounts for a in lives]))
    waves = np.ones(grid.size // 2 + 1, complex)
    for life, count in zip(lives, counts.tolist(), strict=True):
        on_grid = _split_between_points(life.amounts / grid.step, life.probabilities, grid.size)
        waves *= np.fft.rfft(on_grid) ** count
    return grid.invert(waves, float(counts @ means)).shift(float(counts @ least))


def transform_running_totals(
    cohorts: Sequence[tuple[LifeChain, int]], years: int
) -> Iterator[Total]:
    """The group's claims to the end of each year. A chain that has ended adds no more."""
    counts = np.array([count for _, count in cohorts])
    measured = [chain.measure_totals() for chain, _ in cohorts]
    means = np.array([np.pad(own, (0, years - len(own)), "edge") for own, _ in measured])
    amounts = np.concatenate([chain.claims[chain.matrices > 0] for chain, _ in cohorts])
    grid = _TransformGrid.of(counts, means[:, -1], np.array([m for _, m in measured]), amounts)
    group = np.ones((years, grid.size // 2 + 1), complex)
    for chain, count in cohorts:
        waves = np.outer(chain.start, np.ones(group.shape[1], complex))
        for year in range(years):
            if year < len(chain.matrices):
                waves = grid.carry(waves, chain.matrices[year], chain.claims[year])
            group[year] *= waves.sum(axis=0) ** count
    return map(grid.invert, group, counts @ means)


@dataclass(frozen=True)
class _TransformGrid:
    step: float
    size: int
    reach: float
    """By Bernstein's inequality, a total lies further than this from its mean once in 10²⁰."""
    highest: float
    members: int

    @classmethod
    def of(cls, counts: Array, means: Array, largest: Array, amounts: Array) -> "_TransformGrid":
        """From each cohort's head count, and the mean and the most that one life is paid."""
        reach = 10 * math.sqrt(counts @ (largest * means)) + 32 * largest.max()
        # Different cohorts' amounts come from different solutions, which agree less closely.
        step = _find_common_step(amounts, 1e-13 if len(counts) == 1 else _SAME)
        width = min(2 * reach, counts @ largest) or 1
        if not step or width / step >= _MOST_POINTS:
            step, width = 2 * reach / (_MOST_POINTS - 2), 2 * reach
        size = 2 ** math.ceil(math.log2(width / step + 2))
        return cls(step, size, reach, float(counts @ largest), int(counts.sum()))

    def carry(self, waves: Array, matrix: Array, claims: Array) -> Array:
        """Carry the transform of the claims to date, by state, through one more year."""
        later, angles = np.zeros_like(waves), -2j * np.pi / self.size * np.arange(waves.shape[1])
        steps = claims / self.step
        for amount in np.unique(steps[matrix > 0]):
            whole = math.floor(amount + 1e-9)
            shift = (
                np.exp(angles * whole) * (1 + (amount - whole) * np.expm1(angles)) if amount else 1
            )
            later += (matrix * (steps == amount)).T @ waves * shift
        return later

    def invert(self, waves: Array, mean: float) -> Total:
        first = max(math.floor((mean - self.reach) / self.step), 0)
        first = first if self.size * self.step < self.highest else 0
        amounts = (first + np.arange(self.size)) * self.step
        rounding = math.ulp(1.0) * (self.members + math.log2(self.size)) * amounts[-1]
        return Total(amounts, np.roll(np.fft.irfft(waves, self.size), -first), float(rounding))


def _find_common_step(amounts: Array, tolerance: float) -> float | None:
    distinct, parts = np.unique(amounts[amounts > 0]).tolist(), 1
    for amount in distinct:
        fraction = Fraction(amount / distinct[-1]).limit_denominator(_MOST_POINTS)
        parts = math.lcm(parts, fraction.denominator)
        if parts > _MOST_POINTS or not math.isclose(
            fraction, amount / distinct[-1], rel_tol=tolerance
        ):
            return None
    return distinct[-1] / parts if distinct else 1.0
