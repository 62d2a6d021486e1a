"""A frame as the cells of a page's table, with each column's decimal points in line."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..transforms.arrays import Array
from .sections import format_value, is_numeric

MOST_ROWS = 2_000
_DIGITS = 4
_LEAST_DIGITS = 2
_MOST_DECIMALS = 8
_PROBABILITY_DECIMALS = 5
_LIMITS = (0.025, 0.05, 0.975)
_DECIMALS = {"percent": 1, "e": 2, "l": 0, "df": 1, "aic": 2, "bic": 2}
_UNROUNDED = {"age", "age_from", "age_to", "entry_age", "year", "t"}
_UNROUNDED |= {"duration", "duration_from", "duration_to", "estimate", "loading"}
_CHARACTERS_IN_HALF_A_PAGE = 66


@dataclass(frozen=True)
class PageTable:
    headings: list[str]
    numeric: list[bool]
    rows: list[tuple[str, ...]]
    left_out: int
    narrow: bool
    """Whether another can stand beside it."""


def lay_out_table(frame: pd.DataFrame) -> PageTable:
    head = frame.head(MOST_ROWS)
    headings = [format_value(heading).replace("_", " ") for heading in head.columns]
    columns = [_format_column(str(heading), values) for heading, values in head.items()]
    width = sum(max(map(len, [h, *c])) + 2 for h, c in zip(headings, columns, strict=True))
    return PageTable(
        headings,
        [is_numeric(values) for _, values in head.items()],
        list(zip(*columns, strict=True)),
        len(frame) - len(head),
        width <= _CHARACTERS_IN_HALF_A_PAGE,
    )


def _format_column(heading: str, values: pd.Series) -> list[str]:
    if not is_numeric(values) or heading in _UNROUNDED:
        return [format_value(value) for value in values.tolist()]
    numbers = values.to_numpy(float, na_value=np.nan)
    if heading == "p_value":
        return [_format_p_value(p) for p in numbers.tolist()]
    if heading == "statistic":
        return [format_value(number, _DIGITS) for number in numbers.tolist()]
    decimals = _choose_decimals(heading, np.abs(numbers[np.isfinite(numbers) & (numbers != 0)]))
    return [_format_number(number, decimals) for number in numbers.tolist()]


def _choose_decimals(heading: str, sizes: Array) -> int:
    """Enough for the smaller numbers; but no zeros are added to numbers already rounded."""
    if not len(sizes):
        return 0
    needed = _DIGITS - 1 - math.floor(math.log10(np.quantile(sizes, 0.25)))
    least = _PROBABILITY_DECIMALS if sizes.max() <= 1 else 2
    most = _DECIMALS.get(heading, int(np.clip(needed, least, _MOST_DECIMALS)))
    return next((n for n in (0, *range(2, most)) if (sizes.round(n) == sizes).all()), most)


def _format_p_value(p: float) -> str:
    """Near a test's limit more digits are kept, so that the verdict can be seen to follow."""
    if math.isnan(p):
        return ""
    return "<0.001" if p < 0.001 else f"{p:.5f}" if round(p, 3) in _LIMITS else f"{p:.3f}"


def _format_number(value: float, decimals: int) -> str:
    """A number too small for its column's decimals gets its own, and never reads as zero."""
    if not math.isfinite(value):
        return format_value(value)
    if decimals and value == 0:
        return "0"
    if 0 < abs(value) < 10 ** (_LEAST_DIGITS - 1 - decimals) and (decimals or value % 1):
        return f"{value:.{_LEAST_DIGITS}g}"
    return f"{value + 0.0:,.{decimals}f}"
