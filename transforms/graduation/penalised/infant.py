"""The first year of life, whose mortality is many times that of the second."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from ...arrays import Array
from ..experience import Experience
from ..grid_curve import GridCurve
from .curve import BandedCurve

AnyGridCurve = TypeVar("AnyGridCurve", bound=GridCurve)


def has_infants(experience: Experience) -> bool:
    """Whether age 0 has cells of its own, with events, and older ages follow."""
    start, end = experience.bounds["age"]
    first = (end <= 1) & (end - start >= 0.5)
    alone = np.unique(experience.parts.age[experience.parts.age < 1]).size == 1
    return bool(alone and experience.events[first].any() and experience.events[~first].any())


def with_infant_knots(curve: AnyGridCurve) -> AnyGridCurve:
    """Add knots at ages 0 and 1, so that mu integrates over each year to that year's rate.

    One line through ages ½ and 1½ would overstate q by a third at age 0, and by half at age 1.
    """
    ages = curve.knots["age"]
    if not np.array_equal(ages[:3], [0.5, 1.5, 2.5]):
        return curve
    # Each new knot shares the uncertainty of its own year of age.
    source, knots = np.r_[0, 0, 1, 1 : len(ages)], np.r_[0, 0.5, 1, ages[1:]]
    log_mu = curve.log_mu.reshape(len(ages), -1)[source]
    log_mu[2] += (log_mu[3] - log_mu[4]) / 2
    log_mu[0] += _rise_to_birth(log_mu[2] - log_mu[1])
    rows = np.arange(len(curve.root)).reshape(len(ages), -1)[source].ravel()
    changes = {
        "knots": curve.knots | {"age": knots},
        "log_mu": log_mu.ravel(),
        "root": curve.root[rows],
    }
    if isinstance(curve, BandedCurve):
        margin = curve.tensor.margins["age"]
        changes["tensor"] = curve.tensor.with_age(
            replace(margin, knots=knots, basis=margin.basis[source])
        )
    return replace(curve, **changes)


def _rise_to_birth(rise_to_one: Array) -> Array:
    """Solve m(a) + m(b) = 2 for a, where m(a) = (exp(a) - 1) / a is a half-year's mean rate.

    Where the rate climbs too steeply after birth for that, log mu stays nearly straight.
    """
    from scipy.special import exprel

    target = 2 - exprel(np.minimum(rise_to_one, 1))
    rise = 2 * np.log(target)
    for _ in range(12):
        rise -= np.log(exprel(rise) / target) / (0.5 + rise / 14)
    return rise
