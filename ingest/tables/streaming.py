"""A short cut for large delimited files whose rows are all alike.

DuckDB reads such a file in parallel, in place, with the types of its first rows. The short cut
decides nothing: at any row that is unlike those, the file is read in full as a small one is.
"""

import os
import shutil
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...errors import InputError
from ..formats.delimited_fields import PADDING, find_delimiter, split_lines, write_scan
from ..formats.headings import RowPattern, count_filled
from ..formats.layout import find_data_end, find_table
from ..formats.sheet import Sheet
from ..formats.text import CHUNK_BYTES, INVISIBLE, read_chunks
from ..settings.common import Aggregated, Source
from ..sql.quoting import list_literals, quote, quote_value
from ..sql.sandbox import Sandbox
from ..types.casting import MISCAST, Cast, choose_casts
from ..types.numbers import NumberStyle
from .panels import measure_panel
from .relation import Relation
from .text_tables import add_every_shape, describe_relation

SAMPLE_BYTES = 2**17
_TO_TIDY = [mark.encode() for mark in INVISIBLE + PADDING if mark not in " \t\n\u00a0\x1a"]


@dataclass(frozen=True)
class Scan:
    """Where the data rows of a UTF-8 file are."""

    path: Path
    delimiter: str
    skip: int
    fields: list[str]

    def write_sql(self, types: Mapping[str, str]) -> str:
        """SQL for the rows. A field with no type is text."""
        texts = [name for name in self.fields if name not in types]
        options = f"skip = {self.skip}, nullstr = ['', 'NA'], dateformat = '%Y-%m-%d'"
        options += f", force_not_null = [{list_literals(texts)}]" if texts else ""
        all_types = {name: types.get(name, "VARCHAR") for name in self.fields}
        return write_scan(self.path, self.delimiter, all_types, options)


def stream_delimited(
    box: Sandbox, path: Path, encoding: str, source: Source, label: str
) -> Relation | None:
    """The file's relation, or None if the short cut does not serve."""
    if source.range or source.fill_down:
        return None
    if encoding not in ("utf-8", "utf-8-sig"):
        chunks, path = read_chunks(path, encoding, label), box.scratch / box.make_name()
        with path.open("w", encoding="utf-8", newline="\n") as copy:
            copy.writelines(chunks)
    try:
        found = _find_plain_layout(path, source, label)
    except InputError:
        return None
    if found is None:
        return None
    sheet, delimiter, bytes_of_notes = found
    if bytes_of_notes:
        path = Path(shutil.copyfile(path, box.scratch / box.make_name()))
        os.truncate(path, path.stat().st_size - bytes_of_notes)
    skip = sheet.lines[0][0] - 1
    if measure_panel(sheet) or not _has_plain_rows(path, skip, len(sheet.names)):
        return None
    scan = Scan(box.allow_file(path), delimiter, skip, sheet.names)
    values = {name: {cells[i] for _, cells in sheet.lines} for i, name in enumerate(sheet.names)}
    casts, style = choose_casts(values, sheet.style, source)
    doubted = any(cast.doubt for cast in casts.values())
    if unsure := {name: c for name, c in casts.items() if doubted or values[name] <= c.absent}:
        values = add_every_shape(box.con, scan.write_sql({}), unsure, values)
        casts, style = choose_casts(values, style, source)
    if isinstance(source, Aggregated):
        casts = {name: _refuse_new_codes(c, values[name], source) for name, c in casts.items()}
    relation = Relation.of_text(*_write_queries(scan, casts, label), casts, style)
    return describe_relation(relation, sheet, label)


