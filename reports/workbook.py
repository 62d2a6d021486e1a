"""A formatted workbook, with a sheet that says where its numbers came from."""

import math
import textwrap
from pathlib import Path
from typing import Any

import pandas as pd
from xlsxwriter import Workbook
from xlsxwriter.exceptions import FileCreateError
from xlsxwriter.worksheet import Worksheet

from ..errors import InputError
from ..warehouse.column_names import name_result_column
from ..warehouse.tables import RESULTS
from ..warehouse.version import MAIN_TABLES
from .sections import drop_blank_columns, is_numeric
from .selection import Selection, list_provenance

MOST_ROWS = 1_048_575
_MOST_CHARACTERS = 32_767
_LONGEST_PROMPT = 255
_SHARED_TABLES = ("metrics", "fits", "parameters", "fit_tests", "adjustments", "notes")


def write_workbook(selection: Selection, path: Path) -> int:
    """A sheet for each entry, one for each further table, and the provenance. Returns the count."""
    sheets = _list_sheets(selection)
    if not sheets:
        raise InputError("there are no such rows to export. Choose another entry or --table.")
    if large := [title for title, _, frame in sheets if len(frame) > MOST_ROWS]:
        raise InputError(
            f"'{large[0]}' has more rows than a worksheet holds. Narrow the export with an entry's "
            "name, --table or --segment, or write Parquet."
        )
    try:
        with Workbook(path, {"constant_memory": True}) as book:
            taken = {"provenance", "history"}  # Excel keeps the second for itself.
            for title, table, frame in sheets:
                sheet = book.add_worksheet(_name_sheet(title, taken))
                _write_table(book, sheet, frame, 0)
                _describe_columns(sheet, table, frame)
                sheet.freeze_panes(1, 0)
                sheet.autofilter(0, 0, len(frame), frame.shape[1] - 1)
            _write_provenance(book, selection)
    except FileCreateError as error:
        raise error.args[0] from None
    return len(sheets) + 1


def _split_entry(selection: Selection, name: str) -> list[tuple[str, pd.DataFrame]]:
    rows = selection.entry(name)
    if name not in selection.sheet_per:
        return [(name, rows)]
    column = name_result_column(selection.sheet_per[name], selection.version.by_columns(name))
    return [(f"{name} {value}", part) for value, part in rows.groupby(column, sort=False)]


def _list_sheets(selection: Selection) -> list[tuple[str, str, pd.DataFrame]]:
    """Each sheet's title, the table that it comes from, and its rows."""
    sections = selection.version.sections
    names, further = selection.results, [*selection.sheets, *_SHARED_TABLES]
    if selection.grid is not None:
        return [(names[0], selection.table or MAIN_TABLES[sections[names[0]]], selection.grid)]
    if selection.table:
        names, further = [], [selection.table]
    sheets = [
        (title, MAIN_TABLES[sections[name]], rows)
        for name in names
        for title, rows in _split_entry(selection, name)
    ]
    sheets += [(table, table, selection.stack_entries(table)) for table in further]
    return [
        (title, table, drop_blank_columns(frame)) for title, table, frame in sheets if len(frame)
    ]


def _describe_columns(sheet: Worksheet, table: str, frame: pd.DataFrame) -> None:
    """A heading shows its column's meaning when it is selected."""
    comments = {column.name: column.comment for column in RESULTS[table].own_columns}
    for position, heading in enumerate(frame.columns):
        if heading in comments:
            words = textwrap.shorten(comments[heading], _LONGEST_PROMPT, placeholder=" ...")
            sheet.data_validation(
                0, position, 0, position, {"validate": "any", "input_message": words}
            )


def _name_sheet(title: str, taken: set[str]) -> str:
    options = (title[:31] if n == 1 else f"{title[:26]} ({n})" for n in range(1, len(taken) + 2))
    name = next(option for option in options if option not in taken)
    taken.add(name)
    return name


def _write_provenance(book: Workbook, selection: Selection) -> None:
    sheet, version, row = book.add_worksheet("Provenance"), selection.version, 0
    text = pd.DataFrame({"study file": version.record["study_text"].splitlines()})
    tables = (
        drop_blank_columns(version[table]) for table in ("inputs", "exclusions", "lineage", "gates")
    )
    for frame in (list_provenance(version), *tables, text):
        if len(frame):
            _write_table(book, sheet, frame, row)
            row += len(frame) + 2
    sheet.set_column(0, 0, 20)
    sheet.set_column(1, 2, 66)


def _write_table(book: Workbook, sheet: Worksheet, frame: pd.DataFrame, top: int) -> None:
    look = {"bold": True, "font_color": "white", "bg_color": "#1f4e79"}
    styles = []
    for position, (heading, values) in enumerate(frame.items()):
        align = {"align": "right" if is_numeric(values) else "left"}
        _write_text(sheet, top, position, str(heading), book.add_format(look | align))
        longest = 11 if is_numeric(values) else values.astype("str").str.len().max()
        sheet.set_column(position, position, min(max(len(str(heading)), longest) + 4, 70))
        styles.append(book.add_format(align | {"num_format": _number_format(values)}))
    for row, cells in enumerate(frame.itertuples(index=False), top + 1):
        for position, value in enumerate(cells):
            _write_cell(sheet, row, position, value, styles[position])


def _number_format(values: pd.Series) -> str:
    """Enough decimals that the smallest number never reads as zero."""
    sizes = values.dropna().abs() if values.dtype.kind == "f" else pd.Series()
    sizes = sizes.loc[(sizes > 0) & (sizes < math.inf)]
    if (sizes % 1 == 0).all() or str(values.name).startswith(("age", "duration", "year")):
        return "General"
    if sizes.median() >= 100 and sizes.min() >= 0.1:
        return "#,##0.00"
    return "#,##0.000000" if sizes.min() >= 1e-5 else "General"


def _write_text(sheet: Worksheet, row: int, column: int, text: str, style: Any) -> None:
    """Text is always written as text, so that `=1+1` is never a formula."""
    if len(text) > _MOST_CHARACTERS:
        raise InputError(
            f"a text in the sheet '{sheet.name}' is longer than a cell holds. Write CSV or Parquet."
        )
    if text.startswith("<r>") and text.endswith("</r>"):  # XlsxWriter would take it for XML.
        sheet.write_rich_string(row, column, text[0], text[1], text[2:], style)
    else:
        sheet.write_string(row, column, text, style)


def _write_cell(sheet: Worksheet, row: int, column: int, value: Any, style: Any) -> None:
    if pd.isna(value):
        return
    if pd.api.types.is_bool(value):
        sheet.write_boolean(row, column, bool(value), style)
    elif isinstance(value, str) or math.isinf(value):
        _write_text(sheet, row, column, str(value), style)
    else:
        sheet.write_number(row, column, value, style)
