"""Finding the years that stand out from a trend, as a pandemic's does."""

from dataclasses import dataclass

import numpy as np
import scipy

from ..arrays import Array
from .population import Population

_FALSE_ALARMS = 0.01
_MOST_SHOCKS = 6
_LONGEST_SHOCK = 2
_LEAST_SHOCK = 0.04
"""A smaller departure in ln m is an ordinary hard winter, however steady the other years are."""


@dataclass(frozen=True)
class Shocks:
    """The years that stand out, and what they do to the trend."""

    departures: dict[float, float]
    """Year -> the relative difference between its mortality and what its neighbour implies."""
    usual_departure: float
    """The standard deviation of the other years' steps."""
    fall: float
    """The average yearly fall in mortality, from the first year to the last."""
    fall_without: float

    def describe(self) -> str:
        years = " and ".join(
            f"{abs(size):.0%} {'above' if size > 0 else 'below'} the trend in {year:g}"
            for year, size in self.departures.items()
        )
        them = "it" if len(self.departures) == 1 else "them"
        effect = "That widens the bands."
        if abs(self.fall - self.fall_without) >= 0.0005:
            effect = (
                f"Mortality falls by {self.fall:.2%} a year with {them}, and by "
                f"{self.fall_without:.2%} without."
            )
        usual = f"other years stray by about {self.usual_departure:.1%}"
        return f"There is a shock: mortality is {years}, where {usual}. {effect}"


def find_shocks(population: Population) -> Shocks | None:
    """Judged from the age-standardised mortality of the years of full weight, with no model."""
    full = (population.year_weights == 1) & population.deaths.any(axis=0)
    years, levels = population.years[full], population.log_levels[full]
    gaps, deaths = np.diff(years), population.deaths.sum(axis=0)[full]
    chance = np.sqrt((1 / deaths[1:] + 1 / deaths[:-1]) / gaps)
    outlying = _flag_outlying_steps(np.diff(levels), gaps, chance)
    if not outlying.any():
        return None
    drift = np.diff(levels)[~outlying].sum() / gaps[~outlying].sum()
    surprises = np.diff(levels) - drift * gaps
    departures: dict[float, float] = {}
    for step in np.flatnonzero(outlying):
        # A step back to the trend blames the year that it leaves, as does the very first step.
        standing = surprises[max(step - _LONGEST_SHOCK, 0) : step].sum()
        if standing / surprises[step] < -0.5:
            departures.setdefault(years[step], np.expm1(standing))
        elif step == 0 and surprises[1] / surprises[0] > -0.5:
            departures[years[0]] = np.expm1(-surprises[0])
        else:
            departures[years[step + 1]] = np.expm1(surprises[step])
    calm = ~np.isin(years, list(departures))
    return Shocks(
        departures,
        usual_departure=float(np.std((surprises / np.sqrt(gaps))[~outlying], ddof=1)),
        fall=_find_average_fall(years, levels),
        fall_without=_find_average_fall(years[calm], levels[calm]),
    )


def _find_average_fall(years: Array, levels: Array) -> float:
    return -np.expm1((levels[-1] - levels[0]) / (years[-1] - years[0]))


def _flag_outlying_steps(steps: Array, gaps: Array, chance: Array) -> Array:
    """Rosner's (1983) test: set the furthest steps aside one by one, so that none hides another.

    The last that stands out from those left is an outlier, and so are all that went before it. No
    step is held to a narrower spread than `chance` in its deaths gives.
    """
    aside, outlying = np.zeros((2, len(steps)), bool)
    for _ in range(min(_MOST_SHOCKS, (len(steps) - 1) // 3)):
        furthest = np.argmax(np.where(aside, -1, np.abs(_centre_steps(steps, gaps, ~aside))))
        aside[furthest] = True
        surprises, left = _centre_steps(steps, gaps, ~aside), np.count_nonzero(~aside)
        spread = max(np.std(surprises[~aside], ddof=1), chance[furthest]) * np.sqrt(1 + 1 / left)
        limit = scipy.special.stdtrit(left - 1, 1 - _FALSE_ALARMS / (2 * (left + 1)))
        if abs(surprises[furthest]) > max(limit * spread, _LEAST_SHOCK):
            outlying = aside.copy()
    return outlying


def _centre_steps(steps: Array, gaps: Array, usual: Array) -> Array:
    """Each step less the drift of the usual ones, on the scale of one year."""
    return (steps - gaps * steps[usual].sum() / gaps[usual].sum()) / np.sqrt(gaps)
