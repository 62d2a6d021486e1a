"""Gathering a build's rows cheaply, and turning them into one frame for each table."""

import math
from collections import defaultdict
from collections.abc import Iterable
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from ..transforms.segments import Segment
from .tables import RESULTS
from .tables.declaration import Column

_DTYPES: dict[str, Any] = {
    "DOUBLE": "float64",
    "BIGINT": "Int64",
    "INTEGER": "Int64",
    "BOOLEAN": "boolean",
}
_SEQUENCES = (np.ndarray, list, tuple, range)
Frames = dict[str, pd.DataFrame]
"""Table name -> rows."""
_Chunk = tuple[int, dict[str, Any]]


class Rows:
    """The rows that one entry adds to the warehouse's tables."""

    def __init__(self, name: str) -> None:
        self.name = name
        self._chunks: dict[str, list[_Chunk]] = defaultdict(list)

    def add(self, table: str, segment: Segment = Segment(), /, **columns: Any) -> None:  # noqa: B008
        """Add rows. Arrays broadcast against each other; a column left out, None or NaN is NULL."""
        if unknown := columns.keys() - _list_own_columns(table):
            raise KeyError(f"{table} has no column {sorted(unknown)}")
        arrays = {
            name: value if isinstance(value, np.ndarray) else np.array(value, dtype=object)
            for name, value in columns.items()
            if isinstance(value, _SEQUENCES)
        }
        shapes = {array.shape for array in arrays.values()}
        shape = np.broadcast_shapes(*shapes) if len(shapes) > 1 else next(iter(shapes), ())
        for name, array in arrays.items():
            whole = array if array.shape == shape else np.broadcast_to(array, shape)
            columns[name] = whole.ravel()
        size = math.prod(shape)
        self._chunks[table].append((size, columns | {"name": self.name, "segment": segment.label}))

    def note(self, segment: Segment, kind: str, text: str) -> None:
        """Record a `choice`, an `assumption` or a caution, for the summary and the report.

        A caution's kind names its cause, as in `caution:shock_year`. Versions are compared by
        that topic, so it never changes, whereas the text may.
        """
        kind, _, topic = kind.partition(":")
        self.add("notes", segment, kind=kind, text=text, topic=topic or None)

    def frames(self) -> Frames:
        return {table: _assemble_frame(table, chunks) for table, chunks in self._chunks.items()}


def combine_frames(parts: Iterable[Frames]) -> Frames:
    """One frame for every result table, empty where no part has rows for it."""
    found: dict[str, list[pd.DataFrame]] = defaultdict(list)
    for part in parts:
        for table, frame in part.items():
            found[table].append(frame)
    return {
        table: pd.concat(found[table], ignore_index=True)
        if found[table]
        else make_empty_frame(table)
        for table in RESULTS
    }


def restore_types(table: str, frame: pd.DataFrame) -> pd.DataFrame:
    """Rows read back from storage, with the types that a build gives them."""
    return frame.astype({c.name: _DTYPES.get(c.type, "str") for c in RESULTS[table].body})


@cache
def _list_own_columns(table: str) -> frozenset[str]:
    return frozenset(column.name for column in RESULTS[table].own_columns)


def make_empty_frame(table: str) -> pd.DataFrame:
    return _assemble_empty_frame(table).copy(deep=False)


@cache
def _assemble_empty_frame(table: str) -> pd.DataFrame:
    return _assemble_frame(table, [])


def _assemble_frame(table: str, chunks: list[_Chunk]) -> pd.DataFrame:
    return pd.DataFrame(
        {c.name: _assemble_column(c, chunks) for c in RESULTS[table].body}, copy=False
    )


def _assemble_column(column: Column, chunks: list[_Chunk]) -> Any:
    values = [columns.get(column.name) for _, columns in chunks]
    sizes = [size for size, _ in chunks]
    dtype: Any = _DTYPES.get(column.type, "str")
    if not any(isinstance(value, np.ndarray) for value in values):
        return pd.Series(values, dtype=dtype).array.repeat(sizes)
    filled = np.empty(sum(sizes), dtype=object if dtype == "str" else float)
    for value, end, size in zip(values, np.cumsum(sizes).tolist(), sizes, strict=True):
        filled[end - size : end] = value
    return filled if dtype == "float64" else pd.Series(filled, dtype=dtype).array
