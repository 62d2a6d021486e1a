"""Finding the years or groups whose events are too far from the others' to be chance."""

import numpy as np
import scipy

from ..arrays import Array

FALSE_ALARMS = 0.002
"""The chance that Poisson noise alone flags anything in one call, however many are compared."""
LEAST_SHARE, MOST_SHARE = 0.85, 1.8
"""Of the level of the nearest years. A pandemic year stays within, and doubled data do not."""
_NEAREST_YEARS = 4
_USUAL_SPREADS = 4


def standardise_events(
    events: Array, exposure: Array, stratum: Array, group: Array | None = None
) -> Array:
    """Each cell's expected events at its stratum's crude rate, scaled to its group's total."""
    expected = exposure
    for factor in (stratum,) if group is None else (stratum, group) * 3:
        expected = (
            expected * _divide(np.bincount(factor, events), np.bincount(factor, expected))[factor]
        )
    return expected


def find_short_groups(actual: Array, expected: Array, least_share: float) -> Array:
    """What the other groups' level gives each group that falls far short of it; else NaN."""
    others = actual.sum() - actual
    due = expected * _divide(others, expected.sum() - expected)
    if len(actual) > 2:  # One heavy group must not make all the rest look short.
        ratios = _divide(actual, expected)
        typical = np.median(ratios[ratios > 0]) if ratios.any() else 0
        due = np.minimum(due, expected * typical)
    share = np.where(actual > 0, least_share, 1.0)
    chance = _find_chance_of_so_few(actual, share * due, others)
    return np.where(chance < FALSE_ALARMS / len(actual), due, np.nan)


def find_odd_years(actual: Array, expected: Array) -> Array:
    """For arrays of groups by years: what the nearest years give each odd year; else NaN.

    A year is odd if it has no events, or if it is well outside both chance and the usual
    movement from one year to the next.
    """
    if actual.shape[1] < 2:
        return np.full(actual.shape, np.nan)
    level, evidence, spread = (np.empty(actual.shape) for _ in range(3))
    for year in range(actual.shape[1]):
        level[:, year], evidence[:, year], spread[:, year] = _study_other_years(
            actual, expected, year
        )
    due = level * expected
    threshold = FALSE_ALARMS / max(np.count_nonzero(due), 1)
    margin = np.exp(_USUAL_SPREADS * spread)
    is_short = (actual == 0) | (actual < due * np.minimum(LEAST_SHARE, 1 / margin))
    is_short &= _find_chance_of_so_few(actual, due, evidence) < threshold
    is_heavy = (actual > due * np.maximum(MOST_SHARE, margin)) & (actual.shape[1] > 3)
    is_heavy &= (
        _find_chance_of_so_few(evidence, evidence * _divide(actual, due), actual) < threshold
    )
    return np.where(is_short | (is_heavy & ~is_short.any(axis=1, keepdims=True)), due, np.nan)


def _study_other_years(actual: Array, expected: Array, year: int) -> tuple[Array, Array, Array]:
    """The level of the nearest years that have events, those events, and the usual yearly step."""
    others = np.delete(np.arange(actual.shape[1]), year)
    ratios = np.ma.masked_equal(_divide(actual, expected)[:, others], 0)
    order = np.argsort(np.abs(others - year), kind="stable")
    has_events = actual[:, others[order]] > 0
    near = has_events & (has_events.cumsum(axis=1) <= _NEAREST_YEARS)
    events = np.sum(actual[:, others[order]] * near, axis=1)
    # Thin years with no events count in the pooled level, which is then the lower of the two.
    within_reach = has_events.cumsum(axis=1) - has_events < _NEAREST_YEARS
    counted = within_reach & (has_events | (expected[:, others[order]] < 5))
    pooled = _divide(events, np.sum(expected[:, others[order]] * counted, axis=1))
    median = np.ma.median(np.ma.masked_where(~near, ratios[:, order]), axis=1).filled(0)
    level = np.where(events > 100 * _NEAREST_YEARS, median, np.minimum(median, pooled))
    steps = np.ma.abs(np.ma.diff(np.ma.log(ratios), axis=1))
    spread = np.ma.median(steps, axis=1).filled(0) if len(others) > 3 else np.zeros(len(actual))
    return level, events, spread


def _find_chance_of_so_few(actual: Array, due: Array, evidence: Array) -> Array:
    """Given their sum, the events split binomially with those from which `due` was estimated."""
    known = (due > 0) & (evidence > 0)
    share = np.where(known, _divide(evidence, evidence + due), 0.5)
    return np.where(known, scipy.special.betainc(np.maximum(evidence, 1e-9), actual + 1, share), 1)


def _divide(top: Array, bottom: Array) -> Array:
    return top / np.where(bottom > 1e-12, bottom, np.inf)
