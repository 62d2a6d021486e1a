"""The tests of a graduation, each at the 5% level.

Sources: Forfar, McCutcheon and Wilkie (1988), as applied by Pociello.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy

from ..arrays import Array
from .deviations import Deviations

LEVEL = 0.05
FEWEST_GROUPS = 6
"""With fewer, even deviations that are all of one sign are no surprise."""
ROUGHEST = 0.15**3
"""The relative third difference of a curve that grows by 15% a year."""
_ONE_SIDED_Z = 1.645
_EXACT = 1e-6
"""A smaller z is rounding in a cell that the curve fits exactly, and has no sign."""
_LEAST_IN_TAIL = 3


@dataclass(frozen=True)
class Verdict:
    """One test's result. `passed` is None where the data are too few for it."""

    statistic: float | None = None
    p_value: float | None = None
    passed: bool | None = None
    df: float | None = None


def run_tests(deviations: Deviations, effective_parameters: float) -> dict[str, Verdict]:
    """Every test of adherence to the data, by name."""
    z = deviations.z[~np.isnan(deviations.z)]
    positive = z[np.abs(z) > _EXACT] > 0
    df = len(z) - effective_parameters
    return {
        "chi_square": chi_square(deviations.chi_square, df),
        "signs": signs(positive),
        "runs": runs(positive),
        "kolmogorov_smirnov": kolmogorov_smirnov(deviations),
        "serial_correlation": serial_correlation(z),
        "standardised_deviations": standardised_deviations(np.where(np.abs(z) > _EXACT, z, 0)),
        "cumulative_deviations": cumulative_deviations(deviations),
        "grouping_of_signs": grouping_of_signs(positive),
        "deviance": chi_square(deviations.deviance, df),
    }


def chi_square(statistic: float, df: float) -> Verdict:
    """The upper tail of a chi-square distribution."""
    if not math.isfinite(statistic):
        return Verdict(None, 0.0, False, df)
    if df < 0.5:
        return Verdict(statistic)
    p = float(scipy.special.chdtrc(df, max(statistic, 0.0)))
    return Verdict(statistic, p, p >= LEVEL, df)


def signs(positive: Array) -> Verdict:
    """The number of positive deviations, and the binomial probability of so few."""
    count, groups = int(np.count_nonzero(positive)), len(positive)
    if not groups:
        return Verdict()
    p = float(scipy.special.bdtr(count, groups, 0.5))
    return Verdict(count, p, LEVEL / 2 <= p <= 1 - LEVEL / 2 if groups >= FEWEST_GROUPS else None)


def runs(positive: Array) -> Verdict:
    """The number of runs of one sign, and the exact probability of so few."""
    plus, minus = int(np.count_nonzero(positive)), int(np.count_nonzero(~positive))
    if not (plus and minus):
        return Verdict()
    count = 1 + int(np.count_nonzero(positive[1:] != positive[:-1]))
    k = np.arange(2, count + 1)
    split = np.array([k // 2 - 1, (k - 1) // 2])
    return _so_few(
        count, _log_choose(plus - 1, split) + _log_choose(minus - 1, split[::-1]), positive
    )


def grouping_of_signs(positive: Array) -> Verdict:
    """Stevens's test: the number of positive runs, and the exact probability of so few."""
    plus, minus = int(np.count_nonzero(positive)), int(np.count_nonzero(~positive))
    if not (plus and minus):
        return Verdict()
    count = int(positive[0]) + int(np.count_nonzero(positive[1:] & ~positive[:-1]))
    k = np.arange(1, count + 1)
    return _so_few(count, _log_choose(plus - 1, k - 1) + _log_choose(minus + 1, k), positive)


def kolmogorov_smirnov(deviations: Deviations) -> Verdict:
    """D * sqrt(N E / (N + E)), with D the widest gap between the two cumulative shares."""
    events, expected = deviations.events.sum(), deviations.expected.sum()
    if len(deviations.events) < 2 or not (events and expected):
        return Verdict()
    gap = np.abs(np.cumsum(deviations.events / events - deviations.expected / expected)).max()
    size = events * expected / (events + expected) / deviations.variance_factor
    statistic = float(gap * math.sqrt(size))
    p = float(scipy.special.kolmogorov(statistic))
    return Verdict(statistic, p, p >= LEVEL)


def serial_correlation(z: Array) -> Verdict:
    """The correlation of neighbouring deviations, about normal with variance 1 / groups."""
    if len(z) < 3:
        return Verdict()
    centred = z - z.mean()
    if (spread := centred @ centred) < _EXACT**2:
        return Verdict()
    r = float(centred[1:] @ centred[:-1] / spread)
    score = r * math.sqrt(len(z))
    return Verdict(
        r,
        float(scipy.special.ndtr(-score)),
        score <= _ONE_SIDED_Z if len(z) >= FEWEST_GROUPS else None,
    )


def standardised_deviations(z: Array) -> Verdict:
    """Chi-square on the counts of z between whole numbers, as far out as 3 are expected."""
    reach = sum(len(z) * scipy.special.ndtr(-edge) >= _LEAST_IN_TAIL for edge in (1, 2, 3))
    if not reach:
        return Verdict()
    edges = np.arange(-reach, reach + 1)
    below = len(z) * scipy.special.ndtr(np.concatenate([[-np.inf], edges, [np.inf]]))
    expected = below[1:] - below[:-1]
    counts = np.bincount(np.searchsorted(edges, z), minlength=len(expected))
    return chi_square(float(np.sum((counts - expected) ** 2 / expected)), len(edges))


def cumulative_deviations(deviations: Deviations) -> Verdict:
    """The largest z of three totals: all groups and each half. Its probability is tripled.

    Most fits make the whole total right by construction, so it is no test by itself.
    """
    gap = np.cumsum(deviations.events - deviations.expected)
    variance = np.cumsum(deviations.variance) * deviations.variance_factor
    half = len(gap) // 2 - 1
    if half < 0 or not 0 < variance[half] < variance[-1]:
        return Verdict()
    totals = (
        gap[-1] / math.sqrt(variance[-1]),
        gap[half] / math.sqrt(variance[half]),
        (gap[-1] - gap[half]) / math.sqrt(variance[-1] - variance[half]),
    )
    statistic = float(max(totals, key=abs))
    p = min(1.0, 2 * len(totals) * float(scipy.special.ndtr(-abs(statistic))))
    return Verdict(statistic, p, p >= LEVEL)


def smoothness(mu: Array) -> Verdict:
    """The median of |third difference of mu| / mu, with single ages on the first axis."""
    third, level = np.abs(np.diff(mu, 3, axis=0)), mu[:-3]
    if not (known := (level > 0) & np.isfinite(third)).any():
        return Verdict()
    ratios = np.sort(third[known] / level[known])
    statistic = float(ratios[len(ratios) // 2] + ratios[(len(ratios) - 1) // 2]) / 2
    return Verdict(statistic, None, statistic <= ROUGHEST)


def _so_few(count: int, log_ways: Array, positive: Array) -> Verdict:
    orders = _log_choose(len(positive), np.count_nonzero(positive))
    p = min(1.0, float(np.exp(log_ways - orders).sum()))
    return Verdict(count, p, p >= LEVEL if len(positive) >= FEWEST_GROUPS else None)


def _log_choose(n: int, k: Array | int | np.integer) -> Array:
    """Minus infinity where k exceeds n."""
    return (
        scipy.special.gammaln(n + 1)
        - scipy.special.gammaln(k + 1)
        - scipy.special.gammaln(n - k + 1)
    )
