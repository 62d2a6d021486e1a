"""Actual against expected events, in groups."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from ..arrays import Array
from ..graduation.experience import Experience
from .grouping import LEAST_EXPECTED, group_across, group_along


@dataclass(frozen=True, kw_only=True)
class Deviations:
    """One element for each group, in the order in which runs are counted."""

    events: Array
    expected: Array
    variance: Array
    """Of the events, before the variance factor."""
    variance_factor: float = 1.0
    lives: Array | None = None
    """Initial exposure, where the events are binomial."""
    cell_group: Array | None = None
    """Each cell's group, or -1 where the fit gives it no value."""

    @classmethod
    def of(
        cls, experience: Experience, expected: Array, least: float = LEAST_EXPECTED
    ) -> "Deviations":
        """Group the cells until each group expects `least` events. Zero leaves them apart."""
        known = ~np.isnan(expected)
        cell_group = np.full(len(expected), -1)
        cell_group[known] = groups = _groups(experience, expected, known, least)

        def summed(values: Array) -> Array:
            return np.bincount(groups, values[known])

        return cls(
            events=summed(experience.events),
            expected=summed(expected),
            variance=summed(experience.variance(expected)),
            variance_factor=experience.variance_factor,
            lives=summed(experience.exposure_years) if experience.initial else None,
            cell_group=cell_group,
        )

    @cached_property
    def z(self) -> Array:
        return standardised(self.events - self.expected, self.variance_factor * self.variance)

    @cached_property
    def chi_square(self) -> float:
        return float(np.nansum(self.z**2))

    @property
    def deviance(self) -> float:
        """Twice the log-likelihood ratio to a perfect fit, over the variance factor."""
        total = _divergence(self.events, self.expected)
        if self.lives is not None:
            total += _divergence(
                np.maximum(self.lives - self.events, 0), self.lives - self.expected
            )
        return 2 * total / self.variance_factor


def standardised(deviation: Array, variance: Array) -> Array:
    """z, or NaN where there is no variance."""
    return deviation / np.sqrt(np.where(variance > 0, variance, np.nan))


def _divergence(actual: Array, expected: Array) -> float:
    with np.errstate(invalid="ignore"):
        return float(
            np.sum(
                scipy.special.xlogy(actual, actual)
                - scipy.special.xlogy(actual, expected)
                - actual
                + expected
            )
        )


def _groups(experience: Experience, expected: Array, known: Array, least: float) -> Array:
    others = [start[known] for axis, (start, _) in experience.bounds.items() if axis != "age"]
    if not others or not known.any():
        return group_along(expected[known], least)
    line = np.zeros(np.count_nonzero(known), int)
    for values in reversed(others):
        levels, index = np.unique(values, return_inverse=True)
        line = line * len(levels) + index
    return group_across(expected[known], experience.bounds["age"][0][known], line, least)
