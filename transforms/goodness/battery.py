"""The tests of a graduation, each at the 5% level.

Sources: Forfar, McCutcheon and Wilkie (1988), as applied by Pociello.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy

from ..arrays import Array
from .catalogue import LEVEL, ROUGHEST
from .deviations import Deviations

FEWEST_GROUPS = 6
"""With fewer, even deviations that are all of one sign are no surprise."""
_ONE_SIDED_Z = 1.645
_EXACT = 1e-6
"""A smaller z is rounding in a cell that the curve fits exactly, and has no sign."""
_LEAST_IN_TAIL = 3


@dataclass(frozen=True)
class FitTest:
    """One test's result. `passed` is None where the data are too few for it."""

    statistic: float | None = None
    p_value: float | None = None
    passed: bool | None = None
    df: float | None = None


def run_tests(deviations: Deviations, effective_parameters: float) -> dict[str, FitTest]:
    """Every test of adherence to the data, by name."""
    z = deviations.z[~np.isnan(deviations.z)]
    positive = z[np.abs(z) > _EXACT] > 0
    df = len(z) - effective_parameters
    return {
        "chi_square": assess_chi_square(deviations.chi_square, df),
        "signs": assess_signs(positive),
        "runs": assess_runs(positive),
        "kolmogorov_smirnov": assess_kolmogorov_smirnov(deviations),
        "serial_correlation": assess_serial_correlation(z),
        "standardised_deviations": assess_standardised_deviations(
            np.where(np.abs(z) > _EXACT, z, 0)
        ),
        "cumulative_deviations": assess_cumulative_deviations(deviations),
        "grouping_of_signs": assess_grouping_of_signs(positive),
        "deviance": assess_chi_square(deviations.deviance, df),
    }


def assess_chi_square(statistic: float, df: float) -> FitTest:
    """The upper tail of a chi-square distribution."""
    if not math.isfinite(statistic):
        return FitTest(None, 0.0, False, df)
    if df < 0.5:
        return FitTest(statistic)
    p = float(scipy.special.chdtrc(df, max(statistic, 0.0)))
    return FitTest(statistic, p, p >= LEVEL, df)


def assess_signs(positive: Array) -> FitTest:
    """The number of positive deviations, and the binomial probability of so few."""
    count, groups = int(np.count_nonzero(positive)), len(positive)
    if not groups:
        return FitTest()
    p = float(scipy.special.bdtr(count, groups, 0.5))
    return FitTest(count, p, LEVEL / 2 <= p <= 1 - LEVEL / 2 if groups >= FEWEST_GROUPS else None)


def assess_runs(positive: Array) -> FitTest:
    """The number of runs of one sign, and the exact probability of so few."""
    plus, minus = int(np.count_nonzero(positive)), int(np.count_nonzero(~positive))
    if not (plus and minus):
        return FitTest()
    count = 1 + int(np.count_nonzero(positive[1:] != positive[:-1]))
    k = np.arange(2, count + 1)
    split = np.array([k // 2 - 1, (k - 1) // 2])
    return _assess_so_few(
        count, _log_choose(plus - 1, split) + _log_choose(minus - 1, split[::-1]), positive
    )


def assess_grouping_of_signs(positive: Array) -> FitTest:
    """Stevens's test: the number of positive runs, and the exact probability of so few."""
    plus, minus = int(np.count_nonzero(positive)), int(np.count_nonzero(~positive))
    if not (plus and minus):
        return FitTest()
    count = int(positive[0]) + int(np.count_nonzero(positive[1:] & ~positive[:-1]))
    k = np.arange(1, count + 1)
    return _assess_so_few(count, _log_choose(plus - 1, k - 1) + _log_choose(minus + 1, k), positive)


def assess_kolmogorov_smirnov(deviations: Deviations) -> FitTest:
    """D * sqrt(N E / (N + E)), with D the widest gap between the two cumulative shares."""
    events, expected = deviations.events.sum(), deviations.expected.sum()
    if len(deviations.events) < 2 or not (events and expected):
        return FitTest()
    gap = np.abs(np.cumsum(deviations.events / events - deviations.expected / expected)).max()
    size = events * expected / (events + expected) / deviations.variance_factor
    statistic = float(gap * math.sqrt(size))
    p = float(scipy.special.kolmogorov(statistic))
    return FitTest(statistic, p, p >= LEVEL)


def assess_serial_correlation(z: Array) -> FitTest:
    """The correlation of neighbouring deviations, about normal with variance 1 / groups."""
    if len(z) < 3:
        return FitTest()
    centred = z - z.mean()
    if (spread := centred @ centred) < _EXACT**2:
        return FitTest()
    r = float(centred[1:] @ centred[:-1] / spread)
    score = r * math.sqrt(len(z))
    return FitTest(
        r,
        float(scipy.special.ndtr(-score)),
        score <= _ONE_SIDED_Z if len(z) >= FEWEST_GROUPS else None,
    )


def assess_standardised_deviations(z: Array) -> FitTest:
    """Chi-square on the counts of z between whole numbers, as far out as 3 are expected."""
    reach = sum(len(z) * scipy.special.ndtr(-edge) >= _LEAST_IN_TAIL for edge in (1, 2, 3))
    if not reach:
        return FitTest()
    edges = np.arange(-reach, reach + 1)
    below = len(z) * scipy.special.ndtr(np.concatenate([[-np.inf], edges, [np.inf]]))
    expected = below[1:] - below[:-1]
    counts = np.bincount(np.searchsorted(edges, z), minlength=len(expected))
    return assess_chi_square(float(np.sum((counts - expected) ** 2 / expected)), len(edges))


def assess_cumulative_deviations(deviations: Deviations) -> FitTest:
    """The largest z of three totals: all groups and each half. Its probability is tripled.

    Most fits make the whole total right by construction, so it is no test by itself.
    """
    gap = np.cumsum(deviations.events - deviations.expected)
    variance = np.cumsum(deviations.variance) * deviations.variance_factor
    half = len(gap) // 2 - 1
    if half < 0 or not 0 < variance[half] < variance[-1]:
        return FitTest()
    totals = (
        gap[-1] / math.sqrt(variance[-1]),
        gap[half] / math.sqrt(variance[half]),
        (gap[-1] - gap[half]) / math.sqrt(variance[-1] - variance[half]),
    )
    statistic = float(max(totals, key=abs))
    p = min(1.0, 2 * len(totals) * float(scipy.special.ndtr(-abs(statistic))))
    return FitTest(statistic, p, p >= LEVEL)


def assess_smoothness(mu: Array) -> FitTest:
    """The median of |third difference of mu| / mu, with single ages on the first axis."""
    third, level = np.abs(np.diff(mu, 3, axis=0)), mu[:-3]
    if not (known := (level > 0) & np.isfinite(third)).any():
        return FitTest()
    ratios = np.sort(third[known] / level[known])
    statistic = float(ratios[len(ratios) // 2] + ratios[(len(ratios) - 1) // 2]) / 2
    return FitTest(statistic, None, statistic <= ROUGHEST)


def _assess_so_few(count: int, log_ways: Array, positive: Array) -> FitTest:
    orders = _log_choose(len(positive), np.count_nonzero(positive))
    p = min(1.0, float(np.exp(log_ways - orders).sum()))
    return FitTest(count, p, p >= LEVEL if len(positive) >= FEWEST_GROUPS else None)


def _log_choose(n: int, k: Array | int | np.integer) -> Array:
    """Minus infinity where k exceeds n."""
    return (
        scipy.special.gammaln(n + 1)
        - scipy.special.gammaln(k + 1)
        - scipy.special.gammaln(n - k + 1)
    )
