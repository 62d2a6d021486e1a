"""The study's own SQL as a tree: checked, so that it reaches only its files, and adapted."""

import json
import re
from collections.abc import Callable, Collection, Iterator
from typing import Any

import duckdb

from ...errors import InputError, suggest
from ..limits import MOST_SQL_CHARACTERS
from .quoting import quote_value
from .sandbox import fetch_value

Node = dict[str, Any]
_ROW_MAKERS = {"range", "generate_series", "unnest"}
_OUTSIDE = {"current_setting", "getenv", "getvariable", "version", "sleep_ms", "write_log"}
_UNSTEADY = {
    "random", "setseed", "uuid", "uuidv4", "uuidv7", "gen_random_uuid", "now", "today",
    "current_date", "current_time", "current_timestamp", "localtime", "localtimestamp",
    "get_current_time", "get_current_timestamp", "current_localtime", "current_localtimestamp",
    "transaction_timestamp",
}  # fmt: skip
_UNSTEADY_CALLS = {
    "ago", "pg_conf_load_time", "pg_postmaster_start_time", "txid_current", "nextval", "currval",
    "setval", "current_connection_id", "current_query", "current_query_id", "stats", "vector_type",
    "current_transaction_id",
}  # fmt: skip


_BARE_END = re.compile(
    r"""'[^']*'|"[^"]*"|((?:[(,=<>+-]|\b(?:select|where|and|or|not|when|then|else|between|by)\b)"""
    r"\s*)end\b",
    re.IGNORECASE,
)
"""Quoted text; or the column `end`, where SQL's own END cannot stand."""


def walk_nodes(tree: Any) -> Iterator[Node]:
    """Every node, each before those inside it."""
    waiting = [tree]
    while waiting:
        item = waiting.pop()
        if isinstance(item, dict):
            yield item
            waiting.extend(item.values())
        elif isinstance(item, list):
            waiting.extend(item)


def parse_select(
    con: duckdb.DuckDBPyConnection, sql: str, key: str, tables: Collection[str]
) -> Node:
    """The tree of one SELECT that reads only `tables`."""
    if len(sql) > MOST_SQL_CHARACTERS:
        raise InputError(f"{key}: it is over {MOST_SQL_CHARACTERS:,} characters long. Shorten it.")
    try:
        parsed = _serialise_sql(con, sql)
        if parsed["error"]:
            parsed = _serialise_sql(
                con, _BARE_END.sub(lambda m: m[1] + '"end"' if m[1] else m[0], sql)
            )
    except RecursionError:
        raise InputError(f"{key}: it is nested too deeply. Simplify it.") from None
    if "expression depth" in parsed.get("error_message", ""):
        raise InputError(f"{key}: it is nested too deeply. Simplify it.")
    if parsed["error"] and parsed["error_type"] == "parser":
        raise InputError(f"{key}: {parsed['error_message'].splitlines()[0]}. Check the SQL.")
    if parsed["error"] or len(parsed["statements"]) != 1:
        raise InputError(
            f"{key}: only one SELECT is allowed, over the source's own files. "
            "A PIVOT must list its values, with IN."
        )
    tree = parsed["statements"][0]["node"]
    own = [
        entry["key"]
        for node in walk_nodes(tree)
        for entry in node.get("cte_map", {}).get("map", ())
    ]
    for node in walk_nodes(tree):
        _check_node(node, key, [*tables, *own])
    return tree


def _check_node(node: Node, key: str, tables: Collection[str]) -> None:
    only = "It can reach only the source's own files, by their names in `path`."
    if node.get("type") == "BASE_TABLE":
        name = ".".join(filter(None, (node[f"{p}_name"] for p in ("catalog", "schema", "table"))))
        if name.lower() not in map(str.lower, tables):
            raise InputError(f"{key}: there is no table '{name}'. {only} {suggest(name, tables)}")
    function = node.get("function_name", "").lower()
    if node.get("type") == "TABLE_FUNCTION":
        function = node["function"].get("function_name", "").lower()
    if function in _OUTSIDE or (
        node.get("type") == "TABLE_FUNCTION" and function not in _ROW_MAKERS
    ):
        raise InputError(f"{key}: {function}() is not allowed. {only}")
    if node.get("sample"):
        raise InputError(f"{key}: a sample would differ at each build. Pick rows by their values.")
    if node.get("type") == "SHOW_REF":
        raise InputError(f"{key}: SHOW, DESCRIBE and SUMMARIZE are not allowed. {only}")
    if function == "age" and len(get_arguments(node)) + bool(node.get("schema")) < 2:
        raise InputError(
            f"{key}: age() of one date counts to today, so it would give another result at each "
            "build. Give the day to count to, as in age(date '2020-01-01', birth)."
        )
    name = function or get_column_name(node) or ""
    if name.lower() in _UNSTEADY or function in _UNSTEADY_CALLS:
        raise InputError(
            f"{key}: {name} would give another result at each build. Write a fixed value."
        )


