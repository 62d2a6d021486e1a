"""A snapshot: the rows of a table or query as a local Parquet file, with their hash."""

import hashlib
import json
import shutil
import tempfile
import weakref
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

import duckdb

from ...errors import InputError, TransientError, locate_faults, suggest
from ..files import InputFile
from ..formats.sheet import make_names_unique
from ..sql.quoting import quote, quote_value
from ..sql.sandbox import open_sandbox, summarise_error
from .urls import find_database_kind, refuse_passwords, strip_scheme


@dataclass(frozen=True)
class DatabaseRequest:
    """What to fetch: a `table`, or else a `query`."""

    address: str
    """The URL, less its scheme."""
    table: str | None
    query: str | None
    study_folder: Path
    timeout_seconds: float

    def write_select(self, tables: Mapping[str, str]) -> str:
        """The SELECT to run, given each table's name and the SQL for it."""
        if self.query is not None:
            # Inside brackets, a query can only be one statement that gives rows.
            return f"SELECT * FROM (\n{self.query.strip().rstrip(';')}\n) AS query"
        return f"SELECT * FROM {tables[_match_table(self.table or '', tables)]}"


@dataclass(frozen=True)
class FetchedRows:
    """What a database's reader gives: its rows as text, on this machine."""

    scan: str
    """DuckDB's SQL for them, with columns f0, f1, ..."""
    columns: list[tuple[str, str]]
    """Each column's name, and its type in DuckDB."""


def take_snapshot(
    url: str, name: str | None, keys: Mapping[str, object], folder: Path
) -> InputFile:
    """The rows that a source's keys ask for. `name` is the URL's in `path`, if it has several."""
    refuse_passwords(url, "path")
    request = _make_request(url, name, keys, folder)
    label = f"{url} ({request.table or (f'query {name}' if name else 'query')})"
    reader = import_module(f".{find_database_kind(url)}", __package__)
    path = Path(tempfile.mkdtemp(prefix="gradua-")) / "rows.parquet"
    try:
        with locate_faults(label):
            sha256 = _store_rows(reader.fetch_rows, request, path)
    except BaseException:
        shutil.rmtree(path.parent, ignore_errors=True)
        raise
    snapshot = InputFile(label, path, sha256, path.stat().st_size, is_snapshot=True)
    weakref.finalize(snapshot, shutil.rmtree, path.parent, ignore_errors=True)
    return snapshot


def _make_request(
    url: str, name: str | None, keys: Mapping[str, object], folder: Path
) -> DatabaseRequest:
    table, query, timeout = keys.get("table"), keys.get("query"), keys["timeout_seconds"]
    query = query.get(name) if isinstance(query, dict) else query
    if table is not None and query is not None and not isinstance(keys["query"], dict):
        raise InputError("give a database either `table` or `query`, not both.")
    if not isinstance(table, str | None) or not isinstance(query, str | None):
        raise InputError("`table` takes a name, and `query` text or a table of it by name.")
    if not isinstance(timeout, int | float) or timeout <= 0:
        raise InputError("`timeout_seconds` takes a number above 0.")
    return DatabaseRequest(strip_scheme(url), None if query else table, query, folder, timeout)


def _match_table(wanted: str, tables: Collection[str]) -> str:
    alike = [name for name in tables if name.lower() == wanted.lower()]
    if wanted not in tables and len(alike) != 1:
        cause = f"there is no table '{wanted}'" if wanted else "give it a `table` or a `query`"
        raise InputError(f"{cause}. {suggest(wanted, tables)}")
    return wanted if wanted in tables else alike[0]


def _store_rows(
    fetch_rows: Callable[[DatabaseRequest, Path], FetchedRows], request: DatabaseRequest, path: Path
) -> str:
    """Write the rows with their types, and return their hash."""
    try:
        with open_sandbox() as box:
            rows = fetch_rows(request, box.scratch / box.make_name())
            sha256 = _hash_rows(box.con, rows)
            names = make_names_unique(name for name, _ in rows.columns)
            values = (
                f"{_write_cast(f'f{index}', type)} AS {quote(names[index])}"
                for index, type in enumerate(_choose_types(box.con, rows))
            )
            box.con.execute(
                f"COPY (SELECT {', '.join(values)} FROM {rows.scan}) TO {quote_value(str(path))}"
            )
            return sha256
    except duckdb.ConversionException as error:
        raise InputError(
            f"{summarise_error(error)}. Mend the value, or cast it in `query`."
        ) from None
    except (OSError, duckdb.IOException) as error:
        raise TransientError(
            f"its rows could not be copied to {tempfile.gettempdir()}: {error}. Free some space, "
            "or name another folder in the environment variable TMPDIR."
        ) from None


def _choose_types(con: duckdb.DuckDBPyConnection, rows: FetchedRows) -> list[str]:
    """Whole numbers too long for a float are identifiers, and as text they keep every digit."""
    types = [type for _, type in rows.columns]
    if floats := [index for index, type in enumerate(types) if type == "DOUBLE"]:
        tests = ", ".join(f"bool_or(f{index} SIMILAR TO '[0-9]{{16,}}')" for index in floats)
        [are_long] = con.execute(f"SELECT {tests} FROM {rows.scan}").fetchall()
        for index, is_long in zip(floats, are_long, strict=True):
            types[index] = "VARCHAR" if is_long else "DOUBLE"
    return types


def _write_cast(field: str, type: str) -> str:
    """A time without end becomes the last day, which is how files write it."""
    if type.startswith(("DATE", "TIMESTAMP")):
        return f"CAST(if({field} = 'infinity', '9999-12-31', {field}) AS {type})"
    return f"CAST({field} AS {type})"


def _hash_rows(con: duckdb.DuckDBPyConnection, rows: FetchedRows) -> str:
    """The rows' own hashes are added up, so that their order counts for nothing."""
    fields = ", ".join(f"coalesce(f{index}, chr(30))" for index in range(len(rows.columns)))
    hashes = f"SELECT md5_number(concat_ws(chr(31), {fields})) AS hash FROM {rows.scan}"
    halves = f"sum((hash >> 64)::UBIGINT), sum((hash & {2**64 - 1}::UHUGEINT)::UBIGINT)"
    [totals] = con.execute(f"SELECT count(*), {halves} FROM ({hashes})").fetchall()
    if not totals[0]:
        raise InputError("it gives no rows. Check `table` or `query`.")
    return hashlib.sha256(json.dumps([rows.columns, totals]).encode()).hexdigest()
