"""Sources of kind `counts`: events and exposure, in one file or two."""

import math
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import pandas as pd

from ...errors import Faults, InputError
from ...transforms.cells import Conventions
from ..reading import Note, Reading
from ..settings.common import Aggregated
from ..settings.kinds import CountsSource
from ..sql.quoting import quote, quote_value
from ..tables.columns import UNKNOWN_AGE, RowCheck
from ..tables.rows import SourceRows
from ..types.vocabulary import (
    NOT_YEARS,
    find_headings,
    fold_text,
    is_remark,
    is_total,
    quote_some,
    slugify,
)
from .axes import SourceAxes, find_axes
from .bands import report_overlaps, resolve_overlaps, settle_spans
from .placed_rows import PlacedRows, place_rows, report_repeats
from .totals import check_summable, drop_summed_totals, drop_total_segments

SUPPRESSED = "suppressed or not available"
ORDERED_SUM = "fsum({0} ORDER BY {0})"
"""The order is fixed so that the last digit, and so the version's hash, never varies."""


def read_counts(source: CountsSource, rows: SourceRows) -> Reading:
    faults = Faults()
    columns: dict[str, str] = {}
    with faults.gather():
        columns = dict(
            zip(("exposure", "events"), rows.require_roles("exposure", "events"), strict=True)
        )
    if len(set(columns.values())) == 1:
        faults.add(
            f"columns: '{columns['events']}' is both events and exposure. Name one for each."
        )
    placed = place_counts(source, rows, columns, source.by, faults)
    leave_out_withheld(placed, columns, placed.keys + list(placed.others))
    finish_placing(placed, faults)
    check_exposure(placed, columns["exposure"])
    return make_reading(placed, placed.aggregate_cells(ORDERED_SUM))


def place_counts(
    source: Aggregated,
    rows: SourceRows,
    columns: Mapping[str, str],
    by: Sequence[str],
    faults: Faults,
) -> PlacedRows:
    """The rows in their cells, without totals. `columns` gives the column of each measure."""
    axes, measures = SourceAxes(), {}
    with faults.gather():
        axes = find_axes(rows, source)
    for role, column in columns.items():
        with faults.gather():
            measures[role] = rows.read_measure(column)
    for name in by:
        with faults.gather():
            rows.require_column(name)
    faults.raise_any()
    checks = [
        c for role in columns for c in list_value_checks(rows, role, columns[role], measures[role])
    ]
    if len(measures) == 2:
        checks.append(
            RowCheck(
                f"{measures['events']} > 0 AND {measures['exposure']} = 0",
                f"{{}} events{' at age {}' * axes.has_age}, but no exposure. Supply the exposure, "
                "or leave the row out with `where` or `corrections`.",
                (measures["events"], axes.coordinates["age_from"]),
            )
        )
        if source.exposure == "initial":
            checks.append(
                RowCheck(
                    f"{measures['events']} >= {measures['exposure']} + 1 "
                    f"AND {measures['exposure']} > 0",
                    "{} events, but an initial exposure of {}, so the probability is over 1. Mend "
                    "the row or leave it out; or, if these are years lived, remove `exposure`.",
                    (measures["events"], measures["exposure"]),
                )
            )
    used = {*axes.columns, *columns.values(), *map(rows.require_column, by)}
    placed, found = place_rows(
        rows, source, axes, measures, find_label_columns(rows, used), checks, by
    )
    faults.found.extend(found)
    drop_total_segments(placed)
    settle_spans(placed)
    faults.found.extend(report_repeats(placed, [*placed.keys, *placed.others]))
    with faults.gather():
        drop_summed_totals(placed)
    placed.notes += _note_unused_figures(rows, {*used, *placed.others.values()})
    return placed


def _note_unused_figures(rows: SourceRows, used: Collection[str]) -> list[Note]:
    """List the columns of figures that give no role, split no cell and decide no `where`."""
    source = rows.source
    shares_file = not getattr(source, "is_pair", False)
    roles = {rows.find_named(role) for role in getattr(source, "ROLES", ()) if shares_file}
    unused = [
        column
        for column in rows.columns
        if column not in {*used, *roles}
        and quote(column) not in rows.condition
        and not re.search(rf"\b{re.escape(column)}\b", rows.condition)
        and not slugify(column).endswith("_code")
        and rows.holds_figures(column)
    ]
    text = f"{rows.label} has figures that are not used, in {quote_some(unused)}."
    return [("choice", text)] if unused else []


