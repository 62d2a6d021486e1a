"""The columns of a given table that a formula names, made ready for a rate to read."""

import re
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from ...errors import InputError, suggest
from ...transforms.arrays import Array
from ...transforms.cells import Cells
from ...transforms.formulas import AXES, Formula
from ...transforms.rates.life_table_columns import LifeTableRows
from ...transforms.rates.rate import Scale
from ...transforms.rates.step_table import StepTable
from .segment_run import SegmentRun

GivenKey = Literal["mu", "q", "l"]


@dataclass(frozen=True)
class TableFormula:
    """A formula for mu or for yearly q, and the table that holds its columns."""

    formula: Formula
    scale: Scale
    table: StepTable | None = None


def find_columns(
    source: str, cells: Cells, formula: Formula, rates: Collection[str]
) -> dict[str, Array]:
    """The columns that the formula names, under its own spelling of them."""
    if cells.conventions.kind != "table":
        raise InputError(
            f"the source '{source}' is of kind {cells.conventions.kind}, but a formula reads a "
            'table. Give the source kind = "table"; or, to fit the formula, add method = "law".'
        )
    faults, columns = [], {}
    for name in formula.names:
        values = cells.measures.get(name, cells.measures.get(name.lower()))
        if name in rates and values is not None:
            faults.append(f"'{name}' is both a rate and a column of '{source}'. Rename the rate.")
        elif name in rates or name in AXES:
            continue
        elif values is None:
            hint = suggest(name, cells.measures)
            faults.append(f"'{name}' is neither a rate nor a column of '{source}'. {hint}")
        elif np.isnan(values).all():
            faults.append(f"the column '{name}' of '{source}' is empty. Supply its values.")
        else:
            columns[name] = values
    if faults:
        raise InputError(*faults)
    return columns


def read_columns(
    run: SegmentRun[Any],
    rows: LifeTableRows,
    columns: dict[str, Array],
    formula: Formula,
    key: GivenKey,
    evenly: bool,
) -> TableFormula:
    """Survivors, and a q that is for a whole band, become the rates of single years."""
    whole = [name for name, q in columns.items() if key == "q" and rows.holds_whole_band_q(name, q)]
    if key == "l":
        cells = rows.cells
        axes = {"age": cells.age_from, "duration": cells.duration_from, "year": cells.year}
        survivors = formula.evaluate(columns | {a: v for a, v in axes.items() if v is not None})
        name = next(iter(columns))
        columns = {name: rows.convert_survivors(survivors, _find_ultimate_survivors(rows))}
        formula, whole = Formula(name), [name]
        if np.isnan(columns[name]).all():
            raise InputError("l: a rate needs the survivors at two ages in a row. Supply more.")
    elif not whole:
        table = StepTable.of(replace(rows.cells, measures=columns))
        if key == "q":
            _check_whole_years(table, next(iter(columns)))
            _warn_of_bands(run, rows)
        return TableFormula(formula, key, table)
    if rows.wide.any():
        spread = "with events even in time" if evenly else "at a level intensity"
        run.note("assumption", f"The table's {key} is for whole bands, and is spread {spread}.")
    cells, scale = rows.spread_over_years(columns, whole, evenly)
    return TableFormula(formula, scale, StepTable.of(cells))


def convert_survivor_formula(formula: Formula) -> TableFormula:
    """q from a formula for l in age or duration, such as de Moivre's "100 - age"."""
    if not {"age", "duration"} & set(formula.names):
        raise InputError("l: the survivors never fall. Name a column, or write them by `age`.")
    clock = "duration" if "duration" in formula.names else "age"
    later = re.sub(rf"\b{clock}\b", f"({clock} + 1)", formula.text)
    return TableFormula(Formula(f"1 - max({later}, 0) / ({formula.text})"), "q")


def is_ultimate_column(cells: Cells, values: Array) -> bool:
    """Whether a select table has these values only in its open last duration."""
    if cells.conventions.age_is != "entry" or cells.duration_to is None:
        return False
    filled = ~np.isnan(values)
    return bool(filled.any() and np.isinf(cells.duration_to[filled]).all())


def select_ultimate_cells(cells: Cells, column: str, values: Array) -> Cells:
    """A select table's ultimate column is by attained age alone."""
    filled = ~np.isnan(values)
    ages, first = np.unique(cells.age_from[filled], return_index=True)
    if len(ages) < np.count_nonzero(filled):
        raise InputError(f"the column '{column}' must hold one value for each attained age.")
    return Cells(
        conventions=cells.conventions,
        age_from=ages,
        age_to=cells.age_to[filled][first],
        measures={column: values[filled][first]},
    )


def _find_ultimate_survivors(rows: LifeTableRows) -> Array | float:
    """The last select survivors of each age at entry run on into the ultimate column."""
    measures = rows.cells.measures
    column = next((c for c in measures if is_ultimate_column(rows.cells, measures[c])), None)
    if rows.axis != "duration" or column is None:
        return np.nan
    ultimate = select_ultimate_cells(rows.cells, column, measures[column])
    by_age = dict(zip(ultimate.age_from, ultimate.measures[column], strict=True))
    return np.array([by_age.get(age, np.nan) for age in rows.cells.age_from + rows.ends])


def _check_whole_years(table: StepTable, column: str) -> None:
    for axis, edges in table.edges.items():
        if len(odd := edges[edges % 1 != 0]):
            raise InputError(
                f"q is read once a year, but a cell of the table starts or ends at {axis} "
                f'{odd[0]:g}. If each q is for a year, give the intensity, as in mu = "-log(1 - '
                f'{column})". If it is for its own cell, give the source columns = {{ nqx = '
                f'"{column}" }}, and write q = "nqx".'
            )


def _warn_of_bands(run: SegmentRun[Any], rows: LifeTableRows) -> None:
    start, end = rows.cells.age_from, rows.cells.age_to
    if rows.axis == "age" and (wide := np.isfinite(end) & (end - start > 1)).any():
        run.note(
            "caution:banded_q",
            f"The table's q for ages {start[wide][0]:g}-{end[wide][0] - 1:g} is taken as that of "
            "each single year, and likewise in the other bands. If it is for the whole band, as "
            "in an abridged life table, name it `nqx` in the source's `columns`, or use "
            'l = "lx" or mu = "mx".',
        )
