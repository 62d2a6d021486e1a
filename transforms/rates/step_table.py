"""Given values that hold over each cell of a table."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..cells import Cells
from .domain import SLACK, Domain, Points, Span

OLDEST_AGE = 150.0
"""Where an open last band of a given table ends."""


@dataclass(frozen=True)
class StepTable:
    """Columns of values on a grid of cells, with NaN in any cell that the table lacks."""

    edges: Mapping[str, Array]
    """Axis -> the bounds between its cells, rising."""
    columns: Mapping[str, Array]

    @classmethod
    def of(cls, cells: Cells) -> "StepTable":
        """A value for age x holds over [x, x+1); one at a point holds until the next point."""
        bounds = {"age": (cells.age_from, cells.age_to)}
        if cells.duration_from is not None and cells.duration_to is not None:
            bounds["duration"] = (cells.duration_from, cells.duration_to)
        if cells.year is not None:
            bounds["year"] = (cells.year, cells.year + np.all(cells.year % 1 == 0))
        bounds = {axis: (start, _ends(start, end)) for axis, (start, end) in bounds.items()}
        edges = {axis: np.union1d(*pair) for axis, pair in bounds.items()}
        first, last = (
            np.stack([np.searchsorted(edges[axis], pair[end]) for axis, pair in bounds.items()], 1)
            for end in (0, 1)
        )
        owner = np.full([len(edge) - 1 for edge in edges.values()], -1)
        for cell, (start, end) in enumerate(zip(first.tolist(), last.tolist(), strict=True)):
            owner[tuple(map(slice, start, end))] = cell
        return cls(edges, {name: np.append(v, np.nan)[owner] for name, v in cells.measures.items()})

    def domain(self, column: str) -> Domain:
        """The box around the cells in which the column has a value."""
        filled = np.nonzero(~np.isnan(self.columns[column]))
        spans = {
            axis: Span(float(edge[index.min()]), float(edge[index.max() + 1]))
            for (axis, edge), index in zip(self.edges.items(), filled, strict=True)
        }
        return Domain(**spans)

    def lookup(self, column: str, at: Points) -> Array:
        """The column at each point, NaN outside. The last cell includes its own end."""
        index, inside = [], np.True_
        for axis, edge in self.edges.items():
            values = at.axes[axis]
            index.append(np.clip(np.searchsorted(edge, values, "right") - 1, 0, len(edge) - 2))
            inside = inside & (values >= edge[0] - SLACK) & (values <= edge[-1] + SLACK)
        return np.where(inside, self.columns[column][tuple(index)], np.nan)


def _ends(start: Array, end: Array) -> Array:
    points = np.append(np.unique(start), np.floor(start.max()) + 1)
    following = points[np.searchsorted(points, start, "right")]
    return np.where(end > start, np.where(np.isinf(end), OLDEST_AGE, end), following)
