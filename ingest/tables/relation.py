"""A file's rows as a DuckDB query, with what is known about them."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from ..reading import Note
from ..settings.common import Source
from ..sql.sandbox import listed, quote
from ..types.casting import Cast
from ..types.numbers import Style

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
    place: str = ""
    """The country that its title names, in a format where that is certain."""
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


def plain_types(relation: Relation, source: Source) -> Relation:
    """Bring DuckDB's many types down to five, with NaN and the `missing` codes as NULL."""
    types, changes, notes = {}, [], list(relation.notes)
    numbers = [float(code) for code in source.missing if re.fullmatch(r"-?\d+(\.\d+)?", code)]
    for name, type in relation.columns.items():
        types[name] = _plain_type(type)
        value = f"{quote(name)}::{types[name]}"
        if type == "FLOAT":  # Through text, so that 0.1 stays 0.1.
            value = f"{quote(name)}::VARCHAR::DOUBLE"
        if type.endswith("TIME ZONE"):  # A cast would use this machine's zone.
            value = f"make_timestamp(epoch_us({quote(name)}))::DATE"
            notes.append(("caution", f"'{name}' has a time zone. Its dates are those in UTC."))
        if types[name] in NUMERIC and "" in source.zero:
            value = f"coalesce(nullif({value}, 'nan'::DOUBLE), 0)::{types[name]}"
        if types[name] == "VARCHAR":
            value = Cast("VARCHAR", absent=frozenset({"", *source.missing})).sql(value)
        codes = [*numbers, *([float("nan")] if types[name] == "DOUBLE" else [])]
        if types[name] in NUMERIC and codes:
            value = f"CASE WHEN {value} NOT IN ({listed(codes)}) THEN {value} END"
        changes.append(f"{value} AS {quote(name)}")
    return relation.wrapped(
        lambda rows: f"SELECT {', '.join(changes)}, _file, _row FROM {rows}",
        columns=types,
        notes=tuple(notes),
        withheld=dict.fromkeys(types, source.missing) if source.missing else {},
    )


def _plain_type(type: str) -> str:
    if re.fullmatch(r"(U?(TINY|SMALL)|BIG|HUGE)INT|U?INTEGER", type):
        return "BIGINT"
    if re.fullmatch(r"FLOAT|DOUBLE|DECIMAL\(.*\)", type):
        return "DOUBLE"
    if re.fullmatch(r"DATE|TIMESTAMP[\w ]*", type):
        return "DATE"
    return "BOOLEAN" if type == "BOOLEAN" else "VARCHAR"
