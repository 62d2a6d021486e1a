"""The warehouse's format number."""

from pathlib import Path

import duckdb

from ..errors import WarehouseError
from .connection import Connection

FORMAT = 2
"""Raised by each release that declares a new table or column. The migration is derived from the
declarations, and changes no stored value, since `output_hash` covers them all."""


def read_format_number(connection: Connection, path: Path) -> int:
    """The file's format, if this release can open it."""
    try:
        [(found,)] = connection.execute("SELECT max(format) FROM gradua_meta.format").fetchall()
    except (duckdb.CatalogException, duckdb.BinderException):
        found = None
    if found is None:
        raise WarehouseError(
            f"{path} is a DuckDB file, but not a Gradua warehouse, so it is left as it is. "
            "Give --warehouse another path."
        )
    if found > FORMAT:
        raise WarehouseError(
            f"{path} has format {found}, and this release reads up to format {FORMAT}. "
            "Upgrade Gradua."
        )
    return found


def record_format(connection: Connection) -> None:
    connection.execute("INSERT INTO gradua_meta.format VALUES (?)", [FORMAT])