def list_value_checks(rows: SourceRows, role: str, column: str, value: str) -> list[RowCheck]:
    checks = [
        rows.check_readable(column, value, "a number"),
        RowCheck(
            f"{value} < 0",
            f"the {role} in column '{{}}' is negative: {{}}. Mend it in the file or with "
            "`corrections`; if it is a code for no value, list it in `missing`.",
            (quote_value(column), value),
        ),
    ]
    if not get_withheld_codes(rows, column):
        checks.append(
            RowCheck(
                f"{quote(column)} IS NULL",
                f"the {role} in column '{{}}' is missing, which is not taken for zero. Supply it; "
                'or set `zero = [""]` if a blank means none, or `missing = ["", "NA"]` to leave '
                "such rows out.",
                (quote_value(column),),
                ("missing",),
            )
        )
    return checks


def get_withheld_codes(rows: SourceRows, column: str) -> tuple[str, ...]:
    stated = tuple(code for code in rows.source.missing if not code)
    return rows.relation.withheld.get(column) or stated


def find_label_columns(rows: SourceRows, used: Collection[str]) -> list[str]:
    """The unused columns that may tell rows apart: labels and codes, not figures or remarks."""
    figures = {*find_headings("events", rows.columns), *find_headings("exposure", rows.columns)}
    return [
        column
        for column, type in rows.columns.items()
        if column not in {*used, *figures} and type != "DOUBLE" and not is_remark(column)
    ]


def leave_out_withheld(
    placed: PlacedRows, columns: Mapping[str, str], whole: Sequence[str]
) -> None:
    """Leave out each suppressed value, with all rows that share its working columns `whole`."""
    for working, role in placed.measures.items():
        if not placed.run(f"FROM {placed.used} WHERE {working} IS NULL LIMIT 1"):
            continue
        codes = ", ".join(f"'{code}'" for code in get_withheld_codes(placed.rows, columns[role]))
        count = placed.leave_out(
            f"rowid IN (SELECT rowid FROM {placed.table} WHERE _why IS NULL "
            f"QUALIFY bool_or({working} IS NULL) OVER (PARTITION BY {', '.join(whole)}))",
            f"{role} {SUPPRESSED}",
        )
        text = f"{count:,} rows of {placed.rows.label} have no {role} ({codes}), and are left out."
        bias = " If small counts are the ones suppressed, the rates that remain are too high."
        placed.notes.append(("caution:suppressed_cells", text + bias * (role == "events")))


def finish_placing(placed: PlacedRows, faults: Faults) -> None:
    """Settle overlaps, and raise every fault found."""
    resolve_overlaps(placed)
    faults.found.extend(report_overlaps(placed))
    faults.raise_any()
    check_summable(placed)
    for working, role in placed.measures.items():
        unplaced = f"FROM {placed.table} WHERE _why = {quote_value(UNKNOWN_AGE)}"
        if role == "events" and placed.run(f"SELECT sum({working}) {unplaced}")[0][0]:
            text = f"{placed.rows.label} has events of unstated age. They are left out, not spread."
            placed.notes.append(("caution:unstated_ages", text))


def make_reading(
    placed: PlacedRows, cells: pd.DataFrame, conventions: Conventions | None = None
) -> Reading:
    source, rows = placed.source, placed.rows
    conventions = replace(
        conventions or Conventions(exposure=source.exposure),
        age_basis="nearest" if source.age_reached else source.age_basis,
    )
    notes = [
        *placed.notes,
        *_note_age_basis(source, rows),
        *_note_excess_events(source, cells, placed.axes.has_age),
    ]
    if not placed.axes.has_age:
        cells = cells.assign(age_from=math.nan, age_to=math.nan)
    return rows.make_reading(cells, conventions, rows.tally_rows(placed.table), notes)


