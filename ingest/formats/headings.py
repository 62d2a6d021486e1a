"""Finding the headings of a table that has titles above it, perhaps over several rows."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from ...errors import InputError
from ..types.dates import looks_like_date
from ..types.intervals import parse_band
from ..types.numbers import is_number
from ..types.vocabulary import BLANKS, UNKNOWNS, WITHHELD, find_headings, is_aside, slugify
from .sheet import Line

ROWS_SEARCHED = 300
_UNIT = re.compile(r"(?i)[\[(]?(years?|person[- ]years|años|ans|number|count|persons|no\.|-)[\])]?")
"""A row of these under the headings adds nothing to them. Other units might change the scale."""


def count_filled(cells: Sequence[str]) -> int:
    return len(cells) - cells.count("")


def classify_cell(cell: str) -> str:
    """number, date, age (a label such as 1-4), gap or text."""
    if cell.lower() in BLANKS or cell.lower() in WITHHELD:
        return "gap"
    if is_number(cell):
        return "number"
    return "date" if looks_like_date(cell) else "age" if parse_band(cell) else "text"


@dataclass(frozen=True)
class RowPattern:
    """What the data rows of a table look like."""

    kinds: dict[int, str]
    """Column -> its usual kind, for those that are not text."""
    width: int
    """How many cells a row usually fills."""
    labels: frozenset[tuple[int, str]] = frozenset()
    """The texts that recur in a column of the data."""

    @classmethod
    def of(cls, lines: Sequence[Line]) -> "RowPattern":
        rows = [cells for _, cells in lines[:ROWS_SEARCHED] if count_filled(cells) > 1]
        rows = rows or [cells for _, cells in lines[:ROWS_SEARCHED]]
        rows = rows[len(rows) // 3 :: len(rows) // 60 + 1] if len(rows) > 2 else rows[-1:]
        kinds = {}
        for index in range(max(map(len, rows))):
            seen = Counter(classify_cell(cells[index]) for cells in rows if index < len(cells))
            del seen["gap"]
            if seen and seen["text"] * 2 <= seen.total():
                kinds[index] = max(("number", "date", "age"), key=seen.__getitem__)
        body = cls(kinds, sorted(map(count_filled, rows))[len(rows) // 2])
        seen = Counter(
            pair for cells in rows if body.count_values(cells) for pair in enumerate(cells)
        )
        labels = (pair for pair, n in seen.items() if n > 2 and classify_cell(pair[1]) == "text")
        return replace(body, labels=frozenset(labels))

    def count_values(self, cells: Sequence[str]) -> int:
        """How many of a row's cells hold what their columns usually do."""
        return sum(
            classify_cell(cells[index]) in (kind, "number")
            for index, kind in self.kinds.items()
            if index < len(cells)
        )

    def holds(self, cells: Sequence[str]) -> bool:
        """Whether a row is data, even if some of its cells are wrong."""
        if _is_heading_of_numbers(cells) and self.labels.isdisjoint(enumerate(cells)):
            return False
        if self.count_values(cells):
            return True
        figures = [cells[index] for index in self.kinds if index < len(cells)]
        if any(map(is_aside, cells)) and any(
            cell and classify_cell(cell) == "gap" for cell in figures
        ):
            return all(classify_cell(cell) == "gap" or is_aside(cell) for cell in figures)
        gaps = all(classify_cell(cell) == "gap" for cell in figures)
        return gaps and count_filled(cells) > 1 and not self.labels.isdisjoint(enumerate(cells))

    def is_filled_by(self, cells: Sequence[str]) -> bool:
        """Whether a row has all the values of a row of data."""
        return len(self.kinds) > 1 and self.count_values(cells) == len(self.kinds)


