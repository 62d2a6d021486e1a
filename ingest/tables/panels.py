"""A table that goes on in a second panel beside the first, as printed life tables do."""

import re
from dataclasses import replace

import duckdb

from ..formats.sheet import Sheet
from ..settings.common import Source
from ..sql.quoting import quote
from ..types.vocabulary import find_headings, slugify

_KEYS = ("age", "age_from", "duration", "duration_from", "year", "sex", "id")


def measure_panel(sheet: Sheet) -> int | None:
    """How many columns a panel has, if the sheet's own headings are those of one over again."""
    headings = [slugify(" ".join(levels)) for levels in sheet.headings[: len(sheet.positions)]]
    for width in range(2, len(headings) // 2 + 1):
        if headings == headings[:width] * (len(headings) // width):
            return width
    return None


def stack_panels(
    con: duckdb.DuckDBPyConnection, query: str, sheet: Sheet, source: Source, label: str
) -> tuple[str, Sheet] | None:
    """The query and sheet with each panel below the last.

    None if the panels have the same ages, and so are different tables; or if the study names a
    column of a later one.
    """
    if not (width := measure_panel(sheet)):
        return None
    own = len(sheet.positions)
    names, added = sheet.names[:own], sheet.names[own:]
    first, *others = (names[start : start + width] for start in range(0, own, width))
    keys = [i for i, name in enumerate(first) if any(find_headings(k, [name]) for k in _KEYS)]
    differs = " OR ".join(
        f"{quote(panel[i])} NOT IN ('', {quote(first[i])})" for panel in others for i in keys or [0]
    )
    if _names_any(source, names[width:], sheet.letters[width:]) or not (
        con.execute(f"FROM ({query}) WHERE {differs} LIMIT 1").fetchall()
    ):
        return None
    parts = [
        f"SELECT {', '.join(map(quote, [*panel, *added]))}, _row FROM ({query}) "
        f"WHERE concat({', '.join(map(quote, panel))}) <> ''"
        for panel in (first, *others)
    ]
    note = "choice", f"{label}: the table is in {len(parts)} panels side by side, read as one."
    return " UNION ALL ".join(parts), replace(
        sheet,
        headings=[*sheet.headings[:width], *sheet.headings[own:]],
        positions=sheet.positions[:width],
        letters=sheet.letters[:width],
        notes=[*sheet.notes, note],
    )


def _names_any(source: Source, columns: list[str], letters: list[str]) -> bool:
    stated = [*source.columns.values(), *source.by, *source.ignore]
    written = slugify(" ".join([*stated, source.sql or "", source.where or ""]))
    is_named = any(re.search(rf"(^|_){slugify(column)}(_|$)", written) for column in columns)
    return is_named or not set(letters).isdisjoint(stated)
