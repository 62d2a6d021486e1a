"""Adaptive integration of many functions at once."""

from collections.abc import Callable, Iterable
from itertools import pairwise

import numpy as np
from numpy.polynomial import legendre

from .arrays import Array

_TOLERANCE = 1e-12
_NARROWEST = 1e-9
_INSET = 1e-11
_SURVIVAL_TOLERANCE = 1e-8


def lobatto(count: int) -> tuple[Array, Array]:
    polynomial = legendre.Legendre.basis(count - 1)
    nodes = np.concatenate([[-1.0], np.sort(polynomial.deriv().roots().real), [1.0]])
    return (nodes + 1) / 2, 1 / (count * (count - 1) * polynomial(nodes) ** 2)


# Lobatto's rule looks at a panel's ends, so no jump can hide between an end and the first node.
_NODES, _WEIGHTS = lobatto(7)
_ALL_NODES = np.concatenate([_NODES, _NODES / 2, (_NODES + 1) / 2])
_HALVED_WEIGHTS = np.tile(_WEIGHTS / 2, 2)
_POWERS = np.arange(1, len(_NODES) + 1)
# values @ _UP_TO_NODE integrates the polynomial through the values, from 0 up to each node.
_UP_TO_NODE = np.linalg.solve(
    np.vander(_NODES, increasing=True).T, (_NODES[:, None] ** _POWERS / _POWERS).T
)


def integrate_unit(function: Callable[[Array], Array], breaks: Iterable[float] = ()) -> Array:
    """Integrate over [0, 1] a function whose result's last axis follows its argument.

    Panels are halved until every integral is settled, so jumps and kinks are found unaided; naming
    them in `breaks` is quicker. Jumps at a break are taken from the inside of each panel.
    """
    panels = list(pairwise(sorted({0.0, 1.0, *breaks})))
    total = np.float64(0)
    while panels:
        start, end = panels.pop()
        width = end - start
        values = function(_nodes(start, end))
        with np.errstate(invalid="ignore"):
            coarse = values[..., : len(_NODES)] @ _WEIGHTS
            fine = values[..., len(_NODES) :] @ _HALVED_WEIGHTS
            unsettled = width * np.abs(fine - coarse) > _TOLERANCE * np.abs(fine)
        if width > _NARROWEST and unsettled.any():
            panels += [(start, start + width / 2), (start + width / 2, end)]
        else:
            total = total + width * fine
    return np.asarray(total)


def integrate_survival(intensity: Callable[[Array], Array], breaks: Iterable[float] = ()) -> Array:
    """The integral over [0, 1] of exp(-integral of the intensity from 0): the time lived.

    The intensity is called as in `integrate_unit`. Where it is infinite, nobody lives on.
    """
    panels = list(pairwise(sorted({0.0, 1.0, *breaks})))[::-1]
    alive, lived = np.float64(1), np.float64(0)
    while panels:
        start, end = panels.pop()
        width = end - start
        values = intensity(_nodes(start, end))
        whole, left, right = np.split(values * width, 3, axis=-1)
        (alive_1, lived_1), (alive_2, lived_2) = _survive(left / 2), _survive(right / 2)
        fine = alive_1 * alive_2, (lived_1 + alive_1 * lived_2) / 2
        coarse = _survive(whole)
        error = alive * (np.abs(fine[0] - coarse[0]) + width * np.abs(fine[1] - coarse[1]))
        if width > _NARROWEST and (error > _SURVIVAL_TOLERANCE).any():
            panels += [(start + width / 2, end), (start, start + width / 2)]
        else:
            alive, lived = alive * fine[0], lived + alive * width * fine[1]
    return np.asarray(lived)


def _survive(intensity: Array) -> tuple[Array, Array]:
    """The chance of surviving one panel of unit width, and the time lived in it."""
    certain = np.isinf(intensity).any(axis=-1)
    alive = np.exp(-np.maximum(np.where(certain[..., None], 0, intensity) @ _UP_TO_NODE, 0))
    return np.where(certain, 0, alive[..., -1]), np.where(certain, 0, alive @ _WEIGHTS)


def _nodes(start: float, end: float) -> Array:
    return np.clip(start + (end - start) * _ALL_NODES, start + _INSET, end - _INSET)
