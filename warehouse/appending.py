"""The two ways in which history grows: a new version, and a promotion."""

import getpass
import os
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any

import pandas as pd
import pyarrow as pa

from .connection import Connection
from .integrity import numbers_in_use, promotion_hash
from .output_hash import output_hash
from .schema import create_macros, create_study_views
from .sql import identifier


def append_version(
    connection: Connection,
    study: str,
    record: Mapping[str, Any],
    frames: Mapping[str, pd.DataFrame],
) -> int:
    """Store a build under the study's next number, and return that number."""
    number = max(numbers_in_use(connection, study), default=0) + 1
    for table, frame in frames.items():
        if len(frame):
            connection.register("built", pa.Table.from_pandas(frame, preserve_index=False))
            connection.execute(
                f"INSERT INTO history.{table} BY NAME SELECT ? study, ? AS version, * FROM built",
                [study, number],
            )
            connection.unregister("built")
    origin = {"study": study, "version": number, "created_at": _now(), "created_by": _user()}
    _insert(connection, "versions", origin | dict(record))
    connection.execute(
        "UPDATE history.versions SET output_hash = ? WHERE study = ? AND version = ?",
        [output_hash(connection, study, number), study, number],
    )
    return number


def append_promotion(connection: Connection, study: str, number: int, reason: str) -> None:
    [(last, previous, hashed)] = connection.execute(
        """SELECT coalesce(max(sequence), 0), arg_max(chain_hash, sequence),
            (SELECT output_hash FROM history.versions WHERE study = $1 AND version = $2)
        FROM history.promotions WHERE study = $1""",
        [study, number],
    ).fetchall()
    row = {"study": study, "version": number, "sequence": last + 1, "reason": _storable(reason)}
    row |= {"promoted_at": _now(), "promoted_by": _user()}
    _insert(connection, "promotions", row | {"chain_hash": promotion_hash(previous, row, hashed)})
    create_study_views(connection, study)
    create_macros(connection)


def _storable(value: Any) -> Any:
    """Bytes of an argument or a path that are not UTF-8 are spelt out."""
    return value.encode(errors="backslashreplace").decode() if isinstance(value, str) else value


def _insert(connection: Connection, table: str, row: Mapping[str, Any]) -> None:
    columns, marks = ", ".join(map(identifier, row)), ", ".join("?" * len(row))
    connection.execute(
        f"INSERT INTO history.{table} ({columns}) VALUES ({marks})", [*map(_storable, row.values())]
    )


def _now() -> datetime:
    return datetime.now(UTC).replace(tzinfo=None)


def _user() -> str:
    try:
        return os.environ.get("GRADUA_USER") or getpass.getuser()
    except (KeyError, OSError):  # A container's user may have no name.
        return "unknown"
