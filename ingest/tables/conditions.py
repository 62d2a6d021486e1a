"""The study's SQL, fitted to the columns that a file turned out to have.

A heading may be spelt in any case or named by its role; `age <= 90` works on labels such as
"110+", by their first age; and 'male' also finds "MALE" and "Hombres".
"""

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager

import duckdb

from ...errors import InputError, suggest
from ..sql.sandbox import column_types, complaint, quote
from ..sql.syntax import (
    Node,
    column_of,
    comparisons,
    expression_sql,
    nodes,
    replace_with,
    text_of,
)
from ..types.casting import is_misread, mostly
from ..types.dates import ISO, looks_like_date
from ..types.labels import age_span, year_of
from ..types.numbers import is_number
from ..types.vocabulary import headed, meaning
from .columns import MOST_LABELS, Columns, lookup
from .privacy import may_be_quoted


def condition(table: Columns, tree: Node, key: str) -> str:
    """The study's condition on a table's rows, checked and safe to put in a query."""
    if not any(node.get("class") in ("SUBQUERY", "LAMBDA") for node in nodes(tree)):
        _respell_columns(table, tree, key)
    adapt([table], tree)
    sql = expression_sql(table.con, tree)
    with explained([table], tree, key):
        types = column_types(table.con, f"SELECT {sql} AS c FROM ({table.relation.quick})")
    if types != {"c": "BOOLEAN"}:
        raise InputError(f'{key}: it must be true or false for each row, as "age >= 60" is.')
    return sql


def _respell_columns(table: Columns, tree: Node, key: str) -> None:
    for node in [node for node in nodes(tree) if column_of(node)]:
        name = column_of(node) or ""
        if (column := table.named(name)) is None:
            raise InputError(
                f"{key}: {table.label} has no column '{name}'. {suggest(name, table.columns)} "
                "Text goes in single quotes."
            )
        node["column_names"] = [column]


def mentioned(table: Columns, tree: Node) -> list[str]:
    names = {name.lower() for node in nodes(tree) if (name := column_of(node))}
    return [column for column in table.columns if column.lower() in names]


def adapt(tables: Sequence[Columns], tree: Node) -> None:
    """Make comparisons with columns of text mean what they seem to."""
    texts: dict[str, list[tuple[Columns, str]]] = {}
    for table in tables:
        for column in mentioned(table, tree):
            if column in table.relation.doubts:
                raise table.ambiguous(column, table.relation.doubts[column])
            if table.columns[column] == "VARCHAR":
                texts.setdefault(column.lower(), []).append((table, column))
    for node, constants in comparisons(tree, lambda name: name.lower() in texts):
        holders = texts[(column_of(node) or "").lower()]
        values = [text_of(constant) for constant in constants]
        written, (table, column) = ".".join(map(quote, node["column_names"])), holders[0]
        if sql := _ordered_value(table, column, values):
            replace_with(table.con, node, sql.replace(quote(column), written))
        elif meant := _respellings(holders, list(filter(None, values))):
            respelt = f"coalesce({lookup(written, meant, 'VARCHAR')}, {written})"
            replace_with(table.con, node, respelt)


def _respellings(holders: Sequence[tuple[Columns, str]], values: Sequence[str]) -> dict[str, str]:
    """Each label in these columns that spells one of the values another way -> that value."""
    meant = {}
    for table, column in holders:
        labels = table.distinct(quote(column))
        if len(labels) <= MOST_LABELS:
            meant |= _labels_meant(table, column, labels, values)
    return {label: value for label, value in meant.items() if label not in values}


def _ordered_value(table: Columns, column: str, constants: Sequence[str | None]) -> str | None:
    """SQL for a column of text as the numbers or dates that it is compared with."""
    if all(constant is None for constant in constants):
        labels = table.distinct(quote(column))
        if any(year_of(label) and not label.isdigit() for label in labels):
            value, aside = table.years(column), "NULL"
        elif any(age_span(label) and not is_number(label) for label in labels):
            value, _, aside, _ = table.ages(column)
        else:
            value, aside = table.number(column), table.ages(column).reason
        what = "a number"
    elif all(constant and ISO(constant) for constant in constants) and table.is_date(column):
        value, aside, what = table.date(column), "NULL", "a date"
    else:
        return None
    check = table.unreadable(column, f"coalesce({value}::VARCHAR, {aside})", what)
    if faults := table.faults([check]):
        raise InputError(*faults)
    return value


def _labels_meant(
    table: Columns, column: str, labels: Sequence[str], values: Sequence[str]
) -> dict[str, str]:
    """Each label that spells a value in any way -> that value. Codes such as a and A may differ."""
    codes = set() if headed("sex", [column]) else {label for label in labels if len(label) == 1}
    wanted = {meaning(value, column): value for value in values if value not in codes}
    meanings = {label: meaning(label, column) for label in labels}
    for key in sorted(wanted.keys() - meanings.values()):
        text = f"No row of {table.label} has '{wanted[key]}' in column '{column}'."
        hint = f" {suggest(wanted[key], labels)}" if may_be_quoted(table, labels) else ""
        table.cautions.append(("caution", text + hint))
    return {label: wanted[key] for label, key in meanings.items() if key in wanted}


@contextmanager
def explained(tables: Sequence[Columns], tree: Node, key: str) -> Iterator[None]:
    """Turn DuckDB's refusal of the study's SQL into a fault, with the rows that cause it."""
    try:
        yield
    except (duckdb.ProgrammingError, duckdb.NotSupportedError, duckdb.DataError) as error:
        if is_misread(error):
            raise
        causes = [fault for t in tables for fault in stray_text(t, mentioned(t, tree))]
        raise InputError(*(causes or [f"{key}: {complaint(error)}."])) from None


def stray_text(table: Columns, columns: Collection[str]) -> list[str]:
    """The rows that keep columns of numbers or dates from being read as such."""
    checks = []
    for column in columns:
        if table.columns[column] == "VARCHAR":
            values = table.distinct(quote(column))
            if mostly(is_number, values) and not headed("age", [column]):
                checks.append(table.unreadable(column, table.number(column), "a number"))
            elif mostly(looks_like_date, values):
                checks.append(table.unreadable(column, table.date(column), "a date"))
    return table.faults(checks)
