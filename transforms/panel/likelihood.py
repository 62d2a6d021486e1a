"""The panel likelihood of one segment, with intensities that change with age.

An interval of length t from state r contributes P_rs(t) if it ends at a visit in state s, and
Σ_k P_rk(t) μ_kd if it ends with an exact entry to d (Kalbfleisch and Lawless, 1985; Kay, 1986).

Intervals start at few distinct ages. So the forward equation is solved once from each of those, by
Gauss collocation on steps of equal length, and every interval reads its value from the polynomial
of the step in which it ends. Only that reading grows with the number of intervals.

Arrays carry their derivatives: along their last axis but one come the value, and then its slope in
each parameter.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse

from ..arrays import Array
from ..numerics.panels import INSET, build_gauss_rule, rank_within_groups
from .structure import CodedIntervals, PanelStructure

Intensities = Callable[[Array], Array]
"""Ages -> an array of (*ages, value and slopes, moves)."""

_STAGES = 7
_GAUSS_NODES, _WEIGHTS, _TO_NODE = build_gauss_rule(_STAGES)
_NODES = np.append(0, _GAUSS_NODES)
_TO_POLYNOMIAL = np.linalg.inv(np.vander(2 * _NODES - 1))
_MOST_EXITS_A_STEP = 1.5
MOST_EXITS_AN_INTERVAL = 40
"""Faster moves than this leave no trace in the visits, and are not tried."""
_LEAST_CHANCE = 1e-200
_ROWS_AT_ONCE = 50_000


@dataclass(frozen=True)
class _StepGrid:
    """Steps of 1 / `per_year`. A *leg* is one step, as followed from one starting age."""

    intervals: CodedIntervals
    structure: PanelStructure
    per_year: int
    by_age: bool
    """If not, the intensities are constant, and every interval is followed from one age."""

    @cached_property
    def _ends(self) -> tuple[Array, Array]:
        """The whole steps before each interval's last, and the share of that one which it runs."""
        steps = self.intervals.years * self.per_year
        whole = np.maximum(np.ceil(steps - 1e-9) - 1, 0).astype(int)
        return whole, steps - whole

    @cached_property
    def _starts(self) -> tuple[Array, Array, Array]:
        """The distinct first steps, the number of legs from each, and each interval's last leg."""
        first = np.rint(self.intervals.age * self.per_year * self.by_age).astype(int)
        firsts, start = np.unique(first, return_inverse=True)
        legs = np.zeros(len(firsts), int)
        np.maximum.at(legs, start, self._ends[0] + 1)
        return firsts, legs, (np.cumsum(legs) - legs)[start] + self._ends[0]

    @cached_property
    def _steps(self) -> tuple[Array, Array]:
        firsts, legs, _ = self._starts
        start, rank = rank_within_groups(legs)
        return np.unique(firsts[start] + rank, return_inverse=True)

    @cached_property
    def ages(self) -> Array:
        """(steps, nodes)."""
        return self._steps[0][:, None] / self.per_year + np.maximum(_NODES / self.per_year, INSET)

    @property
    def leg_step(self) -> Array:
        return self._steps[1]

    @cached_property
    def later_legs(self) -> list[Array]:
        """The second legs from every age, then the third, and so on. Leg n follows leg n - 1."""
        _, rank = rank_within_groups(self._starts[1])
        return [np.flatnonzero(rank == place) for place in range(1, rank.max() + 1)]

    @cached_property
    def own_outcome(self) -> sparse.csr_array:
        """Takes a table of (legs, start, nodes, outcomes) to each interval's own outcome."""
        return self.build_reader(len(self.structure.outcomes), self.intervals.outcome)

    def build_reader(self, outcomes: int, outcome: Array) -> sparse.csr_array:
        """A row for each interval, with the weights that interpolate between its leg's nodes."""
        size, nodes = len(self.structure.followed), len(_NODES)
        first = (self._starts[2] * size + self.intervals.start) * nodes * outcomes + outcome
        columns = first[:, None] + np.arange(nodes) * outcomes
        weights = np.vander(2 * self._ends[1] - 1, nodes) @ _TO_POLYNOMIAL
        return sparse.csr_array(
            (weights.ravel(), columns.ravel(), np.arange(len(first) + 1) * nodes),
            shape=(len(first), len(self.leg_step) * size * nodes * outcomes),
        )


@dataclass(frozen=True)
class Chances:
    """The chance, or density, of every outcome at the nodes of a grid, and what follows from it."""

    grid: _StepGrid
    table: Array
    """(legs, start, nodes, outcomes, value and slopes)."""

    @cached_property
    def _flat(self) -> Array:
        return self.table.reshape(-1, self.table.shape[-1])

    @cached_property
    def _own(self) -> Array:
        return np.maximum(self.grid.own_outcome @ self._flat[:, 0], _LEAST_CHANCE)

    @property
    def log_likelihood(self) -> float:
        return float(self.grid.intervals.count @ np.log(self._own))

    def compute_score(self) -> Array:
        by_node = (self.grid.intervals.count / self._own) @ self.grid.own_outcome
        return by_node @ self._flat[:, 1:]

    def sum_score_products(self) -> Array:
        """The outer products of the intervals' scores, which estimate the information."""
        slopes = np.ascontiguousarray(self._flat[:, 1:])
        weights = np.sqrt(self.grid.intervals.count) / self._own
        total = np.zeros((slopes.shape[1],) * 2)
        for first in range(0, len(weights), _ROWS_AT_ONCE):
            rows = slice(first, first + _ROWS_AT_ONCE)
            scores = (self.grid.own_outcome[rows] @ slopes) * weights[rows, None]
            total += scores.T @ scores
        return total

    def predict_outcomes(self) -> tuple[Array, Array]:
        """For each interval: the shares of the states at its end, and the hazard of each entry.

        The shares are among those with no exact entry by then. The hazard is summed over the
        interval, and so has the same expectation as the number of entries.
        """
        grid, size = self.grid, len(self.grid.structure.followed)
        values = self.table[..., :-1, 0] / np.maximum(self.table[..., -1:, 0], _LEAST_CHANCE)
        rates = values[:, :, 1:, size:] / grid.per_year
        whole, before = _WEIGHTS @ rates, np.zeros_like(rates[:, :, 0])
        for legs in grid.later_legs:
            before[legs] = before[legs - 1] + whole[legs - 1]
        values[:, :, 1:, size:] = before[:, :, None] + _TO_NODE @ rates
        values[:, :, 0, size:] = before
        reader = grid.build_reader(1, np.zeros_like(grid.intervals.outcome))
        found = np.maximum(reader @ values.reshape(-1, values.shape[-1]), 0)
        return found[:, :size], found[:, size:]


