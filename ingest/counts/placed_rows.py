"""Rows placed in their cells: a working table in which each is used, or left out with a reason."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from ..limits import MOST_SEGMENTS
from ..reading import Note
from ..settings.common import Aggregated
from ..sql.quoting import quote_value
from ..sql.sandbox import fetch_value
from ..tables.columns import RowCheck, write_lookup
from ..tables.rows import WHERE, SourceRows
from ..types.vocabulary import describe_respellings, find_respellings, normalise_label
from .axes import SourceAxes

_ONE_FILE = "Remove one, or put the column that tells them apart in `by`; or combine them in `sql`."
_TWO_FILES = 'Remove one, or keep them apart with `by = ["file"]` or `by = ["sheet"]`.'


@dataclass
class PlacedRows:
    """The table has `_file`, `_row`, `_why`, the coordinates, and the columns listed here."""

    rows: SourceRows
    source: Aggregated
    table: str
    coordinates: list[str]
    segments: dict[str, str]
    """Working column -> its name in `by`."""
    others: dict[str, str]
    """Working column -> a column of labels that is neither a role nor in `by`."""
    measures: dict[str, str]
    """Working column -> the measure's name."""
    notes: list[Note]
    axes: SourceAxes

    @property
    def keys(self) -> list[str]:
        """The working columns that make a cell."""
        return [*self.segments, *self.coordinates]

    @property
    def banded_axes(self) -> list[str]:
        """Those of age and duration that the source has."""
        has = {"age": self.axes.has_age, "duration": "duration_from" in self.coordinates}
        return [axis for axis in has if has[axis]]

    @property
    def used(self) -> str:
        return f"(FROM {self.table} WHERE _why IS NULL)"

    def run(self, query: str) -> list[tuple]:
        return self.rows.con.execute(query).fetchall()

    def leave_out(self, condition: str, why: str) -> int:
        update = f"UPDATE {self.table} SET _why = {quote_value(why)}"
        return fetch_value(self.rows.con, f"{update} WHERE _why IS NULL AND ({condition})")

    def list_labels(self, column: str) -> list[str]:
        query = f"SELECT DISTINCT {column} FROM {self.used} WHERE {column} IS NOT NULL ORDER BY 1"
        return [label for (label,) in self.run(f"{query} LIMIT 200000")]

    def name_cell(self) -> str:
        """SQL that names a row's cell, for a message: "sex=male, age 60-64, year 2020"."""
        parts = [f"{quote_value(f'{name}=')} || {column}" for column, name in self.segments.items()]
        for axis in self.banded_axes:
            start, last = f"{axis}_from", f"{axis}_to - {int(axis in self.axes.in_whole_years)}"
            parts.append(
                f"'{axis} ' || format('{{:g}}', {start}) || CASE WHEN isinf({last}) THEN '+' "
                f"WHEN {last} > {start} THEN format('-{{:g}}', {last}) ELSE '' END"
            )
        if "year" in self.coordinates:
            parts.append("format('year {:g}', year)")
        return f"concat_ws(', ', {', '.join(parts)})" if parts else "'the one cell'"

    def aggregate_cells(self, measure: str = "sum({})") -> pd.DataFrame:
        """One row for each cell, with the aggregate `measure` of each measure."""
        segments = f"count(DISTINCT ({', '.join(self.segments)}))" if self.segments else "1"
        counts = f"SELECT count(DISTINCT ({', '.join(self.keys)})), {segments} FROM {self.used}"
        self.rows.check_limits(*self.run(counts)[0])
        values = [measure.format(column) for column in self.measures]
        keys = ", ".join(self.keys)
        frame = self.rows.con.execute(
            f"SELECT {keys}, {', '.join(values)} FROM {self.used} GROUP BY {keys} ORDER BY {keys}"
        ).df()
        names = [*self.segments.values(), *self.coordinates, *self.measures.values()]
        return frame.set_axis(names, axis=1)


