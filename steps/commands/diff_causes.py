"""What went into two versions, side by side: files, settings, software and methods."""

import json
import tomllib
from collections.abc import Callable, Iterator

import pandas as pd

from ...reports.entry_lines import flatten_settings
from ...reports.sections import format_count
from ...warehouse.version import Version

_COLUMNS = ["name", "key", "before", "after"]
_SHORT_HASH = 12
_Facts = Iterator[tuple[tuple[str, str], str]]
"""(entry, key) and the fact as text."""


def compare_facts(
    facts: Callable[[Version], _Facts], before: Version, after: Version
) -> pd.DataFrame:
    old, new = dict(facts(before)), dict(facts(after))
    rows = [(*k, old.get(k), new.get(k)) for k in old | new if old.get(k) != new.get(k)]
    return pd.DataFrame(rows, columns=_COLUMNS)


def compare_settings(before: Version, after: Version) -> pd.DataFrame:
    """Keys whose values differ, and tables whose keys stand in another order."""
    rows = compare_facts(_list_settings, before, after).to_numpy().tolist()
    old, new = dict(_list_settings(before)), dict(_list_settings(after))
    orders: list[dict[tuple[str, str], list[str]]] = [{}, {}]
    for order, facts in zip(orders, (old, new), strict=True):
        for name, key in (place for place in facts if place in old and place in new):
            table, _, rest = key.partition(".")
            order.setdefault((name, table), []).append(rest)
    rows += [
        (name, f"{table} (order)", ", ".join(keys), ", ".join(orders[1][name, table]))
        for (name, table), keys in orders[0].items()
        if keys != orders[1][name, table]
    ]
    return pd.DataFrame(rows, columns=_COLUMNS)


def _list_settings(version: Version) -> _Facts:
    for name in version.sections:
        for key, value in flatten_settings(version.settings(name)):
            yield (name, key), value
    for key, value in flatten_settings(
        tomllib.loads(version.record["study_text"]).get("release", {})
    ):
        yield ("[release]", key), value


def list_inputs(version: Version) -> _Facts:
    for file in version["inputs"].to_dict("records"):
        rows = "" if pd.isna(file["rows_read"]) else f", {format_count(file['rows_read'], 'row')}"
        yield (file["name"], file["path"]), file["sha256"][:_SHORT_HASH] + rows
    for row in version["lineage"].to_dict("records"):
        parent = f"{row['parent_study']}.{row['parent_name']}"
        yield (row["name"], parent), f"version {row['parent_version']}"


def list_exclusions(version: Version) -> _Facts:
    for row in version["exclusions"].to_dict("records"):
        yield (row["name"], row["reason"]), format_count(row["rows"], "row")


def list_software(version: Version) -> _Facts:
    yield ("", "gradua"), version.record["gradua_version"]
    for name, release in json.loads(version.record["libraries"]).items():
        yield ("", name), release[:_SHORT_HASH]


def list_methods(version: Version) -> _Facts:
    for fit in version["fits"].query("chosen").to_dict("records"):
        yield (fit["name"], fit["segment"]), f"{fit['method']} (candidate {fit['candidate']})"


def list_failed_tests(version: Version) -> _Facts:
    chosen = version["fits"].query("chosen")[["name", "segment", "candidate"]]
    tests = version["fit_tests"].merge(chosen).dropna(subset="passed")
    failed = tests.loc[~tests["passed"]].groupby(["name", "segment"])["test"].agg(", ".join)
    for fit in chosen.join(failed, on=["name", "segment"]).fillna("none").to_dict("records"):
        yield (fit["name"], fit["segment"]), fit["test"]