@dataclass(frozen=True)
class PanelLikelihood:
    structure: PanelStructure
    intervals: CodedIntervals
    _grids: dict[tuple[int, bool], _StepGrid] = field(default_factory=dict)

    @cached_property
    def mean_years(self) -> float:
        return float(np.average(self.intervals.years, weights=self.intervals.count))

    def solve(self, intensities: Intensities, by_age: bool) -> Chances | None:
        """None if the intensities are not valid, or are too fast for the visits."""
        grid = self._find_grid(self._fewest_steps if by_age else 1, by_age)
        mu = intensities(grid.ages)
        fastest = (mu[..., 0, :] @ self.structure.leaves).max()
        if not (mu[..., 0, :].min() >= 0 and fastest * self.mean_years <= MOST_EXITS_AN_INTERVAL):
            return None
        if fastest > _MOST_EXITS_A_STEP * grid.per_year:
            grid = self._find_grid(2 ** int(np.ceil(np.log2(fastest / _MOST_EXITS_A_STEP))), by_age)
            mu = intensities(grid.ages)
        return Chances(grid, self._follow_legs(grid, mu))

    @cached_property
    def _fewest_steps(self) -> int:
        """Ages are whole quarters, and each must be the start of a step."""
        return next(n for n in (1, 2, 4) if not (self.intervals.age * n % 1).any())

    def _find_grid(self, per_year: int, by_age: bool) -> _StepGrid:
        fresh = _StepGrid(self.intervals, self.structure, per_year, by_age)
        return self._grids.setdefault((per_year, by_age), fresh)

    def _follow_legs(self, grid: _StepGrid, mu: Array) -> Array:
        structure, size = self.structure, len(self.structure.followed)
        generators = np.tensordot(mu[:, 1:] / grid.per_year, structure.generator_pattern, 1)
        at_nodes, at_end = _take_steps(generators.swapaxes(2, 3))
        to_outcomes = np.tensordot(mu, structure.entry_pattern, 1).swapaxes(2, 3)
        to_outcomes[..., 0, :] += structure.sighting_pattern
        within = _multiply(at_nodes, to_outcomes).transpose(0, 2, 3, 1, 4)
        before = np.zeros((len(grid.leg_step), *at_end.shape[1:]))
        before[..., 0, :] = np.eye(size)
        for legs in grid.later_legs:
            before[legs] = _multiply(before[legs - 1], at_end[grid.leg_step[legs - 1]])
        table = _multiply(before, within.reshape(*within.shape[:3], -1)[grid.leg_step])
        return table.reshape(-1, *within.shape[1:]).transpose(0, 1, 3, 4, 2).copy()


def _take_steps(generators: Array) -> tuple[Array, Array]:
    """Solve Y' = Y Λ from the identity: Y at every node, the first included, and at the end.

    `generators` are Λ times the step, as (steps, Gauss nodes, state, value and slopes, state).
    """
    steps, _, size, depth, _ = generators.shape
    coupling = np.einsum("ij,njbc->njbic", _TO_NODE, generators[..., 0, :])
    inverse = np.linalg.inv(np.eye(_STAGES * size) - coupling.reshape(steps, _STAGES * size, -1))
    stages = (np.tile(np.eye(size), _STAGES) @ inverse).reshape(steps, size, _STAGES, size)
    forcing = stages.swapaxes(1, 2) @ generators.reshape(steps, _STAGES, size, -1)
    forcing = (_TO_NODE @ forcing.reshape(steps, _STAGES, -1)).reshape(generators.shape)
    solved = forcing.transpose(0, 2, 3, 1, 4).reshape(steps, size * depth, -1) @ inverse
    identity = np.zeros((size, depth, size))
    identity[:, 0] = np.eye(size)
    at_nodes = np.empty((steps, _STAGES + 1, size, depth, size))
    at_nodes[:, 1:] = solved.reshape(steps, size, depth, _STAGES, size).transpose(0, 3, 1, 2, 4)
    at_nodes[:, 1:, :, 0] = stages.swapaxes(1, 2)
    at_nodes[:, 0] = identity
    flows = _multiply(at_nodes[:, 1:], generators)
    return at_nodes, identity + np.tensordot(flows, _WEIGHTS, (1, 0))


def _multiply(first: Array, second: Array) -> Array:
    """The product of matrices of shape (..., rows, value and slopes, columns)."""
    *batch, rows, depth, inner = first.shape
    shape = (*batch, rows, depth, second.shape[-1])
    product = (first[..., 0, :] @ second.reshape(*batch, inner, -1)).reshape(shape)
    by_first = (first.reshape(*batch, -1, inner) @ second[..., 0, :]).reshape(shape)
    product[..., 1:, :] += by_first[..., 1:, :]
    return product
