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
from ..numerics.panels import build_lobatto_rule
from .forces import Move

STAGES = 8
MILD = 1.5
"""The most expected exits in a panel that one step follows from its very start."""
NODES, WEIGHTS = build_lobatto_rule(STAGES)
TO_LEGENDRE = np.linalg.inv(legvander(2 * NODES - 1, STAGES - 1))
_TO_FALLING_POWERS = np.linalg.inv(np.vander(NODES))
_LARGEST_SERIES = 2.0
_REMAINDER = 1e-10
_CHUNK = 256


def _build_tableau() -> Array:
    """Lobatto IIIC: the first column is the first weight, and degree 6 is integrated exactly."""
    values = legvander(2 * NODES - 1, STAGES - 2)
    integrals = legvander(2 * NODES - 1, STAGES - 1) @ legint(np.eye(STAGES - 1), lbnd=-1) / 2
    rest = np.linalg.solve(values[1:].T, (integrals - WEIGHTS[0] * values[0]).T).T
    return np.column_stack([np.full(STAGES, WEIGHTS[0]), rest])


_TABLEAU = _build_tableau()


@dataclass(frozen=True)
class Graph:
    """The moves as matrices. Only live states need solving for."""

    live: Array
    size: int
    """The number of states, live or not."""
    leaves: Array
    """(live states, moves): 1 where the move leaves the state."""
    flows: Array
    """(moves, live states × states): what a unit of each intensity adds to Λ."""
    pattern: Array
    """The same, for the columns of the live states alone."""

    @staticmethod
    @lru_cache(maxsize=64)
    def of(moves: tuple[Move, ...], size: int) -> "Graph":
        left, reached = np.transpose(moves)
        live, place = np.unique(left, return_inverse=True)
        change, leaves = np.eye(size)[reached] - np.eye(size)[left], np.eye(len(live))[place]
        flows = leaves[:, :, None] * change[:, None, :]
        pattern = flows[..., live].reshape(len(moves), -1)
        return Graph(live, size, leaves.T, flows.reshape(len(moves), -1), pattern)

    def fastest_exit(self, mu: Array) -> Array:
        """The largest total intensity out of any state, at the ends or middle of each panel."""
        peak = np.maximum(np.maximum(mu[..., 0], mu[..., STAGES // 2]), mu[..., -1])
        return (self.leaves @ peak.reshape(len(mu), -1)).max(axis=0)

    def step(self, mu: Array, weights: Array | None) -> Array:
        """One step on each panel, from intensities times width: (moves, panels, stages).

        With discounted `weights`, each matrix is followed by its sojourns and moves.
        """
        count, size = len(mu), self.size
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
        stages = stages.reshape(len(mu), len(self.live), -1)

        def net_flows(by_stage: Array) -> Array:
            generators = (mu * by_stage[..., None]).reshape(-1, mu.shape[-1]) @ self.flows
            return stages @ generators.reshape(len(mu), stages.shape[-1], -1)

        if weights is None:
            return net_flows(WEIGHTS)
        leaving = (mu * weights[..., None])[:, :, None, :] * self.leaves
        moves = stages @ leaving.reshape(len(mu), -1, mu.shape[-1])
        return np.concatenate([net_flows(WEIGHTS), net_flows(weights @ _TABLEAU), moves], axis=-1)

    def _by_series(self, mu: Array) -> Array:
        """(k + 1) P_k+1 = Σ_j P_k-j Λ_j, where Λ_j are the coefficients of Λ's polynomial.

        It is summed for exp(ct) P, with c half the fastest exit, whose terms fall away sooner.
        """
        count, size = len(mu), len(self.live)
        powers = (_TO_FALLING_POWERS @ mu).reshape(count * STAGES, -1)
        generator = (powers @ self.pattern).reshape(count, STAGES, -1)
        shift = (self.leaves @ mu[:, 0].T).max(axis=0)[:, None] / 2
        generator[:, -1, :: size + 1] += shift
        norms = (np.abs(generator).reshape(-1, size) @ np.ones(size)).reshape(count, -1).max(axis=0)
        length = _count_terms_needed(norms.reshape(STAGES, size).max(axis=1))
        generator = generator.reshape(count, -1, size)
        terms = np.zeros((count, size, (STAGES + length) * size))
        terms[..., (STAGES - 1) * size : STAGES * size] = np.eye(size)
        for k in range(length):
            start, end = k * size, (k + STAGES) * size
            terms[..., end : end + size] = terms[..., start:end] @ generator / (k + 1)
        stages = terms.reshape(count * size, -1)[:, (STAGES - 1) * size :] @ _map_terms_to_nodes(
            length, size
        )
        return stages.reshape(count, size, -1) * np.exp(-shift * NODES).repeat(size, 1)[:, None]

    def _by_elimination(self, mu: Array) -> Array:
        count, size = len(mu), len(self.live)
        generators = (mu @ self.pattern).reshape(count, STAGES, size, size)
        system = np.einsum("ab,pbjk->pkajb", _TABLEAU, generators)
        system = np.eye(size * STAGES) - system.reshape(count, size * STAGES, -1)
        # Rows are scaled alike, or pivoting would lose the slow states beside a very fast one.
        scale = np.abs(system).max(axis=-1, keepdims=True)
        stages = np.linalg.solve(system / scale, np.eye(size).repeat(STAGES, axis=0) / scale)
        return stages.reshape(count, size, STAGES, size).transpose(0, 3, 2, 1)


@lru_cache(maxsize=64)
def _map_terms_to_nodes(length: int, size: int) -> Array:
    """Takes a series' terms, laid side by side, to its values at the nodes."""
    return np.kron(NODES ** np.arange(length + 1)[:, None], np.eye(size))


def _count_terms_needed(norms: Array) -> int:
    """From the same recurrence on the norms of Λ's coefficients, which bounds every term."""
    falling, bounds = norms.tolist(), [0.0] * (STAGES - 1) + [1.0]
    unused = np.cumsum(norms).tolist()
    length = 0
    # All that is to come springs from the last terms, and the coefficients they have yet to meet.
    while sum(map(float.__mul__, bounds[-STAGES:], unused)) > _REMAINDER * (length + 1):
        length += 1
        bounds.append(sum(map(float.__mul__, bounds[-STAGES:], falling)) / length)
    return length
