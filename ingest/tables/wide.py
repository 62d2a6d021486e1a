"""Wide tables, with a column for each sex, year or age, made long."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace

from ...errors import InputError
from ..formats.sheet import is_capital_symbol
from ..sql.quoting import list_literals, quote
from ..types.dates import DateNotation, looks_like_date
from ..types.intervals import parse_band, parse_year
from ..types.numbers import AmbiguousError
from ..types.vocabulary import (
    HEADINGS,
    SEXES,
    find_headings,
    fold_text,
    parse_sex,
    slugify,
    strip_footnote,
)
from .columns import Columns
from .relation import NUMERIC
from .select_tables import SelectTable
from .study_sql import report_stray_text

Reader = Callable[[str], str | None]
"""Part of a heading -> the label that it gives on one axis, if any."""
Split = tuple[str, list[str]]
"""The label that a heading carries, and the rest of it."""
Layout = dict[str, tuple[dict[str, str], list[str]]]
"""Column -> its label on each axis, and the rest of its heading."""
_MEASURES = ("events", "exposure", "population", "count", "surveyed")
_YEAR = r"[12][\dOIl]{3}|^\d"
_DERIVED = re.compile(
    r"%|\b(change|diff\w*|growth|total|sum|average|mean|ratio|rank|vs|varia\w+|media|moyenne"
    r"|veranderung|insgesamt)\b"
)
"""In the heading of figures that are worked out from the others."""


def unpivot(table: Columns) -> Columns:
    """The table with one row for each label that its headings carry, where they carry any.

    A study that names such a heading, in `columns`, `sql` or `where`, gets the table as it is.
    """
    if table.source.across == "duration" and _get_kind(table) == "table":
        select = SelectTable.of(table)
        return select.place_ultimate(_unpivot(select.table, select.headings))
    return _unpivot(table, {})


def _unpivot(table: Columns, known: Mapping[str, tuple[str, str]]) -> Columns:
    """`known` gives some columns their label across, and their measure."""
    layout: Layout = {
        column: ({}, list(table.relation.levels.get(column, (column,)))) for column in table.columns
    }
    for axis, reader in _list_free_axes(table).items():
        found = {
            c: split for c, (_, rest) in layout.items() if (split := _split_heading(rest, reader))
        }
        if axis == "year":
            found = _drop_odd_years(table, found)
        if _runs_across(table, axis, found):
            layout |= {
                column: (layout[column][0] | {axis: label}, rest)
                for column, (label, rest) in found.items()
            }
    across = table.source.across
    if across and not any(across in labels for labels, _ in layout.values()):
        layout |= _lay_out_as_stated(table, across, layout)
        for column, (label, measure) in known.items():
            layout[column] = (layout[column][0] | {across: label}, [measure] if measure else [])
    layout = {column: parts for column, parts in layout.items() if parts[0]}
    _refuse_stray_siblings(table, layout)
    return _stack_columns(table, layout) if layout else table


def _list_free_axes(table: Columns) -> dict[str, Reader]:
    """What may run across: the axes that no column holds already."""
    source = table.source

    def date_of(text: str) -> str | None:
        if not looks_like_date(text):
            return None
        dates = [p for c in table.columns for p in table.relation.levels.get(c, (c,))]
        day = DateNotation.of(dates, source.date_order, source.century_from).read([text])[text]
        return day and day.isoformat()

    axes: dict[str, Reader] = {
        "date": date_of,
        "year": lambda text: text if 1750 <= (parse_year(text) or 0) <= 2200 else None,
        "sex": parse_sex,
        "age": lambda text: text if (parse_band(text) or (999,))[0] < 200 else None,
    }
    held = {axis for axis in axes if table.find_named(axis)}
    if table.find_named("age_from"):
        held.add("age")
    if _get_kind(table) == "records":
        held |= axes.keys()
    if source.across and source.across not in axes:
        held |= {"age", "year"}
    return {axis: reader for axis, reader in axes.items() if axis not in held}


def _split_heading(levels: list[str], reader: Reader) -> Split | None:
    """The label in a heading, be it a level or the first or last word, and what is left."""
    for index, level in enumerate(levels):
        try:
            if label := reader(level):
                return label, levels[:index] + levels[index + 1 :]
        except AmbiguousError as doubt:
            raise InputError(f"In the headings, {doubt.text}.") from None
    words = re.split(r"[\s_.]+", strip_footnote(levels[0])) if len(levels) == 1 else []
    for index in (0, len(words) - 1) if len(words) > 1 else ():
        word = words[index].strip("()")
        if (re.fullmatch(r"\d{4}", word) or parse_sex(word)) and (label := reader(word)):
            return label, [" ".join(words[:index] + words[index + 1 :])]
    return None


def _drop_odd_years(table: Columns, found: dict[str, Split]) -> dict[str, Split]:
    """Among bare years, "2024 YTD" and "Change since 2022" are not further years."""
    rests = Counter(" ".join(rest) for _, rest in found.values())
    return {
        column: (label, rest)
        for column, (label, rest) in found.items()
        if rests[""] < 2 or rests[" ".join(rest)] > 1 or _is_formula_name(table, column)
    }


def _is_formula_name(table: Columns, heading: str) -> bool:
    return _get_kind(table) == "table" and heading[:1].isalpha()


def _runs_across(table: Columns, axis: str, found: Mapping[str, Split]) -> bool:
    """Whether the labels found in some headings are an axis, rather than parts of names."""
    source, labels = table.source, {label for label, _ in found.values()}
    if not found or source.across == axis:
        return bool(labels - {"total"})
    code = re.sub(r"'[^']*'", "", f"{source.sql or ''} {source.where or ''}").lower()
    words = {*re.findall(r"\w+", code), *map(slugify, source.by)}
    asked = bool(words & set(HEADINGS.get(axis, (axis,))))
    asked |= axis != "sex" and "value" in words and not table.find_named("value")
    if _is_used_as_it_is(table, found, code) or (source.sql and (not asked or "unpivot" in code)):
        return False
    rests = {" ".join(rest) for _, rest in found.values()}
    measured = all(
        not rest or any(find_headings(role, [rest]) for role in _MEASURES) for rest in rests
    )
    layered = any(column in table.relation.levels for column in found)
    if axis == "sex":
        sexes = labels & set(SEXES.values())
        adds_up = _get_kind(table) in ("counts", "census") and measured
        return bool(sexes) and (asked or (adds_up and len(sexes) == 2))
    if axis == "age":
        return len(labels) > 2 or (len(labels) == 2 and rests == {""})
    if len(labels) == 1:
        return rests == {""} or axis == "date"
    return asked or layered or rests == {""} or (measured and _get_kind(table) != "table")


def _is_used_as_it_is(table: Columns, found: Collection[str], code: str) -> bool:
    """Whether the study names one of these columns; or a measure beside them would be repeated."""
    stated = {table.find_named(name) for name in (*table.source.columns, *table.source.by)}
    roles = [role for role in _MEASURES if role in getattr(table.source, "ROLES", ())]
    figures = {column for column, type in table.columns.items() if type in NUMERIC}
    beside = {table.find_named(role) for role in roles} & (figures - set(found))
    spellings = (
        rf'"{spelt}"' if spelt[0].isdigit() else rf"(?<!\w){spelt}(?!\w)"
        for spelt in (re.escape(column.lower()) for column in found)
    )
    return bool(beside or stated & set(found)) or any(re.search(s, code) for s in spellings)


def _get_kind(table: Columns) -> str:
    return getattr(table.source, "kind", "records")


def _lay_out_as_stated(table: Columns, axis: str, layout: Layout) -> Layout:
    """With `across`, every column of numbers that has no other use gives a label."""
    used = {
        table.find_named(name) for name in (*table.source.by, *table.source.columns) if name != axis
    }
    used |= {
        c
        for role in ("age", "age_from", "age_to", "year", "sex")
        for c in find_headings(role, layout)
    }
    found = {
        column: (labels | {axis: rest[-1] if len(rest) == 1 else rest[0]}, rest[1:])
        for column, (labels, rest) in layout.items()
        if rest
        and column not in used
        and (table.columns[column] in NUMERIC or report_stray_text(table, [column]))
    }
    if not found or axis in table.columns:
        raise InputError(f"across: {table.label} has no columns to stack as '{axis}'. Remove it.")
    return found


def _refuse_stray_siblings(table: Columns, layout: Layout) -> None:
    """Figures headed nearly as the years or ages beside them are, such as "2024 YTD"."""
    source = table.source
    named = {table.find_named(name) for name in (*source.columns, *source.by)}
    written = f"{source.sql or ''} {source.where or ''}".lower()
    for axis, number in (("year", _YEAR), ("date", _YEAR), ("age", r"\d+")):
        if not (beside := [column for column, (labels, _) in layout.items() if axis in labels]):
            continue
        for column in table.columns:
            if column in layout or column in named or column.lower() in written:
                continue
            heading = table.relation.levels.get(column, (column,))[-1]
            is_alike = re.search(number, heading) and not _DERIVED.search(fold_text(heading))
            if is_alike and not _is_formula_name(table, heading) and table.holds_figures(column):
                raise InputError(
                    f"{table.label}: column '{column}' has figures beside those of '{beside[-1]}', "
                    f"but its heading is no {axis}. Mend the heading; or leave the column out, "
                    f'with `ignore = ["{column}"]`.'
                )


def _stack_columns(table: Columns, layout: Layout) -> Columns:
    texts = [column for column in layout if table.columns[column] == "VARCHAR"]
    if faults := table.report_rows(
        table.check_readable(c, table.read_number(c), "a number") for c in texts
    ):
        raise InputError(*faults)
    relation = table.relation
    axes = list(dict.fromkeys(axis for labels, _ in layout.values() for axis in labels))
    kept = {name: type for name, type in table.columns.items() if name not in layout}
    measures = _group_by_measure(table, layout, axes, kept)
    points = list(dict.fromkeys(point for columns in measures.values() for point in columns))
    made = {axis: _write_axis([point[i] for point in points], axis) for i, axis in enumerate(axes)}
    withheld, percents = dict(relation.withheld), dict(relation.style.percents)
    for name, columns in measures.items():
        values = ", ".join(
            table.read_measure(columns[p]) if p in columns else "NULL" for p in points
        )
        made[name] = (f"[{values}]", "DOUBLE")
        codes = {code for column in columns.values() for code in relation.withheld.get(column, ())}
        withheld[name] = tuple(sorted(codes))
        if any(signs := [percents.get(column, False) for column in columns.values()]):
            percents[name] = all(signs)
    parts = [f"unnest({items}::{type}[]) AS {quote(name)}" for name, (items, type) in made.items()]
    long = relation.wrap(
        lambda rows: f"SELECT {', '.join([*map(quote, kept), *parts])}, _file, _row FROM {rows}",
        columns=kept | {name: type for name, (_, type) in made.items()},
        withheld=withheld,
        style=replace(relation.style, percents=percents),
        repeats_rows=True,
    )
    return replace(table, relation=long)


def _group_by_measure(
    table: Columns, layout: Layout, axes: list[str], kept: Collection[str]
) -> dict[str, dict[tuple[str | None, ...], str]]:
    """Each measure -> its labels on the axes -> the column that holds it there."""
    measures: dict[str, dict[tuple[str | None, ...], str]] = {}
    rests = {" ".join(rest) for _, rest in layout.values()}
    for column, (labels, rest) in layout.items():
        name = " ".join(rest) or table.relation.measure
        name += "_2" * is_capital_symbol(name, rests)
        name = next((known for known in measures if known.lower() == name.lower()), name)
        point = tuple(labels.get(axis) for axis in axes)
        other = measures.setdefault(name, {}).setdefault(point, column)
        if other != column or name.lower() in map(str.lower, kept):
            raise InputError(
                f"{table.label}: column '{column}' repeats '{other if other != column else name}'."
                " Pick the table's cells with `range`, or name the columns to use in `columns`."
            )
    return measures


def _write_axis(labels: list[str | None], axis: str) -> tuple[str, str]:
    """SQL for a list of labels, and their type."""
    whole = all(label is None or re.fullmatch(r"0|[1-9][0-9]{0,8}", label) for label in labels)
    return (
        f"[{list_literals(labels)}]",
        "DATE" if axis == "date" else "BIGINT" if whole else "VARCHAR",
    )