def _find_plain_layout(path: Path, source: Source, label: str) -> tuple[Sheet, str, int] | None:
    """The first and last rows, the delimiter, and the bytes of notes that end the file.

    None if anything between the headings and those notes is to be set aside.
    """
    with path.open("rb") as stream:
        head = stream.read(SAMPLE_BYTES).decode("utf-8-sig", "ignore").rpartition("\n")[0]
        stream.seek(max(path.stat().st_size - SAMPLE_BYTES // 4, 0))
        tail = stream.readlines()[1:]
    head, ending = (t.replace("\r", "") for t in (head, b"".join(tail).decode("utf-8", "ignore")))
    delimiter = source.delimiter or find_delimiter(head)
    if delimiter == " " or '="' in head or "\x1a" in ending:
        return None
    lines = split_lines(head, delimiter, label)
    last = [line for line in split_lines(ending, delimiter, label) if any(line[1])]
    end = find_data_end(last, RowPattern.of(lines), 0)
    notes, above = b"", lines[-1][0]
    if end < len(last):
        notes, above = b"".join(tail[last[end - 1][0] :]), _count_lines_above(path, tail)
    last = [(above + number, cells) for number, cells in last]
    style = NumberStyle(source.decimal, comma_delimited=delimiter == ",")
    sheet = find_table(lines + last, source, label, style, delimited=True)
    data = [line for line in lines if line[0] >= sheet.lines[0][0]] + last[:end]
    may_head_a_block = count_filled(data[0][1]) == 1 < len(sheet.names)
    return None if sheet.lines != data or may_head_a_block else (sheet, delimiter, len(notes))


def _count_lines_above(path: Path, tail: list[bytes]) -> int:
    with path.open("rb") as stream:
        ends = sum(chunk.count(b"\n") for chunk in iter(lambda: stream.read(CHUNK_BYTES), b""))
    return ends - b"".join(tail).count(b"\n")


def _has_plain_rows(path: Path, skip: int, width: int) -> bool:
    """Whether each line is one row of data. DuckDB would not stop at the others."""
    with path.open("rb") as stream:
        for _ in range(skip):
            stream.readline()
        while chunk := stream.read(CHUNK_BYTES) + stream.readline():
            codes = np.frombuffer(chunk if stream.peek(1) else chunk.rstrip() + b"\n", np.uint8)
            ends = np.flatnonzero(codes == ord("\n"))
            if np.diff(ends, prepend=-1).min() <= width + 1:
                return False
            if b"#" in chunk and b"\n#" in b"\n" + chunk:
                return False
            if (
                b'"' in chunk
                and (np.searchsorted(np.flatnonzero(codes == ord('"')), ends) % 2).any()
            ):
                return False
            if not chunk.isascii() and any(mark in chunk for mark in _TO_TIDY):
                return False
    return True


def _refuse_new_codes(cast: Cast, seen: set[str], source: Source) -> Cast:
    """Codes for no value decide if a row is left out or is a fault, so a new one is a misfit."""
    if cast.type == "VARCHAR" or not (cast.withheld or source.missing):
        return cast
    return replace(cast, native=False, unforeseen=cast.absent - seen)


def _write_queries(scan: Scan, casts: Mapping[str, Cast], label: str) -> tuple[str, str]:
    native = {
        name: "DOUBLE" if cast.type == "BIGINT" else cast.type
        for name, cast in casts.items()
        if cast.native and cast.absent <= {"", "NA"} and not cast.zeros
    }
    values = ", ".join(
        f"{_check_native(quote(name), cast.type) if name in native else cast.sql(quote(name))} "
        f"AS {quote(name)}"
        for name, cast in casts.items()
    )
    quick, numbered = (
        f"SELECT {values}, {quote_value(label)} AS _file, _row "
        f"FROM (SELECT *, {number} AS _row FROM {scan.write_sql(native)})"
        for number in ("NULL::BIGINT", f"row_number() OVER () + {scan.skip}")
    )
    return quick, numbered


def _check_native(column: str, type: str) -> str:
    """DuckDB's reader rounds 1.5 to a whole number, and takes 01-02-20 for the year 1."""
    if type == "DOUBLE":
        return column
    wrong = f"{column} <> trunc({column}) OR abs({column}) > 1e15"
    if type == "DATE":
        wrong = f"{column} NOT BETWEEN DATE '1000-01-01' AND DATE '9999-12-31'"
    return f"CASE WHEN {wrong} THEN error('{MISCAST}') ELSE {column}::{type} END"
