"""Setting two sets of rows side by side, and finding where they differ by more than rounding."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...reports.sections import format_count, format_value
from ...transforms.arrays import Array
from ...warehouse.tables.declaration import Column, Table
from ...warehouse.version import Version
from ..corrections import CORRECTIONS, Correction

RELATIVE_TOLERANCE = 1e-8
_ROUNDING = 1e-13
_WORDS = {"settings", "message", "definition", "detail"}
"""Columns that each release words afresh. The numbers that follow from them are compared."""


def align_rows(before: pd.DataFrame, after: pd.DataFrame, key: Sequence[str]) -> pd.DataFrame:
    """An outer join, with the suffixes _before and _after. `_merge` says where a row is."""
    return before.merge(
        after, "outer", on=list(key), suffixes=("_before", "_after"), indicator=True, sort=False
    )


def measure_rounding(rows: pd.DataFrame, columns: Sequence[str]) -> Array:
    """For each row, the difference that is only rounding, as in a reserve of 0.

    It is a tiny share of the largest number that the row's entry and segment has in these columns.
    """
    numbers = rows[list(columns)].select_dtypes("float").abs()
    largest = numbers.where(np.isfinite(numbers)).max(axis="columns").fillna(0)
    return _ROUNDING * largest.groupby([rows["name"], rows["segment"]]).transform("max").to_numpy()


def flag_differences(before: pd.Series, after: pd.Series, floor: Array | float = 0.0) -> Array:
    """Where two columns disagree: numbers beyond the tolerance, and anything else at all."""
    if before.dtype.kind != "f":
        same = (before == after).fillna(False) | (before.isna() & after.isna())
        return ~same.to_numpy(bool)
    return ~np.isclose(after, before, rtol=RELATIVE_TOLERANCE, atol=floor, equal_nan=True)


@dataclass(frozen=True)
class Mismatch:
    """One way in which an entry's stored rows differ from their rebuild."""

    entry: str
    table: str
    column: str | None
    """None where whole rows are on one side alone."""
    detail: str


def find_mismatches(
    table: Table,
    stored: Mapping[str, pd.DataFrame],
    rebuilt: Mapping[str, pd.DataFrame],
    newer: bool,
) -> Iterator[Mismatch]:
    """A `newer` release may add rows and fill columns, but must still give all that was stored."""
    if stored[table.name].empty and rebuilt[table.name].empty:
        return
    rows = align_rows(stored[table.name], rebuilt[table.name], table.key)
    yield from _find_lone_rows(table, rows, newer)
    rows = rows.loc[rows["_merge"] == "both"]
    columns = [c.name for c in table.body if not c.key and c.name not in _WORDS]
    floors = find_floors(table, rows, columns)
    for column in columns:
        before, after = f"{column}_before", f"{column}_after"
        if newer and rows[before].isna().all():
            continue
        moved = flag_differences(rows[before], rows[after], floors[column])
        for entry, wrong in rows.loc[moved].groupby("name"):
            was, now = (format_value(wrong[side].iloc[0], 12) or "NULL" for side in (before, after))
            detail = (
                f"{table.name}.{column}: {format_count(len(wrong), 'differing value')}, first "
                f"{_describe_first_row(table, wrong)}: stored {was}, rebuilt {now}."
            )
            yield Mismatch(str(entry), table.name, column, detail)


def find_floors(table: Table, rows: pd.DataFrame, columns: Sequence[str]) -> dict[str, Array]:
    """Column -> the difference in each aligned row that its rounding, or its method's, explains."""
    floor = measure_rounding(rows, [f"{column}_before" for column in columns])
    stated = {c.name: _get_stated_floor(c, rows) for c in table.body}
    return {column: np.fmax(floor, stated[column]) for column in columns}


def _get_stated_floor(column: Column, rows: pd.DataFrame) -> Array | float:
    """A floor by row is taken from the rebuild, so that altered rows cannot widen their own."""
    if isinstance(column.floor, str):
        return rows[f"{column.floor}_after"].to_numpy(float)
    return column.floor or 0.0


def _find_lone_rows(table: Table, rows: pd.DataFrame, newer: bool) -> Iterator[Mismatch]:
    lost, gained = rows["_merge"] == "left_only", rows["_merge"] == "right_only"
    if newer and table.name == "source_cells":
        # A further measure is an addition. A further cell means that the data were misread.
        gained &= rows["measure"].isin(rows.loc[~gained, "measure"].unique())
    elif newer:
        gained &= False
    for words, lone in {"stored but not rebuilt": lost, "missing": gained}.items():
        for entry, own in rows.loc[lone].groupby("name"):
            place = _describe_first_row(table, own)
            detail = f"{table.name}: {format_count(len(own), 'row')} {words}, first {place}."
            yield Mismatch(str(entry), table.name, None, detail)


def _describe_first_row(table: Table, rows: pd.DataFrame) -> str:
    first = {key: format_value(rows[key].iloc[0]) for key in table.key}
    return "at " + ", ".join(f"{key} {value}" for key, value in first.items() if value)


def explain_mismatches(
    version: Version, mismatches: Iterable[Mismatch]
) -> tuple[dict[Correction, list[Mismatch]], list[Mismatch]]:
    """The mismatches that each correction explains, and those that none does.

    A correction explains a later entry only if it explains a difference in one beneath it.
    """
    mismatches, explained = list(mismatches), {}
    for correction in CORRECTIONS if mismatches else ():
        entries = correction.find_entries(version)
        own = [m for m in mismatches if m.entry in entries and correction.covers(m.table, m.column)]
        later = version.find_dependents({m.entry for m in own}) if correction.spreads else set()
        if own:
            explained[correction] = own + [
                m for m in mismatches if m.entry in later and m not in own
            ]
    excused = {mismatch for group in explained.values() for mismatch in group}
    return explained, [mismatch for mismatch in mismatches if mismatch not in excused]
