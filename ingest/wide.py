"""Wide tables, with a column for each sex, year or age, made long."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace

from ..errors import InputError
from .columns import Columns
from .conditions import stray_text
from .dates import DateNotation, looks_like_date
from .labels import age_span, year_of
from .notation import AmbiguousError
from .relation import NUMERIC
from .sandbox import listed, quote
from .vocabulary import HEADINGS, SEXES, headed, sex_of, slug

Reader = Callable[[str], str | None]
"""Part of a heading -> the label that it gives on one axis, if any."""
Layout = dict[str, tuple[dict[str, str], list[str]]]
"""Column -> its label on each axis, and the rest of its heading."""


def lengthened(table: Columns) -> Columns:
    """The table with one row for each label that its headings carry, where they carry any.

    A study that names such a heading, in `columns`, `sql` or `where`, gets the table as it is.
    """
    layout: Layout = {
        column: ({}, list(table.relation.levels.get(column, (column,)))) for column in table.columns
    }
    for axis, reader in _axes(table).items():
        found = {c: split for c, (_, rest) in layout.items() if (split := _split(rest, reader))}
        if _runs_across(table, axis, found):
            layout |= {
                column: (layout[column][0] | {axis: label}, rest)
                for column, (label, rest) in found.items()
            }
    across = table.source.across
    if across and not any(across in labels for labels, _ in layout.values()):
        layout |= _stated_layout(table, across, layout)
    layout = {column: parts for column, parts in layout.items() if parts[0]}
    return _stacked(table, layout) if layout else table


def _axes(table: Columns) -> dict[str, Reader]:
    """What may run across: the axes that no column holds already."""
    source = table.source

    def date_of(text: str) -> str | None:
        if not looks_like_date(text):
            return None
        dates = [p for c in table.columns for p in table.relation.levels.get(c, (c,))]
        day = DateNotation.of(dates, source.date_order, source.century_from).read(text)
        return day and day.isoformat()

    axes: dict[str, Reader] = {
        "date": date_of,
        "year": lambda text: text if 1750 <= (year_of(text) or 0) <= 2200 else None,
        "sex": sex_of,
        "age": lambda text: text if (age_span(text) or (999,))[0] < 200 else None,
    }
    held = {axis for axis in axes if table.named(axis)}
    if table.named("age_from") or getattr(source, "kind", "records") == "records":
        held.add("age")
    if getattr(source, "kind", "records") == "records":
        held |= {"date", "year", "sex"}
    if source.across and source.across not in axes:
        held |= {"age", "year"}
    return {axis: reader for axis, reader in axes.items() if axis not in held}


def _split(levels: list[str], reader: Reader) -> tuple[str, list[str]] | None:
    """The label in a heading, be it a level or the first or last word, and what is left."""
    for index, level in enumerate(levels):
        try:
            if label := reader(level):
                return label, levels[:index] + levels[index + 1 :]
        except AmbiguousError as doubt:
            raise InputError(f"In the headings, {doubt}.") from None
    words = re.split(r"[\s_.]+", levels[0]) if len(levels) == 1 else []
    for index in (0, len(words) - 1) if len(words) > 1 else ():
        word = words[index].strip("()")
        if (re.fullmatch(r"\d{4}", word) or sex_of(word)) and (label := reader(word)):
            return label, [" ".join(words[:index] + words[index + 1 :])]
    return None


def _runs_across(table: Columns, axis: str, found: Mapping[str, tuple[str, list[str]]]) -> bool:
    source, labels = table.source, {label for label, _ in found.values()}
    if source.across == axis:
        return bool(found)
    written = f"{source.sql or ''} {source.where or ''}"
    code = re.sub(r"'[^']*'", "", written).lower()
    stated = {
        slug(table.named(name) or name) for name in (*source.columns, *source.by) if name != axis
    }
    stated |= {slug(name) for name in source.by}
    for column in found:
        spelt = re.escape(column.lower())
        named = rf'"{spelt}"' if column[0].isdigit() else rf"(?<!\w){spelt}(?!\w)"
        if slug(column) in stated or re.search(named, code):
            return False
    words = {*re.findall(r"\w+", code), *stated}
    asked = bool(words & set(HEADINGS.get(axis, (axis,))))
    if source.sql is not None and (not asked or "unpivot" in code):
        return False
    if axis == "sex":
        is_table = getattr(source, "kind", None) == "table"
        sexes = labels & set(SEXES.values())
        return (len(sexes) == 2 and not is_table) or (bool(sexes) and asked)
    bare = all(not rest for _, rest in found.values())
    if axis == "age":
        return len(labels) > 2 or (len(labels) == 2 and bare)
    return len(labels) > 1 or (len(labels) == 1 and (bare or axis == "date"))


def _stated_layout(table: Columns, axis: str, layout: Layout) -> Layout:
    """With `across`, every column of numbers that has no other use gives a label."""
    used = {table.named(name) for name in (*table.source.by, *table.source.columns) if name != axis}
    used |= {
        c for role in ("age", "age_from", "age_to", "year", "sex") for c in headed(role, layout)
    }
    found = {
        column: (labels | {axis: rest[-1] if len(rest) == 1 else rest[0]}, rest[1:])
        for column, (labels, rest) in layout.items()
        if rest
        and column not in used
        and (table.columns[column] in NUMERIC or stray_text(table, [column]))
    }
    if not found or axis in table.columns:
        raise InputError(f"across: {table.label} has no columns to stack as '{axis}'. Remove it.")
    return found


def _stacked(table: Columns, layout: Layout) -> Columns:
    if faults := stray_text(table, layout):
        raise InputError(*faults)
    relation = table.relation
    for column in layout.keys() & relation.doubts.keys():
        raise table.ambiguous(column, relation.doubts[column])
    axes = list(dict.fromkeys(axis for labels, _ in layout.values() for axis in labels))
    kept = {name: type for name, type in table.columns.items() if name not in layout}
    measures: dict[str, dict[tuple[str | None, ...], str]] = {}
    for column, (labels, rest) in layout.items():
        name = " ".join(rest) or relation.measure
        name = next((known for known in measures if known.lower() == name.lower()), name)
        point = tuple(labels.get(axis) for axis in axes)
        other = measures.setdefault(name, {}).setdefault(point, column)
        if other != column or name.lower() in map(str.lower, kept):
            raise InputError(
                f"{table.label}: column '{column}' repeats '{other if other != column else name}'."
                " Pick the table's cells with `range`, or name the columns to use in `columns`."
            )
    points = list(dict.fromkeys(point for columns in measures.values() for point in columns))
    made = {axis: _axis([point[i] for point in points], axis) for i, axis in enumerate(axes)}
    for name, columns in measures.items():
        values = ", ".join(table.number(columns[p]) if p in columns else "NULL" for p in points)
        made[name] = (f"[{values}]", "DOUBLE")
    texts = [c for c in layout if table.columns[c] == "VARCHAR"]
    if faults := table.faults(table.unreadable(c, table.number(c), "a number") for c in texts):
        raise InputError(*faults)
    parts = [
        f"unnest({values}::{type}[]) AS {quote(name)}" for name, (values, type) in made.items()
    ]
    withheld = {
        name: tuple(
            sorted({code for c in columns.values() for code in relation.withheld.get(c, ())})
        )
        for name, columns in measures.items()
    }
    long = relation.wrapped(
        lambda rows: f"SELECT {', '.join([*map(quote, kept), *parts])}, _file, _row FROM {rows}",
        columns=kept | {name: type for name, (_, type) in made.items()},
        withheld={**relation.withheld, **withheld},
        repeats_rows=True,
    )
    return replace(table, relation=long)


def _axis(labels: list[str | None], axis: str) -> tuple[str, str]:
    """SQL for a list of labels, and their type."""
    whole = all(label is None or re.fullmatch(r"0|[1-9][0-9]{0,8}", label) for label in labels)
    return f"[{listed(labels)}]", "DATE" if axis == "date" else "BIGINT" if whole else "VARCHAR"
