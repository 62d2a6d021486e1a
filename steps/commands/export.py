"""Writing a stored version out, as a report or an export."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from ...errors import InputError
from ...reports.export import export_to
from ...reports.grids import spread_across
from ...reports.selection import Selection
from ...warehouse.column_names import name_result_column
from ...warehouse.integrity import require_intact
from ...warehouse.reading import Warehouse
from ...warehouse.tables import RESULTS
from ...warehouse.version import Version
from ..addresses import find, resolve_study_name, select_segments_by_entry
from ..block import find_block, list_blocks
from .small_cells import withhold_small_cells


@dataclass(frozen=True)
class ExportOptions:
    """The options of `gradua export` that shape what is written."""

    table: str | None = None
    across: str | None = None
    column: str | None = None
    decimals: int | None = None
    min_cell: int | None = None


def report_stored(
    warehouse: Warehouse,
    study: str,
    number: int | None,
    path: Path,
    segments: Sequence[str],
    min_cell: int | None = None,
) -> str:
    """Write a stored version's report, and say so."""
    from .report import write_report

    version = _check_intact(warehouse, warehouse.version(resolve_study_name(study), number))
    previous = _find_previous(warehouse, version)
    if min_cell is not None:
        version = withhold_small_cells(version, min_cell)
        previous = None if previous is None else withhold_small_cells(previous, min_cell)
    write_report(version, previous, path, segments)
    return f"Wrote {path}, {_describe_origin(warehouse, version, number)}{_add_notice(version)}"


def export_stored(
    warehouse: Warehouse,
    address: str,
    number: int | None,
    path: Path,
    segments: Sequence[str],
    options: ExportOptions,
) -> str:
    """Write a stored version's tables, and say what the file holds."""
    version, name = find(warehouse, address, number)
    labels, zeroed = select_segments_by_entry(version, name, segments), Counter[str]()
    _check_intact(warehouse, version)
    if options.min_cell is not None:
        version = withhold_small_cells(version, options.min_cell)
    if options.decimals is not None:
        version = _round_figures(version, labels, options, zeroed)
    selection = replace(_select(version, labels, options.table), decimals=options.decimals)
    if options.across is not None:
        selection = replace(selection, grid=_make_grid(selection, options.across, options.column))
    elif options.column is not None:
        raise InputError("--column picks the figure that --across spreads. Give both.")
    contents = export_to(selection, path)
    done = f"Wrote {path}: {contents}, {_describe_origin(warehouse, version, number)}"
    if zeroed.total():
        done += f" Rounding makes 0 of {zeroed.total():,} values of {', '.join(+zeroed)}."
    return done + _add_notice(version)


def _add_notice(version: Version) -> str:
    return f" {version.record['withheld']}" if "withheld" in version.record else ""


def _get_main_figure(version: Version, name: str, table: str | None) -> str | None:
    block = find_block(version, name)
    own = (figures for figures in block.diff if figures.table == (table or block.tables[0].name))
    return next((figures.value for figures in own), None)


def _round_figures(
    version: Version, names: Collection[str], options: ExportOptions, zeroed: Counter[str]
) -> Version:
    """`zeroed` counts the main figures that rounding loses altogether."""
    main = {options.column or _get_main_figure(version, name, options.table) for name in names}

    def load(table: str) -> pd.DataFrame:
        rows = version[table]
        figures = [c.name for c in RESULTS[table].own_columns if c.type == "DOUBLE" and not c.key]
        rounded = rows.round(dict.fromkeys(figures, options.decimals or 0))
        for column in main.intersection(figures):
            lost = (rounded[column] == 0) & (rows[column] != 0) & rows["name"].isin(names)
            zeroed[str(column)] += int(lost.sum())
        return rounded

    return Version(version.record, load)


def _make_grid(selection: Selection, across: str, column: str | None) -> pd.DataFrame:
    version, [name, *others] = selection.version, selection.results
    if others:
        raise InputError(f"--across lays out one entry. Name it, as in {version.study}.{name}.")
    rows, by = selection.entry(name, selection.table), version.by_columns(name)
    table = RESULTS[selection.table or find_block(version, name).tables[0].name]
    figure = column or _get_main_figure(version, name, selection.table)
    if figure is None:
        raise InputError(f"--across: say which figure of {table.name} to spread, with --column.")
    own_keys = [name_result_column(c.name, by) for c in table.own_columns if c.key]
    keys = [key for key in (*by, *own_keys) if key in rows]
    return spread_across(rows, keys, across, name_result_column(figure, by))


def _select(version: Version, labels: dict[str, list[str]], table: str | None) -> Selection:
    results = [name for name in labels if not find_block(version, name).is_data]
    sheets = [sheet for block in list_blocks(version) for sheet in block.sheets]
    sheet_per = {n: column for n in labels if (column := find_block(version, n).sheet_per)}
    return Selection(
        version, labels, table, results or list(labels), list(dict.fromkeys(sheets)), sheet_per
    )


def _check_intact(warehouse: Warehouse, version: Version) -> Version:
    with warehouse.connect() as connection:
        require_intact(connection, version.record)
    return version


def _find_previous(warehouse: Warehouse, version: Version) -> Version | None:
    """The version that was current when this one was built; or else the one built before it."""
    with warehouse.connect() as connection:
        [(number,)] = connection.execute(
            """SELECT arg_max(version, sequence) FROM history.promotions
            WHERE study = ? AND promoted_at < ? AND version < ?""",
            [version.study, version.record["created_at"], version.number],
        ).fetchall()
    number = number or version.record["version"] - 1
    return warehouse.version(version.study, number) if number else None


def _describe_origin(warehouse: Warehouse, version: Version, asked: int | None) -> str:
    origin = f"from {version.study} version {version.number}"
    if not version.record["current"]:
        return (
            f"{origin}, which is {'no longer current' if version.record['promoted'] else 'held'}."
        )
    latest = warehouse.records(version.study)[-1]
    if asked is None and not latest["promoted"]:
        return f"{origin}. A later one is held: for that, give --version {latest['version']}."
    return f"{origin}."
