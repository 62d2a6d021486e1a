"""Adaptive integration of many functions at once."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from ..errors import InputError
from .arrays import Array

_TOLERANCE = 1e-12
_NARROWEST = 1e-9
_INSET = 1e-11
_PANELS_AT_ONCE = 500
_SURVIVAL_TOLERANCE = 1e-8
_MOST_HALVINGS = 20_000
"""In one integral. A jump on every day of the year takes about half as many."""


def lobatto(count: int) -> tuple[Array, Array]:
    polynomial = legendre.Legendre.basis(count - 1)
    nodes = np.concatenate([[-1.0], np.sort(polynomial.deriv().roots().real), [1.0]])
    return (nodes + 1) / 2, 1 / (count * (count - 1) * polynomial(nodes) ** 2)


# Lobatto's rule looks at a panel's ends, so no jump can hide between an end and the first node.
_NODES, _WEIGHTS = lobatto(7)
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


@dataclass(frozen=True)
class _Panels:
    owner: Array
    start: Array
    width: Array

    @classmethod
    def between(cls, breaks: Array) -> "_Panels":
        inner = np.sort(np.where((breaks > _NARROWEST) & (breaks < 1 - _NARROWEST), breaks, 1))
        edges = np.column_stack([np.zeros(len(inner)), inner, np.ones(len(inner))])
        owner, place = np.nonzero(widths := edges[:, 1:] - edges[:, :-1])
        return cls(owner, edges[owner, place], widths[owner, place])

    def __getitem__(self, index: Array | slice) -> "_Panels":
        return _Panels(self.owner[index], self.start[index], self.width[index])

    def halves(self) -> "_Panels":
        """Every first half, and then every second."""
        half = self.width / 2
        return _Panels(
            np.tile(self.owner, 2), np.append(self.start, self.start + half), np.tile(half, 2)
        )

    def values(self, function: Integrand) -> Array:
        """At the nodes of each whole panel and of its halves, all just inside the panel."""
        start, width = self.start[:, None], self.width[:, None]
        places = np.clip(start + width * _ALL_NODES, start + _INSET, start + width - _INSET)
        return function(self.owner[:, None], places)


def integrate_each(function: Integrand, breaks: Array) -> Array:
    """One integral over [0, 1] for each row of `breaks`, on the last axis of the result.

    Each halves its own panels until it is settled, so jumps and kinks are found unaided; naming
    them in `breaks` is quicker. Jumps at a break are taken from the inside of each panel.
    """
    waiting, total, halvings = [_Panels.between(breaks)], None, np.zeros(len(breaks))
    while waiting:
        panels = waiting.pop()
        if len(panels.owner) > _PANELS_AT_ONCE:
            middle = len(panels.owner) // 2
            waiting += [panels[:middle], panels[middle:]]
            continue
        values = panels.values(function)
        with np.errstate(invalid="ignore"):
            coarse = values[..., : len(_NODES)] @ _WEIGHTS
            fine = values[..., len(_NODES) :] @ _HALVED_WEIGHTS
            unsettled = panels.width * np.abs(fine - coarse) > _TOLERANCE * np.abs(fine)
        halve = unsettled.any(axis=tuple(range(fine.ndim - 1))) & (panels.width > _NARROWEST)
        total = _added(total, len(breaks), panels.owner, np.where(halve, 0, fine * panels.width))
        if halve.any():
            np.add.at(halvings, panels.owner[halve], 1)
            if halvings[panels.owner].max() > _MOST_HALVINGS:
                raise InputError(
                    "the rate jumps too often within a year to be integrated. A comparison such as "
                    "`age - duration < 30.3` can flicker with rounding: move its edge a little."
                )
            waiting.append(panels[halve].halves())
    assert total is not None
    return total


def _added(total: Array | None, size: int, owner: Array, parts: Array) -> Array:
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
    panels, done = _Panels.between(breaks), []
    reach = np.ones(len(panels.owner))  # At most this share of the lives gets to the panel.
    while True:
        stays, lives = _survive(panels.values(intensity) * panels.width[:, None] * _SHARES)
        stay, live = stays[1] * stays[2], (lives[1] + stays[1] * lives[2]) / 2
        error = reach * (np.abs(stay - stays[0]) + panels.width * np.abs(live - lives[0]))
        halve = (error > _SURVIVAL_TOLERANCE) & (panels.width > _NARROWEST)
        done.append(np.array([panels.owner, panels.start, stay, live * panels.width])[:, ~halve])
        if not halve.any():
            return _chained(len(breaks), *np.hstack(done))
        panels, reach = panels[halve].halves(), np.append(reach[halve], (reach * stays[1])[halve])


def _chained(size: int, owner: Array, start: Array, stay: Array, live: Array) -> Array:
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
