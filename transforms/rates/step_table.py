"""Given values that hold over each cell of a table."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from ..arrays import Array
from ..cells import Cells, Conventions
from .domain import SLACK, Domain, Points, Span, get_labelled_bounds

OLDEST_AGE = 150.0
"""Where an open last band of a given table ends."""
_AGE_LABEL = re.compile(r"\s*(\d{1,3})\s*(?:[-–]\s*(\d{1,3})|(\+))?\s*")


@dataclass(frozen=True)
class StepTable:
    """Columns of values on a grid of cells, with NaN in any cell that the table lacks."""

    edges: Mapping[str, Array]
    """Axis -> the bounds between its cells, rising."""
    columns: Mapping[str, Array]

    @classmethod
    def of(cls, cells: Cells) -> "StepTable":
        """A value for age x holds over [x, x+1); one at a point holds until the next point."""
        bounds = get_labelled_bounds(cells)
        if not cells.has_age:
            del bounds["age"]
        bounds = {axis: (start, _close_cells(start, end)) for axis, (start, end) in bounds.items()}
        edges = {axis: np.union1d(*pair) for axis, pair in bounds.items()}
        first, last = (
            np.stack([np.searchsorted(edges[axis], pair[end]) for axis, pair in bounds.items()], 1)
            for end in (0, 1)
        )
        owner = np.full([len(edge) - 1 for edge in edges.values()], -1)
        for cell, (start, end) in enumerate(zip(first.tolist(), last.tolist(), strict=True)):
            owner[tuple(map(slice, start, end))] = cell
        return cls(edges, {name: np.append(v, np.nan)[owner] for name, v in cells.measures.items()})

    def has(self, column: str) -> bool:
        return not np.isnan(self.columns[column]).all()

    def domain(self, column: str) -> Domain:
        """The box around the cells in which the column has a value."""
        filled = np.nonzero(~np.isnan(self.columns[column]))
        spans = {
            axis: Span(float(edge[index.min()]), float(edge[index.max() + 1]))
            for (axis, edge), index in zip(self.edges.items(), filled, strict=True)
        }
        return Domain(**spans)

    def lookup(self, column: str, at: Points) -> Array:
        """The column at each point, NaN outside. No cell includes its own end."""
        index, inside = [], np.True_
        for axis, edge in self.edges.items():
            values = at.axes[axis]
            index.append(np.clip(np.searchsorted(edge, values, "right") - 1, 0, len(edge) - 2))
            inside = inside & (values >= edge[0] - SLACK) & (values < edge[-1])
        return np.where(inside, self.columns[column][tuple(index)], np.nan)


def flag_level_tail(by_age: Array) -> Array:
    """Flags the ages, on the first axis, from which the values never change, as in an open band."""
    values = np.nan_to_num(by_age.reshape(len(by_age), -1))
    return np.logical_and.accumulate((values == values[-1]).all(axis=1)[::-1])[::-1]


def _close_cells(start: Array, end: Array) -> Array:
    points = np.append(np.unique(start), np.floor(start.max()) + 1)
    following = points[np.searchsorted(points, start, "right")]
    return np.where(end > start, np.where(np.isinf(end), OLDEST_AGE, end), following)


@dataclass(frozen=True)
class AgeTable:
    """A table written in the study, such as `{ 25 = 0.03, "26-29" = 0.05, "30+" = 0.1 }`."""

    values: tuple[tuple[str, float], ...]

    @classmethod
    def parse(cls, given: Mapping[Any, Any], *, with_gaps: bool = False) -> "AgeTable":
        if not given:
            raise ValueError("the table is empty. Write ages and values, as in { 25 = 0.03 }")
        for label, value in given.items():
            if isinstance(value, dict):
                raise ValueError(f"the age {label}.{next(iter(value), '')} is not a whole age")
            if type(value) not in (int, float) or not math.isfinite(value):
                raise ValueError(f"the value at age {label}, {value!r}, is not a number")
        rows = sorted(
            ((str(k), float(v)) for k, v in given.items()), key=lambda r: _parse_age_band(r[0])
        )
        for (earlier, _), (later, _) in pairwise(rows):
            end, start = _parse_age_band(earlier)[1], _parse_age_band(later)[0]
            if start < end:
                raise ValueError(f"the ages {earlier} and {later} overlap. Give each age once")
            if start > end and not with_gaps:
                raise ValueError(
                    f"the table has no value at age {end:g}. Supply it, or write a band such as "
                    f'"{_parse_age_band(earlier)[0]:g}-{start - 1:g}"'
                )
        return cls(tuple(rows))

    def steps(self, column: str) -> StepTable:
        return StepTable.of(self.list_cells(column))

    def list_cells(self, column: str) -> Cells:
        start, end = np.array([_parse_age_band(label) for label, _ in self.values]).T
        measures = {column: np.array([value for _, value in self.values])}
        conventions = Conventions("table")
        return Cells(conventions=conventions, age_from=start, age_to=end, measures=measures)


def _parse_age_band(label: str) -> tuple[float, float]:
    match = _AGE_LABEL.fullmatch(label)
    if not match or int(match[2] or match[1]) < int(match[1]) or int(match[1]) >= OLDEST_AGE:
        raise ValueError(f'"{label}" is not an age such as 25, "25-29" or "85+"')
    return float(match[1]), math.inf if match[3] else float(match[2] or match[1]) + 1
