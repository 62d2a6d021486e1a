"""Actual against expected events, with thin cells merged until each deviation is near normal.

Source: Forfar, McCutcheon and Wilkie (1988), as applied by Pociello.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..graduation.experience import Experience
from ..numerics.likelihood import Likelihood

LEAST_EXPECTED = 5.0
_LINE_MULTIPLE = 3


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
        cell_group[known] = groups = _group_cells(experience, expected, known, least)

        def sum_groups(values: Array) -> Array:
            return np.bincount(groups, values[known])

        return cls(
            events=sum_groups(experience.events),
            expected=sum_groups(expected),
            variance=sum_groups(experience.likelihood.compute_variances(expected)),
            variance_factor=experience.variance_factor,
            lives=sum_groups(experience.exposure_years) if experience.initial else None,
            cell_group=cell_group,
        )

    @cached_property
    def z(self) -> Array:
        return standardise_deviations(
            self.events - self.expected, self.variance_factor * self.variance
        )

    @cached_property
    def chi_square(self) -> float:
        return float(np.nansum(self.z**2))

    @property
    def deviance(self) -> float:
        """Twice the log-likelihood ratio to a perfect fit, over the variance factor."""
        exposure = self.expected if self.lives is None else self.lives
        likelihood = Likelihood(self.events, exposure, binomial=self.lives is not None)
        return float(likelihood.compute_deviances(self.expected).sum()) / self.variance_factor


def standardise_deviations(deviation: Array, variance: Array) -> Array:
    """z, or NaN where there is no variance."""
    return deviation / np.sqrt(np.where(variance > 0, variance, np.nan))


def _group_cells(experience: Experience, expected: Array, known: Array, least: float) -> Array:
    first, *others = (start[known] for start, _ in experience.bounds.values())
    if not others or not known.any():
        return group_along(expected[known], least)
    line = np.zeros(np.count_nonzero(known), int)
    for values in reversed(others):
        levels, index = np.unique(values, return_inverse=True)
        line = line * len(levels) + index
    return group_across(expected[known], first, line, least)


def group_along(expected: Array, least: float = LEAST_EXPECTED) -> Array:
    """Number the groups from 0, closing each once it expects `least` events.

    A short remainder joins the last closed group, and so does a cell that expects nothing.
    """
    groups, group, total = [], 0, 0.0
    for value in expected.tolist():
        groups.append(group)
        total += value
        if total >= least and total > 0:
            group, total = group + 1, 0.0
    return np.minimum(np.array(groups, int), max(group - 1, 0))


def group_across(expected: Array, age: Array, line: Array, least: float = LEAST_EXPECTED) -> Array:
    """Group cells by age and by a second axis, whose values are `line`.

    Whole lines are merged until each expects three times `least`, then whole ages likewise, then
    neighbouring ages within each line. Groups are numbered by line and then by age.
    """
    lines, ages = (
        _group_whole_lines(expected, axis, _LINE_MULTIPLE * least) for axis in (line, age)
    )
    totals = np.zeros((lines.max() + 1, ages.max() + 1))
    np.add.at(totals, (lines, ages), expected)
    groups = np.array([group_along(total, least) for total in totals])
    counts = groups[:, -1] + 1
    return (groups + (np.cumsum(counts) - counts)[:, None])[lines, ages]


def _group_whole_lines(expected: Array, axis: Array, least: float) -> Array:
    index = np.unique(axis, return_inverse=True)[1]
    return group_along(np.bincount(index, expected), least)[index]
