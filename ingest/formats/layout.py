"""From rows of cells, as people lay them out, to a table with one name for each column."""

import re
from collections.abc import Iterable, Sequence

from ...errors import InputError, suggest
from ..limits import MOST_COLUMNS
from ..settings.common import CELL_RANGE, Source
from ..types.intervals import parse_band, parse_year
from ..types.numbers import NumberStyle
from ..types.vocabulary import fold_text, is_aside, is_total, match_heading, parse_sex
from .headings import RowPattern, classify_cell, count_filled, find_heading_rows, merge_headings
from .sheet import Line, Sheet, number_column, spell_column

_NOTE = re.compile(
    r"#|```|[_=*-]{3,}$|©|[^:]+:$|(sources?|notes?|notas?|fuente|champ|lecture|n\.b\.|quellen?"
    r"|stand|anmerkung(en)?|hinweise?|fussnoten?)\b.*[:>]"
)
ROWS_OF_EACH_SHAPE = 1000
"""How many rows of each length an excerpt of a delimited file holds."""


def find_table(
    lines: Iterable[Line], source: Source, label: str, style: NumberStyle, delimited: bool = False
) -> Sheet:
    """Set aside titles, notes and empty rows, and name the columns."""
    lines, offset = _cut_to_range(lines, source.range)
    if not lines:
        where = f" in {source.range}" if source.range else ""
        raise InputError(f"{label}: it is empty{where}. Supply a row of headings, then the data.")
    if max(len(cells) for _, cells in lines) > MOST_COLUMNS:
        raise InputError(f"{label}: it has over {MOST_COLUMNS:,} columns. Pick some with `range`.")
    body = RowPattern.of(lines)
    head = _choose_heading_rows(lines, body, source, label)
    end = (
        len(lines)
        if re.search(r"\d$", source.range or "")
        else find_data_end(lines, body, head.stop)
    )
    above, data, below = lines[: head.start], lines[head.stop : end], lines[end:]
    if not data:
        raise InputError(f"{label}: it has headings but no rows of data. Supply them.")
    headings = [lines[index][1] for index in head]
    sheet = Sheet([], data, style, "\n".join(" ".join(c).strip() for _, c in (*above, *below)))
    sections = _take_sections(sheet, above[-1:], headings, body)
    if delimited and headings:
        _check_widths(sheet, headings, label)
    _name_columns(sheet, headings, offset)
    if sections:
        sheet.add(_name_from_values(sections) or "section", sections)
    sheet.heading_rows = headings
    sheet.filled_down = [_find_filled_column(sheet, name, label) for name in source.fill_down]
    if stray := [n for n, cells in above if body.is_filled_by(cells) and body.holds(cells)]:
        text = f"row {stray[0]} looks like data, but lies above the headings and is not read"
        sheet.notes.append(
            ("caution:data_above_headings", f"{label}: {text}. Move it, or set `range`.")
        )
    if below:
        sheet.notes.append(("choice", f"{label}: rows from {below[0][0]} on are read as notes."))
    return sheet


def _cut_to_range(lines: Iterable[Line], cells: str | None) -> tuple[list[Line], int]:
    """The non-empty lines within a range such as A6:L108, and the index of its first column."""
    rows, columns = parse_range(cells)
    cut = ((number, row[columns]) for number, row in lines if number in rows)
    return [line for line in cut if any(line[1])], columns.start


def parse_range(cells: str | None) -> tuple[range, slice]:
    """The row numbers, and the columns from 0, of a range such as A6:L108. None is all cells."""
    if not (match := CELL_RANGE.fullmatch(cells or "")):
        return range(1, 2**62), slice(0, None)
    rows = range(int(match[2] or 1), int(match[4] or 2**62) + 1)
    return rows, slice(number_column(match[1]) - 1, number_column(match[3]))


def _choose_heading_rows(
    lines: Sequence[Line], body: RowPattern, source: Source, label: str
) -> range:
    """A range starts with its headings. Without one, they end just above the data."""
    count = source.header_rows
    if len(lines) == 1 or count == 0:
        return range(1 if count is None else min(count, 1))
    if count and re.match(r"[A-Z]+\d", source.range or ""):
        return range(sum(number < lines[0][0] + count for number, _ in lines))
    try:
        found = find_heading_rows(lines, body, label)
    except InputError:
        if count is None:
            raise
        return range(min(count, len(lines)))
    start = found.start if count is None else max(found.stop - count, 0)
    return range(start, min(start + count, len(lines)) if count else found.stop)


