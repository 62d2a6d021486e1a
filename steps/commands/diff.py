"""How far the results moved between two versions of a study, and what caused it."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ...errors import InputError
from ...reports.entry_lines import describe_place, format_segment
from ...reports.sections import Section, drop_blank_columns, format_value
from ...study.study import Item
from ...transforms.formulas import AXES
from ...warehouse.rows import Frames
from ...warehouse.tables import RESULTS
from ...warehouse.version import Version
from ..block import Block, Figures, list_blocks
from ..job import Outcome
from ..replay import parse_stored_study
from ..runner import Executor, run_entries, tabulate
from ..sources.run import read_stored_cells
from . import diff_causes as changes
from .comparison import align_rows, find_floors, flag_differences, measure_rounding

# Keys that say where the data are, or what holds a version. The others are method.
_NOT_METHOD = {"path", "published", "version", "sha256", "timeout_seconds", "credit"}
_NOT_METHOD |= {"require", "max_change"}


_PARAMETERS = Figures(
    "Parameters", "parameters", "estimate", own_key=("name", "segment", "candidate", "parameter")
)


def compare_versions(before: Version, after: Version, limit: int = 10) -> list[Section]:
    """The headline and the causes come first. `limit` cuts the tables that can be long."""
    inputs = changes.compare_facts(changes.list_inputs, before, after)
    software = changes.compare_facts(changes.list_software, before, after)
    settings = changes.compare_settings(before, after)
    blocks = list_blocks(before, after)
    derived = [block for block in blocks if not block.is_data]
    cells = {
        f: measure_moves(f, before, after) for block in blocks if block.is_data for f in block.diff
    }
    results = {f: measure_moves(f, before, after) for block in derived for f in block.diff}
    others = _find_other_moves(derived, before, after)
    moved = {name for moves in (*results.values(), others) for name in moves["name"]}
    new_data = {name for moves in cells.values() for name in moves["name"]} & set(inputs["name"])
    new_method = {
        name
        for name, key in settings[["name", "key"]].to_numpy()
        if key.split(".")[0].removesuffix(" (order)") not in _NOT_METHOD
    }
    causes = _assign_causes(before, after, moved, new_data, new_method, len(software) > 0)
    lines = list(_write_headlines(derived, before, after))
    lines = lines or ["Some results moved." if moved else "No result changed."]
    if moved and len(software):
        lines.append("The software changed too, and may account for part of any move.")
    mixed = causes["cause"].eq("data and method").any() and not new_data & new_method
    mixed = mixed and "withheld" not in after.record
    if mixed and (between := _run_on_earlier_data(before, after, new_data)):
        results = {f: _split_by_cause(f, moves, between) for f, moves in results.items()}
    by_segment = {"Methods chosen": changes.list_methods, "Tests failed": changes.list_failed_tests}
    listed = cells | {_PARAMETERS: measure_moves(_PARAMETERS, before, after)} | results
    sections = [
        Section("Inputs", (), drop_blank_columns(inputs)),
        Section(
            "Rows left out",
            (),
            drop_blank_columns(changes.compare_facts(changes.list_exclusions, before, after)),
        ),
        Section("Settings", (), drop_blank_columns(settings)),
        Section("Software", (), drop_blank_columns(software)),
        *(
            _list_first(t, changes.compare_facts(f, before, after), limit)
            for t, f in by_segment.items()
        ),
        *(_list_largest(figures.title, moves, limit) for figures, moves in listed.items()),
        Section("Other figures that moved", (), others),
    ]
    title = f"{after.study}: version {before.number} to {after.number or 'this draft'}"
    return [
        Section(title, lines, drop_blank_columns(causes)),
        *(s for s in sections if not s.empty),
    ]


def _write_headlines(blocks: list[Block], before: Version, after: Version) -> Iterator[str]:
    for figures in (figures for block in blocks for figures in block.headlines):
        words, moves = figures.title, measure_moves(figures, before, after)
        for move in moves.dropna(subset="change").head(1).to_dict("records"):
            at = [
                move["name"],
                format_segment(move["segment"]),
                describe_place(move, *AXES, "entry_age"),
            ]
            size = (
                f"{move['percent']:+.3g}%"
                if move["before"]
                else f"0 to {format_value(move['after'])}"
            )
            yield f"The largest move in {words} is {size} ({', '.join(filter(None, at))})."


def _list_first(title: str, table: pd.DataFrame, limit: int) -> Section:
    lines = [f"The first {limit:,} of {len(table):,}."] if len(table) > limit else []
    return Section(
        title, lines, drop_blank_columns(table.head(limit).rename(columns={"key": "segment"}))
    )


def _list_largest(title: str, moves: pd.DataFrame, limit: int) -> Section:
    counts = {
        "changed": moves["change"].count(),
        "added": moves["before"].isna().sum(),
        "removed": moves["after"].isna().sum(),
    }
    line = ", ".join(f"{count:,} {word}" for word, count in counts.items() if count)
    line += f". The {limit:,} largest moves:" if len(moves) > limit else "."
    return Section(title, [line] if len(moves) else [], drop_blank_columns(moves.head(limit)))


def measure_moves(figures: Figures, before: Version, after: Version) -> pd.DataFrame:
    """Changed figures by the size of their move, and then those added or removed."""
    columns = [*figures.key, figures.value]
    old, new = (figures.select(version[figures.table])[columns] for version in (before, after))
    rows = align_rows(old, new, figures.key).drop(columns="_merge")
    rows = rows.set_axis([*figures.key, "before", "after"], axis="columns")
    floor = 0.0 if figures.relative else measure_rounding(rows, ["before", "after"])
    rows = rows.loc[flag_differences(rows["before"], rows["after"], floor)]
    rows = rows.assign(change=rows["after"] - rows["before"])
    rows = rows.assign(percent=100 * rows["change"] / rows["before"].abs())
    order = "percent" if figures.relative else "change"
    rows = rows.sort_values(order, key=np.abs, ascending=False, kind="stable")
    for column, values in figures.last.items():
        rows = rows.iloc[np.argsort(rows[column].isin(values).to_numpy(), kind="stable")]
    return rows


def _find_other_moves(blocks: list[Block], before: Version, after: Version) -> pd.DataFrame:
    """For each entry, the other columns in which something moved, such as errors."""
    listed = {(figures.table, figures.value) for block in blocks for figures in block.diff}
    found: dict[str, list[str]] = {}
    for table in (*(table for block in blocks for table in block.tables), RESULTS["metrics"]):
        rows = align_rows(before[table.name], after[table.name], table.key)
        columns = [c.name for c in table.own_columns if not c.key]
        floors = find_floors(table, rows, columns)
        moved = {
            c: set(
                rows["name"][flag_differences(rows[f"{c}_before"], rows[f"{c}_after"], floors[c])]
            )
            for c in columns
            if (table.name, c) not in listed
        }
        for name in sorted(set().union(*moved.values())):
            own = [column for column, names in moved.items() if name in names]
            which = "" if own == columns else f" ({', '.join(own)})"
            found.setdefault(name, []).append(table.name + which)
    rows = [(name, "; ".join(tables)) for name, tables in found.items()]
    return pd.DataFrame(rows, columns=["name", "tables"])


def _assign_causes(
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


def _run_on_earlier_data(before: Version, after: Version, new_data: set[str]) -> Frames | None:
    """The later settings on the earlier data, which splits a move between the two causes."""

    def cells(item: Item) -> Outcome:
        return read_stored_cells(item.name, before if item.name in new_data else after)

    try:
        study = parse_stored_study(after)
        return tabulate(study, run_entries(study, cells, Executor()))
    except InputError:  # The later settings may need the later data.
        return None


def _split_by_cause(figures: Figures, moves: pd.DataFrame, between: Frames) -> pd.DataFrame:
    middle = between[figures.table][[*figures.key, figures.value]]
    value = moves.merge(middle, "left", on=figures.key)[figures.value].to_numpy()
    return moves.assign(from_method=value - moves["before"], from_data=moves["after"] - value)
