"""Excel and OpenDocument workbooks."""

import re
import zipfile
from collections.abc import Mapping, Sequence
from datetime import date, datetime, time
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

from defusedxml import DefusedXmlException, ElementTree
from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, MergedCellsNotSupported

from ...errors import Faults, InputError, suggest
from ..limits import MOST_SHEET_CELLS
from ..settings.common import Source
from ..types.numbers import NumberStyle
from ..types.vocabulary import fold_text
from .archives import check_unpacked_size
from .headings import classify_cell, count_filled
from .layout import find_table, parse_range
from .sheet import Line, Sheet, label_sheet, number_column, spell_column

_MergedRanges = Sequence[tuple[tuple[int, int], tuple[int, int]]]
"""The row and column of each merged range's first cell and last."""


def read_workbook(path: Path, source: Source, label: str) -> list[Sheet]:
    grids = read_sheet_lines(path, source.sheet, source.decimal or ".", label)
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
        with faults.gather():
            sheet = find_table(lines, source, label_sheet(label, name), NumberStyle(source.decimal))
            first = parse_range(source.range)[1].start
            sheet.letters = [spell_column(first + index) for index in sheet.positions]
            if stacked:
                sheet.add("sheet", [name] * len(sheet.lines))
                sheet.part = name
            sheets.append(sheet)
    faults.raise_any()
    return sheets


def read_sheet_lines(
    path: Path, wanted: Sequence[str], mark: str, label: str
) -> dict[str, list[Line]]:
    """The cells, as text, of the sheets that match `wanted`; or of all that have any."""
    try:
        _check_size(path, label)
        with path.open("rb") as stream:
            book = CalamineWorkbook.from_filelike(stream)
            names = _choose_sheets(book.sheet_names, wanted, label) if wanted else book.sheet_names
            grids = {
                name: _read_lines(*_load_sheet(book, name), find_failed_cells(path, name), mark)
                for name in names
            }
    except (CalamineError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{label}: it cannot be read as a workbook ({error}). Save it again, with no password."
        ) from None
    return {name: lines for name, lines in grids.items() if lines or wanted or len(grids) == 1}


def _load_sheet(book: CalamineWorkbook, name: str) -> tuple[CalamineSheet, _MergedRanges]:
    try:
        sheet = book.get_sheet_by_name(name, load_merged_cells=True)
        return sheet, sheet.merged_cell_ranges or []
    except MergedCellsNotSupported:  # In OpenDocument files.
        return book.get_sheet_by_name(name, load_merged_cells=False), []


def holds_table(lines: Sequence[Line]) -> bool:
    """False for a sheet of contents or notes."""
    rows = [cells for _, cells in lines[:100] if count_filled(cells) > 1]
    return sum("number" in map(classify_cell, cells[1:]) for cells in rows) >= max(len(rows) / 2, 2)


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
            if corner and number_column(corner[1].decode()) * int(corner[2]) > MOST_SHEET_CELLS:
                raise InputError(
                    f"{label}: a sheet reaches cell {corner[1].decode()}{int(corner[2])}, and the "
                    f"limit is {MOST_SHEET_CELLS:,} cells. Delete stray cells, or save it as CSV."
                )


def _choose_sheets(names: Sequence[str], wanted: Sequence[str], label: str) -> list[str]:
    chosen = []
    for pattern in wanted:
        found = [name for name in names if name == pattern] or [
            name
            for name in names
            if fnmatchcase(fold_text(name), fold_text(pattern).replace("[", "[[]"))
        ]
        if not found:
            raise InputError(f"{label}: it has no sheet '{pattern}'. {suggest(pattern, names)}")
        chosen += found
    return chosen


def _read_lines(
    sheet: Any, merged: _MergedRanges, failed: Mapping[tuple[int, int], str], mark: str
) -> list[Line]:
    if not sheet.height:
        return []
    rows = [
        [_spell_cell(cell, mark) for cell in row] for row in sheet.to_python(skip_empty_area=False)
    ]
    for (row, column), error in failed.items():
        if row < len(rows) and column < len(rows[row]):
            rows[row][column] = rows[row][column] or error
    # A label merged down a column belongs to each of its rows. A figure must not be repeated so.
    for (top, left), (bottom, _) in merged:
        for row in rows[top + 1 : bottom + 1]:
            if (
                left < len(row)
                and any(row)
                and "number" not in map(classify_cell, rows[top][:left])
            ):
                row[left] = rows[top][left]
    return [(number, row) for number, row in enumerate(rows, 1) if any(row)]


def _spell_cell(value: Any, mark: str) -> str:
    """A cell as text that can be read in one way only."""
    if isinstance(value, float):
        text = repr(value).removesuffix(".0")
        return (text + "0" if re.search(r"\.\d{3}$", text) else text).replace(".", mark)
    if isinstance(value, datetime) and value.time() == time():
        return value.date().isoformat()
    return value.isoformat() if isinstance(value, date) else str(value).strip()


NOT_CALCULATED = "#NOT CALCULATED"
_FAILED = re.compile(
    rb'<c r="([A-Z]+)(\d+)"(?:[^>]* t="e"[^>]*>(?:<f[^>]*/>|<f[^>]*>[^<]*</f>)?<v>([^<]*)</v>'
    rb'|(?: s="\d+")?><f[^>]*>[^<]*</f>(?:<v ?/>|<v></v>)?</c>)'
)
_RELATION_ID = "{http://schemas.openxmlformats.org/officeDocument/2006/relationships}id"


def find_failed_cells(path: Path, sheet: str) -> dict[tuple[int, int], str]:
    """Row and column, from 0 -> an error such as #REF!. Other kinds of workbook give none."""
    try:
        with zipfile.ZipFile(path) as archive:
            content = archive.read(_locate_sheet(archive, sheet))
    except (zipfile.BadZipFile, KeyError, ParseError, DefusedXmlException):
        return {}
    return {
        (int(row) - 1, number_column(letters.decode()) - 1): error.decode() or NOT_CALCULATED
        for letters, row, error in _FAILED.findall(content)
    }


def _locate_sheet(archive: zipfile.ZipFile, sheet: str) -> str:
    """Where a sheet is in the archive."""
    book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    ids = {entry.get("name"): entry.get(_RELATION_ID) for entry in book.iterfind(".//{*}sheet")}
    target = {link.get("Id"): link.get("Target", "") for link in links}[ids[sheet]]
    return target[1:] if target.startswith("/") else f"xl/{target}"