def parse_expression(
    con: duckdb.DuckDBPyConnection, text: str, key: str, tables: Collection[str] = ()
) -> Node:
    """The tree of one expression, such as a condition."""
    tree = parse_select(con, f"SELECT 1 WHERE {text}\n", key, tables)
    extras = ("modifiers", "group_expressions", "having", "qualify")
    if tree["type"] != "SELECT_NODE" or any(tree.get(extra) for extra in extras):
        raise InputError(f'{key}: it must be one condition, such as "age >= 60". Use `sql`.')
    return tree["where_clause"]


def write_select(con: duckdb.DuckDBPyConnection, tree: Node) -> str:
    document = json.dumps({"error": False, "statements": [{"node": tree}]})
    return fetch_value(con, f"SELECT json_deserialize_sql({quote_value(document)})")


def write_expression(con: duckdb.DuckDBPyConnection, tree: Node) -> str:
    select = _parse_own_select(con, "1") | {"select_list": [tree]}
    return f"({write_select(con, select).removeprefix('SELECT ')})"


def replace_with(con: duckdb.DuckDBPyConnection, node: Node, sql: str) -> None:
    """Turn a node into the expression `sql`, which is ours and needs no check."""
    node.clear()
    node.update(_parse_own_select(con, sql)["select_list"][0])


def _parse_own_select(con: duckdb.DuckDBPyConnection, sql: str) -> Node:
    return _serialise_sql(con, f"SELECT {sql}")["statements"][0]["node"]


def _serialise_sql(con: duckdb.DuckDBPyConnection, sql: str) -> Node:
    return json.loads(fetch_value(con, f"SELECT json_serialize_sql({quote_value(sql)})"))


def get_column_name(node: Node) -> str | None:
    return node["column_names"][-1] if node.get("class") == "COLUMN_REF" else None


def get_arguments(node: Node) -> list[Node]:
    return node.get("arguments") or node.get("children") or []


def uses_time_zone(tree: Node) -> bool:
    """Whether the SQL makes a time that has a zone, whose date depends on the zone in force."""
    return bool(re.search(r"(?i)to_timestamp|timestamptz|time zone", json.dumps(tree)))


def get_string(node: Node) -> str | None:
    """The value of a string constant. DuckDB 1 and 2 spell constants differently."""
    if node.get("class") != "CONSTANT":
        return None
    if "literal" in node:
        return node["literal"]["text"] if node["literal"]["kind"] == "STRING" else None
    return node["value"]["value"] if node["value"]["type"]["id"] == "VARCHAR" else None


def find_comparisons(tree: Node, wanted: Callable[[str], object]) -> list[tuple[Node, list[Node]]]:
    """Each wanted column that is compared with constants, and those constants."""
    found = []
    for node in walk_nodes(tree):
        if node.get("class") == "COMPARISON":
            sides = [node["left"], node["right"]]
        elif node.get("class") == "BETWEEN":
            sides = [node["input"], node["lower"], node["upper"]]
        elif node.get("type") in ("COMPARE_IN", "COMPARE_NOT_IN"):
            sides = node["children"]
        else:
            continue
        constants = [side for side in sides if side.get("class") == "CONSTANT"]
        others = [side for side in sides if side.get("class") != "CONSTANT"]
        if len(others) == 1 and (name := get_column_name(others[0])) and wanted(name):
            found.append((others[0], constants))
    return found


def split_conjunction(tree: Node) -> list[Node]:
    """The conditions that AND joins."""
    if tree.get("type") != "CONJUNCTION_AND":
        return [tree]
    return [part for child in tree["children"] for part in split_conjunction(child)]
