"""Spline bases, evaluated by scipy. Each returns its columns along a further last axis.

`scipy.interpolate` takes a fifth of a second to load, so it is reached on first use.
"""

from collections.abc import Sequence

import numpy as np
import scipy

from ..arrays import Array


def evaluate_b_splines(values: Array, breaks: Array, degree: int) -> Array:
    """The B-splines whose pieces join at `breaks`. The two outer pieces run on beyond them.

    Further knots continue the outer gaps, as P-splines need (Eilers and Marx, 1996).
    """
    steps = np.arange(1, degree + 1)
    before = breaks[0] - (breaks[1] - breaks[0]) * steps[::-1]
    after = breaks[-1] + (breaks[-1] - breaks[-2]) * steps
    knots = np.concatenate([before, breaks, after])
    basis = scipy.interpolate.BSpline(knots, np.eye(len(breaks) + degree - 1), degree)(values)
    # Rounding at a break must not widen the band of a matrix built from the basis.
    return np.where(np.abs(basis) < 1e-14, 0, basis)


def evaluate_natural_splines(values: Array, knots: Sequence[float] | Array) -> Array:
    """Cubic between the knots and straight beyond them. A coefficient is the value at a knot."""
    spline = scipy.interpolate.CubicSpline(knots, np.eye(len(knots)), bc_type="natural")
    inside = np.clip(values, knots[0], knots[-1])
    return spline(inside) + (values - inside)[..., None] * spline(inside, 1)


def interpolate_by_cubic_spline(knots: Array, values: Array) -> "scipy.interpolate.CubicSpline":
    """The natural cubic spline through `values`, whose last axis runs along the knots."""
    return scipy.interpolate.CubicSpline(knots, values, axis=-1, bc_type="natural")


def evaluate_truncated_powers(values: Array, knots: Sequence[float] | Array, degree: int) -> Array:
    """max(value - knot, 0) ** degree for each knot: the basis in which stored curves are written.

    Adding a knot adds one column and leaves the others alone, which a search for knots needs.
    """
    return np.maximum(values[..., None] - np.asarray(knots, float), 0) ** degree