def find_data_end(lines: Sequence[Line], body: RowPattern, start: int) -> int:
    """The index at which the notes below the data begin."""
    end = len(lines)
    for index in range(len(lines) - 1, start, -1):
        number, cells = lines[index]
        first = next(filter(None, cells))
        announced = bool(_NOTE.match(fold_text(first))) and count_filled(cells) < max(body.width, 3)
        mistyped = count_filled(cells) == 1 and body.is_filled_by(re.split(r"[\s;|]+", first))
        if (body.count_values(cells) or mistyped) and not announced:
            break
        apart = number > lines[index - 1][0] + 1 and count_filled(cells) < max(body.width, 3)
        prose = (
            count_filled(cells) == 1 and " " in first and not parse_band(first) and body.width > 1
        )
        if announced or apart or prose:
            end = index
        elif not body.kinds:
            break
    return end


def _take_sections(
    sheet: Sheet, above: Sequence[Line], headings: Sequence[list[str]], body: RowPattern
) -> list[str]:
    """Remove comments, repeated headings and rows that only head a block: "Men", "65 years".

    Returns each remaining row's block, if the table is in blocks.
    """

    def heads_block(cells: list[str]) -> bool:
        if not cells[0] or count_filled(cells) > 1 + restated or body.width <= 1 + restated:
            return False
        if cells in headings or body.count_values(["", *cells[1:]]):
            return False
        return 0 not in body.kinds or (classify_cell(cells[0]) == "text" and not is_aside(cells[0]))

    restated = any(cells in headings for _, cells in sheet.lines)
    opening = [cells[0] for _, cells in above if restated and heads_block(cells)]
    in_blocks = bool(opening) or heads_block(sheet.lines[0][1])
    if in_blocks:
        heads = sum(heads_block(cells) for _, cells in sheet.lines)
        in_blocks = 1 < heads + len(opening) <= len(sheet.lines) / 2
    block, blocks, kept = "".join(opening), [], []
    for line in sheet.lines:
        cells = line[1]
        if in_blocks and heads_block(cells):
            block = cells[0]
        elif cells not in headings and not (cells[0].startswith("# ") and count_filled(cells) == 1):
            kept.append(line)
            blocks.append(block)
    sheet.lines = kept
    return blocks if in_blocks else []


def _check_widths(sheet: Sheet, headings: Sequence[list[str]], label: str) -> None:
    """In delimited text, a row with extra fields has shifted its values."""
    width = max(index + 1 for cells in headings for index, cell in enumerate(cells) if cell)
    faults = [
        f"{label}, row {number}: it has {len(cells)} fields under {width} headings. Put quotes "
        'round a value that holds the delimiter, such as "1,234"; or set `delimiter`.'
        for number, cells in sheet.lines
        if len(cells) > width
        and any(cells[width:])
        and not (len(headings[-1]) > width and _is_remark(cells[width:]))
    ]
    short = [n for n, cells in sheet.lines if len(cells) < width and not is_total(cells[0])]
    if short == [sheet.lines[-1][0]]:
        faults.append(
            f"{label}, row {short[0]}: the last row has fewer fields than the {width} headings. "
            "The file may have been cut short: save or fetch it again."
        )
    if faults:
        raise InputError(*faults)
    if short:
        count = f"{len(short):,}" if len(short) < ROWS_OF_EACH_SHAPE else "many"
        text = f"{count} rows, from row {short[0]}, end early; the rest is read as blank."
        sheet.notes.append(("caution:rows_end_early", f"{label}: {text}"))


def _is_remark(cells: Sequence[str]) -> bool:
    return all(classify_cell(cell) in ("text", "gap") for cell in cells)


def _name_columns(sheet: Sheet, headings: Sequence[list[str]], offset: int) -> None:
    """Make the rows equally long, and drop columns that have neither a heading nor a value."""
    width = max(len(cells) for cells in (*headings, *(cells for _, cells in sheet.lines)))
    for _, cells in sheet.lines:
        if len(cells) < width:
            cells.extend([""] * (width - len(cells)))
    kept = []
    for index, levels in enumerate(merge_headings(headings, width)):
        values = [] if levels else [cells[index] for _, cells in sheet.lines]
        if levels or any(values):
            labels = bool(headings) and len(kept) < 3 and all(values)
            name = (labels and _name_from_values(values)) or spell_column(index + offset)
            sheet.headings.append(levels or (name,))
            kept.append(index)
    sheet.positions = kept
    if len(kept) < width:
        sheet.lines = [(number, [cells[i] for i in kept]) for number, cells in sheet.lines]


def _name_from_values(values: Iterable[str]) -> str | None:
    """A name for a column that has no heading. Bare numbers may only count the rows."""
    labels = {value for value in values if value and not is_aside(value)}
    for name, reads in (("sex", parse_sex), ("year", parse_year), ("age", parse_band)):
        if labels and all(map(reads, labels)):
            counts_rows = name != "sex" and all(map(str.isdigit, labels))
            return None if counts_rows and min(map(int, labels)) < 1800 else name
    return None


def _find_filled_column(sheet: Sheet, name: str, label: str) -> str:
    if (column := match_heading(name, sheet.names)) is None:
        raise InputError(f"{label}: fill_down: no column '{name}'. {suggest(name, sheet.names)}")
    return column
