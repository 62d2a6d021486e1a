"""A file's table as text: what every format that is tidied in Python comes to."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from ..reading import Note
from ..types.numbers import NumberStyle

RESERVED = ("_file", "_row", "_kept", "_why")
_CAPITAL_SYMBOL = re.compile(r"n?[A-Z][_ ]?(x|\(x\))")

Line = tuple[int, list[str]]
"""A row's number in the file, and its trimmed cells."""


@dataclass
class Sheet:
    headings: list[tuple[str, ...]]
    """For each column, its heading row by row."""
    lines: list[Line]
    style: NumberStyle = field(default_factory=NumberStyle)
    title: str = ""
    place: str = ""
    measure: str = "value"
    clocks: dict[str, str] = field(default_factory=dict)
    """`age_is` and `duration_since`, where the format itself says."""
    notes: list[Note] = field(default_factory=list)
    part: str = ""
    """The name of a workbook's sheet, where several are stacked."""
    letters: list[str] = field(default_factory=list)
    """A workbook's own name for each column."""
    left_out: dict[str, int] = field(default_factory=dict)
    """Reason -> rows that the format's reader dropped."""
    positions: list[int] = field(default_factory=list)
    """Where each column is in the file's rows. Columns that are added have no place there."""
    heading_rows: list[list[str]] = field(default_factory=list)
    """The headings as the file has them. They recur where files were joined end to end."""
    filled_down: list[str] = field(default_factory=list)
    """The columns in which a blank stands for the label above it."""

    @classmethod
    def of(cls, names: Iterable[str], rows: Iterable[Sequence[str]], title: str = "") -> "Sheet":
        """A sheet from a format that has values rather than rows, and decimal points."""
        lines = [(number, list(row)) for number, row in enumerate(rows, 1)]
        return cls([(name,) for name in names], lines, NumberStyle("."), title)

    @property
    def names(self) -> list[str]:
        return make_names_unique(" ".join(levels) for levels in self.headings)

    def add(self, name: str, values: Iterable[str]) -> None:
        self.headings.append((name,))
        for (_, cells), value in zip(self.lines, values, strict=False):
            cells.append(value)


def label_sheet(file: str, sheet: str) -> str:
    return f"{file}, sheet '{sheet}'"


def strip_sheet(label: str) -> str:
    """The inverse of `label_sheet`."""
    return label.partition(", sheet '")[0]


def spell_column(index: int) -> str:
    """A spreadsheet's name for the column at `index`, from 0."""
    return (spell_column(index // 26 - 1) if index >= 26 else "") + chr(ord("A") + index % 26)


def number_column(letters: str) -> int:
    """1 for a spreadsheet's column A, 27 for AA."""
    return sum((ord(c) - ord("A") + 1) * 26**place for place, c in enumerate(reversed(letters)))


def make_names_unique(headings: Iterable[str]) -> list[str]:
    """Names that differ even where case is ignored, as in SQL: a second `qx` is `qx_2`.

    So is `Lx` beside `lx`, whichever comes first.
    """
    stems = [
        " ".join(heading.replace("\0", "").split()) or spell_column(index)
        for index, heading in enumerate(headings)
    ]
    names, taken = list(stems), set[str](RESERVED)
    for index in sorted(range(len(stems)), key=lambda i: is_capital_symbol(stems[i], stems)):
        repeat = 1
        while names[index].lower() in taken:
            repeat += 1
            names[index] = f"{stems[index]}_{repeat}"
        taken.add(names[index].lower())
    return names


def is_capital_symbol(heading: str, others: Iterable[str]) -> bool:
    """Whether a heading is an actuarial symbol such as Lx, beside the different one lx."""
    return bool(_CAPITAL_SYMBOL.fullmatch(heading)) and heading.lower() in others
