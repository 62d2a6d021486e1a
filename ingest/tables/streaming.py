"""Large delimited files, which DuckDB reads in parallel and never holds whole.

The layout comes from the first and last rows, as for a small file. The file is copied only to
change its encoding or to cut off notes below the data.
"""

import csv
import os
import re
import shutil
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import duckdb

from ...errors import InputError
from ..formats.headings import RowPattern
from ..formats.layout import find_data_end, find_table
from ..formats.sheet import spell_column
from ..formats.text import (
    choose_encoding,
    find_delimiter,
    note_encoding,
    split_lines,
    strip_invisible,
)
from ..settings.common import Aggregated, Source
from ..sql.sandbox import Sandbox, list_literals, literal, quote, summarise_error
from ..types.casting import MISCAST, Cast, choose_casts, write_trim
from ..types.dates import TIME_OF_DAY
from ..types.numbers import NumberStyle, write_number_shape
from .relation import Relation

SAMPLE_BYTES = 2**17
_CHUNK_BYTES = 2**22
_EMPTY_ROW = re.compile(r"\n[ \t]+(?=\n)")


@dataclass(frozen=True)
class Scan:
    """Where the data rows of a UTF-8 file are."""

    path: Path
    delimiter: str
    skip: int
    fields: list[str]
    """A name for every field, those that are always empty too."""
    headings: Mapping[str, str]
    """Field -> its heading, which recurs among the rows where files were joined end to end."""

    @property
    def is_data(self) -> str:
        """SQL, on fields read as text, that a row is neither empty nor the headings again."""
        texts = {name: f"trim(coalesce({quote(name)}::VARCHAR, ''))" for name in self.fields}
        filled = " OR ".join(f"{text} <> ''" for text in texts.values())
        again = " AND ".join(f"{texts[n]} = {literal(h)}" for n, h in self.headings.items())
        return f"({filled}) AND NOT ({again})"

    def sql(self, types: Mapping[str, str], nulls: list[str]) -> str:
        columns = ", ".join(f"{literal(n)}: '{types.get(n, 'VARCHAR')}'" for n in self.fields)
        texts = [name for name in self.fields if name not in types]
        return (
            f"read_csv({literal(str(self.path))}, auto_detect = false, header = false, "
            f"skip = {self.skip}, delim = {literal(self.delimiter)}, quote = '\"', escape = '\"', "
            f"columns = {{{columns}}}, nullstr = [{list_literals(nulls)}], "
            "hive_partitioning = false, "
            f"compression = 'none', dateformat = '%Y-%m-%d', buffer_size = {4 * _CHUNK_BYTES}"
            + (f", force_not_null = [{list_literals(texts)}]" if texts else "")
            + ")"
        )


