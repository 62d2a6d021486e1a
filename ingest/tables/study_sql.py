"""The study's SQL, fitted to the columns that a file turned out to have.

A heading may be spelt in any case or named by its role; `age <= 90` works on labels such as
"110+", by their first age; and 'male' also finds "MALE" and "Hombres".
"""

import copy
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace

import duckdb

from ...errors import InputError, suggest
from ..formats.sheet import RESERVED, strip_sheet
from ..reading import Note
from ..sql.quoting import quote, quote_value
from ..sql.sandbox import Sandbox, describe_columns, fetch_value, summarise_error
from ..sql.syntax import (
    Node,
    find_comparisons,
    get_column_name,
    get_string,
    parse_select,
    replace_with,
    uses_time_zone,
    walk_nodes,
    write_expression,
    write_select,
)
from ..types.casting import holds_for_most
from ..types.dates import ISO, looks_like_date
from ..types.intervals import parse_band, parse_interval, parse_year
from ..types.numbers import is_number
from ..types.vocabulary import find_headings, normalise_label
from .columns import MOST_LABELS, Columns, write_lookup
from .relation import Relation, simplify_types
from .rows import RowAccount, may_be_quoted


def compile_condition(table: Columns, tree: Node, key: str) -> str:
    """The study's condition on a table's rows, checked and safe to put in a query."""
    if not any(node.get("class") in ("SUBQUERY", "LAMBDA") for node in walk_nodes(tree)):
        _respell_columns(table, tree, key)
    adapt_comparisons([table], tree)
    sql = write_expression(table.con, tree)
    with explain_refusal([table], tree, key):
        types = describe_columns(table.con, f"SELECT {sql} AS c FROM ({table.relation.quick})")
    if types != {"c": "BOOLEAN"}:
        raise InputError(f'{key}: it must be true or false for each row, as "age >= 60" is.')
    return sql


def _respell_columns(table: Columns, tree: Node, key: str) -> None:
    for node in [node for node in walk_nodes(tree) if get_column_name(node)]:
        name = get_column_name(node) or ""
        if (column := table.find_named(name)) is None:
            raise InputError(
                f"{key}: {table.label} has no column '{name}'. {suggest(name, table.columns)} "
                "Text goes in single quotes."
            )
        node["column_names"] = [column]


def find_mentioned_columns(table: Columns, tree: Node) -> list[str]:
    names = {name.lower() for node in walk_nodes(tree) if (name := get_column_name(node))}
    return [column for column in table.columns if column.lower() in names]


def adapt_comparisons(tables: Sequence[Columns], tree: Node) -> None:
    """Make comparisons with columns of text mean what they seem to."""
    if uses_time_zone(tree):
        text = "The study's SQL makes times with a zone. Their dates are those in UTC."
        tables[0].cautions.append(("assumption", f"{text} `AT TIME ZONE` picks another."))
    texts: dict[str, list[tuple[Columns, str]]] = {}
    for table in tables:
        for column in find_mentioned_columns(table, tree):
            if column in table.relation.doubts:
                raise table.explain_ambiguity(column, table.relation.doubts[column])
            if table.columns[column] == "VARCHAR":
                texts.setdefault(column.lower(), []).append((table, column))
    for node, constants in find_comparisons(tree, lambda name: name.lower() in texts):
        holders = texts[(get_column_name(node) or "").lower()]
        values = [get_string(constant) for constant in constants]
        written, (table, column) = ".".join(map(quote, node["column_names"])), holders[0]
        if sql := _read_as_ordered(table, column, values):
            replace_with(table.con, node, sql.replace(quote(column), written))
        elif meant := _find_respellings(holders, list(filter(None, values))):
            respelt = f"coalesce({write_lookup(written, meant, 'VARCHAR')}, {written})"
            replace_with(table.con, node, respelt)


def _find_respellings(
    holders: Sequence[tuple[Columns, str]], values: Sequence[str]
) -> dict[str, str]:
    """Each label in these columns that spells one of the values another way -> that value."""
    meant = {}
    for table, column in holders:
        labels = table.list_distinct(quote(column))
        if len(labels) <= MOST_LABELS:
            meant |= _match_labels(table, column, labels, values)
    return {label: value for label, value in meant.items() if label not in values}


