"""Users' own SQL, on the current versions or on an earlier one."""

from collections.abc import Sequence
from typing import Any

import duckdb
import pandas as pd

from ..errors import InputError
from .connection import CATALOG, Connection
from .reading import Warehouse
from .schema import create_views
from .tables import TABLES


def run_sql(
    warehouse: Warehouse, query: str, parameters: Sequence[Any] = (), version: int | None = None
) -> pd.DataFrame:
    """With `version`, the views show that version of every study that has one."""
    with warehouse.connect() as connection:
        if version is not None:
            _show_version(connection, version)
        try:
            result = connection.sql(query, params=list(parameters) or None)
            return pd.DataFrame() if result is None else result.df()
        except duckdb.Error as error:
            read_only = " The warehouse is changed only by build and promote."
            hint = read_only if "read-only" in str(error) else ""
            raise InputError(f"the query failed. {error}{hint}") from None


def _show_version(connection: Connection, number: int) -> None:
    """Lay the warehouse's views out again in memory, over its history."""
    shown = f"SELECT study, version FROM history.versions WHERE version = {int(number)}"
    if not connection.execute(shown).fetchall():
        raise InputError(f"no study has a version {number}. `gradua versions` lists them.")
    connection.execute("USE memory; CREATE SCHEMA history")
    for table in TABLES:
        connection.execute(f"CREATE VIEW history.{table} AS FROM {CATALOG}.history.{table}")
    create_views(connection, shown)