def _note_excess_events(source: Aggregated, cells: pd.DataFrame, has_age: bool) -> list[Note]:
    """A late entrant can lift a crude q a little above 1, but so can a slip."""
    if source.exposure != "initial":
        return []
    ages = cells.loc[cells["events"] > cells["exposure"], "age_from"]
    where = f", from age {ages.min():g}," if has_age else ""
    text = f"{len(ages):,} cells{where} have more events than initial exposure."
    return (
        [("caution:events_exceed_exposure", f"{text} Check them, and `exposure`.")]
        if len(ages)
        else []
    )


def _note_age_basis(source: Aggregated, rows: SourceRows) -> list[Note]:
    """A file may state its age basis in words, which only the study can act on."""
    if source.age_reached:
        return [("assumption", "Ages are those reached in the year: x is centred on exact age x.")]
    title = fold_text(" ".join([rows.relation.title, *rows.columns])).replace("_", " ")
    for words, key in (
        ("age reached|age atteint|edad alcanzada", "age_reached = true"),
        ("age nearest", 'age_basis = "nearest"'),
        ("age next", 'age_basis = "next"'),
    ):
        if "age_basis" not in source.model_fields_set and (said := re.search(words, title)):
            text = f'{rows.label} speaks of "{said[0]}", but is read as age last birthday.'
            return [("caution:stated_age_basis", f"{text} If that is wrong, set `{key}`.")]
    return []


_PART_OF_YEAR = re.compile(r"(month|quarter|week|mes|trimestre|semana|mois|semaine)(_code)?")
_IN_THOUSANDS = re.compile(
    r"\bin thousands|\((thousands|'?000s?)\)|\bmiles de personas|\ben mil(es|liers)"
)
_AT_NEW_YEAR = re.compile(r"population size|1(st)? january|january 1\b|1 de enero|1er janvier")


def check_exposure(placed: PlacedRows, column: str) -> None:
    """Note what a heading or a title says against the study."""
    words, title = slugify(column).replace("_", " "), fold_text(placed.rows.relation.title)
    is_unnamed = find_headings("value", [column]) or is_total(column)
    if find_headings("population", [column]) or (is_unnamed and _is_dated(placed)):
        _check_population(placed, column)
    if said := NOT_YEARS.search(words) or _IN_THOUSANDS.search(f"{fold_text(column)} {title}"):
        text = f"{placed.rows.label} speaks of \"{said[0]}\", but '{column}' is read as years"
        placed.notes.append(
            (
                "caution:exposure_not_in_years",
                f"{text} of exposure. If it is not, scale it in `sql`.",
            )
        )
    other = "central" if placed.source.exposure == "initial" else "initial"
    if other in words.split():
        text = f"'{column}' is read as {placed.source.exposure} exposure."
        placed.notes.append(
            ("caution:stated_exposure", f'{text} If that is wrong, set `exposure = "{other}"`.')
        )


def has_several_a_year(placed: PlacedRows) -> bool:
    """Whether the rows are at more than one time within a calendar year."""
    several = f"SELECT count(DISTINCT year) > count(DISTINCT floor(year)) FROM {placed.used}"
    return "year" in placed.coordinates and placed.run(several)[0][0]


def _is_dated(placed: PlacedRows) -> bool:
    return any(placed.rows.columns[column] == "DATE" for column in placed.axes.columns)


def _check_population(placed: PlacedRows, column: str) -> None:
    """A head count stands for a year of exposure only if it is taken once, in mid-year."""
    within = [name for name in placed.others.values() if _PART_OF_YEAR.fullmatch(slugify(name))]
    if within or has_several_a_year(placed):
        raise InputError(
            f"{placed.rows.label}: '{column}' is counted several times a year, and each count "
            "would pass for a year of exposure. Give each its share of the year in `sql`, as "
            '`exposure`; or use `kind = "census"`.'
        )
    text = f"'{column}' is taken as exposure: a mid-year count, for one year."
    placed.notes.append(("assumption", text))
    off_centre = f"FROM {placed.used} WHERE abs(year % 1 - 0.5) > 0.1 LIMIT 1"
    if _AT_NEW_YEAR.search(fold_text(placed.rows.relation.title)) or (
        _is_dated(placed) and placed.run(off_centre)
    ):
        text = f"{placed.rows.label} seems to count people at another time than mid-year."
        placed.notes.append(
            (
                "caution:population_not_mid_year",
                f'{text} `kind = "census"` averages two such counts.',
            )
        )