def _read_as_ordered(table: Columns, column: str, constants: Sequence[str | None]) -> str | None:
    """SQL for a column of text as the numbers or dates that it is compared with."""
    if all(constant is None for constant in constants):
        labels = table.list_distinct(quote(column))
        if any(parse_year(label) and not label.isdigit() for label in labels):
            value, aside = table.read_year(column), "NULL"
        elif any(parse_band(label) and not is_number(label) for label in labels):
            exact = not all(i.is_whole for i in map(parse_interval, labels) if i)
            value, _, aside, _ = table.read_bands(column, exact=exact)
        else:
            value, aside = table.read_number(column), table.read_bands(column).reason
        what = "a number"
    elif all(constant and ISO(constant) for constant in constants) and table.is_date(column):
        value, aside, what = table.read_date(column), "NULL", "a date"
    else:
        return None
    check = table.check_readable(column, f"coalesce({value}::VARCHAR, {aside})", what)
    if faults := table.report_rows([check]):
        raise InputError(*faults)
    return value


def _match_labels(
    table: Columns, column: str, labels: Sequence[str], values: Sequence[str]
) -> dict[str, str]:
    """Each label that spells a value in any way -> that value. Codes such as a and A may differ."""
    codes = (
        set() if find_headings("sex", [column]) else {label for label in labels if len(label) == 1}
    )
    wanted = {
        normalise_label(value, column, labels): value for value in values if value not in codes
    }
    meanings = {label: normalise_label(label, column, labels) for label in labels}
    for key in sorted(wanted.keys() - meanings.values()):
        text = f"No row of {table.label} has '{wanted[key]}' in column '{column}'."
        hint = f" {suggest(wanted[key], labels)}" if may_be_quoted(table, labels) else ""
        table.cautions.append(("caution:label_not_found", text + hint))
    return {label: wanted[key] for label, key in meanings.items() if key in wanted}


@contextmanager
def explain_refusal(tables: Sequence[Columns], tree: Node, key: str) -> Iterator[None]:
    """Turn DuckDB's refusal of the study's SQL into a fault, with the rows that cause it."""
    try:
        yield
    except (duckdb.ProgrammingError, duckdb.NotSupportedError, duckdb.DataError) as error:
        causes = [
            fault for t in tables for fault in report_stray_text(t, find_mentioned_columns(t, tree))
        ]
        raise InputError(*(causes or [f"{key}: {summarise_error(error)}."])) from None


def report_stray_text(table: Columns, columns: Collection[str]) -> list[str]:
    """The rows that keep columns of numbers or dates from being read as such."""
    checks = []
    for column in columns:
        if table.columns[column] == "VARCHAR":
            values = table.list_distinct(quote(column))
            if holds_for_most(is_number, values) and not find_headings("age", [column]):
                checks.append(table.check_readable(column, table.read_number(column), "a number"))
            elif holds_for_most(looks_like_date, values):
                checks.append(table.check_readable(column, table.read_date(column), "a date"))
    return table.report_rows(checks)


RESULT = "the result of `sql`"


def run_study_sql(
    box: Sandbox, sql: str, tables: Mapping[str, Columns], ledgers: Mapping[str, RowAccount]
) -> tuple[Columns, RowAccount]:
    """The query's result. Where each row comes from one row of one file, it keeps its number."""
    con, inputs = box.con, list(tables.values())
    tree = parse_select(con, sql, "sql", tables)
    for name, table in tables.items():
        own = f"SELECT * EXCLUDE (_file, _row) FROM ({table.relation.quick})"
        con.execute(f"CREATE VIEW {quote(name)} AS {own}")
    adapt_comparisons(inputs, tree)
    view = box.make_name()
    with explain_refusal(inputs, tree, "sql"):
        con.execute(f"CREATE VIEW {view} AS {write_select(con, tree)}")
        types = describe_columns(con, view)
    _refuse_repeated_names(con, tree)
    label = ", ".join(table.label for table in inputs)
    traced = _trace_rows(box, tree, inputs[0], types) if len(inputs) == 1 else None
    place = f"{quote_value(f'{RESULT} on {label}')} AS _file"
    queries = traced or tuple(
        f"SELECT *, {place}, {number} AS _row FROM {view}"
        for number in ("NULL::BIGINT", "row_number() OVER ()")
    )
    relation = simplify_types(Relation(*queries, columns=types), inputs[0].source)
    unnests = any(node.get("function_name") == "unnest" for node in walk_nodes(tree))
    relation = replace(
        relation,
        style=replace(inputs[0].relation.style, percents={}),
        withheld=_carry_withheld_codes(relation, inputs),
        title="\n".join(table.relation.title for table in inputs),
        notes=tuple(note for table in inputs for note in table.relation.notes),
        repeats_rows=bool(traced) and (unnests or inputs[0].relation.repeats_rows),
    )
    ledger = RowAccount(before_sql=sum(map(_count_rows, inputs), Counter()), traced=bool(traced))
    for name in tables:
        ledger.corrected_out.update(ledgers[name].corrected_out)
        ledger.notes.extend(ledgers[name].notes)
    cautions = [
        note for table in inputs for note in (*table.cautions, *_note_skipped_blanks(table, tree))
    ]
    return Columns(
        con, inputs[0].source, relation, f"{RESULT} on {label}", cautions=cautions
    ), ledger


