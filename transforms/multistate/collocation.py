"""The default solver of Kolmogorov's forward equation, P' = P Λ.

Panels are halved until a polynomial follows the intensities on each, which finds jumps and kinks
unaided. Each panel then takes one step of order 14. Where rates are fast, steps start short and
grow, so the cost rises only with the logarithm of the rate.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial.legendre import legvander

from ..arrays import Array
from ..numerics.panels import Panels, refine_panels
from .forces import Move
from .kolmogorov_step import MILD, NODES, STAGES, TO_LEGENDRE, WEIGHTS, Graph

FASTEST = 1e12
"""The intensity a year that stands for an infinite one."""
_TOLERANCE = 1e-10
_NARROWEST = 2e-11
_GROWTH = 1.6
Sampler = Callable[[Panels, Array], Array]
"""Intensities at shares of each panel, of shape (moves, *draws, panels, shares)."""


def smooth_panels(
    sample: Sampler, panels: Panels, tolerance: float = _TOLERANCE
) -> tuple[Panels, Array]:
    """Halve panels until the intensities are smooth on each. Returns those at the nodes too."""

    def assess(batch: Panels) -> tuple[Array, Array]:
        mu = np.minimum(sample(batch, NODES), FASTEST)
        return is_rough(mu, batch.width, tolerance), mu

    fault = "the intensities jump too often to be followed. Smooth them, or set `solver`."
    kept, values = [], []
    for batch, settled, mu in refine_panels(panels, assess, fault):
        if not kept and settled.all():
            return batch, mu
        kept.append(batch[settled])
        values.append(mu[..., settled, :])
    return Panels.concatenate(kept), np.concatenate(values, axis=-2)


def is_rough(mu: Array, width: Array, tolerance: float) -> Array:
    series = np.abs(mu.reshape(-1, STAGES) @ TO_LEGENDRE.T).reshape(-1, len(width), STAGES)
    level, slope, tail = series[..., 0], series[..., 1], series[..., -2] + series[..., -1]
    # The end nodes are inset, so a steep intensity carries noise that no halving would remove.
    unresolved = width * tail > tolerance * (1 + width * level) + _TOLERANCE * slope
    fast_and_steep = (width * level > MILD) & (slope > level / 4)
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
        graph = Graph.of(moves, size)
        panels, mu = smooth_panels(sample, panels)
        panels, mu = _grade_fast_panels(panels, mu, graph)
        batch = mu.shape[1:-1]
        scaled = (mu * panels.width[:, None]).reshape(len(moves), -1, STAGES)
        weights = None
        if force is not None:
            weights = WEIGHTS * np.exp(-force[panels.owner, None] * panels.times(NODES))
            weights = np.broadcast_to(weights, (*batch, STAGES)).reshape(-1, STAGES)
        results = graph.step(scaled, weights)
        results = results.reshape(*batch, *results.shape[1:])
        results[..., size : 2 * size] *= panels.width[:, None, None]
        return panels, results


def _grade_fast_panels(panels: Panels, mu: Array, graph: Graph) -> tuple[Panels, Array]:
    """Split each panel with fast exits into steps that grow geometrically from a mild one."""
    exits = graph.fastest_exit(mu).reshape(-1, len(panels.owner)).max(axis=0) * panels.width
    if not (fast := exits > MILD).any():
        return panels, mu
    counts = 1 + np.ceil(np.log(exits[fast] / MILD) / np.log(_GROWTH)).astype(int)
    source = np.flatnonzero(fast).repeat(counts)
    steps = zip(*map(_lay_growing_steps, counts.tolist()), strict=True)
    start, end, interpolate = map(np.concatenate, steps)
    finer = np.maximum(np.einsum("...pb,pab->...pa", mu[..., source, :], interpolate), 0)
    parts = Panels.concatenate([panels[~fast], panels.part(source, start, end)])
    return parts, np.concatenate([mu[..., ~fast, :], finer], axis=-2)


@cache
def _lay_growing_steps(count: int) -> tuple[Array, Array, Array]:
    """Their starts and ends as shares of a panel, and the matrices from its nodes to theirs."""
    end = _GROWTH ** np.arange(1.0 - count, 1)
    start = np.append(0, end[:-1])
    shares = start[:, None] + (end - start)[:, None] * NODES
    return start, end, legvander(2 * shares - 1, STAGES - 1) @ TO_LEGENDRE
