"""The study's `sql`: one SELECT over the named files."""

import copy
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

import duckdb

from ...errors import InputError
from ..formats.sheet import RESERVED, file_of
from ..reading import Note
from ..sql.sandbox import Sandbox, column_types, literal, quote, scalar
from ..sql.syntax import Node, nodes, parse_select, replace_with, select_sql
from .columns import Columns
from .conditions import adapt, explained, mentioned
from .relation import Relation, plain_types
from .rows import Ledger

RESULT = "the result of `sql`"


def reshaped(
    box: Sandbox, sql: str, tables: Mapping[str, Columns], ledgers: Mapping[str, Ledger]
) -> tuple[Columns, Ledger]:
    """The query's result. Where each row comes from one row of one file, it keeps its number."""
    con, inputs = box.con, list(tables.values())
    tree = parse_select(con, sql, "sql", tables)
    for name, table in tables.items():
        own = f"SELECT * EXCLUDE (_file, _row) FROM ({table.relation.quick})"
        con.execute(f"CREATE VIEW {quote(name)} AS {own}")
    adapt(inputs, tree)
    view = box.new_name()
    with explained(inputs, tree, "sql"):
        con.execute(f"CREATE VIEW {view} AS {select_sql(con, tree)}")
        types = column_types(con, view)
    _refuse_repeated_names(con, tree)
    label = ", ".join(table.label for table in inputs)
    traced = _traced(box, tree, inputs[0], types) if len(inputs) == 1 else None
    place = f"{literal(f'{RESULT} on {label}')} AS _file"
    queries = traced or tuple(
        f"SELECT *, {place}, {number} AS _row FROM {view}"
        for number in ("NULL::BIGINT", "row_number() OVER ()")
    )
    relation = plain_types(Relation(*queries, columns=types), inputs[0].source)
    unnests = any(node.get("function_name") == "unnest" for node in nodes(tree))
    relation = replace(
        relation,
        style=replace(inputs[0].relation.style, percents={}),
        withheld=_withheld(relation, inputs),
        title="\n".join(table.relation.title for table in inputs),
        notes=tuple(note for table in inputs for note in table.relation.notes),
        repeats_rows=bool(traced) and (unnests or inputs[0].relation.repeats_rows),
    )
    ledger = Ledger(before_sql=sum(map(_row_counts, inputs), Counter()), traced=bool(traced))
    for name in tables:
        ledger.corrected_out.update(ledgers[name].corrected_out)
        ledger.notes.extend(ledgers[name].notes)
    cautions = [note for table in inputs for note in (*table.cautions, *_skipped(table, tree))]
    return Columns(
        con, inputs[0].source, relation, f"{RESULT} on {label}", cautions=cautions
    ), ledger


def _refuse_repeated_names(con: duckdb.DuckDBPyConnection, tree: Node) -> None:
    """In `SELECT *, 2 * deaths AS deaths`, the first of the two would be used."""
    names = [row[0].lower() for row in con.execute(f"DESCRIBE {select_sql(con, tree)}").fetchall()]
    for alias in (item.get("alias", "") for item in tree.get("select_list", ())):
        if names.count(alias.lower()) > 1:
            raise InputError(
                f"sql: it gives two columns named '{alias}'. To change a column, write "
                f"`SELECT * REPLACE (... AS {alias})`."
            )


def _skipped(table: Columns, tree: Node) -> list[Note]:
    """SQL's sum() passes over a missing value, which then counts as zero."""
    sums = [node for node in nodes(tree) if node.get("function_name") in ("sum", "fsum")]
    notes = []
    for column in dict.fromkeys(column for node in sums for column in mentioned(table, node)):
        blanks = f"SELECT count(*) - count({quote(column)}) FROM ({table.relation.quick})"
        if count := scalar(table.con, blanks):
            text = f"{count:,} rows of {table.label} have no '{column}'"
            notes.append(("caution", f"{text}. A sum in `sql` takes that for zero."))
    return notes


def _traced(
    box: Sandbox, tree: Node, table: Columns, types: Mapping[str, str]
) -> tuple[str, str] | None:
    """The query with `_file` and `_row` carried through, if that cannot change its result."""
    if (
        tree["type"] != "SELECT_NODE"
        or tree["from_table"]["type"] != "BASE_TABLE"
        or tree["from_table"]["column_name_alias"]
        or tree["cte_map"]["map"]
        or tree["group_expressions"]
        or tree["aggregate_handling"] != "STANDARD_HANDLING"
        or any(modifier["type"] != "ORDER_MODIFIER" for modifier in tree["modifiers"])
        or any(node.get("class") == "STAR" and node["columns"] for node in nodes(tree))
        or set(types) & set(RESERVED)
    ):
        return None
    tree, views = copy.deepcopy(tree), []
    if not any(item["class"] == "STAR" for item in tree["select_list"]):
        for name in ("_file", "_row"):
            tree["select_list"].append({})
            replace_with(box.con, tree["select_list"][-1], name)
    name, query = quote(tree["from_table"]["table_name"]), select_sql(box.con, tree)
    wanted = ", ".join([*map(quote, types), "_file", "_row"])
    for rows in (table.relation.quick, table.relation.numbered):
        views.append(f"WITH {name} AS NOT MATERIALIZED ({rows}) SELECT {wanted} FROM ({query})")
    try:
        column_types(box.con, views[0])
    except duckdb.BinderException:  # An aggregate over all rows has no one row behind it.
        return None
    return views[0], views[1]


def _withheld(result: Relation, inputs: list[Columns]) -> dict[str, tuple[str, ...]]:
    """A column that the query makes may hold a NULL from any column that it was given."""
    given = {name.lower() for table in inputs for name in table.columns}
    codes = {name.lower(): c for table in inputs for name, c in table.relation.withheld.items()}
    every = tuple(sorted({code for found in codes.values() for code in found}))
    return {
        name: codes.get(name.lower(), ()) if name.lower() in given else every
        for name in result.columns
    }


def _row_counts(table: Columns) -> Counter[str]:
    relation = table.relation
    count, rows = (
        ("count(DISTINCT _row)", relation.numbered)
        if relation.repeats_rows
        else ("count(*)", relation.quick)
    )
    counts = table.con.execute(f"SELECT _file, {count} FROM ({rows}) GROUP BY 1").fetchall()
    return sum((Counter({file_of(file): count}) for file, count in counts), Counter())
