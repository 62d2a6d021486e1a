"""CSV in which users' text stays text."""

from pathlib import Path
from typing import TextIO

import pandas as pd

# A spreadsheet runs a cell that starts with one of these, unless it is a plain number.
_FORMULA_START = r"^(?![+-]?\d+(?:[.,]\d+)?\Z)(?=\s*[=+\-@]|[\t\r])"


def write_csv(frame: pd.DataFrame, target: Path | TextIO) -> None:
    """Text that a spreadsheet would run as a formula gets an apostrophe in front."""
    safe = frame.set_axis(_defuse_formulas(pd.Series(frame.columns, dtype="str")), axis="columns")
    for position, dtype in enumerate(frame.dtypes):
        if dtype.kind == "O":
            safe.isetitem(position, _defuse_formulas(frame.iloc[:, position].astype("str")).array)
    safe.to_csv(target, index=False, lineterminator="\n")


def _defuse_formulas(values: pd.Series) -> pd.Series:
    distinct = values.dropna().drop_duplicates().astype(object)
    risky = distinct[distinct.str.contains(_FORMULA_START)]
    return values.mask(values.isin(risky), "'" + values) if len(risky) else values