def stream_csv(
    box: Sandbox, path: Path, source: Source, label: str, thorough: bool
) -> Relation | None:
    """The file's relation, or None if its layout needs tidying row by row."""
    if source.range or source.fill_down:
        return None
    encoding = choose_encoding(path, source.encoding, whole=thorough)
    if thorough or encoding not in ("utf-8", "utf-8-sig"):
        path = _as_utf8(path, encoding, box.scratch / box.make_name(), label)
    with path.open("rb") as stream:
        text = stream.read(SAMPLE_BYTES).decode("utf-8-sig", "ignore").rpartition("\n")[0]
    delimiter = source.delimiter or find_delimiter(text)
    if delimiter == " " or not text:
        return None
    lines = split_lines(text, delimiter, label)[:-1]
    width = max((len(cells) for _, cells in lines[len(lines) // 2 :]), default=0)
    body = RowPattern.of([line for line in lines if any(line[1])] or [(1, [""])])
    style = NumberStyle(source.decimal, comma_delimited=delimiter == ",")
    sheet = find_table(
        [(n, list(cells)) for n, cells in lines], source, label, style, delimited=True
    )
    if len(sheet.positions) < len(sheet.headings) or max(sheet.positions) >= width:
        return None
    names = dict(zip(sheet.positions, sheet.names, strict=True))
    fields = [names.get(index, f"_blank_{spell_column(index)}") for index in range(width)]
    path, cut = _without_notes(path, delimiter, body, box.scratch / box.make_name(), label)
    headings = {name: levels[-1] for name, levels in zip(sheet.names, sheet.headings, strict=True)}
    scan = Scan(box.allow_file(path), delimiter, sheet.lines[0][0] - 1, fields, headings)
    values = {name: {cells[i] for _, cells in sheet.lines} for i, name in enumerate(sheet.names)}
    casts, style = choose_casts(values, style, source)
    doubted = thorough or any(cast.doubt for cast in casts.values())
    unsure = {name: c for name, c in casts.items() if doubted or values[name] <= c.absent}
    for name, more in _all_shapes(box, scan, unsure, values).items():
        values[name] |= more
    if unsure:
        casts, style = choose_casts(values, style, source)
    if isinstance(source, Aggregated) and not thorough:
        casts = {name: _wary(cast, values[name], source) for name, cast in casts.items()}
    gaps = thorough or any(cells and not any(cells) for _, cells in lines[scan.skip :])
    relation = Relation.of_text(*_queries(scan, casts, label, thorough, gaps), casts, style)
    stray = [note for note in sheet.notes if note[0] == "caution"]
    notes = [*note_encoding(encoding, source, label), *stray, *cut]
    return replace(relation, title=sheet.title, notes=tuple(notes))


def _wary(cast: Cast, seen: set[str], source: Source) -> Cast:
    """Codes for no value decide if a row is left out or is a fault, so a new one is a misfit."""
    if cast.type == "VARCHAR" or not (cast.withheld or source.missing):
        return cast
    return replace(cast, native=False, unforeseen=cast.absent - seen)


def _queries(
    scan: Scan, casts: Mapping[str, Cast], label: str, thorough: bool, gaps: bool
) -> tuple[str, str]:
    native = {
        name: "DOUBLE" if cast.type == "BIGINT" else cast.type
        for name, cast in casts.items()
        if cast.native and cast.absent <= {"", "NA"} and not cast.zeros and not thorough
    }
    values = ", ".join(
        f"{_checked(quote(name), cast.type) if name in native else cast.sql(quote(name))} "
        f"AS {quote(name)}"
        for name, cast in casts.items()
    )
    rows = scan.sql(native, ["", "NA"])
    present = scan.is_data if gaps else "true"
    quick, numbered = (
        f"SELECT {values}, {literal(label)} AS _file, _row "
        f"FROM (SELECT *, {number} AS _row FROM {rows}) WHERE {present}"
        for number in ("NULL::BIGINT", f"row_number() OVER () + {scan.skip}")
    )
    return quick, numbered


def _checked(column: str, type: str) -> str:
    """DuckDB's reader rounds 1.5 to a whole number, and takes 01-02-20 for the year 1."""
    if type == "DOUBLE":
        return column
    wrong = f"{column} <> trunc({column}) OR abs({column}) > 1e15"
    if type == "DATE":
        wrong = f"{column} NOT BETWEEN DATE '1000-01-01' AND DATE '9999-12-31'"
    return f"CASE WHEN {wrong} THEN error('{MISCAST}') ELSE {column}::{type} END"


def _all_shapes(
    box: Sandbox, scan: Scan, casts: Mapping[str, Cast], sample: Mapping[str, set[str]]
) -> dict[str, set[str]]:
    """From every row: each date, and one value of each arrangement of digits."""
    shapes = {}
    for name, cast in casts.items():
        text = write_trim(quote(name))
        if cast.type == "DATE" or "date_order" in (cast.doubt or "") or sample[name] <= cast.absent:
            shapes[name] = f"regexp_replace({text}, {literal(TIME_OF_DAY)}, '')"
        elif cast.type != "VARCHAR" or cast.doubt:
            codes = list_literals(sorted(cast.absent))
            shapes[name] = f"if({text} IN ({codes}), '=' || {text}, {write_number_shape(text)})"
    if not shapes:
        return {}
    found = box.con.execute(
        f"SELECT name, min(value) FROM (SELECT unnest([{list_literals(shapes)}]) AS name, "
        f"unnest([{', '.join(map(quote, shapes))}]) AS value, "
        f"unnest([{', '.join(shapes.values())}]) AS shape FROM {scan.sql({}, [''])} "
        f"WHERE {scan.is_data}) "
        "GROUP BY name, shape QUALIFY row_number() OVER (PARTITION BY name) <= 200000"
    ).fetchall()
    values: dict[str, set[str]] = {name: set() for name in shapes}
    for name, value in found:
        values[name].add((value or "").strip())
    return values


def _as_utf8(path: Path, encoding: str, copy: Path, label: str) -> Path:
    """A copy in UTF-8 with one kind of line end, in which rows of spaces are empty."""
    try:
        with (
            path.open(encoding=encoding) as given,
            copy.open("w", encoding="utf-8", newline="\n") as out,
        ):
            while text := given.read(_CHUNK_BYTES) + given.readline():
                out.write(_EMPTY_ROW.sub("\n", strip_invisible(text)))
    except UnicodeError:
        raise InputError(f"{label}: it is not {encoding} throughout. Set `encoding`.") from None
    return copy


def _without_notes(
    path: Path, delimiter: str, body: RowPattern, copy: Path, label: str
) -> tuple[Path, list[tuple[str, str]]]:
    """The file without the notes and empty rows at its end, and a note if there were any."""
    with path.open("rb") as stream:
        stream.seek(max(path.stat().st_size - SAMPLE_BYTES // 4, 0))
        raw = stream.read().splitlines(keepends=True)[1:]
    rows = csv.reader(
        (line.decode("utf-8", "replace").replace('"', "") for line in raw), delimiter=delimiter
    )
    lines = [(n, [cell.strip() for cell in cells]) for n, cells in enumerate(rows, 1)]
    if not (lines := [line for line in lines if any(line[1])]):
        return path, []
    end = find_data_end(lines, body, 0)
    rest = b"".join(raw[lines[end - 1][0] :])
    if not rest.strip(b"\r\n"):
        return path, []
    shutil.copyfile(path, copy)
    os.truncate(copy, path.stat().st_size - len(rest))
    text = f"{label}: the last {len(lines) - end} rows are read as notes."
    return copy, [("choice", text)] if end < len(lines) else []


def explain_bad_row(error: duckdb.Error, labels: Mapping[Path, str], label: str) -> InputError:
    """The fault behind DuckDB's refusal of a row, without the row's contents."""
    text = str(error)
    label = next((name for path, name in labels.items() if str(path) in text), label)
    line = re.search(r"CSV Error on Line: (\d+)", text)
    place = f"{label}, row {line[1]}" if line else label
    if counts := re.search(r"Expected Number of Columns: (\d+) Found: (\d+)", text):
        return InputError(
            f"{place}: it has {counts[2]} fields, where other rows have {counts[1]}. Complete the "
            "row, or put quotes round a value that holds the delimiter."
        )
    cause = "a quote is not closed" if "unterminated quote" in text else summarise_error(error)
    return InputError(f"{place}: {cause}. Mend the row, or set `delimiter` or `encoding`.")
