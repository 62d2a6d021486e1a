"""Splitting delimited text into fields, which DuckDB's reader does."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

import duckdb

from ...errors import InputError
from ..limits import MOST_COLUMNS
from ..sql.quoting import quote_value
from ..sql.sandbox import Sandbox, fetch_value, open_sandbox
from .sheet import Line

PADDING = " \t\n\u00a0\u2002\u2003\u2007\u2009\u202f\u3000"
_LONGEST_ROW_BYTES = 2**22
_DECLARATION = re.compile(r'\A"?sep=(.).*')
"""A first row that tells a spreadsheet the delimiter."""


def find_delimiter(text: str) -> str:
    """The delimiter that splits most rows alike. A space stands for any run of spaces."""
    if declared := _DECLARATION.match(text):
        return declared[1]
    rows = [row for row in re.sub(r'"[^"]*"', "q", text[:100_000]).split("\n")[:400] if row.strip()]

    def count_alike(delimiter: str) -> int:
        counts = Counter(len(row.split(delimiter.strip(" ") or None)) for row in rows)
        return max((rows for fields, rows in counts.items() if fields > 1), default=0)

    # A comma may also be a decimal mark, so it gives way to a delimiter that does nearly as well.
    best = max("\t;|,", key=lambda mark: count_alike(mark) * (0.8 if mark == "," else 1))
    return " " if count_alike(" ") > max(1.5 * count_alike(best), len(rows) / 2) else best


def write_scan(path: Path, delimiter: str, types: Mapping[str, str], options: str) -> str:
    """SQL that reads a UTF-8 file as fields of these names and types, and guesses nothing."""
    columns = ", ".join(f"{quote_value(name)}: '{type}'" for name, type in types.items())
    return (
        f"read_csv({quote_value(str(path))}, auto_detect = false, header = false, "
        f"delim = {quote_value(delimiter)}, quote = '\"', escape = '\"', columns = {{{columns}}}, "
        f"hive_partitioning = false, compression = 'none', max_line_size = {_LONGEST_ROW_BYTES}, "
        f"buffer_size = {4 * _LONGEST_ROW_BYTES}, {options})"
    )


@dataclass(frozen=True)
class FieldTable:
    """Every row of a text as trimmed fields, with `_row`. Those past a row's end are NULL."""

    con: duckdb.DuckDBPyConnection
    name: str
    fields: list[str]

    def fetch_lines(self, condition: str = "true") -> list[Line]:
        query = f"SELECT _row, [{', '.join(self.fields)}] FROM {self.name} WHERE {condition}"
        return [
            (number, [cell for cell in cells if cell is not None])
            for number, cells in self.con.execute(f"{query} ORDER BY _row").fetchall()
        ]


def split_lines(text: str, delimiter: str, label: str) -> list[Line]:
    with open_sandbox() as box:
        return load_fields(box, [text], delimiter, label).fetch_lines()


def load_fields(box: Sandbox, chunks: Iterable[str], delimiter: str, label: str) -> FieldTable:
    """The rows of a text that comes in runs of whole lines, however ragged they are."""
    path, width, has_formulas = box.scratch / box.make_name(), 0, False
    with path.open("w", encoding="utf-8", newline="\n") as copy:
        for text in chunks:
            text = _regularise(text if width else _DECLARATION.sub("", text), delimiter)
            width = width or 2 + max(row.count(delimiter) for row in text.split("\n", 400)[:400])
            has_formulas = has_formulas or '="' in text
            copy.write(text)
    if not width:
        raise InputError(f"{label}: it is empty. Supply a row of headings, then the data.")
    # There is always one field to spare, so that no row is cut short unseen.
    while True:
        width = min(width, MOST_COLUMNS + 1)
        table = _scan_fields(box, path, delimiter, width, has_formulas)
        if not fetch_value(box.con, f"SELECT count({table.fields[-1]}) FROM {table.name}"):
            break
        if width > MOST_COLUMNS:
            raise InputError(f"{label}: it has over {MOST_COLUMNS:,} columns. Save fewer.")
        box.con.execute(f"DROP TABLE {table.name}")
        width *= 2
    path.unlink()
    _check_quotes(table, delimiter, label)
    return table


def _regularise(text: str, delimiter: str) -> str:
    """Mend what DuckDB would read unlike a spreadsheet, and keep it from skipping empty rows."""
    if delimiter == " ":
        text = re.sub(r"(?m)^ | $", "", re.sub(r"[ \t]+", " ", text))
    if '"' in text:
        mark = re.escape(delimiter)
        text = re.sub(rf'(?m)(^|{mark}) +"', r'\1"', text)
        plain = rf'[^"\n{mark}]'
        text = re.sub(rf'(?m)(^|{mark})"({plain}*)"({plain}+)(?={mark}|$)', r"\1\2\3", text)
    text = f"\n{text}".replace("\n\n", "\n \n").replace("\n\n", "\n \n")[1:]
    return text if text.endswith("\n") else f"{text}\n"


def _scan_fields(
    box: Sandbox, path: Path, delimiter: str, width: int, has_formulas: bool
) -> FieldTable:
    name, fields = box.make_name(), [f"f{index}" for index in range(width)]
    options = "null_padding = true, strict_mode = false, parallel = false, nullstr = '\x1a'"
    scan = write_scan(path, delimiter, dict.fromkeys(fields, "VARCHAR"), options)
    cells = [_write_trim(field) for field in fields]
    if has_formulas:  # Exports write ="1-4" to keep a spreadsheet from making a date of it.
        cells = [f"""regexp_replace({cell}, '^="(.*)"$', '\\1')""" for cell in cells]
    whole = f"concat({', '.join(fields)})"
    breaks = (
        f"if(contains({whole}, chr(10)), len(string_split({whole}, chr(10))) - 1, 0) AS _breaks"
    )
    box.con.execute(
        f"CREATE TABLE {name} AS SELECT "
        f"{', '.join(f'{cell} AS {field}' for cell, field in zip(cells, fields, strict=True))}, "
        "_breaks, (sum(1 + _breaks) OVER (ROWS UNBOUNDED PRECEDING) - _breaks)::BIGINT AS _row "
        f"FROM (SELECT *, {breaks} FROM {scan})"
    )
    return FieldTable(box.con, name, fields)


def _write_trim(field: str) -> str:
    """Trimming every field would cost more than reading it."""
    is_bare = f"{field} BETWEEN '!' AND '~' AND {field}[-1] BETWEEN '!' AND '~'"
    return f"CASE WHEN {is_bare} THEN {field} ELSE trim({field}, {quote_value(PADDING)}) END"


def _check_quotes(table: FieldTable, delimiter: str, label: str) -> None:
    """A quote that is not closed takes the rows below it into one cell."""
    for number, cells in table.fetch_lines("_breaks > 1"):
        for cell in cells:
            inner = [row for row in cell.split("\n")[1:] if row.strip()]
            inner = inner[:-1] or inner
            if inner and all(row.count(delimiter) >= max(len(cells) - 1, 1) for row in inner):
                raise InputError(
                    f"{label}, row {number}: a quote is not closed. Close or remove it."
                )
