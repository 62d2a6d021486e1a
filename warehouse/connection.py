"""Opening the warehouse file."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import duckdb

from ..errors import WarehouseBusy, WarehouseError
from ..ingest.sql.quoting import quote, quote_value

Connection = duckdb.DuckDBPyConnection
CATALOG = quote("gradua warehouse")
"""No study can have this name, so a schema is never mistaken for the file."""
STORAGE_VERSION = "v1.0.0"
"""Pinned, so that older releases of DuckDB read the file. Part of the format."""


@contextmanager
def attach_warehouse(path: Path, *, write: bool = False) -> Iterator[Connection]:
    """A connection with the file as its default database.

    The file is attached to a new database in memory. `duckdb.connect(path)` would share any
    connection that this process already has, and so show a file that has since been replaced.
    """
    mode = f"STORAGE_VERSION {quote_value(STORAGE_VERSION)}" if write else "READ_ONLY"
    with duckdb.connect(config={"autoinstall_known_extensions": False}) as connection:
        try:
            connection.execute(
                f"ATTACH {quote_value(str(path))} AS {CATALOG} (TYPE duckdb, {mode})"
            )
        except duckdb.Error as error:
            raise _explain_failed_open(path, str(error)) from None
        connection.execute(f"USE {CATALOG}; SET enable_progress_bar = false")
        yield connection


def _explain_failed_open(path: Path, message: str) -> WarehouseError:
    if any(
        sign in message for sign in ("set lock", "already open", "handle conflict", "being used")
    ):
        return WarehouseBusy(
            f"{path} is open for writing in another connection, which shuts out all others. "
            "Close that connection, and open the warehouse read-only in future."
        )
    return WarehouseError(
        f"{path} cannot be opened as a warehouse: {message.splitlines()[0]} "
        "Check the path that --warehouse gives."
    )
