"""One step of P' = P Λ, from the intensities at eight Lobatto nodes.

The probabilities at the nodes come from the Taylor series of P where exits are slow. Where they
are fast they come from the Lobatto IIIC method, which is L-stable (Hairer and Wanner, Solving
Ordinary Differential Equations II, section IV.5). Either way the step's result is the quadrature
of the flows between states, so rows add to 1.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.polynomial.legendre import legint, legvander

from ..arrays import Array
from ..quadrature import lobatto
from .forces import Move

STAGES = 8
MILD = 1.5
"""The most expected exits in a panel that one step follows from its very start."""
NODES, WEIGHTS = lobatto(STAGES)
TO_LEGENDRE = np.linalg.inv(legvander(2 * NODES - 1, STAGES - 1))
_TO_FALLING_POWERS = np.linalg.inv(np.vander(NODES))
_LARGEST_SERIES = 2.0
_LAST_TERM = 1e-10
_CHUNK = 256


def _tableau() -> Array:
    """Lobatto IIIC: the first column is the first weight, and degree 6 is integrated exactly."""
    values = legvander(2 * NODES - 1, STAGES - 2)
    integrals = legvander(2 * NODES - 1, STAGES - 1) @ legint(np.eye(STAGES - 1), lbnd=-1) / 2
    rest = np.linalg.solve(values[1:].T, (integrals - WEIGHTS[0] * values[0]).T).T
    return np.column_stack([np.full(STAGES, WEIGHTS[0]), rest])


_TABLEAU = _tableau()


@dataclass(frozen=True)
class Graph:
    """The moves as matrices. Only live states need solving for."""

    live: Array
    change: Array
    """(moves, states): -1 for the state left, 1 for the state reached."""
    leaves: Array
    """(live states, moves): 1 where the move leaves the state."""
    pattern: Array
    """(moves, live states squared): what a unit of each intensity adds to Λ."""

    @staticmethod
    @lru_cache(maxsize=64)
    def of(moves: tuple[Move, ...], size: int) -> "Graph":
        left, reached = np.transpose(moves)
        live, place = np.unique(left, return_inverse=True)
        change, leaves = np.eye(size)[reached] - np.eye(size)[left], np.eye(len(live))[place]
        pattern = leaves[:, :, None] * change[:, None, live]
        return Graph(live, change, leaves.T, pattern.reshape(len(moves), -1))

    def fastest_exit(self, mu: Array) -> Array:
        """The largest total intensity out of any state, at the ends or middle of each panel."""
        peak = np.maximum(np.maximum(mu[..., 0], mu[..., STAGES // 2]), mu[..., -1])
        return (self.leaves @ peak.reshape(len(mu), -1)).max(axis=0)

    def step(self, mu: Array, weights: Array | None) -> Array:
        """One step on each panel, from intensities times width: (moves, panels, stages).

        With discounted `weights`, each matrix is followed by its sojourns and moves.
        """
        count, size = self.change.shape
        results = np.zeros((mu.shape[1], size, size if weights is None else 2 * size + count))
        results[..., :size] = np.eye(size)
        if weights is not None:
            results[..., size : 2 * size] = np.eye(size) * weights.sum(axis=-1)[:, None, None]
        powers = (mu.reshape(-1, STAGES) @ _TO_FALLING_POWERS.T).reshape(mu.shape)
        norms = (self.leaves @ (np.abs(powers) @ np.ones(STAGES))).max(axis=0)
        order, mild = np.argsort(norms), np.count_nonzero(norms <= _LARGEST_SERIES)
        for group, stages in (
            (order[:mild], self._by_series),
            (order[mild:], self._by_elimination),
        ):
            for chosen in (group[i : i + _CHUNK] for i in range(0, len(group), _CHUNK)):
                part = np.ascontiguousarray(mu[:, chosen].transpose(1, 2, 0))
                own = None if weights is None else weights[chosen]
                results[chosen[:, None], self.live] += self._totals(stages(part), part, own)
        return results

    def _totals(self, stages: Array, mu: Array, weights: Array | None) -> Array:
        """What the flows add to each column. Stages are (panel, start, stage, state)."""

        def moves(by_stage: Array) -> Array:
            leaving = (mu * by_stage[..., None])[:, :, None, :] * self.leaves
            return stages.reshape(len(mu), len(self.live), -1) @ leaving.reshape(
                len(mu), -1, mu.shape[-1]
            )

        net = moves(WEIGHTS) @ self.change
        if weights is None:
            return net
        return np.concatenate(
            [net, moves(weights @ _TABLEAU) @ self.change, moves(weights)], axis=-1
        )

    def _by_series(self, mu: Array) -> Array:
        """(k + 1) P_k+1 = Σ_j P_k-j Λ_j, where Λ_j are the coefficients of Λ's polynomial."""
        count, size = len(mu), len(self.live)
        powers = _TO_FALLING_POWERS @ mu
        length = _terms_needed(2 * (np.abs(powers).max(axis=0) @ self.leaves.T).max(axis=-1))
        generator = (powers.reshape(count * STAGES, -1) @ self.pattern).reshape(count, -1, size)
        terms = np.zeros((count, size, (STAGES + length) * size))
        terms[..., (STAGES - 1) * size : STAGES * size] = np.eye(size)
        for k in range(length):
            start, end = k * size, (k + STAGES) * size
            np.divide(terms[..., start:end] @ generator, k + 1, out=terms[..., end : end + size])
        at_nodes = NODES ** np.arange(length + 1)[:, None]
        spread = (at_nodes[:, None, :, None] * np.eye(size)[:, None, :]).reshape(-1, STAGES * size)
        return terms.reshape(count * size, -1)[:, (STAGES - 1) * size :] @ spread

    def _by_elimination(self, mu: Array) -> Array:
        count, size = len(mu), len(self.live)
        generators = (mu @ self.pattern).reshape(count, STAGES, size, size)
        system = np.einsum("ab,pbjk->pkajb", _TABLEAU, generators)
        system = np.eye(size * STAGES) - system.reshape(count, size * STAGES, -1)
        # Rows are scaled alike, or pivoting would lose the slow states beside a very fast one.
        scale = np.abs(system).max(axis=-1, keepdims=True)
        stages = np.linalg.solve(system / scale, np.eye(size).repeat(STAGES, axis=0) / scale)
        return stages.reshape(count, size, STAGES, size).transpose(0, 3, 2, 1)


def _terms_needed(norms: Array) -> int:
    """From the same recurrence on the norms of Λ's coefficients, which bounds every term."""
    falling, bounds = norms.tolist(), [0.0] * (STAGES - 1) + [1.0]
    while max(bounds[-3:]) > _LAST_TERM or max(bounds[-STAGES:]) > 100 * _LAST_TERM:
        following = sum(map(float.__mul__, bounds[-STAGES:], falling))
        bounds.append(following / (len(bounds) - STAGES + 1))
    return len(bounds) - STAGES
