"""The warehouse's format number, and the migrations from one format to the next."""

from collections.abc import Callable
from pathlib import Path

import duckdb

from ..errors import WarehouseError
from .connection import Connection

MIGRATIONS: list[Callable[[Connection], None]] = []
"""`MIGRATIONS[n - 1]` takes the history tables from format n to n + 1. A migration may add tables
and columns. It never changes a stored value, since `output_hash` covers them all."""


def current_format() -> int:
    return len(MIGRATIONS) + 1


def stored_format(connection: Connection, path: Path) -> int:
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
    if found > current_format():
        raise WarehouseError(
            f"{path} has format {found}, and this release reads up to format {current_format()}. "
            "Upgrade Gradua."
        )
    return found


def migrate(connection: Connection, found: int) -> None:
    for number, migration in enumerate(MIGRATIONS[found - 1 :], found + 1):
        migration(connection)
        record_format(connection, number)


def record_format(connection: Connection, number: int) -> None:
    connection.execute("INSERT INTO gradua_meta.format VALUES (?)", [number])
