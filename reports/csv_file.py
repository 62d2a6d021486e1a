"""Writing CSV in which users' text stays text, on every core."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, TextIO

import pandas as pd
import pyarrow as pa
from pyarrow import compute, csv

ROWS_A_PART = 2**15
_FORMULA = r"^(\s*[=+\-@]|[\t\r])"
"""A spreadsheet runs a cell that starts like this, unless it is a number."""
_NUMBER = r"^[+-]?(\d+([.,]\d+)?([eE][+-]?\d+)?|inf)$"
_compute: Any = compute  # Its functions are made at run time, so type checkers miss them.


def write_csv(rows: pd.DataFrame | pa.Table, target: Path | TextIO) -> None:
    """Text that a spreadsheet would run as a formula gets an apostrophe in front."""
    table = _spell_frame(rows) if isinstance(rows, pd.DataFrame) else rows
    if isinstance(target, Path):
        with target.open("wb") as stream:
            stream.writelines(_encode_table(table))
    else:
        target.writelines(part.to_pybytes().decode() for part in _encode_table(table))


def _spell_frame(frame: pd.DataFrame) -> pa.Table:
    """Each value as pandas writes it. A frame's column may mix types, which Arrow's cannot."""
    columns = [pa.array(column.astype("str")) for _, column in frame.items()]
    return pa.table(columns, [str(name) for name in frame.columns])


def _encode_table(table: pa.Table) -> Iterator[Any]:
    headings = pa.table([[name] for name in table.column_names], table.column_names)
    parts = (table.slice(first, ROWS_A_PART) for first in range(0, len(table), ROWS_A_PART))
    with ThreadPoolExecutor(pa.cpu_count()) as pool:
        yield from pool.map(_encode_rows, [headings, *parts])


def _encode_rows(table: pa.Table) -> Any:
    """Arrow quotes either all text or none, so none is tried first."""
    table = pa.table([_defuse_formulas(column) for column in table.columns], table.column_names)

    def encode(quoting: str) -> Any:
        sink = pa.BufferOutputStream()
        options = csv.WriteOptions(include_header=False, batch_size=4096, quoting_style=quoting)
        csv.write_csv(table, sink, options)
        return sink.getvalue()

    try:
        return encode("none")
    except pa.ArrowInvalid:
        return encode("needed")


def _defuse_formulas(column: Any) -> Any:
    if pa.types.is_primitive(column.type) or pa.types.is_decimal(column.type):
        return column
    if column.type not in (pa.string(), pa.large_string()):
        column = pa.array(column.to_pandas().astype("str"))
    distinct = column.unique()
    risky = _compute.and_not(
        _compute.match_substring_regex(distinct, _FORMULA),
        _compute.match_substring_regex(distinct, _NUMBER),
    )
    if not risky.true_count:
        return column
    defused = _compute.replace_substring_regex(column, "(?s)^(.)", r"'\1", max_replacements=1)
    return _compute.if_else(_compute.is_in(column, distinct.filter(risky)), defused, column)
