"""How far the results moved between two versions of a study, and what caused it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...errors import InputError
from ...reports.entry_lines import place, segment_title
from ...reports.sections import Section, shown, trimmed
from ...study.study import Item
from ...transforms.cells import COORDINATES
from ...transforms.formulas import AXES
from ...warehouse.rows import Frames
from ...warehouse.tables import RESULTS
from ...warehouse.version import Version
from ..job import Outcome
from ..replay import stored_study
from ..runner import Executor, run_entries, tabulate
from ..sources.run import from_version
from . import diff_causes as changes
from .comparison import aligned, differs, rounding

# Keys that say where the data are, or what holds a version. The others are method.
_NOT_METHOD = {"path", "published", "version", "sha256", "timeout_seconds", "credit"}
_NOT_METHOD |= {"require", "max_change"}


@dataclass(frozen=True)
class _Figures:
    title: str
    table: str
    value: str
    own_key: tuple[str, ...] = ()

    @property
    def key(self) -> list[str]:
        return list(self.own_key or RESULTS[self.table].key)


_CELLS = _Figures(
    "Data cells", "source_cells", "value", ("name", "segment", *COORDINATES, "measure")
)
_PARAMETERS = _Figures(
    "Parameters", "parameters", "estimate", ("name", "segment", "candidate", "parameter")
)
_RATES = _Figures("Rates (q)", "rates", "q")
_VALUES = _Figures("Values and premiums", "valuations", "value")
_RESERVES = _Figures("Reserves", "reserves", "reserve")
_LISTED = (
    _RATES,
    _Figures("Life expectancy", "life_tables", "e"),
    _Figures("Prevalence", "prevalence", "fitted"),
    _Figures("Transition probabilities", "transitions", "probability"),
    _VALUES,
    _RESERVES,
    _Figures("Reinsurance", "reinsurance", "value"),
)
_RESULT_TABLES = (
    *(figures.table for figures in _LISTED),
    *("expectancies", "health_expectancies", "projections", "metrics", "occupancy", "cash_flows"),
)


def differences(before: Version, after: Version, limit: int = 10) -> list[Section]:
    """The headline and the causes come first. `limit` cuts the tables that can be long."""
    inputs = changes.changed(changes.inputs, before, after)
    software = changes.changed(changes.software, before, after)
    settings = changes.changed_settings(before, after)
    cells, others = _moves(_CELLS, before, after), _other_moves(before, after)
    results = {figures: _moves(figures, before, after) for figures in _LISTED}
    moved = {name for moves in (*results.values(), others) for name in moves["name"]}
    new_data = set(cells["name"]) & set(inputs["name"])
    new_method = {
        name
        for name, key in settings[["name", "key"]].to_numpy()
        if key.split(".")[0].removesuffix(" (order)") not in _NOT_METHOD
    }
    causes = _causes(before, after, moved, new_data, new_method, len(software) > 0)
    lines = list(_headlines(results)) or ["Some results moved." if moved else "No result changed."]
    if moved and len(software):
        lines.append("The software changed too, and may account for part of any move.")
    mixed = causes["cause"].eq("data and method").any() and not new_data & new_method
    if mixed and (between := _between(before, after, new_data)):
        results = {f: _attributed(f, moves, between) for f, moves in results.items()}
    by_segment = {"Methods chosen": changes.methods, "Tests failed": changes.failed_tests}
    listed = {_CELLS: cells, _PARAMETERS: _moves(_PARAMETERS, before, after)} | results
    sections = [
        Section("Inputs", (), trimmed(inputs)),
        Section("Rows left out", (), trimmed(changes.changed(changes.exclusions, before, after))),
        Section("Settings", (), trimmed(settings)),
        Section("Software", (), trimmed(software)),
        *(_first(t, changes.changed(f, before, after), limit) for t, f in by_segment.items()),
        *(_largest(figures.title, moves, limit) for figures, moves in listed.items()),
        Section("Other figures that moved", (), others),
    ]
    title = f"{after.study}: version {before.number} to {after.number or 'this draft'}"
    return [Section(title, lines, trimmed(causes)), *(s for s in sections if not s.empty)]


def _headlines(results: dict[_Figures, pd.DataFrame]) -> Iterator[str]:
    values = results[_VALUES].query("scenario == 'base'")
    for words, moves in (
        ("q", results[_RATES]),
        ("a premium", values.loc[values["item"] == "premium"]),
        ("the value of benefits", values.loc[values["item"] == "benefits"]),
    ):
        for move in moves.dropna(subset="change").head(1).to_dict("records"):
            at = [move["name"], segment_title(move["segment"]), place(move, *AXES, "entry_age")]
            size = f"{move['percent']:+.3g}%" if move["before"] else f"0 to {shown(move['after'])}"
            yield f"The largest move in {words} is {size} ({', '.join(filter(None, at))})."


def _first(title: str, table: pd.DataFrame, limit: int) -> Section:
    lines = [f"The first {limit:,} of {len(table):,}."] if len(table) > limit else []
    return Section(title, lines, trimmed(table.head(limit).rename(columns={"key": "segment"})))


def _largest(title: str, moves: pd.DataFrame, limit: int) -> Section:
    counts = {
        "changed": moves["change"].count(),
        "added": moves["before"].isna().sum(),
        "removed": moves["after"].isna().sum(),
    }
    line = ", ".join(f"{count:,} {word}" for word, count in counts.items() if count)
    line += f". The {limit:,} largest moves:" if len(moves) > limit else "."
    return Section(title, [line] if len(moves) else [], trimmed(moves.head(limit)))


def _moves(figures: _Figures, before: Version, after: Version) -> pd.DataFrame:
    """Changed figures by the size of their move, and then those added or removed.

    Moves are relative, except in reserves, which pass through zero. A variance moves as a square,
    and would crowd out the values, so it comes last.
    """
    old, new = (v[figures.table][[*figures.key, figures.value]] for v in (before, after))
    rows = aligned(old, new, figures.key).drop(columns="_merge")
    rows = rows.set_axis([*figures.key, "before", "after"], axis="columns")
    floor = rounding(rows, ["before", "after"]) if figures is _RESERVES else 0.0
    rows = rows.loc[differs(rows["before"], rows["after"], floor)]
    rows = rows.assign(change=rows["after"] - rows["before"])
    rows = rows.assign(percent=100 * rows["change"] / rows["before"].abs())
    order = "change" if figures is _RESERVES else "percent"
    rows = rows.sort_values(order, key=np.abs, ascending=False, kind="stable")
    if figures is _VALUES:
        rows = rows.sort_values("item", key=lambda items: items == "variance", kind="stable")
    return rows


def _other_moves(before: Version, after: Version) -> pd.DataFrame:
    """For each entry, the other columns in which something moved, such as errors."""
    listed = {(figures.table, figures.value) for figures in _LISTED}
    found: dict[str, list[str]] = {}
    for table in (RESULTS[name] for name in _RESULT_TABLES):
        rows = aligned(before[table.name], after[table.name], table.key)
        columns = [c.name for c in table.own_columns if not c.key]
        floor = rounding(rows, [f"{column}_before" for column in columns])
        moved = {
            c: set(rows["name"][differs(rows[f"{c}_before"], rows[f"{c}_after"], floor)])
            for c in columns
            if (table.name, c) not in listed
        }
        for name in sorted(set().union(*moved.values())):
            own = [column for column, names in moved.items() if name in names]
            which = "" if own == columns else f" ({', '.join(own)})"
            found.setdefault(name, []).append(table.name + which)
    rows = [(name, "; ".join(tables)) for name, tables in found.items()]
    return pd.DataFrame(rows, columns=["name", "tables"])


def _causes(
    before: Version,
    after: Version,
    moved: set[str],
    new_data: set[str],
    new_method: set[str],
    new_software: bool,
) -> pd.DataFrame:
    """For each entry whose results moved: what changed in it, or in anything that it uses."""
    rows = []
    for name in (name for name in before.sections | after.sections if name in moved):
        used = after.ancestry(name) if name in after.sections else []
        data, method = [n for n in used if n in new_data], [n for n in used if n in new_method]
        cause = " and ".join(["data"] * bool(data) + ["method"] * bool(method))
        if name not in before.sections or name not in after.sections:
            cause, data, method = "entry added" if used else "entry removed", [], []
        fallback = "software" if new_software else "its use by other entries"
        rows.append((name, cause or fallback, ", ".join(data), ", ".join(method)))
    return pd.DataFrame(rows, columns=["name", "cause", "new_data_in", "new_settings_in"])


def _between(before: Version, after: Version, new_data: set[str]) -> Frames | None:
    """The later settings on the earlier data, which splits a move between the two causes."""

    def cells(item: Item) -> Outcome:
        return from_version(item.name, before if item.name in new_data else after)

    try:
        study = stored_study(after)
        return tabulate(study, run_entries(study, cells, Executor()))
    except InputError:  # The later settings may need the later data.
        return None


def _attributed(figures: _Figures, moves: pd.DataFrame, between: Frames) -> pd.DataFrame:
    middle = between[figures.table][[*figures.key, figures.value]]
    value = moves.merge(middle, "left", on=figures.key)[figures.value].to_numpy()
    return moves.assign(from_method=value - moves["before"], from_data=moves["after"] - value)
