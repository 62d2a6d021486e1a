"""Creating the warehouse's tables, views and macros from their declarations."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

from ..ingest.sql.quoting import quote, quote_value
from .column_names import name_result_column
from .connection import Connection
from .format import record_format
from .macros import MACROS
from .tables import MAIN_TABLES, TABLES
from .tables.audit import LOGS
from .tables.declaration import VERSION, Column, Table
from .version import MOVE_KEYS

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
    migrate_warehouse(connection)


def migrate_warehouse(connection: Connection) -> None:
    """Add each declared table and column that the file lacks, and make the views again."""
    stored = list_stored_columns(connection)
    for table in TABLES.values():
        name, present = f"history.{table.name}", stored.get(table.name, ())
        missing = [f"{quote(c.name)} {c.type}" for c in table.columns if c.name not in present]
        if present:
            for column in missing:
                connection.execute(f"ALTER TABLE {name} ADD COLUMN {column}")
        else:
            connection.execute(f"CREATE TABLE {name} ({', '.join(missing)})")
        _write_comments(connection, "TABLE", name, _describe_table(table), table.columns)
    record_format(connection)
    create_views(connection)


def list_stored_columns(connection: Connection) -> dict[str, list[str]]:
    """Table -> its columns, as this file's `history` has them."""
    query = """SELECT table_name, list(column_name ORDER BY column_index) FROM duckdb_columns()
        WHERE database_name = current_database() AND schema_name = 'history' GROUP BY ALL"""
    return dict(connection.execute(query).fetchall())


def create_views(connection: Connection, shown: str = CURRENT) -> None:
    """Make `main` and each study's schema show the versions that the query `shown` selects."""
    for table in TABLES.values():
        connection.execute(
            f"""CREATE OR REPLACE VIEW main.{table.name} AS
            SELECT h.* FROM history.{table.name} h JOIN ({shown}) shown USING (study, version)"""
        )
        comment = f"{_describe_table(table)} Current versions only: history.{table.name} has all."
        _write_comments(connection, "VIEW", f"main.{table.name}", comment, table.columns)
    create_macros(connection)
    for (study,) in connection.execute("SELECT study FROM main.versions").fetchall():
        create_study_views(connection, study)


def create_macros(connection: Connection) -> None:
    for macro in MACROS:
        connection.execute(macro.sql)
        connection.execute(f"COMMENT ON MACRO main.{macro.name} IS {quote_value(macro.comment)}")


def create_study_views(connection: Connection, study: str) -> None:
    """The views of the current version's entries. Anything else in the schema stays."""
    connection.execute(f"CREATE SCHEMA IF NOT EXISTS {quote(study)}")
    names = "SELECT DISTINCT name FROM history.entries WHERE study = ?"
    suffixes = ["", *(f"__{table.name}" for table in TABLES.values() if table.has_view)]
    ours = {name + s for (name,) in connection.execute(names, [study]).fetchall() for s in suffixes}
    views = """SELECT view_name FROM duckdb_views()
        WHERE database_name = current_database() AND schema_name = ?"""
    for (name,) in connection.execute(views, [study]).fetchall():
        if name in ours:
            connection.execute(f"DROP VIEW {quote(study)}.{quote(name)}")
    for view in list_entry_views(connection, study):
        connection.execute(f"CREATE VIEW {view.name} AS {view.query}")
        _write_comments(connection, "VIEW", view.name, view.comment, view.columns)


@dataclass(frozen=True)
class View:
    name: str
    query: str
    comment: str
    columns: tuple[Column, ...]


def list_entry_views(connection: Connection, study: str) -> Iterator[View]:
    """The views that a study's schema should have, given the columns that the file has."""
    entries = """
        SELECT e.name, e.section, e.description, list(DISTINCT s.key ORDER BY s.key)
        FROM main.entries e LEFT JOIN main.segments s USING (study, name)
        WHERE study = ? GROUP BY ALL"""
    stored = list_stored_columns(connection)
    found = connection.execute(entries, [study]).fetchall()
    further = _list_further_tables(connection, study) if "approvals" in stored else []
    for name, section, description, keys in found:
        by = [key for key in keys if key and key not in MOVE_KEYS]
        main = TABLES[MAIN_TABLES[section]]
        tables = {f"{name}__{table.name}": table for entry, table in further if entry == name}
        for view, table in {name: main, **tables}.items():
            if view == name or all(view != other for other, *_ in found):
                own = [c for c in table.own_columns if c.name in stored[table.name]]
                comment = (description if table is main else None) or table.comment
                yield _define_view(study, name, view, comment, table, by, own)


def _list_further_tables(connection: Connection, study: str) -> list[tuple[str, Table]]:
    """Each entry with rows in a table that has views. A file of format 1 has no such views."""
    parts = (
        f"SELECT DISTINCT name, {quote_value(table.name)} FROM main.{table.name} WHERE study = $1"
        for table in TABLES.values()
        if table.has_view
    )
    found = connection.execute(" UNION ALL ".join(parts), [study]).fetchall()
    return [(name, TABLES[table]) for name, table in found]


def _define_view(
    study: str, entry: str, view: str, comment: str, table: Table, by: list[str], own: list[Column]
) -> View:
    rows = f"study = {quote_value(study)} AND name = {quote_value(entry)}"
    keys = {
        f"k{i}.value": Column(key, "VARCHAR", "A column that splits the data.")
        for i, key in enumerate(by)
    }
    results = {
        f"t.{quote(column.name)}": replace(column, name=name_result_column(column.name, by))
        for column in (*own, VERSION)
    }
    shown = keys | results
    joins = "".join(
        f" LEFT JOIN (SELECT segment, value FROM main.segments WHERE {rows}"
        f' AND "key" = {quote_value(key)}) k{i} ON k{i}.segment = t.segment'
        for i, key in enumerate(by)
    )
    columns = ", ".join(f"{value} AS {quote(column.name)}" for value, column in shown.items())
    return View(
        f"{quote(study)}.{quote(view)}",
        f"SELECT {columns} FROM main.{table.name} t{joins} WHERE {rows}",
        comment,
        tuple(shown.values()),
    )


def _describe_table(table: Table) -> str:
    key = ("study", *table.key) if table in LOGS else ("study", "version", *table.key)
    return f"{table.comment} Unique key: {', '.join(key)}."


def _write_comments(
    connection: Connection, kind: str, name: str, comment: str, columns: Iterable[Column]
) -> None:
    statements = [f"COMMENT ON {kind} {name} IS {quote_value(comment)}"] + [
        f"COMMENT ON COLUMN {name}.{quote(c.name)} IS {quote_value(c.comment)}" for c in columns
    ]
    connection.execute(";".join(statements))
