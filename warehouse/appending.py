"""The ways in which history grows: a new version, a promotion and an approval."""

import getpass
import os
from collections.abc import Mapping
from typing import Any

import pandas as pd
import pyarrow as pa

from ..ingest.sql.quoting import quote
from .connection import Connection
from .integrity import hash_approval, hash_promotion, list_numbers_in_use
from .output_hash import hash_output
from .schema import create_macros, create_study_views
from .version import read_clock


def append_version(
    connection: Connection,
    study: str,
    record: Mapping[str, Any],
    frames: Mapping[str, pd.DataFrame],
) -> int:
    """Store a build under the study's next number, and return that number."""
    number = max(list_numbers_in_use(connection, study), default=0) + 1
    for table, frame in frames.items():
        if len(frame):
            connection.register("built", pa.Table.from_pandas(frame, preserve_index=False))
            connection.execute(
                f"INSERT INTO history.{table} BY NAME SELECT ? study, ? AS version, * FROM built",
                [study, number],
            )
            connection.unregister("built")
    origin = {
        "study": study,
        "version": number,
        "created_at": read_clock(),
        "created_by": find_user(),
    }
    _insert(connection, "versions", origin | dict(record))
    connection.execute(
        "UPDATE history.versions SET output_hash = ? WHERE study = ? AND version = ?",
        [hash_output(connection, study, number), study, number],
    )
    return number


def append_promotion(connection: Connection, study: str, number: int, reason: str) -> None:
    [(last, previous, hashed)] = connection.execute(
        """SELECT coalesce(max(sequence), 0), arg_max(chain_hash, sequence),
            (SELECT output_hash FROM history.versions WHERE study = $1 AND version = $2)
        FROM history.promotions WHERE study = $1""",
        [study, number],
    ).fetchall()
    row = {"study": study, "version": number, "sequence": last + 1, "reason": make_storable(reason)}
    row |= {"promoted_at": read_clock(), "promoted_by": find_user()}
    _insert(connection, "promotions", row | {"chain_hash": hash_promotion(previous, row, hashed)})
    create_study_views(connection, study)
    create_macros(connection)


def append_approval(
    connection: Connection, study: str, number: int, approval: Mapping[str, Any]
) -> None:
    [(last, previous)] = connection.execute(
        """SELECT coalesce(max(sequence), 0), arg_max(chain_hash, sequence)
        FROM history.approvals WHERE study = ?""",
        [study],
    ).fetchall()
    row = {"study": study, "version": number, "sequence": last + 1, "approved_at": read_clock()}
    row |= approval
    _insert(connection, "approvals", row | {"chain_hash": hash_approval(previous, row)})


def make_storable(value: Any) -> Any:
    """Bytes of an argument or a path that are not UTF-8 are spelt out."""
    return value.encode(errors="backslashreplace").decode() if isinstance(value, str) else value


def _insert(connection: Connection, table: str, row: Mapping[str, Any]) -> None:
    columns, marks = ", ".join(map(quote, row)), ", ".join("?" * len(row))
    connection.execute(
        f"INSERT INTO history.{table} ({columns}) VALUES ({marks})",
        [*map(make_storable, row.values())],
    )


def find_user() -> str:
    try:
        return os.environ.get("GRADUA_USER") or getpass.getuser()
    except (KeyError, OSError):  # A container's user may have no name.
        return "unknown"