def _refuse_repeated_names(con: duckdb.DuckDBPyConnection, tree: Node) -> None:
    """In `SELECT *, 2 * deaths AS deaths`, the first of the two would be used."""
    names = [
        row[0].lower() for row in con.execute(f"DESCRIBE {write_select(con, tree)}").fetchall()
    ]
    for alias in (item.get("alias", "") for item in tree.get("select_list", ())):
        if names.count(alias.lower()) > 1:
            raise InputError(
                f"sql: it gives two columns named '{alias}'. To change a column, write "
                f"`SELECT * REPLACE (... AS {alias})`."
            )


def _note_skipped_blanks(table: Columns, tree: Node) -> list[Note]:
    """SQL's sum() passes over a missing value, which then counts as zero."""
    sums = [node for node in walk_nodes(tree) if node.get("function_name") in ("sum", "fsum")]
    notes = []
    for column in dict.fromkeys(
        column for node in sums for column in find_mentioned_columns(table, node)
    ):
        blanks = f"SELECT count(*) - count({quote(column)}) FROM ({table.relation.quick})"
        if count := fetch_value(table.con, blanks):
            text = f"{count:,} rows of {table.label} have no '{column}'"
            notes.append(
                ("caution:sum_skips_blanks", f"{text}. A sum in `sql` takes that for zero.")
            )
    return notes


def _trace_rows(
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
        or any(node.get("class") == "STAR" and node["columns"] for node in walk_nodes(tree))
        or set(types) & set(RESERVED)
    ):
        return None
    tree, views = copy.deepcopy(tree), []
    if not any(item["class"] == "STAR" for item in tree["select_list"]):
        for name in ("_file", "_row"):
            tree["select_list"].append({})
            replace_with(box.con, tree["select_list"][-1], name)
    name, query = quote(tree["from_table"]["table_name"]), write_select(box.con, tree)
    wanted = ", ".join([*map(quote, types), "_file", "_row"])
    for rows in (table.relation.quick, table.relation.numbered):
        views.append(f"WITH {name} AS NOT MATERIALIZED ({rows}) SELECT {wanted} FROM ({query})")
    try:
        describe_columns(box.con, views[0])
    except duckdb.BinderException:  # An aggregate over all rows has no one row behind it.
        return None
    return views[0], views[1]


def _carry_withheld_codes(result: Relation, inputs: list[Columns]) -> dict[str, tuple[str, ...]]:
    """A column that the query makes may hold a NULL from any column that it was given."""
    given = {name.lower() for table in inputs for name in table.columns}
    codes = {name.lower(): c for table in inputs for name, c in table.relation.withheld.items()}
    every = tuple(sorted({code for found in codes.values() for code in found}))
    return {
        name: codes.get(name.lower(), ()) if name.lower() in given else every
        for name in result.columns
    }


def _count_rows(table: Columns) -> Counter[str]:
    relation = table.relation
    count, rows = (
        ("count(DISTINCT _row)", relation.numbered)
        if relation.repeats_rows
        else ("count(*)", relation.quick)
    )
    counts = table.con.execute(f"SELECT _file, {count} FROM ({rows}) GROUP BY 1").fetchall()
    return sum((Counter({strip_sheet(file): count}) for file, count in counts), Counter())
