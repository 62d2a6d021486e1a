"""Merging thin cells, so that each group's deviation is close to normal.

Source: Forfar, McCutcheon and Wilkie (1988), as applied by Pociello.
"""

import numpy as np

from ..arrays import Array

LEAST_EXPECTED = 5.0
_LINE_MULTIPLE = 3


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
    lines, ages = (_merged(expected, axis, _LINE_MULTIPLE * least) for axis in (line, age))
    totals = np.zeros((lines.max() + 1, ages.max() + 1))
    np.add.at(totals, (lines, ages), expected)
    groups = np.array([group_along(total, least) for total in totals])
    counts = groups[:, -1] + 1
    return (groups + (np.cumsum(counts) - counts)[:, None])[lines, ages]


def _merged(expected: Array, axis: Array, least: float) -> Array:
    index = np.unique(axis, return_inverse=True)[1]
    return group_along(np.bincount(index, expected), least)[index]
