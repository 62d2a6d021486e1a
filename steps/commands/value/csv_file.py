"""Writing millions of rows as CSV, on every core."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import csv

from ....reports.csv_file import write_csv

ROWS_A_PART = 2**15
_FORMULA_STARTS = np.isin(np.arange(256), list(b"=+-@ \t\r\n"))
"""For each byte, whether text that starts with it may need defusing."""


def write_table(table: pa.Table, path: Path) -> None:
    """A table with other types, or with text that a spreadsheet might run, takes the slow way."""
    headings = pa.table([[name] for name in table.column_names], table.column_names)
    if not all(map(_is_plain, [*headings.columns, *table.columns])):
        return write_csv(table.to_pandas(integer_object_nulls=True), path)
    parts = (table.slice(first, ROWS_A_PART) for first in range(0, len(table), ROWS_A_PART))
    with ThreadPoolExecutor(pa.cpu_count()) as pool, path.open("wb") as stream:
        stream.writelines(pool.map(_encode_csv, [headings, *parts]))


def _is_plain(column: Any) -> bool:
    if pa.types.is_dictionary(column.type):
        return all(_is_plain(pa.chunked_array([chunk.dictionary])) for chunk in column.chunks)
    if column.type in (pa.string(), pa.large_string()):
        return not any(_FORMULA_STARTS[_read_first_bytes(chunk)].any() for chunk in column.chunks)
    return pa.types.is_primitive(column.type) or pa.types.is_decimal(column.type)


def _read_first_bytes(texts: Any) -> Any:
    """Of each text that is not empty, straight from Arrow's buffers."""
    _, offsets, data = texts.buffers()
    offsets = np.frombuffer(offsets or b"", np.int32 if texts.type == pa.string() else np.int64)
    edges = offsets[texts.offset : texts.offset + len(texts) + 1]
    return np.frombuffer(data or b"", np.uint8)[edges[:-1][edges[1:] > edges[:-1]]]


def _encode_csv(table: pa.Table) -> Any:
    """Arrow quotes either all text or none, so none is tried first."""

    def encode(quoting: str) -> Any:
        sink = pa.BufferOutputStream()
        options = csv.WriteOptions(include_header=False, batch_size=4096, quoting_style=quoting)
        csv.write_csv(table, sink, options)
        return sink.getvalue()

    try:
        return encode("none")
    except pa.ArrowInvalid:
        return encode("needed")
