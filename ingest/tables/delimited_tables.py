"""Reading a delimited file of any size and layout.

DuckDB holds every row. The layout is found from an excerpt that has every kind of row, by the rules
for a workbook's sheet, and is then applied to the rest in SQL.
"""

from itertools import chain
from pathlib import Path

import pyarrow as pa

from ..formats.delimited_fields import FieldTable, find_delimiter, load_fields
from ..formats.layout import ROWS_OF_EACH_SHAPE, find_table, parse_range
from ..formats.sheet import Line, Sheet
from ..formats.text import read_chunks
from ..settings.common import Source
from ..sql.quoting import list_literals, quote, quote_value
from ..sql.sandbox import Sandbox, fetch_value
from ..types.numbers import NumberStyle
from .relation import Relation
from .text_tables import type_text_table

ROWS_AT_EACH_END = 5000


def load_delimited(box: Sandbox, path: Path, encoding: str, source: Source, label: str) -> Relation:
    chunks = read_chunks(path, encoding, label)
    first = next(chunks, "")
    delimiter = source.delimiter or find_delimiter(first)
    table = load_fields(box, chain([first], chunks), delimiter, label)
    rows, columns = parse_range(source.range)
    fields = table.fields[columns] or ["NULL::VARCHAR"]
    filled = " OR ".join(f"{field} <> ''" for field in fields)
    in_range = f"_row >= {rows.start} AND _row < {rows.stop} AND ({filled})"
    excerpt = _fetch_excerpt(table, fields, in_range)
    style = NumberStyle(source.decimal, comma_delimited=delimiter == ",")
    sheet = find_table(excerpt, source, label, style, delimited=True)
    query = _select_data(box, table, fields, in_range, sheet, {number for number, _ in excerpt})
    relation = type_text_table(box, query, sheet, source, label)
    box.con.execute(f"DROP TABLE {table.name}")
    return relation


def _fetch_excerpt(table: FieldTable, fields: list[str], in_range: str) -> list[Line]:
    """The first and last rows, some of each shape, and each that may head a block with the next."""
    con = table.con
    if fetch_value(con, f"SELECT count(*) FROM {table.name}") <= 2 * ROWS_AT_EACH_END:
        return table.fetch_lines(in_range)
    cells = f"[{', '.join(fields)}]"
    filled = "list_transform(cells, lambda cell: cell <> '')"
    shapes = (
        f"(SELECT _row, list_count(cells) AS length, list_count(list_filter({filled}, lambda x: x))"
        f" AS filled, list_position(list_reverse({filled}), true) AS last "
        f"FROM (SELECT _row, {cells} AS cells FROM {table.name} WHERE {in_range}))"
    )
    con.execute(f"CREATE OR REPLACE TEMP TABLE _shapes AS FROM {shapes}")
    sparse = "filled <= 2 AND filled < (SELECT mode(filled) FROM _shapes)"
    picks = (
        f"SELECT unnest(min(_row, {ROWS_AT_EACH_END}) || max(_row, {ROWS_AT_EACH_END})) "
        "FROM _shapes",
        f"SELECT unnest(min(_row, {ROWS_OF_EACH_SHAPE})) FROM _shapes GROUP BY length, last",
        f"SELECT _row FROM _shapes WHERE {sparse}",
        f"SELECT _row FROM _shapes WHERE rowid IN (SELECT rowid + 1 FROM _shapes WHERE {sparse})",
    )
    lines = table.fetch_lines(f"_row IN ({' UNION ALL '.join(picks)})")
    con.execute("DROP TABLE _shapes")
    return lines


def _select_data(
    box: Sandbox, table: FieldTable, fields: list[str], in_range: str, sheet: Sheet, seen: set[int]
) -> str:
    """A query for the sheet's columns, on every row but those that its layout sets aside."""
    numbers = [number for number, _ in sheet.lines]
    conditions = [in_range, f"_row NOT IN ({list_literals([0, *sorted(seen - {*numbers})])})"]
    for cells in sheet.heading_rows:
        same = (
            f"{f} IS NOT DISTINCT FROM {quote_value(c)}"
            for f, c in zip(fields, cells, strict=False)
        )
        conditions.append(f"NOT ({' AND '.join(same)})")
    picks = [
        f"coalesce({fields[position]}, '') AS {quote(name)}"
        for position, name in zip(sheet.positions, sheet.names, strict=False)
    ]
    data = f"SELECT {', '.join(picks)}, _row FROM {table.name} WHERE {' AND '.join(conditions)}"
    if len(sheet.headings) == len(sheet.positions):
        return data
    # The last column names each row's block, which the excerpt shows wherever it changes.
    blocks = box.make_name()
    labels = [cells[-1] for _, cells in sheet.lines]
    box.con.register(blocks, pa.table({"first": numbers, "label": labels}))
    return (
        f"SELECT data.*, blocks.label AS {quote(sheet.names[-1])} FROM ({data}) AS data "
        f"ASOF JOIN {blocks} AS blocks ON data._row >= blocks.first ORDER BY _row"
    )
