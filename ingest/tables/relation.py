"""A file's rows as a DuckDB query, with what is known about them."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from ...errors import InputError
from ..reading import Note
from ..settings.common import Source
from ..sql.quoting import list_literals, quote
from ..types.casting import Cast
from ..types.numbers import AmbiguousError, NumberStyle
from ..types.vocabulary import slugify

NUMERIC = ("BIGINT", "DOUBLE")


@dataclass(frozen=True)
class Relation:
    """Two queries with the same rows and columns, which end in `_file` and `_row`."""

    quick: str
    """Runs in parallel. `_row` is NULL if numbering would prevent that."""
    numbered: str
    columns: Mapping[str, str]
    """Name -> type, without `_file` and `_row`."""
    style: NumberStyle = field(default_factory=NumberStyle)
    levels: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """A column's heading row by row, where it took several."""
    letters: Mapping[str, str] = field(default_factory=dict)
    """A workbook's column letter -> the column."""
    left_out: Mapping[tuple[str, str], int] = field(default_factory=dict)
    """(file, reason) -> rows that its format's reader dropped."""
    withheld: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """Column -> the publisher's codes behind its NULLs. Blanks are not among them."""
    doubts: Mapping[str, AmbiguousError] = field(default_factory=dict)
    """Column -> why it is ambiguous. It is a fault only if the column is used."""
    measure: str = "value"
    """What to call the values of a wide table."""
    clocks: Mapping[str, Any] = field(default_factory=dict)
    """`age_is` and `duration_since`, where the layout itself says."""
    title: str = ""
    """What the file says of itself, above or below its rows."""
    place: str = ""
    """The country that its title names, in a format where that is certain."""
    notes: tuple[Note, ...] = ()
    repeats_rows: bool = False
    """Whether one row of the file may give several here."""

    @classmethod
    def of_text(
        cls, quick: str, numbered: str, casts: Mapping[str, Cast], style: NumberStyle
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

    def wrap(self, query: Callable[[str], str], **changes: Any) -> "Relation":
        """The relation that `query` makes of this one, given it as a subquery."""
        quick, numbered = query(f"({self.quick})"), query(f"({self.numbered})")
        return replace(self, quick=quick, numbered=numbered, **changes)

    def drop(self, columns: Sequence[str]) -> "Relation":
        return self.wrap(
            lambda rows: f"SELECT * EXCLUDE ({', '.join(map(quote, columns))}) FROM {rows}",
            columns={name: type for name, type in self.columns.items() if name not in columns},
        )


def simplify_types(relation: Relation, source: Source) -> Relation:
    """Bring DuckDB's many types down to five, with NaN and the `missing` codes as NULL."""
    types, changes, notes = {}, [], list(relation.notes)
    numbers = [float(code) for code in source.missing if re.fullmatch(r"-?\d+(\.\d+)?", code)]
    for name, type in relation.columns.items():
        types[name] = _simplify_type(type)
        value = f"{quote(name)}::{types[name]}"
        if type == "FLOAT":  # Through text, so that 0.1 stays 0.1.
            value = f"{quote(name)}::VARCHAR::DOUBLE"
        if type.endswith("TIME ZONE"):  # A cast would use this machine's zone.
            value = f"make_timestamp(epoch_us({quote(name)}))::DATE"
            notes.append(
                ("caution:time_zone", f"'{name}' has a time zone. Its dates are those in UTC.")
            )
        if types[name] in NUMERIC and "" in source.zero:
            value = f"coalesce(nullif({value}, 'nan'::DOUBLE), 0)::{types[name]}"
        if types[name] == "VARCHAR":
            value = Cast("VARCHAR", absent=frozenset({"", *source.missing})).sql(value)
        codes = [*numbers, *([float("nan")] if types[name] == "DOUBLE" else [])]
        if types[name] in NUMERIC and codes:
            value = f"CASE WHEN {value} NOT IN ({list_literals(codes)}) THEN {value} END"
        changes.append(f"{value} AS {quote(name)}")
    return relation.wrap(
        lambda rows: f"SELECT {', '.join(changes)}, _file, _row FROM {rows}",
        columns=types,
        notes=tuple(notes),
        withheld=dict.fromkeys(types, source.missing) if source.missing else {},
    )


def _simplify_type(type: str) -> str:
    if re.fullmatch(r"(U?(TINY|SMALL)|BIG|HUGE)INT|U?INTEGER", type):
        return "BIGINT"
    if re.fullmatch(r"FLOAT|DOUBLE|DECIMAL\(.*\)", type):
        return "DOUBLE"
    if re.fullmatch(r"DATE|TIMESTAMP[\w ]*", type):
        return "DATE"
    return "BOOLEAN" if type == "BOOLEAN" else "VARCHAR"


def stack_relations(parts: Sequence[tuple[str, Relation]]) -> Relation:
    """The rows of labelled relations, under the first one's spelling of their headings."""
    first = parts[0][1]
    if len(parts) == 1:
        return first
    pairs = [(relation, _match_headings(label, relation, *parts[0])) for label, relation in parts]
    types = {n: _find_common_type({r.columns[own[n]] for r, own in pairs}) for n in first.columns}
    quick, numbered = [], []
    for relation, own in pairs:
        picks = (
            f"{_cast_column(own[name], relation, type)} AS {quote(name)}"
            for name, type in types.items()
        )
        select = f"SELECT {', '.join(picks)}, _file, _row FROM"
        quick.append(f"{select} ({relation.quick})")
        numbered.append(f"{select} ({relation.numbered})")
    codes = {n: {c for r, own in pairs for c in r.withheld.get(own[n], ())} for n in types}
    return replace(
        first,
        quick=_write_union(quick),
        numbered=_write_union(numbered),
        columns=types,
        repeats_rows=any(relation.repeats_rows for relation, _ in pairs),
        left_out={key: count for r, _ in pairs for key, count in r.left_out.items()},
        withheld={name: tuple(sorted(found)) for name, found in codes.items()},
        doubts={n: r.doubts[own[n]] for r, own in pairs for n in types if own[n] in r.doubts},
        notes=tuple(note for relation, _ in pairs for note in relation.notes),
    )


def _match_headings(
    label: str, relation: Relation, first_label: str, first: Relation
) -> dict[str, str]:
    """Each of the first relation's columns -> the same column in this one."""
    if relation.columns.keys() == first.columns.keys():
        return {name: name for name in first.columns}
    own = {slugify(name): name for name in relation.columns}
    if odd := sorted(own.keys() ^ set(map(slugify, first.columns))):
        raise InputError(
            f"{label}: its columns differ from those of {first_label}, in {', '.join(odd[:8])}. "
            "Files and sheets stack only if they have the same headings."
        )
    return {name: own[slugify(name)] for name in first.columns}


def _find_common_type(types: set[str]) -> str:
    return types.pop() if len(types) == 1 else "DOUBLE" if types <= set(NUMERIC) else "VARCHAR"


def _cast_column(column: str, relation: Relation, type: str) -> str:
    """A number that joins text is written so that its decimal mark cannot be mistaken."""
    value = f"{quote(column)}::{type}"
    if (relation.columns[column], type) == ("DOUBLE", "VARCHAR"):
        mark = relation.style.stated or relation.style.shown or "."
        return f"replace(regexp_replace({value}, '(\\.\\d{{3}})$', '\\10'), '.', '{mark}')"
    return value


def _write_union(queries: Sequence[str]) -> str:
    """Balanced, since a long chain of unions passes DuckDB's limit on depth."""
    half = len(queries) // 2
    return (
        f"({_write_union(queries[:half])}) UNION ALL ({_write_union(queries[half:])})"
        if half
        else queries[0]
    )
