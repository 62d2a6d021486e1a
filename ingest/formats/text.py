"""Delimited text, in any common encoding and dialect."""

import codecs
import csv
import io
import re
from collections import Counter
from pathlib import Path

from ...errors import InputError
from ..reading import Note
from ..settings.common import Source
from ..types.numbers import NumberStyle
from .layout import find_table
from .sheet import Line, Sheet

_MARKS = {
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_LEGACY = ("cp1252", "mac_roman", "cp850", "latin-1")
"""What Windows, old Macs and DOS write for Western European languages."""
_LIKELY = re.compile("[áéíóúñüàèêçâôîöä€’\u00a0]|(?<![a-z])[ÁÉÑÂ–]")


def choose_encoding(path: Path, stated: str | None, whole: bool = True) -> str:
    """A byte-order mark decides; then the study; then UTF-8; then the likeliest legacy code."""
    with path.open("rb") as stream:
        chunk = stream.read(2**18)
        marked = next((name for mark, name in _MARKS.items() if chunk.startswith(mark)), None)
        if marked or stated:
            return marked or codecs.lookup(stated or "").name
        for name, zeros in (("utf-16-le", chunk[1:200:2]), ("utf-16-be", chunk[:200:2])):
            if zeros.count(0) > 0.8 * len(zeros):
                return name
        decoder = codecs.getincrementaldecoder("utf-8")()
        try:
            while decoder.decode(chunk, final=whole and not chunk) and whole:
                chunk = stream.read(2**22)
        except UnicodeDecodeError:
            return max(_LEGACY, key=lambda name: _plausibility(chunk, name))
    return "utf-8"


def _plausibility(data: bytes, encoding: str) -> int:
    text = data.decode(encoding, "replace")
    return -1 if "\ufffd" in text else len(_LIKELY.findall(text))


def note_encoding(encoding: str, source: Source, label: str) -> list[Note]:
    """The note that a guessed encoding calls for."""
    if source.encoding or encoding not in _LEGACY:
        return []
    return [("assumption", f"{label} is not UTF-8, and is read as {encoding}. See `encoding`.")]


def read_text(path: Path, source: Source, label: str) -> tuple[str, list[Note]]:
    encoding = choose_encoding(path, source.encoding)
    try:
        text = path.read_bytes().decode(encoding)
    except UnicodeError as error:
        byte = getattr(error, "start", 0)
        row = path.read_bytes()[:byte].count(b"\n") + 1
        raise InputError(
            f'{label}, row {row}: it is not {encoding} text. Set `encoding`, perhaps to "cp1252".'
        ) from None
    if not text.strip():
        raise InputError(f"{label}: it is empty. Supply a row of headings, then the data.")
    text = re.sub(r"\r+\n", "\n", strip_invisible(text)).replace("\r", "\n")
    return text, note_encoding(encoding, source, label)


def strip_invisible(text: str) -> str:
    """Without byte-order marks, spaces of no width and DOS's end-of-file mark."""
    return text.replace("\ufeff", "").replace("\u200b", "").replace("\x1a", "")


def find_delimiter(text: str) -> str:
    """The delimiter that splits most rows alike. A space stands for any run of spaces."""
    if declared := re.match(r'"?sep=(.)', text):
        return declared[1]
    rows = [row for row in re.sub(r'"[^"]*"', "q", text[:100_000]).split("\n")[:400] if row.strip()]

    def agreeing(delimiter: str) -> int:
        counts = Counter(len(row.split(delimiter.strip(" ") or None)) for row in rows)
        return max((rows for fields, rows in counts.items() if fields > 1), default=0)

    # A comma may also be a decimal mark, so it gives way to a delimiter that does nearly as well.
    best = max("\t;|,", key=lambda mark: agreeing(mark) * (0.8 if mark == "," else 1))
    return " " if agreeing(" ") > 1.5 * agreeing(best) and agreeing(" ") > len(rows) / 2 else best


def split_lines(text: str, delimiter: str, label: str) -> list[Line]:
    if delimiter == " ":
        text = "\n".join(row.replace("\t", " ").strip() for row in text.split("\n"))
    csv.field_size_limit(max(csv.field_size_limit(), len(text) + 1))
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    lines, number, tidied = [], 1, _unwrap_formula if '="' in text else str.strip
    for cells in reader:
        if reader.line_num > number + 1 and any(
            _swallows_rows(c, delimiter, len(cells)) for c in cells
        ):
            raise InputError(f"{label}, row {number}: a quote is not closed. Close or remove it.")
        lines.append((number, list(map(tidied, cells))))
        number = reader.line_num + 1
    return lines


def _swallows_rows(cell: str, delimiter: str, fields: int) -> bool:
    """Whether a quoted cell of several lines looks like rows of the table."""
    inner = cell.split("\n")[1:-1]
    return bool(inner) and all(row.count(delimiter) >= max(fields - 1, 1) for row in inner if row)


def _unwrap_formula(cell: str) -> str:
    """Exports write ="1-4" to keep a spreadsheet from making a date of it."""
    cell = cell.strip()
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell


def read_delimited(path: Path, source: Source, label: str) -> list[Sheet]:
    text, notes = read_text(path, source, label)
    delimiter = source.delimiter or find_delimiter(text)
    lines = split_lines(re.sub(r'\A"?sep=.*', "", text), delimiter, label)
    style = NumberStyle(source.decimal, comma_delimited=delimiter == ",")
    sheet = find_table(lines, source, label, style, delimited=True)
    sheet.notes.extend(notes)
    return [sheet]
