"""Checks that a study's history, and the views on it, are as Gradua left them."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any

import duckdb

from ..errors import WarehouseError
from ..ingest.sql.quoting import quote_value
from .connection import Connection
from .output_hash import hash_output
from .reading import read_study_rows
from .schema import create_warehouse, list_entry_views, list_stored_columns
from .tables import TABLES

_PROMOTION = ("study", "version", "sequence", "promoted_at", "promoted_by", "reason")
_APPROVAL = (
    *("study", "version", "sequence", "approved_at"),
    *("approved_by", "reason", "signature", "promotions"),
)


def hash_promotion(previous: str | None, promotion: Mapping[str, Any], rows_hash: str) -> str:
    """Chains each promotion to the one before, and to its version's rows. Part of the format."""
    content = [previous, *(str(promotion[column]) for column in _PROMOTION), rows_hash]
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()


def hash_approval(previous: str | None, approval: Mapping[str, Any]) -> str:
    """Chains each approval to the one before. Part of the format."""
    content = [previous, *(str(approval.get(column)) for column in _APPROVAL)]
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()


def is_intact(connection: Connection, record: Mapping[str, Any]) -> bool:
    """Whether every row of a version is as it was published."""
    return hash_output(connection, record["study"], record["version"]) == record["output_hash"]


def require_intact(connection: Connection, record: Mapping[str, Any]) -> None:
    """For whatever vouches for a version: a promotion, or a file that quotes its hash."""
    if not is_intact(connection, record):
        study, number = record["study"], record["version"]
        raise WarehouseError(
            f"the rows of {study} version {number} are not as they were published. To see what "
            f"differs: gradua verify {study} --version {number}. Restore the warehouse from a "
            "backup, or build again with --force."
        )


def list_numbers_in_use(connection: Connection, study: str) -> set[int]:
    """The study's versions, and any later number that has a row in some table."""
    listed = connection.execute("SELECT version FROM history.versions WHERE study = ?", [study])
    numbers = {number for (number,) in listed.fetchall()}
    # The bound lets DuckDB skip nearly every block of a large file.
    parts = (f"SELECT version FROM history.{t} WHERE study = $1 AND version > $2" for t in TABLES)
    later = connection.execute(" UNION ".join(parts), [study, max(numbers, default=0)])
    return numbers | {number for (number,) in later.fetchall()}


def find_history_faults(connection: Connection, study: str) -> Iterator[str]:
    versions = read_study_rows(connection, "versions", study, "version")
    numbers = [version["version"] for version in versions]
    strays = list_numbers_in_use(connection, study) - set(numbers)
    if strays or numbers != list(range(1, len(numbers) + 1)):
        yield "A row of the study's versions is missing or repeated."
    hashes, previous = {v["version"]: v["output_hash"] for v in versions}, None
    promotions = read_study_rows(connection, "promotions", study, "sequence")
    for row in promotions:
        if row["chain_hash"] != hash_promotion(previous, row, hashes.get(row["version"], "")):
            yield f"Promotion {row['sequence']} was changed or added, or the one before it removed."
        previous = row["chain_hash"]
    previous = None
    for row in read_study_rows(connection, "approvals", study, "sequence"):
        if row["chain_hash"] != hash_approval(previous, row):
            yield f"Approval {row['sequence']} was changed or added, or the one before it removed."
        previous = row["chain_hash"]
    promoted = {row["version"] for row in promotions}
    if any(v["status"] == "passed" and v["version"] not in promoted for v in versions):
        yield "A version that passed its gates has lost its promotion."


def find_wrong_views(connection: Connection, study: str, current: int) -> list[str]:
    """The views that do not show the study's current version as `history` holds it."""
    own, stored = f"WHERE study = {quote_value(study)}", list_stored_columns(connection)
    wrong = [
        f"main.{table}"
        for table in TABLES
        if table in stored
        and _have_different_rows(
            connection,
            f"FROM main.{table} {own}",
            f"FROM history.{table} {own} AND version = {current}",
        )
    ]
    views = () if wrong else list_entry_views(connection, study)
    return wrong + [
        view.name
        for view in views
        if _have_different_rows(connection, f"FROM {view.name}", view.query)
    ]


def _have_different_rows(connection: Connection, one: str, other: str) -> bool:
    digest = "SELECT count(*), sum(hash(shown)) FROM ({}) shown"
    try:
        first, second = (connection.execute(digest.format(q)).fetchall() for q in (one, other))
    except (duckdb.CatalogException, duckdb.BinderException):
        return True
    return first != second


def find_macro_faults(connection: Connection) -> Iterator[str]:
    """Macros that differ from those of a new warehouse, or that hide a function which they call."""
    (expected, built_in), found = _read_new_warehouse(), _list_macros(connection)
    for name in expected:
        if found.get(name) != expected[name]:
            yield f"The macro {name} was changed or removed. Releasing a version mends it."
    for name in sorted(found.keys() & built_in):
        yield f"The macro {name} hides DuckDB's function of that name. Drop it."


@cache
def _read_new_warehouse() -> tuple[dict[str, Any], set[str]]:
    """Its macros, as DuckDB words them; and the names of DuckDB's own functions."""
    with duckdb.connect() as new:
        create_warehouse(new)
        query = "SELECT DISTINCT function_name FROM duckdb_functions() WHERE internal"
        return _list_macros(new), {name for (name,) in new.execute(query).fetchall()}


def _list_macros(connection: Connection) -> dict[str, Any]:
    query = """SELECT lower(function_name), list([parameters::VARCHAR, macro_definition])
        FROM duckdb_functions()
        WHERE database_name = current_database() AND schema_name = 'main' GROUP BY ALL"""
    return dict(connection.execute(query).fetchall())
