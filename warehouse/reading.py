"""Reading the warehouse. No connection outlives a call, so a reader always sees the newest file."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import duckdb
import pandas as pd

from ..errors import InputError, WarehouseError, suggest
from ..ingest.sql.quoting import quote
from .connection import Connection, attach_warehouse
from .format import FORMAT, read_format_number
from .rows import Frames, make_empty_frame, restore_types
from .schema import migrate_warehouse
from .tables import RESULTS, TABLES
from .version import Version

_SMALL_TABLE_ROWS = 5_000
_VERSIONS = """
SELECT v.*, coalesce(p.last = max(p.last) OVER (PARTITION BY study), false) AS current,
       p.last IS NOT NULL AS promoted, p.promoted_at, p.promoted_by, p.promoted_reason
FROM history.versions v LEFT JOIN (
    SELECT study, version, max(sequence) AS last, arg_max(promoted_at, sequence) AS promoted_at,
           arg_max(promoted_by, sequence) AS promoted_by,
           arg_max(reason, sequence) AS promoted_reason
    FROM (FROM history.promotions  -- A review of the current version promotes nothing.
          QUALIFY version IS DISTINCT FROM lag(version) OVER (PARTITION BY study ORDER BY sequence))
    GROUP BY ALL
) p USING (study, version)
ORDER BY study, version
"""


class Warehouse:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._copies: tempfile.TemporaryDirectory[str] | None = None

    def exists(self) -> bool:
        return self.path.exists()

    @contextmanager
    def connect(self, migrated: bool = True) -> Iterator[Connection]:
        """A read-only connection. A file of an older format is read through a migrated copy.

        `migrated=False` gives the file itself, with the views and macros that its readers see.
        """
        if not self.exists():
            raise WarehouseError(
                f"there is no warehouse at {self.path}. Build a study first, or give --warehouse."
            )
        try:
            with attach_warehouse(self.path) as connection:
                if read_format_number(connection, self.path) == FORMAT or not migrated:
                    yield connection
                    return
            with attach_warehouse(self._migrate_copy()) as connection:
                yield connection
        except (duckdb.CatalogException, duckdb.BinderException, duckdb.IOException) as error:
            raise WarehouseError(
                f"{self.path} is damaged: {str(error).splitlines()[0]} Restore it from a backup."
            ) from None

    def _migrate_copy(self) -> Path:
        self._copies = self._copies or tempfile.TemporaryDirectory(prefix="gradua-")
        copy = Path(self._copies.name) / f"{self.path.stat().st_mtime_ns}.duckdb"
        if not copy.exists():
            partial_copy = shutil.copyfile(self.path, copy.with_suffix(".partial"))
            with attach_warehouse(partial_copy, write=True) as connection:
                connection.begin()
                migrate_warehouse(connection)
                connection.commit()
            partial_copy.rename(copy)
        return copy

    def records(self, study: str | None = None) -> list[dict[str, Any]]:
        """The rows of `versions`, oldest first.

        Each has the flags `current` and `promoted` (ever), and its last promotion's particulars.
        """
        with self.connect() as connection:
            found = read_version_records(connection)
        own = [record for record in found if study in (None, record["study"])]
        if study is not None and not own:
            hint = suggest(study, {record["study"] for record in found})
            raise InputError(f"{self.path} holds no study '{study}'. {hint}")
        return own

    def version(self, study: str, number: int | None = None) -> Version:
        """A stored version; by default the current one."""
        records = self.records(study)
        for record in records:
            if record["current"] if number is None else record["version"] == number:
                return self.open_version(record)
        latest = records[-1]["version"]
        if number is None:
            raise InputError(
                f"'{study}' has no current version: all are held. Give --version {latest}, "
                f"or release it with: gradua promote {study} {latest} --reason ..."
            )
        raise InputError(f"'{study}' has no version {number}. Its latest is {latest}.")

    def open_version(self, record: dict[str, Any]) -> Version:
        return Version(record, partial(self._load, record, {}), self.version)

    def _load(self, record: dict[str, Any], loaded: Frames, table: str) -> pd.DataFrame:
        """Opening the file costs more than reading a small table, so the first visit takes all."""
        if not loaded:
            with self.connect() as connection:
                loaded |= {
                    name: load_table(connection, record, name) if count else make_empty_frame(name)
                    for name, count in count_rows(
                        connection, record["study"], record["version"]
                    ).items()
                    if name == table or (name in RESULTS and count <= _SMALL_TABLE_ROWS)
                }
        if table in loaded:
            return loaded[table]
        with self.connect() as connection:
            return load_table(connection, record, table)


def count_rows(connection: Connection, study: str, version: int) -> dict[str, int]:
    """Table -> how many rows a version has in it."""
    parts = (
        f"SELECT '{table}', count(*) FROM history.{table} WHERE study = $1 AND version = $2"
        for table in TABLES
    )
    return dict(connection.execute(" UNION ALL ".join(parts), [study, version]).fetchall())


def read_version_records(connection: Connection) -> list[dict[str, Any]]:
    return _fetch_dicts(connection.execute(_VERSIONS))


def read_study_rows(
    connection: Connection, table: str, study: str, order: str
) -> list[dict[str, Any]]:
    query = f"FROM history.{table} WHERE study = ? ORDER BY {order}"
    return _fetch_dicts(connection.execute(query, [study]))


def _fetch_dicts(result: Connection) -> list[dict[str, Any]]:
    names = [column[0] for column in result.description]
    return [dict(zip(names, row, strict=True)) for row in result.fetchall()]


def load_table(connection: Connection, record: dict[str, Any], table: str) -> pd.DataFrame:
    columns = ", ".join(quote(column.name) for column in RESULTS[table].body)
    query = f"SELECT {columns} FROM history.{table} WHERE study = ? AND version = ?"
    return restore_types(
        table, connection.execute(query, [record["study"], record["version"]]).df()
    )
