"""Fetching rows from PostgreSQL, in one read-only transaction."""

import math
from pathlib import Path
from typing import Any, BinaryIO, cast

import psycopg
from psycopg import pq
from psycopg.conninfo import conninfo_to_dict, make_conninfo

from ...errors import GraduaError, InputError, TransientError
from ..formats.delimited_fields import write_scan
from .snapshots import DatabaseRequest, FetchedRows

_TYPES = {
    **dict.fromkeys(("int2", "int4", "int8"), "BIGINT"),
    **dict.fromkeys(("float4", "float8", "numeric"), "DOUBLE"),
    **{"bool": "BOOLEAN", "date": "DATE", "timestamp": "TIMESTAMP", "timestamptz": "TIMESTAMPTZ"},
}
"""PostgreSQL's type -> DuckDB's. Any other is read as text."""
_SETTINGS = (
    "SET LOCAL DateStyle = 'ISO, YMD'; SET LOCAL TimeZone = 'UTC'; SET LOCAL lc_monetary = 'C'; "
    "SET LOCAL extra_float_digits = 3"
)
"""So that values are spelt alike on every server."""
_TABLES = """
    SELECT nspname, relname, format('%I.%I', nspname, relname), pg_table_is_visible(pg_class.oid)
    FROM pg_class JOIN pg_namespace ON pg_namespace.oid = relnamespace
    WHERE relkind IN ('r', 'v', 'm', 'p', 'f') AND nspname !~ '^(pg_|information_schema$)'"""
_MAY_PASS = ("08", "40", "53", "55P03", "57P")
"""The SQLSTATEs of a lost connection, a conflict, a server short of room, a lock and a shutdown."""


def fetch_rows(request: DatabaseRequest, path: Path) -> FetchedRows:
    connection = _connect(request)
    try:
        connection.read_only = True
        connection.execute(_SETTINGS)
        select = request.write_select(_list_tables(connection))
        # Asking for binary results makes the server refuse more than one statement.
        described = connection.execute(f"{select} LIMIT 0".encode(), binary=True).description or []
        with path.open("wb") as stream:
            _copy_rows(connection, select, stream)
    except psycopg.Error as error:
        raise _explain_error(error, connection) from None
    finally:
        connection.close()
    fields = {f"f{index}": "VARCHAR" for index in range(len(described))}
    scan = write_scan(path, ",", fields, "new_line = '\\n', allow_quoted_nulls = false")
    return FetchedRows(scan, [(column.name, _choose_type(column)) for column in described])


def _connect(request: DatabaseRequest) -> psycopg.Connection[Any]:
    """The password comes from where libpq looks: ~/.pgpass, PGPASSWORD or a service file."""
    url, seconds = f"postgresql://{request.address}", math.ceil(request.timeout_seconds)
    try:
        defaults = {"connect_timeout": seconds, "keepalives_idle": seconds}
        keys: dict[str, Any] = defaults | conninfo_to_dict(url) | {"client_encoding": "UTF8"}
        address = make_conninfo(fallback_application_name="gradua", **keys)
    except psycopg.ProgrammingError as error:
        raise InputError(f"it is not a valid URL: {_get_reason(error)}.") from None
    try:
        return psycopg.connect(address)
    except psycopg.OperationalError as error:
        if isinstance(error, psycopg.errors.ConnectionTimeout) or (
            pq.PGconn.ping(address.encode()) in (pq.Ping.REJECT, pq.Ping.NO_RESPONSE)
        ):
            raise TransientError(f"the server cannot be reached: {_get_reason(error)}.") from None
        raise InputError(
            f"the server refused the connection: {_get_reason(error)}. Check the user and the "
            "database in the URL, and the password in ~/.pgpass or PGPASSWORD."
        ) from None


def _list_tables(connection: psycopg.Connection[Any]) -> dict[str, str]:
    """Each table by its schema and name; and by its name alone, where SQL would find it so."""
    rows = connection.execute(_TABLES).fetchall()
    visible = {table: sql for _, table, sql, is_visible in rows if is_visible}
    return {f"{schema}.{table}": sql for schema, table, sql, _ in rows} | visible


def _copy_rows(connection: psycopg.Connection[Any], select: str, stream: BinaryIO) -> None:
    with connection.cursor().copy(f"COPY ({select}) TO STDOUT (FORMAT csv)".encode()) as rows:
        stream.writelines(cast(Any, rows))


def _choose_type(column: psycopg.Column) -> str:
    known = psycopg.postgres.types.get(column.type_code)
    name = known.name if known and known.oid == column.type_code else ""
    if name == "numeric" and column.scale == 0:  # Long identifiers must keep every digit.
        return "BIGINT" if (column.precision or 0) <= 18 else "VARCHAR"
    return _TYPES.get(name, "VARCHAR")


def _explain_error(error: psycopg.Error, connection: psycopg.Connection[Any]) -> GraduaError:
    reason = _get_reason(error)
    if connection.broken or (error.sqlstate or "").startswith(_MAY_PASS):
        return TransientError(f"reading was cut off: {reason}.")
    hint = error.diag.message_hint or "Check `table` or `query`, which must be one SELECT."
    return InputError(f"{reason}. {hint}")


def _get_reason(error: psycopg.Error) -> str:
    return " ".join((error.diag.message_primary or str(error).partition("\n")[0]).split()).rstrip(
        "."
    )
