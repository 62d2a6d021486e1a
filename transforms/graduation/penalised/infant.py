"""The first year of life, whose mortality is many times that of the second."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np
import scipy

from ...arrays import Array
from ..experience import Experience
from ..grid_curve import GridCurve
from .curve import BandedCurve
from .margins import can_fix_polynomials
from .misfit import flag_informative_cells

AnyGridCurve = TypeVar("AnyGridCurve", bound=GridCurve)
STEEP_FALL = 0.4
"""In log mu, from age 0 to age 1. Below this a straight line errs by under 3%."""


def can_free_infant(experience: Experience, orders: Sequence[int]) -> bool:
    """Whether age 0 has cells of its own, and both they and the rest can stand alone."""
    (start, end), ages = experience.bounds["age"], experience.parts.age
    first, eventful = (end <= 1) & (end - start >= 0.5), flag_informative_cells(experience)
    return (
        np.unique(ages[ages < 1]).size == 1
        and np.unique(ages).size > orders[0] + 1
        and can_fix_polynomials(experience, eventful & first, (1, *orders[1:]))
        and can_fix_polynomials(experience, eventful & ~first, orders)
    )


def add_infant_knots(curve: AnyGridCurve) -> AnyGridCurve:
    """Add knots at ages 0 and 1, so that mu integrates over each year to that year's rate.

    One line through ages ½ and 1½ would overstate q by a third at age 0, and by half at age 1.
    """
    ages = curve.knots["age"]
    table = curve.log_mu.reshape(len(ages), -1)
    if not np.array_equal(ages[:3], [0.5, 1.5, 2.5]) or np.max(table[0] - table[1]) < STEEP_FALL:
        return curve
    # Each new knot shares the uncertainty of its own year of age.
    source = np.concatenate([[0, 0, 1], np.arange(1, len(ages))])
    knots = np.concatenate([[0, 0.5, 1], ages[1:]])
    log_mu = table[source]
    log_mu[2] += (log_mu[3] - log_mu[4]) / 2
    log_mu[0] += _solve_rise_to_birth(log_mu[2] - log_mu[1])
    rows = np.arange(len(curve.root)).reshape(len(ages), -1)[source].ravel()
    changes = {
        "knots": curve.knots | {"age": knots},
        "log_mu": log_mu.ravel(),
        "root": curve.root[rows],
    }
    if isinstance(curve, BandedCurve):
        margin = curve.tensor.margins["age"]
        changes["tensor"] = curve.tensor.replace_age_margin(
            replace(margin, knots=knots, basis=margin.basis[source])
        )
    return replace(curve, **changes)


def _solve_rise_to_birth(rise_to_one: Array) -> Array:
    """Solve m(a) + m(b) = 2 for a, where m(a) = (exp(a) - 1) / a is a half-year's mean rate.

    Where the rate climbs too steeply after birth for that, log mu stays nearly straight.
    """
    target = 2 - scipy.special.exprel(np.minimum(rise_to_one, 1))
    rise = 2 * np.log(target)
    for _ in range(8):
        rise -= np.log(scipy.special.exprel(rise) / target) / (0.5 + rise / 14)
    return rise
