"""A file's rows as a DuckDB query, with what is known about them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from .casting import Cast
from .notation import Style

Note = tuple[str, str]
"""A kind (`choice`, `assumption` or `caution`) and a text."""
NUMERIC = ("BIGINT", "DOUBLE")


@dataclass(frozen=True)
class Relation:
    """Two queries with the same rows and columns, which end in `_file` and `_row`."""

    quick: str
    """Runs in parallel. `_row` is NULL if numbering would prevent that."""
    numbered: str
    columns: Mapping[str, str]
    """Name -> type, without `_file` and `_row`."""
    style: Style = field(default_factory=Style)
    levels: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """A column's heading row by row, where it took several."""
    letters: Mapping[str, str] = field(default_factory=dict)
    """A workbook's column letter -> the column."""
    left_out: Mapping[tuple[str, str], int] = field(default_factory=dict)
    """(file, reason) -> rows that its format's reader dropped."""
    withheld: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """Column -> the publisher's codes behind its NULLs. Blanks are not among them."""
    doubts: Mapping[str, str] = field(default_factory=dict)
    """Column -> why it is ambiguous. It is a fault only if the column is used."""
    measure: str = "value"
    """What to call the values of a wide table."""
    title: str = ""
    """What the file says of itself, above or below its rows."""
    notes: tuple[Note, ...] = ()
    repeats_rows: bool = False
    """Whether one row of the file may give several here."""

    @classmethod
    def of_text(
        cls, quick: str, numbered: str, casts: Mapping[str, Cast], style: Style
    ) -> "Relation":
        """The relation of queries that apply `casts` to columns of text."""
        return cls(
            quick,
            numbered,
            {name: cast.type for name, cast in casts.items()},
            style,
            withheld={name: cast.withheld for name, cast in casts.items() if cast.withheld},
            doubts={name: cast.doubt for name, cast in casts.items() if cast.doubt},
        )

    def wrapped(self, query: Callable[[str], str], **changes: Any) -> "Relation":
        """The relation that `query` makes of this one, given it as a subquery."""
        quick, numbered = query(f"({self.quick})"), query(f"({self.numbered})")
        return replace(self, quick=quick, numbered=numbered, **changes)
