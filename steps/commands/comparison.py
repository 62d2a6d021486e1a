"""Setting two versions' rows side by side."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ...transforms.arrays import Array

RELATIVE_TOLERANCE = 1e-8
_ROUNDING = 1e-13


def aligned(before: pd.DataFrame, after: pd.DataFrame, key: Sequence[str]) -> pd.DataFrame:
    """An outer join, with the suffixes _before and _after. `_merge` says where a row is."""
    return before.merge(
        after, "outer", on=list(key), suffixes=("_before", "_after"), indicator=True, sort=False
    )


def rounding(rows: pd.DataFrame, columns: Sequence[str]) -> Array:
    """For each row, the difference that is only rounding, as in a reserve of 0.

    It is a tiny share of the largest number that the row's entry and segment has in these columns.
    """
    numbers = rows[list(columns)].select_dtypes("float").abs()
    largest = numbers.where(np.isfinite(numbers)).max(axis="columns").fillna(0)
    return _ROUNDING * largest.groupby([rows["name"], rows["segment"]]).transform("max").to_numpy()


def differs(before: pd.Series, after: pd.Series, floor: Array | float = 0.0) -> Array:
    """Where two columns disagree: numbers beyond the tolerance, and anything else at all."""
    if before.dtype.kind != "f":
        same = (before == after).fillna(False) | (before.isna() & after.isna())
        return ~same.to_numpy(bool)
    return ~np.isclose(after, before, rtol=RELATIVE_TOLERANCE, atol=floor, equal_nan=True)
