"""Adaptive integration of many functions at once."""

from collections.abc import Callable

import numpy as np

from ..arrays import Array
from .panels import Panels, build_lobatto_rule, refine_panels

_TOLERANCE = 1e-12
_NARROWEST = 1e-9
_PANELS_AT_ONCE = 500
_SURVIVAL_TOLERANCE = 1e-8
_TOO_MANY_JUMPS = (
    "the rate jumps too often within a year to be integrated. A comparison such as "
    "`age - duration < 30.3` can flicker with rounding: move its edge a little."
)

_NODES, _WEIGHTS = build_lobatto_rule(7)
_ALL_NODES = np.concatenate([_NODES, _NODES / 2, (_NODES + 1) / 2])
_HALVED_WEIGHTS = np.tile(_WEIGHTS / 2, 2)
_SHARES = np.repeat([1, 0.5, 0.5], len(_NODES))
_POWERS = np.arange(1, len(_NODES) + 1)
# values @ _UP_TO_NODE integrates the polynomial through the values, from 0 up to each node.
_UP_TO_NODE = np.linalg.solve(
    np.vander(_NODES, increasing=True).T, (_NODES[:, None] ** _POWERS / _POWERS).T
)


Integrand = Callable[[Array, Array], Array]
"""Takes a column of integrals' numbers and, beside each, a row of places in [0, 1]. Its result has
the shape of the places, after any leading axes."""


def _cut_at_breaks(breaks: Array) -> Panels:
    inner = np.sort(np.where((breaks > _NARROWEST) & (breaks < 1 - _NARROWEST), breaks, 1))
    edges = np.column_stack([np.zeros(len(inner)), inner, np.ones(len(inner))])
    owner, place = np.nonzero(edges[:, 1:] - edges[:, :-1])
    return Panels(owner, edges[owner, place], edges[owner, place + 1])


def _sample_nodes(function: Integrand, panels: Panels) -> Array:
    """At the nodes of each whole panel and of its halves, all just inside the panel."""
    return function(panels.owner[:, None], panels.times(_ALL_NODES))


def integrate_each(function: Integrand, breaks: Array) -> Array:
    """One integral over [0, 1] for each row of `breaks`, on the last axis of the result.

    Each halves its own panels until it is settled, so jumps and kinks are found unaided; naming
    them in `breaks` is quicker. Jumps at a break are taken from the inside of each panel.
    """

    def assess(panels: Panels) -> tuple[Array, Array]:
        values, width = _sample_nodes(function, panels), panels.width
        with np.errstate(invalid="ignore"):
            coarse = values[..., : len(_NODES)] @ _WEIGHTS
            fine = values[..., len(_NODES) :] @ _HALVED_WEIGHTS
            unsettled = width * np.abs(fine - coarse) > _TOLERANCE * np.abs(fine)
        return unsettled.any(axis=tuple(range(fine.ndim - 1))) & (width > _NARROWEST), fine * width

    total = None
    batches = refine_panels(_cut_at_breaks(breaks), assess, _TOO_MANY_JUMPS, _PANELS_AT_ONCE)
    for panels, settled, areas in batches:
        total = _add_by_owner(total, len(breaks), panels.owner, np.where(settled, areas, 0))
    assert total is not None
    return total


def _add_by_owner(total: Array | None, size: int, owner: Array, parts: Array) -> Array:
    """Leading axes may appear only in some panels."""
    shape = np.broadcast_shapes((*parts.shape[:-1], size), () if total is None else total.shape)
    if total is None or total.shape != shape:
        total = np.zeros(shape) + (0 if total is None else total)
    np.add.at(total.T, owner, np.broadcast_to(parts, (*shape[:-1], len(owner))).T)
    return total


def survive_each(intensity: Integrand, breaks: Array) -> Array:
    """As `integrate_each`, but of exp(-integral of the intensity from 0): the time lived.

    The intensity has no leading axes. Where it is infinite, nobody lives on.
    """
    first = _cut_at_breaks(breaks)
    reach = np.ones(len(first.owner))  # At most this share of the lives gets to each panel.

    def assess(panels: Panels) -> tuple[Array, Array]:
        nonlocal reach
        width = panels.width
        stays, lives = _survive(_sample_nodes(intensity, panels) * width[:, None] * _SHARES)
        stay, live = stays[1] * stays[2], (lives[1] + stays[1] * lives[2]) / 2
        error = reach * (np.abs(stay - stays[0]) + width * np.abs(live - lives[0]))
        rough = (error > _SURVIVAL_TOLERANCE) & (width > _NARROWEST)
        reach = np.column_stack([reach, reach * stays[1]])[rough].ravel()
        return rough, np.array([panels.owner, panels.start, stay, live * width])

    batches = refine_panels(first, assess, _TOO_MANY_JUMPS)
    return _chain_panels(
        len(breaks), *np.hstack([found[:, settled] for _, settled, found in batches])
    )


def _chain_panels(size: int, owner: Array, start: Array, stay: Array, live: Array) -> Array:
    """Each life goes through its own panels in order."""
    order = np.lexsort((start, owner))
    owner = owner[order].astype(int)
    place = np.arange(len(owner)) - np.searchsorted(owner, owner)
    stays = np.ones((size, place.max(initial=0) + 2))
    stays[owner, place + 1] = stay[order]
    return np.bincount(owner, np.cumprod(stays, axis=1)[owner, place] * live[order], size)


def _survive(intensity: Array) -> tuple[Array, Array]:
    """The chance of surviving a panel and each of its halves, and the share of each lived."""
    panels = intensity.reshape(-1, len(_NODES))
    with np.errstate(invalid="ignore"):
        alive = np.exp(-np.maximum(panels @ _UP_TO_NODE, 0))
    alive[np.isinf(panels @ _WEIGHTS)] = 0
    shape = (3, *intensity.shape[:-1])
    stays, lives = (v.reshape(-1, 3).T.reshape(shape) for v in (alive[:, -1], alive @ _WEIGHTS))
    return stays, lives