def place_rows(
    rows: SourceRows,
    source: Aggregated,
    axes: SourceAxes,
    measures: Mapping[str, str],
    others: Sequence[str],
    checks: Sequence[RowCheck],
    by: Sequence[str],
) -> tuple[PlacedRows, list[str]]:
    """Make the working table, and list the faults of single rows. Those rows are left out of it.

    `measures` maps names to SQL. `by` is the part of the source's that these rows have.
    """
    segments = {f"s{i}": name for i, name in enumerate(by)}
    texts = {
        c: f"nfc_normalize({rows.read_text(rows.require_column(name))})"
        for c, name in segments.items()
    }
    checks = [
        *axes.checks,
        *checks,
        *(_check_labelled(texts[c], name) for c, name in segments.items()),
    ]
    placed = PlacedRows(
        rows,
        source,
        f"{rows.view}_placed",
        list(axes.coordinates),
        segments,
        {f"o{i}": name for i, name in enumerate(others)},
        {f"m{i}": name for i, name in enumerate(measures)},
        list(axes.notes),
        axes,
    )
    values = texts | axes.coordinates
    values |= {column: rows.read_text(name) for column, name in placed.others.items()}
    values |= {column: measures[name] for column, name in placed.measures.items()}
    aside = f"coalesce({', '.join(axes.reasons)})"
    bad = " OR ".join(f"({check.condition})" for check in checks)
    why = (
        f"CASE WHEN {rows.condition} IS NULL AND {aside} IS NOT NULL THEN {aside} "
        f"WHEN NOT _kept THEN {quote_value(WHERE)} ELSE coalesce({aside}, if({bad}, '', NULL)) END"
    )
    rows.con.execute(
        f"CREATE TABLE {placed.table} AS SELECT _file, _row, {why} AS _why, "
        f"({rows.condition}) IS NULL AS _unsure, "
        f"{', '.join(f'{sql} AS {name}' for name, sql in values.items())} FROM {rows.numbered}"
    )
    faults = []
    if placed.run(f"FROM {placed.table} WHERE _why = '' LIMIT 1"):
        faults = rows.report_rows(checks, f"(FROM {rows.checked} WHERE {aside} IS NULL)")
    elif not placed.run(f"FROM {placed.used} LIMIT 1"):
        raise rows.explain_no_rows(rows.tally_rows(placed.table))
    unsure = f"SELECT count(*) FROM {placed.table} WHERE _unsure AND _why = {quote_value(WHERE)}"
    placed.notes += rows.note_undecided(fetch_value(rows.con, unsure))
    _respell_segments(placed)
    return placed, faults


def _check_labelled(text: str, name: str) -> RowCheck:
    return RowCheck(
        f"{text} IS NULL",
        "the `by` column '{}' is blank. Fill it in, or leave the row out with `where`; where a "
        "label is written once for a block of rows, list the column in `fill_down`.",
        (quote_value(name),),
    )


def _respell_segments(placed: PlacedRows) -> None:
    """Two spellings of one label would each get part of the data. The commoner serves for both."""
    for column, name in placed.segments.items():
        query = f"SELECT {column}, count(*) FROM {placed.used} GROUP BY 1 LIMIT {MOST_SEGMENTS}"
        if usual := find_respellings(dict(placed.run(query)), name):
            respelt = f"coalesce({write_lookup(column, usual, 'VARCHAR')}, {column})"
            placed.run(f"UPDATE {placed.table} SET {column} = {respelt}")
            placed.notes.append(("caution:labels_respelt", describe_respellings(usual, name)))


def respell_as(model: PlacedRows, placed: PlacedRows) -> None:
    """Give a second file's segments the first one's spelling: F where that has Female."""
    for column, name in placed.segments.items():
        theirs, own = model.list_labels(column), placed.list_labels(column)
        known = {normalise_label(label, name, theirs): label for label in theirs}
        respelt = {
            label: known[meaning]
            for label in own
            if label not in theirs and (meaning := normalise_label(label, name, own)) in known
        }
        if respelt and not {*respelt.values()} & {*own}:
            lookup = write_lookup(column, respelt, "VARCHAR")
            placed.run(f"UPDATE {placed.table} SET {column} = coalesce({lookup}, {column})")


def report_repeats(placed: PlacedRows, within: Sequence[str]) -> list[str]:
    """Faults for rows that agree in all of the working columns `within`."""
    if not placed.run(
        f"SELECT 1 FROM {placed.used} GROUP BY {', '.join(within)} HAVING count(*) > 1 LIMIT 1"
    ):
        return []
    window = f"OVER (PARTITION BY {', '.join(within)} ORDER BY _file, _row)"
    rows = (
        f"(SELECT *, first(_file) {window} AS file_1, first(_row) {window} AS row_1, "
        f"row_number() {window} AS nth FROM {placed.used})"
    )
    check = RowCheck(
        "nth > 1",
        "{} is repeated: it is also in {}row {}. {}",
        (
            placed.name_cell(),
            "if(file_1 = _file, '', file_1 || ', ')",
            "row_1",
            f"if(file_1 = _file, {quote_value(_ONE_FILE)}, {quote_value(_TWO_FILES)})",
        ),
    )
    return placed.rows.report_rows([check], rows)
