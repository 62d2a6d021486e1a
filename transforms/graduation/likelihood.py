"""How well expected events match actual ones: Poisson on central exposure, binomial on initial."""

import numpy as np
import scipy

from ..arrays import Array
from ..rates.domain import Points
from .experience import Experience

NODES, WEIGHTS = np.array(np.polynomial.legendre.leggauss(4)) / 2
"""Gauss's rule for the mean over a year, about its centre."""


def year_nodes(centres: Points) -> tuple[Points, Array]:
    """Points on a new last axis, and weights, that integrate mu over the year about each centre.

    With a duration or a year, the centre stands for the whole cell.
    """
    if len(centres.axes) > 1:
        return Points(**{axis: v[..., None] for axis, v in centres.axes.items()}), np.ones(1)
    return Points(centres.age[..., None] + NODES), WEIGHTS


def log_likelihoods(experience: Experience, expected: Array) -> Array:
    """Each cell's log-probability, constants included. Counts need not be whole."""
    events, exposure = experience.events, experience.exposure_years
    if not experience.initial:
        return scipy.special.xlogy(events, expected) - expected - scipy.special.gammaln(events + 1)
    q = expected / np.where(experience.exposed, exposure, 1)
    survivors = np.maximum(exposure - events, 0)
    ways = (
        scipy.special.gammaln(events + survivors + 1)
        - scipy.special.gammaln(events + 1)
        - scipy.special.gammaln(survivors + 1)
    )
    return ways + scipy.special.xlogy(events, q) + scipy.special.xlogy(survivors, 1 - q)


def deviances(experience: Experience, expected: Array) -> Array:
    """Twice each cell's log-likelihood ratio to a perfect fit, without the variance factor."""
    events = experience.events
    if not experience.initial:
        return 2 * (_log_ratio(events, expected) - events + expected)
    survivors = np.maximum(experience.exposure_years - events, 0)
    expected_survivors = experience.exposure_years - expected
    return 2 * (_log_ratio(events, expected) + _log_ratio(survivors, expected_survivors))


def _log_ratio(actual: Array, expected: Array) -> Array:
    with np.errstate(all="ignore"):
        return np.where(actual > 0, actual * np.log(actual / expected), 0)


def pearson_factor(experience: Experience, expected: Array, parameters: float) -> float | None:
    """Pearson's chi-square over its degrees of freedom, or None if it has less than one.

    Cells that expect under one event are pooled, or a single event in one would swamp the sum.
    """
    variance = experience.variance(expected)
    used = experience.exposed & (variance > 0)
    events, expected, variance = experience.events[used], expected[used], variance[used]
    sparse = expected < 1
    pools = np.minimum(np.cumsum(expected * sparse), max(expected[sparse].sum() - 1, 0)).astype(int)
    groups = np.unique(np.where(sparse, -1 - pools, np.arange(len(events))), return_inverse=True)[1]
    freedom = groups.max(initial=-1) + 1 - parameters
    if freedom < 1:
        return None
    squares = np.bincount(groups, events - expected) ** 2 / np.bincount(groups, variance)
    return float(squares.sum() / freedom)
