"""Sources of kind `table`: columns of given rates."""

import re
from collections.abc import Mapping

from ...errors import Faults, InputError, suggest
from ...transforms.cells import COORDINATES, Conventions
from ..formats.sheet import is_capital_symbol, make_names_unique
from ..reading import Note, Reading
from ..settings.kinds import AXIS_ROLES, TableSource
from ..tables.columns import RowCheck
from ..tables.rows import SourceRows
from ..types.vocabulary import find_headings, find_scale, slugify
from .axes import SourceAxes, find_axes
from .bands import report_overlaps, resolve_overlaps, settle_spans
from .counts import find_label_columns, make_reading
from .placed_rows import PlacedRows, place_rows, report_repeats
from .totals import drop_total_segments


def read_table(source: TableSource, rows: SourceRows) -> Reading:
    faults, axes = Faults(), SourceAxes()
    with faults.gather():
        axes = find_axes(rows, source)
    for name in (*source.by, *(role for role, column in source.columns.items() if column)):
        with faults.gather():
            rows.require_column(name)
    faults.raise_any()
    used = {*axes.columns, *map(rows.require_column, source.by)}
    columns = _find_rate_columns(source, rows, used)
    values = {name: rows.read_measure(column) for name, column in columns.items()}
    checks: list[RowCheck] = [
        rows.check_readable(columns[n], v, "a number") for n, v in values.items()
    ]
    scales = _find_scales(source, columns)
    if twice := [c for name, c in columns.items() if rows.is_in_percent(c) and scales[name] != 1]:
        raise InputError(
            f"per: the percent signs in column '{twice[0]}' already scale it, so that 12% is "
            "0.12. Remove `per`, or give it only for other columns."
        )
    measures = {name: f"{values[name]} / {per!r}" for name, per in scales.items()}
    measures = _add_capitals(columns, measures)
    labels = find_label_columns(rows, {*used, *columns.values()})
    placed, found = place_rows(rows, source, axes, measures, labels, checks, source.by)
    drop_total_segments(placed)
    placed.leave_out(" AND ".join(f"{m} IS NULL" for m in placed.measures), "no value")
    settle_spans(placed)
    placed.notes += _note_unscaled(source, rows, columns)
    found += _report_missing_segments(placed) or report_repeats(placed, placed.keys)
    resolve_overlaps(placed)
    if found := found or report_overlaps(placed):
        raise InputError(*found)
    conventions = Conventions("table", **rows.relation.clocks)
    return make_reading(placed, placed.aggregate_cells("first({})"), conventions)


def _find_rate_columns(source: TableSource, rows: SourceRows, used: set[str]) -> dict[str, str]:
    """Name in formulas -> column, for each column of numbers."""
    renamed = {
        rows.require_column(n): n for n in source.columns if n not in (*AXIS_ROLES, *source.by)
    }
    columns = [
        column
        for column in rows.columns
        if column in renamed
        or (
            column not in used and not find_headings("sex", [column]) and _holds_rates(rows, column)
        )
    ]
    if not columns:
        raise InputError(
            f"{rows.label}: it has no column of numbers besides its ages, among: "
            f"{', '.join(rows.columns)}. Supply the rates, or name their column in `columns`."
        )
    columns.sort(key=lambda column: column not in renamed)
    taken = [*COORDINATES, *source.by]
    names = make_names_unique([*taken, *(slugify(renamed.get(c, c)) for c in columns)])[
        len(taken) :
    ]
    return dict(zip((name.lower() for name in names), columns, strict=True))


def _holds_rates(rows: SourceRows, column: str) -> bool:
    """True of a column of rates with a slip in it; not of a second column of age labels."""
    is_label = rows.columns[column] == "VARCHAR" and slugify(column).startswith(("age", "edad"))
    return not is_label and rows.holds_figures(column)


def _add_capitals(columns: Mapping[str, str], measures: Mapping[str, str]) -> dict[str, str]:
    """Beside lx, a formula must find Lx under its own spelling, not only as `lx_2`."""
    capitals = {
        re.sub(r"\W+", "_", symbol).strip("_"): measures[name]
        for name, column in columns.items()
        if (symbol := column.removesuffix("_2")) != column
        and is_capital_symbol(symbol, columns.values())
    }
    return {**measures, **capitals}


def _find_scales(source: TableSource, columns: Mapping[str, str]) -> dict[str, float]:
    if not isinstance(source.per, dict):
        return dict.fromkeys(columns, source.per)
    spellings = {slugify(column): name for name, column in columns.items()} | {
        n: n for n in columns
    }
    if unknown := [name for name in source.per if slugify(name) not in spellings]:
        raise InputError(
            *(f"per: there is no column '{n}'. {suggest(n, columns)}" for n in unknown)
        )
    return dict.fromkeys(columns, 1.0) | {
        spellings[slugify(n)]: per for n, per in source.per.items()
    }


def _note_unscaled(source: TableSource, rows: SourceRows, columns: Mapping[str, str]) -> list[Note]:
    """A file may say in words what its rates are per, which only the study can act on."""
    plain = [column for column in columns.values() if not rows.is_in_percent(column)]
    said = find_scale(" | ".join([*plain, rows.relation.title]))
    if not said or not plain or "per" in source.model_fields_set:
        return []
    text = f'{rows.label} speaks of "{said[0]}", but its figures are read as they stand.'
    return [("caution:rates_not_scaled", f"{text} To scale them, set `per = {said[1]}`.")]


def _report_missing_segments(placed: PlacedRows) -> list[str]:
    """Given rates are never added up, so a column that tells rows apart must be dealt with."""
    return [
        f"{placed.rows.label}: cells are repeated for each '{name}' "
        f"({', '.join(placed.list_labels(column)[:4])}). Put it in `by`, or pick one with `where`."
        for column, name in placed.others.items()
    ]
