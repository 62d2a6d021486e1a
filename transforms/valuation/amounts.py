"""The size of a payment: a number, a formula in time and age, or a table by policy year."""

import math
import re
from dataclasses import dataclass
from itertools import pairwise
from typing import Annotated, Any

import numpy as np
from pydantic import PlainSerializer, PlainValidator, WithJsonSchema

from ...errors import suggest
from ..arrays import Array
from ..formulas import Formula

AMOUNT_VARIABLES = ("t", "age")
_YEARS = re.compile(r"\s*(\d+)\s*(?:[-–]\s*(\d+)|(\+))?\s*")


@dataclass(frozen=True)
class AmountsByYear:
    """Policy year 1 runs from entry to the first anniversary."""

    runs: tuple[tuple[int, float, float], ...]
    """The first year, the last year and the amount, in order of year."""

    @classmethod
    def from_setting(cls, given: dict[Any, Any]) -> "AmountsByYear":
        runs = sorted((*_parse_years(key), _check_size(size)) for key, size in given.items())
        if not runs:
            raise ValueError("the table is empty. Give each policy year's amount: { 1 = 100 }")
        for (_, last, _), (first, _, _) in pairwise(runs):
            if first <= last:
                raise ValueError(f"policy year {first} has two amounts. Keep one")
        return cls(tuple(runs))

    def look_up(self, year: Array) -> Array:
        """NaN for a year that the table leaves out."""
        first, last, amount = np.transpose(self.runs)
        run = np.maximum(np.searchsorted(first, year, "right") - 1, 0)
        return np.where((first[run] <= year) & (year <= last[run]), amount[run], np.nan)

    def write_setting(self) -> dict[str, float]:
        return {
            f"{first}+" if last == math.inf else f"{first}-{last:g}": amount
            for first, last, amount in self.runs
        }


def _parse_years(key: Any) -> tuple[int, float]:
    match = _YEARS.fullmatch(str(key))
    if match is None or int(match[1]) > int(match[2] or match[1]):
        raise ValueError(f"""'{key}' is not a policy year. Write 3, "4-10" or "11+" as a key""")
    if int(match[1]) == 0:
        raise ValueError("policy years are counted from 1, which runs to the first anniversary")
    return int(match[1]), math.inf if match[3] else int(match[2] or match[1])


def _check_size(size: Any) -> float:
    if isinstance(size, bool) or not isinstance(size, int | float) or not 0 <= size < math.inf:
        raise ValueError(
            f"{size!r} is not an amount. Each year of a table takes a number from 0 up"
        )
    return float(size)


def _parse_amount(given: Any) -> Formula | AmountsByYear:
    if isinstance(given, AmountsByYear):
        return given
    if isinstance(given, dict | list):
        table = given if isinstance(given, dict) else dict(enumerate(given, 1))
        return AmountsByYear.from_setting(table)
    amount = Formula.from_setting(given)
    for use in amount.uses:
        if use.name not in AMOUNT_VARIABLES or use.moved or use.segment:
            raise ValueError(
                f"an amount is a formula in t and age, and cannot use '{use.name}'. "
                + suggest(use.name, AMOUNT_VARIABLES)
            )
    return amount


def _write_amount(amount: Formula | AmountsByYear) -> str | dict[str, float]:
    return amount.text if isinstance(amount, Formula) else amount.write_setting()


def scale_amount(amount: Formula | AmountsByYear, factor: float) -> Formula | AmountsByYear:
    if isinstance(amount, Formula):
        return Formula(f"{factor!r} * ({amount.text})")
    return AmountsByYear(tuple((first, last, factor * size) for first, last, size in amount.runs))


Amount = Annotated[
    Formula | AmountsByYear,
    PlainValidator(_parse_amount),
    PlainSerializer(_write_amount),
    WithJsonSchema(
        {
            "title": "formula, or table by policy year",
            "type": ["string", "number", "object", "array"],
        }
    ),
]
