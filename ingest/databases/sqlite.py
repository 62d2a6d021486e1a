"""Fetching rows from a SQLite file, which is opened read-only."""

import sqlite3
from collections.abc import Sequence
from contextlib import closing
from datetime import date
from pathlib import Path
from typing import Any

import pyarrow as pa
from pyarrow import parquet

from ...errors import InputError, TransientError
from ..sql.quoting import quote, quote_value
from .snapshots import DatabaseRequest, FetchedRows

_ROWS_A_BATCH = 2**16
_TABLES = (
    "SELECT name FROM sqlite_master WHERE type IN ('table', 'view') AND name NOT GLOB 'sqlite_*'"
)


def fetch_rows(request: DatabaseRequest, path: Path) -> FetchedRows:
    """`sqlite:///book.db` starts from the study file, and `sqlite:////data/book.db` is absolute."""
    file = request.study_folder / request.address.removeprefix("/")
    if not file.is_file():
        raise InputError(f"there is no file {file}. An absolute path follows sqlite:///.")
    address = f"{file.resolve().as_uri()}?mode=ro"
    try:
        with closing(sqlite3.connect(address, request.timeout_seconds, uri=True)) as connection:
            tables = {name: quote(name) for (name,) in connection.execute(_TABLES)}
            columns = _copy_rows(connection.execute(request.write_select(tables)), path)
    except sqlite3.Error as error:
        if getattr(error, "sqlite_errorname", "").startswith(("SQLITE_BUSY", "SQLITE_LOCKED")):
            raise TransientError("another program has it locked.") from None
        raise InputError(
            f"{str(error).rstrip('.')}. Check the file, and `table` or `query`, which must be one "
            "SELECT."
        ) from None
    return FetchedRows(f"read_parquet({quote_value(str(path))})", columns)


def _copy_rows(cursor: sqlite3.Cursor, path: Path) -> list[tuple[str, str]]:
    """Write the values as text. SQLite's columns have no types, so the values must show them."""
    names = [column[0] for column in cursor.description]
    schema = pa.schema((f"f{index}", pa.string()) for index in range(len(names)))
    types: list[set[str]] = [set() for _ in names]
    with parquet.ParquetWriter(path, schema) as writer:
        while rows := cursor.fetchmany(_ROWS_A_BATCH):
            columns = list(zip(*rows, strict=True))
            for seen, values in zip(types, columns, strict=True):
                seen |= _find_types(values)
            texts = [[None if v in (None, "") else str(v) for v in values] for values in columns]
            writer.write_table(pa.table(texts, schema=schema))
    return [(name, _join_types(seen)) for name, seen in zip(names, types, strict=True)]


def _find_types(values: Sequence[Any]) -> set[str]:
    numbers = {int: "BIGINT", float: "DOUBLE"}
    given = {(type(value), value) for value in values if value not in (None, "")}
    return {
        numbers.get(kind) or ("DATE" if _is_date(value) else "VARCHAR") for kind, value in given
    }


def _is_date(value: Any) -> bool:
    """An impossible day stays text, so that its row can be named."""
    try:
        return date.fromisoformat(value).isoformat() == value
    except (TypeError, ValueError):
        return False


def _join_types(seen: set[str]) -> str:
    return "DOUBLE" if seen == {"BIGINT", "DOUBLE"} else seen.pop() if len(seen) == 1 else "VARCHAR"
