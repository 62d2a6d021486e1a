"""The study's corrections, made to rows as they are read."""

from collections.abc import Mapping
from dataclasses import replace

import duckdb

from ...errors import Faults, InputError, suggest
from ..settings.common import RowCorrection, Source
from ..sql.quoting import quote, quote_value
from ..sql.sandbox import fetch_value
from ..sql.syntax import parse_expression
from ..types.casting import choose_cast
from .columns import MOST_DISTINCT, Columns
from .rows import RowAccount
from .study_sql import compile_condition


def apply_corrections(
    tables: Mapping[str, Columns], source: Source, ledgers: Mapping[str, RowAccount]
) -> dict[str, Columns]:
    tables, faults = dict(tables), Faults()
    for number, correction in enumerate(source.corrections, 1):
        key = f"correction {number} ({correction.reason})"
        with faults.gather():
            name, file = _find_target(correction, tables, key)
            tables[name] = _apply_correction(correction, tables[name], file, ledgers[name], key)
    faults.raise_any()
    return (
        {name: _retype_columns(t) for name, t in tables.items()} if source.corrections else tables
    )


def _find_target(
    correction: RowCorrection, tables: Mapping[str, Columns], key: str
) -> tuple[str, str | None]:
    """The named table that a correction is for, and the one file within it if it says."""
    if correction.file in tables and correction.row is None:
        return correction.file or "", None
    if correction.file is None and correction.row is None and len(tables) == 1:
        return next(iter(tables)), None
    files = [
        (name, file) for name, table in tables.items() for file in table.list_distinct("_file")
    ]
    meant = [pair for pair in files if correction.file in (None, *pair)]
    if len(meant) != 1:
        hint = suggest(correction.file or "", [*tables, *(file for _, file in files)])
        raise InputError(f"{key}: say which one file it is for, with `file`. {hint}")
    return meant[0]


def _apply_correction(
    correction: RowCorrection, table: Columns, file: str | None, ledger: RowAccount, key: str
) -> Columns:
    parts = [f"_file = {quote_value(file)}"] if file else []
    if correction.where is not None:
        parts.append(
            compile_condition(table, parse_expression(table.con, correction.where, key), key)
        )
    if correction.row is not None:
        parts.append(f"_row = {correction.row}")
        table = replace(table, relation=replace(table.relation, quick=table.relation.numbered))
    picked = f"coalesce({' AND '.join(parts)}, false)"
    query = f"SELECT _file, count(*) FROM ({table.relation.quick}) WHERE {picked} GROUP BY 1"
    if not (counts := table.con.execute(query).fetchall()):
        raise InputError(
            f"{key}: it matches no row of {table.label}. If the file has been mended, remove the "
            "correction; otherwise check its `where` or `row`."
        )
    if correction.exclude:
        why = f"correction: {correction.reason}"
        ledger.corrected_out.update({(file, why): count for file, count in counts})
        return replace(
            table, relation=table.relation.wrap(lambda r: f"FROM {r} WHERE NOT {picked}")
        )
    columns = {table.require_column(name): value for name, value in correction.set.items()}
    rows = sum(count for _, count in counts)
    text = f"Corrected {', '.join(columns)} in {rows:,} row{'s' * (rows > 1)} of {table.label}"
    ledger.notes.append(("choice", f"{text}: {correction.reason}"))
    return _set_values(table, picked, columns, key)


def _set_values(
    table: Columns, picked: str, values: Mapping[str, bool | float | str], key: str
) -> Columns:
    types, changes = dict(table.columns), []
    for column, value in values.items():
        if types[column] == "BIGINT" and isinstance(value, float):
            types[column] = "DOUBLE"
        text = str(value)
        if isinstance(value, float) and types[column] == "VARCHAR":
            style = table.relation.style
            text = f"{text}e0".replace(".", style.stated or style.shown or ".")
        new = f"CAST({quote_value(text or None)} AS {types[column]})"
        try:
            fetch_value(table.con, f"SELECT {new}")
        except duckdb.ConversionException:
            raise InputError(
                f"{key}: '{value}' does not fit column '{column}', which holds "
                f'{types[column]} values. Write dates as "2020-01-31".'
            ) from None
        changes.append(f"if({picked}, {new}, {quote(column)}) AS {quote(column)}")
    relation = table.relation.wrap(
        lambda rows: f"SELECT * REPLACE ({', '.join(changes)}) FROM {rows}", columns=types
    )
    return replace(table, relation=relation)


def _retype_columns(table: Columns) -> Columns:
    """Give their types to columns that a wrong value, now corrected, had kept as text."""
    casts = {}
    for column in [name for name, type in table.columns.items() if type == "VARCHAR"]:
        values = table.list_distinct(quote(column))
        cast = choose_cast(values, table.relation.style, table.source)
        if 0 < len(values) < MOST_DISTINCT and cast.type != "VARCHAR":
            casts[column] = cast
    if not casts:
        return table
    changes = ", ".join(f"{cast.sql(quote(name))} AS {quote(name)}" for name, cast in casts.items())
    relation = table.relation.wrap(
        lambda rows: f"SELECT * REPLACE ({changes}) FROM {rows}",
        columns={**table.columns, **{name: cast.type for name, cast in casts.items()}},
    )
    return replace(table, relation=relation)
