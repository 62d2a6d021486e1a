"""Numbers from each record, such as a pension, by which cells stay apart for a glm."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from ...errors import InputError
from ...transforms.cells import COORDINATES, NUMBER_PREFIX
from ..reading import Note
from ..settings.records import RecordsSource
from ..tables.rows import SourceRows
from .rules import RecordRule

_MOST_EXACT_VALUES = 100
_QUANTILES = [0.001, 0.004, *(n / 100 for n in range(1, 100, 2)), 0.996, 0.999]
"""A number with more values is moved to the nearest of these, so that the cells stay few."""
_LIKE_CODES = range(3, 11)


@dataclass(frozen=True)
class RecordNumber:
    name: str
    alias: str
    """Its name among the spells."""
    value: str
    """SQL for it, as grouped."""
    distinct: int
    """How many values it has in the file."""

    @classmethod
    def of(cls, rows: SourceRows, name: str, alias: str) -> "RecordNumber":
        exact = rows.read_number(rows.require_column(name))
        [(distinct, quantiles)] = rows.con.sql(
            f"SELECT count(DISTINCT x), quantile_disc(x, {_QUANTILES}) "
            f"FROM (SELECT {exact} AS x FROM {rows.view} WHERE _kept)"
        ).fetchall()
        if not distinct:
            raise InputError(
                f"{rows.label}: a glm's formula names '{name}', which holds no numbers. For "
                "categories, add it to the source's `by`."
            )
        value = exact if distinct <= _MOST_EXACT_VALUES else _move_to_nearest(exact, quantiles)
        return cls(name, alias, value, distinct)

    @property
    def rule(self) -> RecordRule:
        fix = "Fill it in, or leave such records out with `where`"
        return RecordRule(f"{self.alias} IS NULL", f"'{self.name}' is empty, or is no number", fix)

    @property
    def note(self) -> Note:
        if self.distinct in _LIKE_CODES:
            return (
                "caution:codes_as_numbers",
                f"'{self.name}' enters a glm as a number, though it has only {self.distinct} "
                "values. If they are codes, add it to the source's `by`.",
            )
        moved = f", at the nearest of {len(_QUANTILES)} of its quantiles"
        moved *= self.distinct > _MOST_EXACT_VALUES
        return "assumption", f"'{self.name}' enters a glm as a number{moved}."


def separate_numbers(
    cells: pd.DataFrame, source: RecordsSource
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """From cells split by the numbers: the ordinary cells, and these on the axes needed."""
    if not (numbers := [NUMBER_PREFIX + name for name in source.numbers]):
        return cells, None
    places = [name for name in COORDINATES if name in cells]
    measures = [name for name in cells if name not in (*source.by, *places, *numbers)]
    axes = ("state", *source.numbers_over, *["duration"] * (source.age_is == "entry"))

    def total_by(keys: list[str]) -> pd.DataFrame:
        totals = cells.groupby([*source.by, *keys], dropna=False)[measures].sum()
        return pd.DataFrame(totals).reset_index()

    split = total_by([*(name for name in places if name.startswith(axes)), *numbers])
    if "age_from" not in split:
        split["age_from"] = split["age_to"] = np.nan
    return total_by(places), split


def _move_to_nearest(number: str, values: list[float]) -> str:
    """SQL for the nearest of the values. Zero stays as it is, since it often means none."""
    values = sorted({float(value) for value in values} - {0.0})
    cases = [f"WHEN {number} < {(a + b) / 2:.17e} THEN {a:.17e}" for a, b in pairwise(values)]
    last = f"WHEN {number} IS NOT NULL THEN {values[-1]:.17e}" if values else f"ELSE {number}"
    return f"CASE WHEN {number} = 0 THEN 0 {' '.join(cases)} {last} END::DOUBLE"