def _is_heading_of_numbers(cells: Sequence[str]) -> bool:
    """Whether a row is headings that are numbers: age, 2019, 2020, 2021."""
    numbers = [int(cell) for cell in cells if cell.isascii() and cell.isdigit()]
    words = [cell for cell in cells if cell and not cell.isdigit()]
    steps = {(b > a) - (b < a) for a, b in pairwise(numbers)}
    if any(map(is_number, words)) or not numbers:
        return False
    if any(_names_an_axis(word) for word in words):
        return True
    years = all(1800 <= number <= 2200 for number in numbers)
    even = len(numbers) > 2 and len({b - a for a, b in pairwise(numbers)}) == 1 and 0 not in steps
    return not cells[0] and len(numbers) > 1 and (years or even)


def _names_an_axis(cell: str) -> bool:
    named = any(find_headings(role, [cell]) for role in ("age", "year", "sex", "duration"))
    worded = re.search(r"(^|_)(age|edad)(_|$)", slugify(cell)) and not re.search(r"\d", cell)
    return bool(named or worded) and cell.lower() != "x" and slugify(cell) not in UNKNOWNS


def find_heading_rows(lines: Sequence[Line], body: RowPattern, label: str) -> range:
    """Which of the non-empty `lines` are the headings."""
    if not body.kinds:
        first = next(i for i, (_, cells) in enumerate(lines) if count_filled(cells) >= body.width)
        return range(first, first + 1)
    last = None
    for index, (_, cells) in enumerate(lines[:ROWS_SEARCHED]):
        if not body.holds(cells):
            last = index if count_filled(cells[1:]) or body.width == 1 else last
        elif (last is not None and count_filled(cells) >= 0.8 * body.width) or (
            index >= 20 and last is None
        ):
            break
    if last is None:
        raise InputError(
            f"{label}, row {lines[0][0]}: no row of headings was found above the data. Add one; "
            "or set `header_rows = 1` if this row is it, or `header_rows = 0` to name the "
            "columns A, B, C."
        )
    first = last
    while first > 0 and _continues_above(lines, first, last, body):
        first -= 1
    return range(first, last + 1)


def _continues_above(lines: Sequence[Line], first: int, last: int, body: RowPattern) -> bool:
    (number, above), below = lines[first - 1], [cells for _, cells in lines[first : last + 1]]
    if number < lines[first][0] - 1 or not any(above[1:]) or last - first >= 4:
        return False
    columns = [tuple(c[i] if i < len(c) else "" for c in below) for i in body.kinds]
    if all(re.fullmatch(r"[\[(]\d+\w?[\])]", cell) for cell in above if cell):
        return False  # Columns numbered (1), (2), (3).
    if len(set(columns)) < len(columns) or not all(map(any, columns)):
        return True
    if count_filled(above) == 1:
        return looks_like_date(max(above)) or max(above).isdigit()
    if all(_UNIT.fullmatch(cell) for cells in below for cell in cells if cell):
        return True
    named = any(_names_an_axis(cell) for cells in below for cell in cells)
    return not named and (any(map(_names_an_axis, above)) or not above[0])


def merge_headings(rows: Sequence[Sequence[str]], width: int) -> list[tuple[str, ...]]:
    """Each column's heading, level by level. An upper heading spans the blanks to its right."""
    if len(rows) > 1 and all(_UNIT.fullmatch(cell) for cell in rows[-1] if cell):
        rows = rows[:-1]
    levels = [[*row[:width], *[""] * (width - len(row))] for row in rows]
    starts: set[int] = set()
    for depth, level in enumerate(levels[:-1]):
        starts |= {index for index, cell in enumerate(level) if cell}
        for index in range(1, width):
            if index not in starts and any(lower[index] for lower in levels[depth + 1 :]):
                level[index] = level[index - 1]
    columns = (tuple(dict.fromkeys(filter(None, parts))) for parts in zip(*levels, strict=True))
    return [_drop_symbol(parts) for parts in columns] if rows else [()] * width


def _drop_symbol(parts: tuple[str, ...]) -> tuple[str, ...]:
    """ "Age" over "x" is "Age"."""
    return parts[:1] if len(parts) == 2 and parts[1].lower() == "x" else parts
