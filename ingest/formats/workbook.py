"""Excel and OpenDocument workbooks."""

import re
import zipfile
from collections.abc import Mapping, Sequence
from datetime import date, datetime, time
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from python_calamine import CalamineError, CalamineWorkbook

from ...errors import Faults, InputError, suggest
from ..limits import MOST_SHEET_CELLS
from ..settings.common import Source
from ..types.numbers import Style
from ..types.vocabulary import folded
from .archives import check_unpacked_size
from .failed_cells import failed_cells
from .headings import filled, kind_of
from .sheet import Line, Sheet, column_number, letter, sheet_label
from .tidying import tidy


def read_workbook(path: Path, source: Source, label: str) -> list[Sheet]:
    grids = sheet_lines(path, source.sheet, source.decimal or ".", label)
    if not source.sheet and len(grids) > 1:
        grids = {name: lines for name, lines in grids.items() if holds_table(lines)} or grids
    if not source.sheet and len(grids) != 1:
        raise InputError(
            f"{label}: {len(grids)} of its sheets could hold the data. Name one with `sheet`. "
            + suggest("", grids)
        )
    faults, sheets = Faults(), []
    stacked = len(source.sheet) > 1 or any(re.search(r"[*?]", name) for name in source.sheet)
    for name, lines in grids.items():
        with faults.gathered():
            sheet = tidy(lines, source, sheet_label(label, name), Style(source.decimal))
            first = column_number(re.split(r"[\d:]", source.range or "A")[0]) - 1
            sheet.letters = [letter(first + index) for index in sheet.positions]
            if stacked:
                sheet.add("sheet", [name] * len(sheet.lines))
                sheet.part = name
            sheets.append(sheet)
    faults.raise_any()
    return sheets


def sheet_lines(path: Path, wanted: Sequence[str], mark: str, label: str) -> dict[str, list[Line]]:
    """The cells, as text, of the sheets that match `wanted`; or of all that have any."""
    try:
        _check_size(path, label)
        with path.open("rb") as stream:
            book = CalamineWorkbook.from_filelike(stream)
            names = _chosen(book.sheet_names, wanted, label) if wanted else book.sheet_names
            grids = {
                name: _lines(book.get_sheet_by_name(name), failed_cells(path, name), mark)
                for name in names
            }
    except (CalamineError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{label}: it cannot be read as a workbook ({error}). Save it again, with no password."
        ) from None
    return {name: lines for name, lines in grids.items() if lines or wanted or len(grids) == 1}


def holds_table(lines: Sequence[Line]) -> bool:
    """False for a sheet of contents or notes."""
    rows = [cells for _, cells in lines[:100] if filled(cells) > 1]
    return sum("number" in map(kind_of, cells[1:]) for cells in rows) >= max(len(rows) / 2, 2)


def _check_size(path: Path, label: str) -> None:
    """A sheet is held as a full rectangle, so one stray cell far away could take all memory."""
    if not zipfile.is_zipfile(path):
        return
    with zipfile.ZipFile(path) as archive:
        entries = archive.infolist()
        check_unpacked_size(sum(entry.file_size for entry in entries), path.stat().st_size, label)
        for entry in entries:
            with archive.open(entry) as stream:
                corner = re.search(rb'<dimension ref="\w+:([A-Z]+)(\d+)"', stream.read(2048))
            if corner and column_number(corner[1].decode()) * int(corner[2]) > MOST_SHEET_CELLS:
                raise InputError(
                    f"{label}: a sheet reaches cell {corner[1].decode()}{int(corner[2])}, and the "
                    f"limit is {MOST_SHEET_CELLS:,} cells. Delete stray cells, or save it as CSV."
                )


def _chosen(names: Sequence[str], wanted: Sequence[str], label: str) -> list[str]:
    chosen = []
    for pattern in wanted:
        found = [name for name in names if name == pattern] or [
            name for name in names if fnmatchcase(folded(name), folded(pattern).replace("[", "[[]"))
        ]
        if not found:
            raise InputError(f"{label}: it has no sheet '{pattern}'. {suggest(pattern, names)}")
        chosen += found
    return chosen


def _lines(sheet: Any, failed: Mapping[tuple[int, int], str], mark: str) -> list[Line]:
    if not sheet.height:
        return []
    rows = [[_text(cell, mark) for cell in row] for row in sheet.to_python(skip_empty_area=False)]
    for (row, column), error in failed.items():
        if row < len(rows) and column < len(rows[row]):
            rows[row][column] = rows[row][column] or error
    # A label merged down a column belongs to each of its rows. A figure must not be repeated so.
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
        for row in rows[top + 1 : bottom + 1]:
            if left < len(row) and any(row) and "number" not in map(kind_of, rows[top][:left]):
                row[left] = rows[top][left]
    return [(number, row) for number, row in enumerate(rows, 1) if any(row)]


def _text(value: Any, mark: str) -> str:
    """A cell as text that can be read in one way only."""
    if isinstance(value, float):
        text = repr(value).removesuffix(".0")
        return (text + "0" if re.search(r"\.\d{3}$", text) else text).replace(".", mark)
    if isinstance(value, datetime) and value.time() == time():
        return value.date().isoformat()
    return value.isoformat() if isinstance(value, date) else str(value).strip()
