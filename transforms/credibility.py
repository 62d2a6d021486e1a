"""How much weight an experience deserves, and the limits of a count of events.

Sources: Longley-Cook (1962) for limited fluctuation; Bühlmann and Straub (1970).
"""

from dataclasses import dataclass

import numpy as np
import scipy

from .arrays import Array

FULL_CREDIBILITY_EVENTS = 1082.0
"""Enough for a Poisson count to lie within 5% of its mean nine times in ten."""


def weigh_by_limited_fluctuation(
    events: Array | float, full_events: float, amount_spread: Array | float = 1.0
) -> Array:
    """Z = min(1, √(events / full_events)), with the events first divided by `amount_spread`.

    That is 1 + the amounts' squared coefficient of variation, and so 1 by lives.
    """
    return np.minimum(1.0, np.sqrt(events / (full_events * np.asarray(amount_spread))))


@dataclass(frozen=True)
class BuhlmannStraub:
    credibility: Array
    """Each group's Z."""
    collective: float
    """The ratio toward which groups are blended. Blended, they reproduce the total."""
    within_variance: float
    between_variance: float


def estimate_buhlmann_straub(actual: Array, expected: Array) -> BuhlmannStraub | None:
    """The unbiased estimators, from arrays of groups by periods, weighted by expected events.

    None unless two groups have data, and some group has them in two periods.
    """
    seen = expected > 0
    weights, groups = expected.sum(axis=1), seen.any(axis=1)
    periods_free = np.count_nonzero(seen) - np.count_nonzero(groups)
    if np.count_nonzero(groups) < 2 or not periods_free:
        return None
    ratios = actual / np.where(seen, expected, np.inf)
    means = (ratios * expected).sum(axis=1) / np.where(groups, weights, np.inf)
    within = float(np.sum(expected * (ratios - means[:, None]) ** 2) / periods_free)
    total, overall = weights.sum(), float(np.average(means, weights=weights))
    spread = weights @ (means - overall) ** 2 - (np.count_nonzero(groups) - 1) * within
    between = float(spread / (total - weights @ weights / total))
    if between <= 0:
        return BuhlmannStraub(np.zeros(len(weights)), overall, within, 0.0)
    credibility = weights / np.where(groups, weights + within / between, np.inf)
    return BuhlmannStraub(
        credibility, float(np.average(means, weights=credibility)), within, between
    )


def find_count_limits(
    events: Array, level: float, lives: Array | None = None
) -> tuple[Array, Array]:
    """Exact limits of the expected count: Garwood's, or Clopper and Pearson's if `lives` is given.

    Counts need not be whole. Where late entrants make the events exceed the lives, the Poisson
    limits stand in.
    """
    tail, some = (1 - level) / 2, np.where(events > 0, events, 1)
    lower = scipy.special.gammaincinv(some, tail)
    upper = scipy.special.gammaincinv(events + 1, 1 - tail)
    if lives is not None:
        binomial, left = events <= lives * (1 + 1e-12), np.maximum(lives - events, 0)
        most = scipy.special.betaincinv(events + 1, np.where(left > 0, left, 1), 1 - tail)
        lower = np.where(binomial, lives * scipy.special.betaincinv(some, left + 1, tail), lower)
        upper = np.where(binomial, lives * np.where(left > 0, most, 1), upper)
    return np.where(events > 0, lower, 0.0), upper
