"""From a table of text, be it a sheet or a delimited file, to a relation with types."""

from collections.abc import Mapping
from dataclasses import replace

import duckdb
import pyarrow as pa

from ...errors import InputError
from ..formats.sheet import Sheet, label_sheet
from ..settings.common import Source
from ..sql.quoting import list_literals, quote, quote_value
from ..sql.sandbox import Sandbox
from ..types.casting import Cast, choose_casts, write_trim
from ..types.dates import TIME_OF_DAY
from ..types.numbers import write_number_shape
from .panels import stack_panels
from .relation import Relation

ROWS_SEEN_IN_FULL = 200_000
"""Further down a file, one value of each shape stands for the rest."""
_MOST_SHAPES = 200_000


def load_sheet(box: Sandbox, sheet: Sheet, source: Source, label: str) -> Relation:
    label = label_sheet(label, sheet.part) if sheet.part else label
    if not sheet.lines:
        raise InputError(f"{label}: it has no rows of data. Supply them.")
    names, texts = sheet.names, box.make_name()
    arrays = [pa.array([c[i] for _, c in sheet.lines], pa.string()) for i in range(len(names))]
    arrays.append(pa.array([number for number, _ in sheet.lines], pa.int64()))
    box.con.register(texts, pa.table(arrays, [*names, "_row"]))
    return type_text_table(box, f"FROM {texts}", sheet, source, label)


def type_text_table(box: Sandbox, query: str, sheet: Sheet, source: Source, label: str) -> Relation:
    """The relation of a query that gives the sheet's columns as trimmed text, and `_row`."""
    query = _fill_down(query, sheet.filled_down)
    stacked = stack_panels(box.con, query, sheet, source, label)
    query, sheet = stacked or (query, sheet)
    rows = f"({query})"
    seen = box.con.sql(f"FROM {rows} LIMIT {ROWS_SEEN_IN_FULL + 1}").to_arrow_table()
    values = {name: set(seen[name].unique().to_pylist()) for name in sheet.names}
    casts, style = choose_casts(values, sheet.style, source)
    if is_long := len(seen) > ROWS_SEEN_IN_FULL:
        values = add_every_shape(box.con, rows, casts, values)
        casts, style = choose_casts(values, sheet.style, source)
    typed = ", ".join(
        f"{(cast.sql if is_long else cast.sql_of_seen)(quote(name))} AS {quote(name)}"
        for name, cast in casts.items()
    )
    table = box.make_name()
    box.con.execute(
        f"CREATE TABLE {table} AS SELECT {typed}, {quote_value(label)} AS _file, _row FROM {rows}"
    )
    relation = Relation.of_text(f"FROM {table}", f"FROM {table}", casts, style)
    return replace(describe_relation(relation, sheet, label), repeats_rows=stacked is not None)


def describe_relation(relation: Relation, sheet: Sheet, label: str) -> Relation:
    """The relation, with what its sheet knows besides the rows."""
    return replace(
        relation,
        levels={n: h for n, h in zip(sheet.names, sheet.headings, strict=True) if len(h) > 1},
        letters=dict(zip(sheet.letters, sheet.names, strict=False)),
        left_out={(label, why): count for why, count in sheet.left_out.items()},
        measure=sheet.measure,
        clocks=sheet.clocks,
        title=sheet.title,
        place=sheet.place,
        notes=tuple(sheet.notes),
    )


def _fill_down(query: str, columns: list[str]) -> str:
    filled = ", ".join(
        f"coalesce(last_value(nullif({name}, '') IGNORE NULLS) OVER (ORDER BY _row), '') AS {name}"
        for name in map(quote, dict.fromkeys(columns))
    )
    return f"SELECT * REPLACE ({filled}) FROM ({query}) ORDER BY _row" if columns else query


def add_every_shape(
    con: duckdb.DuckDBPyConnection,
    rows: str,
    casts: Mapping[str, Cast],
    seen: Mapping[str, set[str]],
) -> dict[str, set[str]]:
    """The values seen and, for these columns, each date and each arrangement of digits."""
    values = {name: set(found) for name, found in seen.items()}
    for name, cast in casts.items():
        text = write_trim(quote(name))
        has_dates = cast.type == "DATE" or (cast.doubt and "decimal" not in cast.doubt.keys)
        if has_dates or seen[name] <= cast.absent:
            shape = f"regexp_replace(text, {quote_value(TIME_OF_DAY)}, '')"
        elif cast.type != "VARCHAR" or cast.doubt:
            codes = list_literals(sorted(cast.absent))
            shape = f"if(text IN ({codes}), '=' || text, {write_number_shape('text')})"
        else:
            continue
        # Dates recur, so their shape is found once for each.
        texts = f"SELECT {'DISTINCT' if has_dates else ''} {text} AS text FROM {rows}"
        found = con.execute(
            f"SELECT min(text) FROM ({texts}) GROUP BY {shape} LIMIT {_MOST_SHAPES}"
        )
        values[name] |= {(value or "").strip() for (value,) in found.fetchall()}
    return values
