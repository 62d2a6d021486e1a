"""The default solver of Kolmogorov's forward equation, P' = P Λ.

Panels are halved until a polynomial follows the intensities on each, which finds jumps and kinks
unaided. Each panel then takes one step of the eight-stage Lobatto IIIC method, which has order 14
and is L-stable. Where rates are fast, steps start short and grow, so the cost rises only with the
logarithm of the rate.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import legint, legvander

from ...errors import InputError
from ..arrays import Array
from ..quadrature import lobatto as lobatto
from .forces import Move
from .panels import Panels, ranks

FASTEST = 1e12
"""The intensity a year that stands for an infinite one."""
_STAGES = 8
_TOLERANCE = 1e-10
_NARROWEST = 2e-11
_MOST_HALVINGS_A_PANEL = 4_000
_MILD = 1.5
"""The most expected exits in a panel whose stage equations are solved by iteration."""
_GROWTH = 1.6
_CHUNK = 512

NODES, _WEIGHTS = lobatto(_STAGES)
_TO_LEGENDRE = np.linalg.inv(legvander(2 * NODES - 1, _STAGES - 1))


def _tableau() -> Array:
    """Lobatto IIIC: the first column is the first weight, and degree 6 is integrated exactly."""
    values = legvander(2 * NODES - 1, _STAGES - 2)
    integrals = legvander(2 * NODES - 1, _STAGES - 1) @ legint(np.eye(_STAGES - 1), lbnd=-1) / 2
    rest = np.linalg.solve(values[1:].T, (integrals - _WEIGHTS[0] * values[0]).T).T
    return np.column_stack([np.full(_STAGES, _WEIGHTS[0]), rest])


_TABLEAU = _tableau()
Sampler = Callable[[Panels, Array], Array]
"""Intensities at shares of each panel, of shape (moves, *draws, panels, shares)."""


def smooth_panels(
    sample: Sampler, panels: Panels, tolerance: float = _TOLERANCE
) -> tuple[Panels, Array]:
    """Halve panels until the intensities are smooth on each. Returns those at the nodes too."""
    kept, values = [], []
    most = _MOST_HALVINGS_A_PANEL * len(panels.owner)
    while len(panels.owner) <= most:
        mu = np.minimum(sample(panels, NODES), FASTEST)
        rough = is_rough(mu, panels.width, tolerance)
        if not kept and not rough.any():
            return panels, mu
        kept.append(panels[~rough])
        values.append(mu[..., ~rough, :])
        if not rough.any():
            return Panels.joined(kept), np.concatenate(values, axis=-2)
        halves = np.tile([0.0, 0.5], rough.sum())
        panels = panels.part(np.flatnonzero(rough).repeat(2), halves, halves + 0.5)
    raise InputError("the intensities jump too often to be followed. Smooth them, or set `solver`.")


def is_rough(mu: Array, width: Array, tolerance: float) -> Array:
    series = np.abs(mu.reshape(-1, _STAGES) @ _TO_LEGENDRE.T).reshape(-1, len(width), _STAGES)
    level, slope, tail = series[..., 0], series[..., 1], series[..., -2] + series[..., -1]
    # The end nodes are inset, so a steep intensity carries noise that no halving would remove.
    unresolved = width * tail > tolerance * (1 + width * level) + _TOLERANCE * slope
    fast_and_steep = (width * level > _MILD) & (slope > level / 4)
    return (unresolved | fast_and_steep).any(axis=0) & (width > _NARROWEST)


@dataclass(frozen=True)
class Collocation:
    """The default solver. It has no settings."""

    def solve(
        self,
        moves: tuple[Move, ...],
        size: int,
        sample: Sampler,
        panels: Panels,
        force: Array | None,
    ) -> tuple[Panels, Array]:
        """The panels used, and on each [matrix | sojourns | moves], discounted by `force`."""
        graph = _Graph.of(moves, size)
        panels, mu = smooth_panels(sample, panels)
        panels, mu = _graded(panels, mu, graph)
        batch = mu.shape[1:-1]
        scaled = (mu * panels.width[:, None]).reshape(len(moves), -1, _STAGES)
        weights = None
        if force is not None:
            weights = _WEIGHTS * np.exp(-force[panels.owner, None] * panels.times(NODES))
            weights = np.broadcast_to(weights, (*batch, _STAGES)).reshape(-1, _STAGES)
        results = graph.step(scaled, weights)
        results = results.reshape(*batch, *results.shape[1:])
        results[..., size : 2 * size] *= panels.width[:, None, None]
        return panels, results


@dataclass(frozen=True)
class _Graph:
    """The moves as matrices. Only live states need solving for."""

    live: Array
    left: Array
    """For each move, the place of the state left among the live states."""
    change: Array
    """(states, moves): -1 for the state left, 1 for the state reached."""

    @classmethod
    def of(cls, moves: tuple[Move, ...], size: int) -> "_Graph":
        left, reached = np.transpose(moves)
        live, place = np.unique(left, return_inverse=True)
        return cls(live, place, np.eye(size)[:, reached] - np.eye(size)[:, left])

    def fastest_exit(self, mu: Array) -> Array:
        """The largest total intensity out of any state, at the ends or middle of each panel."""
        peak = np.maximum(np.maximum(mu[..., 0], mu[..., _STAGES // 2]), mu[..., -1])
        return np.tensordot(self.change[self.live] < 0, peak, 1).max(axis=0)

    def step(self, mu: Array, weights: Array | None) -> Array:
        """One step on each panel, from intensities times width: (moves, panels, stages)."""
        size, count = self.change.shape
        results = np.zeros((mu.shape[1], size, size if weights is None else 2 * size + count))
        results[..., :size] = np.eye(size)
        if weights is not None:
            results[..., size : 2 * size] = np.eye(size) * weights.sum(axis=-1)[:, None, None]
        exits = self.fastest_exit(mu)
        order = np.argsort(exits)
        mild, stiff = np.split(order, [np.searchsorted(exits[order], _MILD * 1.01)])
        for group, stages in ((mild, self._iterated), (stiff, self._solved)):
            for chosen in (group[i : i + _CHUNK] for i in range(0, len(group), _CHUNK)):
                part = mu[:, chosen]
                flows = stages(part)[:, self.left] * part
                totals = self._totals(flows, None if weights is None else weights[chosen])
                results[chosen[:, None], self.live] += totals.transpose(2, 0, 1)
        return results

    def _totals(self, flows: Array, weights: Array | None) -> Array:
        """What flows of shape (start, move, panel, stage) add to each column of the result."""
        net = self.change @ (flows @ _WEIGHTS)
        if weights is None:
            return net
        sojourns = self.change @ np.einsum("impk,pk->imp", flows, weights @ _TABLEAU)
        return np.concatenate([net, sojourns, np.einsum("impk,pk->imp", flows, weights)], axis=1)

    def _iterated(self, mu: Array) -> Array:
        """Stage values (start, state, panel, stage) as a series. Slow panels come first."""
        size, change = len(self.live), self.change[self.live]
        term = np.broadcast_to(np.eye(size)[..., None, None], (size, size, *mu.shape[1:]))
        total, first, turn = term.copy(), 0, 0
        while first < mu.shape[1]:
            flows = (term[:, self.left] * mu[:, first:]).reshape(size, len(mu), -1)
            term = ((change @ flows).reshape(-1, _STAGES) @ _TABLEAU.T).reshape(term.shape)
            total[:, :, first:] += term
            if (turn := turn + 1) % 3 == 0:
                large = np.abs(term).reshape(size * size, -1).max(axis=0) > _TOLERANCE / 100
                settled = int(np.argmax(large)) // _STAGES if large.any() else term.shape[2]
                first, term = first + settled, term[:, :, settled:]
        return total

    def _solved(self, mu: Array) -> Array:
        """The same stage values, by elimination."""
        size, count = len(self.live), mu.shape[1]
        pattern = self.change[self.live].T[:, :, None] * np.eye(size)[self.left][:, None, :]
        system = np.einsum("ab,pbkj->pkajb", _TABLEAU, np.tensordot(mu, pattern, (0, 0)))
        system = np.eye(size * _STAGES) - system.reshape(count, size * _STAGES, -1)
        # Rows are scaled alike, or pivoting would lose the slow states beside a very fast one.
        scale = np.abs(system).max(axis=-1, keepdims=True)
        stages = np.linalg.solve(system / scale, np.eye(size).repeat(_STAGES, axis=0) / scale)
        return stages.reshape(count, size, _STAGES, size).transpose(3, 1, 0, 2)


def _graded(panels: Panels, mu: Array, graph: _Graph) -> tuple[Panels, Array]:
    """Split each panel with fast exits into steps that grow geometrically from a mild one."""
    exits = graph.fastest_exit(mu).reshape(-1, len(panels.owner)).max(axis=0) * panels.width
    if not (fast := exits > _MILD).any():
        return panels, mu
    counts = 1 + np.ceil(np.log(exits[fast] / _MILD) / np.log(_GROWTH)).astype(int)
    group, rank = ranks(counts)
    end = _GROWTH ** (rank + 1.0 - counts[group])
    start, source = np.where(rank > 0, end / _GROWTH, 0), np.flatnonzero(fast)[group]
    shares = start[:, None] + (end - start)[:, None] * NODES
    interpolate = legvander(2 * shares - 1, _STAGES - 1) @ _TO_LEGENDRE
    finer = np.maximum(np.einsum("...pb,pab->...pa", mu[..., source, :], interpolate), 0)
    parts = Panels.joined([panels[~fast], panels.part(source, start, end)])
    return parts, np.concatenate([mu[..., ~fast, :], finer], axis=-2)
