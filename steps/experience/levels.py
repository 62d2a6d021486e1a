"""The level that each cell takes in each dimension of a view."""

import re

import numpy as np
import pandas as pd

from ...errors import InputError, suggest
from ...transforms.arrays import Array
from ...transforms.rates.domain import SLACK
from .book import Book
from .settings import AXIS_OF, ExperienceEntry


def list_views(entry: ExperienceEntry, book: Book) -> list[tuple[str, ...]]:
    known = [*book.by.columns, *(name for name, axis in AXIS_OF.items() if axis in book.bounds)]
    for name in (*(name for view in entry.views or () for name in view), *entry.groups):
        if name not in known:
            hint = "" if name in AXIS_OF else " A column must be in the source's `by`."
            raise InputError(f"the source has no '{name}'. {suggest(name, known)}{hint}")
    if entry.views is not None:
        return list(entry.views)
    unused = "duration" if book.has_policy_years else "policy_year"
    return [(), *((n,) for n in dict.fromkeys(known) if n != unused or n in entry.groups)]


def label_cells(name: str, entry: ExperienceEntry, book: Book) -> "pd.Categorical[str]":
    """Each cell's level. The categories are in their natural order."""
    if name in book.by:
        return pd.Categorical(book.by[name], sorted(set(book.by[name]), key=_order_naturally))
    start, end = book.bounds[AXIS_OF[name]]
    if name == "policy_year":
        start = np.floor(start + SLACK) + 1
        end = np.maximum(np.ceil(end - SLACK), start) + 1
    if name in entry.groups:
        start, end = _widen_to_groups(name, start, end, np.array(entry.groups[name]))
    cells = pd.DataFrame({"start": start, "end": end}).groupby(["start", "end"])
    spans = cells.size().index.to_frame().to_numpy()
    return pd.Categorical.from_codes(cells.ngroup(), pd.Index([_name_span(*s) for s in spans]))


def _order_naturally(label: str) -> list[str | int]:
    """So that 500-2000 comes before 2000+."""
    parts = re.split("([0-9]+)", label)
    return [int(part) if place % 2 else part for place, part in enumerate(parts)]


def _widen_to_groups(name: str, start: Array, end: Array, starts: Array) -> tuple[Array, Array]:
    """Cells before the first group form one of their own, so that no view loses any."""
    edges = np.concatenate([[-np.inf], starts, [np.inf]])
    group = np.searchsorted(edges, start + SLACK, "right") - 1
    if (split := end > edges[group + 1] + SLACK).any():
        raise InputError(
            f"groups.{name}: a group starts at {edges[group + 1][split][0]:g}, inside the data's "
            f"band {_name_span(start[split][0], end[split][0])}. Start groups where bands start."
        )
    return edges[group], edges[group + 1]


def _name_span(start: float, end: float) -> str:
    """Whole years include both ends, as in 6-10. Others exclude the last, as in 0.25 to 0.5."""
    if np.isinf(start):
        return f"under {end:g}"
    if np.isinf(end):
        return f"{start:g}+"
    if end == start or (start % 1 == 0 and end == start + 1):
        return f"{start:g}"
    return f"{start:g}-{end - 1:g}" if start % 1 == end % 1 == 0 else f"{start:g} to {end:g}"
