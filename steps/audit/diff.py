"""What changed between two versions of a study, and what caused it."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...errors import InputError
from ...reports.sections import Section, trimmed
from ...study.study import Item
from ...transforms.cells import COORDINATES
from ...warehouse.rows import Frames
from ...warehouse.tables import RESULTS
from ...warehouse.version import Version
from ..job import Outcome
from ..replay import stored_study
from ..runner import Executor, run_entries, tabulate
from ..sources import from_version
from .comparing import aligned, differs

_NO_EFFECT = ("credit", "sha256", "timeout_seconds", "require", "max_change", "path", "version")
_OTHERS = (
    "expectancies",
    "health_expectancies",
    "projections",
    "metrics",
    "occupancy",
    "cash_flows",
)
_ORDER = " (order)"
_TINY = 1e-12


@dataclass(frozen=True)
class _Figures:
    title: str
    table: str
    value: str
    key: tuple[str, ...] = ()

    @property
    def columns(self) -> list[str]:
        return list(self.key or RESULTS[self.table].key)


_CELLS = _Figures(
    "Data cells", "source_cells", "value", ("name", "segment", *COORDINATES, "measure")
)
_PARAMETERS = _Figures(
    "Parameters", "parameters", "estimate", ("name", "segment", "candidate", "parameter")
)
_RESULTS = (
    _Figures("Rates (q)", "rates", "q"),
    _Figures("Life expectancy", "life_tables", "e"),
    _Figures("Prevalence", "prevalence", "fitted"),
    _Figures("Transition probabilities", "transitions", "probability"),
    _Figures("Values and premiums", "valuations", "value"),
    _Figures("Reserves", "reserves", "reserve"),
    _Figures("Reinsurance", "reinsurance", "value"),
)


def differences(before: Version, after: Version, limit: int = 10) -> list[Section]:
    inputs, settings, software = (
        _changes(f, before, after) for f in (_inputs, _settings, _software)
    )
    settings = _without_false_reorderings(settings)
    cells, others = _moves(_CELLS, before, after), _other_moves(before, after)
    results = {figures: _moves(figures, before, after) for figures in _RESULTS}
    moved = {name for moves in (*results.values(), others) for name in moves["name"]}
    new_data = set(cells["name"]) & set(inputs["name"])
    new_method = set(settings.loc[~settings["key"].isin(_NO_EFFECT), "name"])
    causes = _causes(before, after, moved, new_data, new_method, len(software) > 0)
    mixed = causes["cause"].eq("data and method").any() and not new_data & new_method
    if mixed and (between := _between(before, after, new_data)):
        results = {f: _attributed(f, moves, between) for f, moves in results.items()}
    tables = {
        "Inputs": inputs,
        "Rows left out": _changes(_exclusions, before, after),
        "Settings": settings,
        "Libraries": software,
        "Methods chosen": _changes(_methods, before, after),
        _CELLS.title: cells,
        _PARAMETERS.title: _moves(_PARAMETERS, before, after),
        **{figures.title: moves for figures, moves in results.items()},
        "Other figures that moved": others,
    }
    title = f"{after.study}: version {before.number} to {after.number or 'this check'}"
    return [
        Section(title, [] if len(causes) else ["No result changed."], causes),
        *(_section(title, table, limit) for title, table in tables.items() if len(table)),
    ]


def _other_moves(before: Version, after: Version) -> pd.DataFrame:
    """Every other column of results in which something moved, such as errors and cash flows."""
    listed, found = {(figures.table, figures.value) for figures in _RESULTS}, []
    for table in (
        RESULTS[name] for name in dict.fromkeys([*(f.table for f in _RESULTS), *_OTHERS])
    ):
        rows = aligned(before[table.name], after[table.name], table.key)
        moved = {
            c.name: rows["name"][differs(rows[f"{c.name}_before"], rows[f"{c.name}_after"], _TINY)]
            for c in table.own_columns
            if not c.key and (table.name, c.name) not in listed
        }
        for name in sorted({name for names in moved.values() for name in names.unique()}):
            columns = [column for column, names in moved.items() if (names == name).any()]
            found.append((name, table.name, ", ".join(columns)))
    return pd.DataFrame(found, columns=["name", "table", "columns"])


def _without_false_reorderings(settings: pd.DataFrame) -> pd.DataFrame:
    """An order is news only where the same keys are in it."""
    sides = (
        settings[side].fillna("").str.split(", ").map(frozenset) for side in ("before", "after")
    )
    return settings.loc[~settings["key"].str.endswith(_ORDER) | (next(sides) == next(sides))]


def _section(title: str, table: pd.DataFrame, limit: int) -> Section:
    if "change" not in table:
        return Section(title, (), trimmed(table))
    both = table["before"].notna() & table["after"].notna()
    counts = {
        "changed": both.sum(),
        "added": table["before"].isna().sum(),
        "removed": table["after"].isna().sum(),
    }
    line = ", ".join(f"{count:,} {word}" for word, count in counts.items() if count)
    return Section(title, [f"{line}; largest moves first."], trimmed(table.head(limit)))


def _moves(figures: _Figures, before: Version, after: Version) -> pd.DataFrame:
    """Changed figures by the size of their relative move, and then those added or removed."""
    old, new = (v[figures.table][[*figures.columns, figures.value]] for v in (before, after))
    rows = aligned(old, new, figures.columns).drop(columns="_merge")
    rows = rows.set_axis([*figures.columns, "before", "after"], axis="columns")
    floor = 1e-6 if figures.table == "reserves" else 0.0  # A reserve of 0 is only nearly so.
    rows = rows.loc[differs(rows["before"], rows["after"], floor)]
    rows = rows.assign(change=rows["after"] - rows["before"])
    rows = rows.assign(percent=100 * rows["change"] / rows["before"].abs())
    order = "change" if figures.table == "reserves" else "percent"
    return rows.sort_values(order, key=np.abs, ascending=False, kind="stable")


def _changes(facts: Any, before: Version, after: Version) -> pd.DataFrame:
    old, new = dict(facts(before)), dict(facts(after))
    rows = [(*k, old.get(k), new.get(k)) for k in old | new if old.get(k) != new.get(k)]
    return pd.DataFrame(rows, columns=["name", "key", "before", "after"])


_Fact = tuple[tuple[str, str], str]


def _inputs(version: Version) -> Iterator[_Fact]:
    for file in version["inputs"].to_dict("records"):
        yield (file["name"], file["path"]), f"{file['sha256'][:12]}, {file['rows_read']} rows"
    for row in version["lineage"].to_dict("records"):
        parent = f"{row['parent_study']}.{row['parent_name']}"
        yield (row["name"], parent), f"version {row['parent_version']}"


def _exclusions(version: Version) -> Iterator[_Fact]:
    for row in version["exclusions"].to_dict("records"):
        yield (row["name"], row["reason"]), f"{row['rows']} rows"


def _settings(version: Version) -> Iterator[_Fact]:
    def flattened(name: str, prefix: str, table: dict[str, Any]) -> Iterator[_Fact]:
        for key, value in table.items():
            if isinstance(value, dict):
                yield (name, f"{prefix}{key}{_ORDER}"), ", ".join(value)
                yield from flattened(name, f"{prefix}{key}.", value)
            else:
                yield (name, prefix + key), json.dumps(value, ensure_ascii=False)

    for entry in version["entries"].to_dict("records"):
        yield from flattened(entry["name"], "", json.loads(entry["settings"]))


def _software(version: Version) -> Iterator[_Fact]:
    for name, release in json.loads(version.record["libraries"]).items():
        yield ("", name), release[:12]


def _methods(version: Version) -> Iterator[_Fact]:
    for fit in version["fits"].query("chosen").to_dict("records"):
        yield (fit["name"], fit["segment"]), f"{fit['method']} (candidate {fit['candidate']})"


def _causes(
    before: Version,
    after: Version,
    moved: set[str],
    new_data: set[str],
    new_method: set[str],
    new_software: bool,
) -> pd.DataFrame:
    """For each entry whose results moved: what changed in it, or in anything that it uses."""
    sections = before.sections | after.sections
    rows = []
    for name in (name for name in sections if name in moved):
        used = after.ancestry(name) if name in after.sections else []
        data, method = [n for n in used if n in new_data], [n for n in used if n in new_method]
        cause = " and ".join(["data"] * bool(data) + ["method"] * bool(method))
        if name not in before.sections or name not in after.sections:
            cause, data, method = "entry added" if used else "entry removed", [], []
        fallback = "software" if new_software else "its use by other entries"
        rows.append((name, cause or fallback, ", ".join(data), ", ".join(method)))
    causes = pd.DataFrame(rows, columns=["name", "cause", "new_data_in", "new_settings_in"])
    return trimmed(causes) if rows else causes


def _between(before: Version, after: Version, new_data: set[str]) -> Frames | None:
    """The later settings on the earlier data, which splits a move between the two causes."""

    def cells(item: Item) -> Outcome:
        return from_version(item.name, before if item.name in new_data else after)

    study = stored_study(after)
    try:
        return tabulate(study, run_entries(study, cells, Executor()))
    except InputError:
        return None


def _attributed(figures: _Figures, moves: pd.DataFrame, between: Frames) -> pd.DataFrame:
    middle = between[figures.table][[*figures.columns, figures.value]]
    value = moves.merge(middle, "left", on=figures.columns)[figures.value].to_numpy()
    return moves.assign(from_method=value - moves["before"], from_data=moves["after"] - value)
