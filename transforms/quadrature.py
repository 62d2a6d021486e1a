"""Adaptive integration of many functions at once."""

from collections.abc import Callable, Iterable
from itertools import pairwise

import numpy as np
from numpy.polynomial import legendre

from .arrays import Array

_TOLERANCE = 1e-12
_NARROWEST = 1e-9
_INSET = 1e-11


def _lobatto(count: int) -> tuple[Array, Array]:
    polynomial = legendre.Legendre.basis(count - 1)
    nodes = np.concatenate([[-1.0], np.sort(polynomial.deriv().roots().real), [1.0]])
    return (nodes + 1) / 2, 1 / (count * (count - 1) * polynomial(nodes) ** 2)


# Lobatto's rule looks at a panel's ends, so no jump can hide between an end and the first node.
_NODES, _WEIGHTS = _lobatto(7)
_ALL_NODES = np.concatenate([_NODES, _NODES / 2, (_NODES + 1) / 2])
_HALVED_WEIGHTS = np.tile(_WEIGHTS / 2, 2)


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
        values = function(np.clip(start + width * _ALL_NODES, start + _INSET, end - _INSET))
        with np.errstate(invalid="ignore"):
            coarse = values[..., : len(_NODES)] @ _WEIGHTS
            fine = values[..., len(_NODES) :] @ _HALVED_WEIGHTS
            unsettled = width * np.abs(fine - coarse) > _TOLERANCE * np.abs(fine)
        if width > _NARROWEST and unsettled.any():
            panels += [(start, start + width / 2), (start + width / 2, end)]
        else:
            total = total + width * fine
    return np.asarray(total)
