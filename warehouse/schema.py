"""Creating the warehouse's tables, views and macros from their declarations."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from .connection import Connection
from .format import current_format, record_format
from .macros import MACROS
from .sql import identifier, literal
from .tables import TABLES
from .tables.declaration import VERSION, Column, Table
from .version import MAIN_TABLES, MOVE_KEYS

CURRENT = (
    "SELECT study, arg_max(version, sequence) AS version FROM history.promotions GROUP BY study"
)
"""Each study's current version."""


def create_warehouse(connection: Connection) -> None:
    connection.execute(
        """
        CREATE SCHEMA history;
        CREATE SCHEMA gradua_meta;
        CREATE TABLE gradua_meta.format (format INTEGER NOT NULL);
        COMMENT ON TABLE gradua_meta.format IS 'The formats that this file has had.';
        COMMENT ON COLUMN gradua_meta.format.format IS 'The highest is its format now.';
        """
    )
    record_format(connection, current_format())
    for table in TABLES.values():
        columns = ", ".join(f"{identifier(c.name)} {c.type}" for c in table.columns)
        connection.execute(f"CREATE TABLE history.{table.name} ({columns})")
        _comment(connection, "TABLE", f"history.{table.name}", _described(table), table.columns)
    create_views(connection)


def create_views(connection: Connection, shown: str = CURRENT) -> None:
    """Make `main` and each study's schema show the versions that the query `shown` selects."""
    for table in TABLES.values():
        connection.execute(
            f"""CREATE OR REPLACE VIEW main.{table.name} AS
            SELECT h.* FROM history.{table.name} h JOIN ({shown}) shown USING (study, version)"""
        )
        comment = f"{_described(table)} Current versions only: history.{table.name} has all."
        _comment(connection, "VIEW", f"main.{table.name}", comment, table.columns)
    create_macros(connection)
    for (study,) in connection.execute("SELECT study FROM main.versions").fetchall():
        create_study_views(connection, study)


def create_macros(connection: Connection) -> None:
    for macro in MACROS:
        connection.execute(macro.sql)
        connection.execute(f"COMMENT ON MACRO main.{macro.name} IS {literal(macro.comment)}")


def create_study_views(connection: Connection, study: str) -> None:
    """One view for each entry of the current version. Anything else in the schema stays."""
    connection.execute(f"CREATE SCHEMA IF NOT EXISTS {identifier(study)}")
    names = "SELECT DISTINCT name FROM history.entries WHERE study = ?"
    for (name,) in connection.execute(names, [study]).fetchall():
        connection.execute(f"DROP VIEW IF EXISTS {identifier(study)}.{identifier(name)}")
    for view in entry_views(connection, study):
        connection.execute(f"CREATE VIEW {view.name} AS {view.query}")
        _comment(connection, "VIEW", view.name, view.comment, view.columns)


@dataclass(frozen=True)
class View:
    name: str
    query: str
    comment: str
    columns: tuple[Column, ...]


def entry_views(connection: Connection, study: str) -> Iterator[View]:
    entries = """
        SELECT e.name, e.section, e.description, list(DISTINCT s.key ORDER BY s.key)
        FROM main.entries e LEFT JOIN main.segments s USING (study, name)
        WHERE study = ? GROUP BY ALL"""
    for name, section, description, keys in connection.execute(entries, [study]).fetchall():
        table, keys = TABLES[MAIN_TABLES[section]], [k for k in keys if k and k not in MOVE_KEYS]
        by = [Column(key, "VARCHAR", "A column that splits the data.") for key in keys]
        yield View(
            f"{identifier(study)}.{identifier(name)}",
            _entry_query(study, name, table, by),
            description or table.comment,
            (*by, *table.own_columns, VERSION),
        )


def _entry_query(study: str, name: str, table: Table, by: list[Column]) -> str:
    entry = f"study = {literal(study)} AND name = {literal(name)}"
    own = [f"t.{identifier(column.name)}" for column in (*table.own_columns, VERSION)]
    keys = [f"k{i}.value AS {identifier(column.name)}" for i, column in enumerate(by)]
    joins = "".join(
        f" JOIN (SELECT segment, value FROM main.segments WHERE {entry}"
        f' AND "key" = {literal(column.name)}) k{i} ON k{i}.segment = t.segment'
        for i, column in enumerate(by)
    )
    return f"SELECT {', '.join(keys + own)} FROM main.{table.name} t{joins} WHERE {entry}"


def _described(table: Table) -> str:
    key = ("study", *table.key) if table.name == "promotions" else ("study", "version", *table.key)
    return f"{table.comment} Unique key: {', '.join(key)}."


def _comment(
    connection: Connection, kind: str, name: str, comment: str, columns: Iterable[Column]
) -> None:
    statements = [f"COMMENT ON {kind} {name} IS {literal(comment)}"] + [
        f"COMMENT ON COLUMN {name}.{identifier(c.name)} IS {literal(c.comment)}" for c in columns
    ]
    connection.execute(";".join(statements))
