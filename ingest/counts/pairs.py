"""Counts whose events and exposure are in two files, joined on their cells."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace

import pandas as pd

from ...errors import Faults, InputError
from ..reading import Reading
from ..settings.kinds import AXIS_ROLES, CountsSource
from ..sql.quoting import quote_value
from ..tables.columns import RowCheck
from ..tables.relation import NUMERIC
from ..tables.rows import SourceRows
from ..types.vocabulary import find_headings, is_total, parse_sex, slugify
from .counts import (
    ORDERED_SUM,
    SUPPRESSED,
    check_exposure,
    finish_placing,
    has_several_a_year,
    leave_out_withheld,
    make_reading,
    place_counts,
)
from .placed_rows import PlacedRows, respell_as


def read_pair(source: CountsSource, named: Mapping[str, SourceRows]) -> Reading:
    faults, sides = Faults(), {}
    for role in ("exposure", "events"):
        with faults.gather():
            sides[role] = _place_side(source, named[role], role)
    faults.raise_any()
    exposure, events = sides["exposure"], sides["events"]
    check_alike(exposure, events)
    _align_years(exposure, events)
    cells = match_cells(source.unmatched, exposure, events)
    return join_readings(make_reading(exposure, cells), make_reading(events, cells))


def _align_years(exposure: PlacedRows, events: PlacedRows) -> None:
    """One count a year, as at 1 July, serves the events of its calendar year."""
    if "year" not in events.coordinates or has_several_a_year(exposure):
        return
    if not events.run(f"FROM {events.used} WHERE year % 1 > 0 LIMIT 1"):
        exposure.run(f"UPDATE {exposure.table} SET year = floor(year)")


def match_cells(unmatched: str | None, exposure: PlacedRows, events: PlacedRows) -> pd.DataFrame:
    """The cells that both files have. What is suppressed in one is left out of the other."""
    respell_as(exposure, events)
    for side, other in ((exposure, events), (events, exposure)):
        gone = f"(FROM {other.table} WHERE ends_with(_why, '{SUPPRESSED}'))"
        side.leave_out(_has_match(side, gone, {}), f"{other.measures['m0']} {SUPPRESSED}")
    _settle_unmatched(unmatched, exposure, events)
    keys = [*exposure.segments.values(), *exposure.coordinates]
    cells = exposure.aggregate_cells(ORDERED_SUM).merge(
        events.aggregate_cells(ORDERED_SUM), how="left", on=keys
    )
    return cells.fillna({"events": 0.0})


def join_readings(first: Reading, second: Reading) -> Reading:
    """The first reading, with the rows and notes of both."""
    return Reading(
        first.cells,
        first.by,
        first.conventions,
        {**first.rows_read, **second.rows_read},
        {**first.rows_used, **second.rows_used},
        dict(Counter(first.exclusions) + Counter(second.exclusions)),
        tuple(dict.fromkeys([*first.notes, *second.notes])),
        counts_deaths=first.counts_deaths or second.counts_deaths,
    )


def _place_side(source: CountsSource, rows: SourceRows, role: str) -> PlacedRows:
    faults, columns = Faults(), {role: find_measure_column(rows, role)}
    placed = place_counts(source, rows, columns, source.by, faults)
    leave_out_withheld(placed, columns, placed.keys)
    finish_placing(placed, faults)
    if role == "exposure":
        check_exposure(placed, columns[role])
    return placed


def find_measure_column(rows: SourceRows, role: str) -> str:
    """The file's column for its role; else its column of values, or its only one of numbers."""
    if column := rows.find_role(role) or rows.find_role("value"):
        return column
    opposite = "events" if role == "exposure" else "exposure"
    if wrong := find_headings(opposite, rows.columns):
        raise InputError(
            f"{rows.label}: it is given as the {role}, but holds '{wrong[0]}'. Check that the two "
            f'paths are not swapped, or name the column with `columns = {{ {role} = "..." }}`.'
        )
    used = {rows.find_named(name) for name in (*AXIS_ROLES, *rows.source.by, "sex")}
    spare = [column for column in rows.columns if column not in used]
    figures = [c for c in spare if is_total(c)] or [c for c in spare if rows.columns[c] in NUMERIC]
    if len(figures or spare) != 1 or find_headings("mx", figures):
        raise InputError(rows.explain_missing_role(role))
    return (figures or spare)[0]


def check_alike(exposure: PlacedRows, events: PlacedRows) -> None:
    for has, lacks in ((exposure, events), (events, exposure)):
        if extra := sorted(
            {*has.banded_axes, *has.coordinates} - {*lacks.banded_axes, *lacks.coordinates}
        ):
            raise InputError(
                f"{has.rows.label} is by {extra[0].removesuffix('_from')}, but {lacks.rows.label} "
                "is not. Name that column in `columns`, or join the two with `sql`."
            )
    _check_same_lives(exposure, events)


def _check_same_lives(exposure: PlacedRows, events: PlacedRows) -> None:
    """Adding over a column must cover the same lives in both files."""
    for column, twin in _pair_columns(events, exposure).items():
        if odd := sorted(set(events.list_labels(column)) ^ set(exposure.list_labels(twin))):
            raise InputError(
                f"'{odd[0]}' in column '{events.others[column]}' is in only one of "
                f"{events.rows.label} and {exposure.rows.label}. Spell it alike in both, or leave "
                "it out with `where`."
            )
    for side, other in ((exposure, events), (events, exposure)):
        for name in side.others.values():
            twin = other.rows.find_named(name)
            if twin and twin not in other.others.values():
                raise InputError(
                    f"{side.rows.label} has several values of '{name}' in a cell, but "
                    f"{other.rows.label} has one. Pick the same in both with `where`."
                )
    sexes = _find_only_sex(exposure.rows), _find_only_sex(events.rows)
    if all(sexes) and sexes[0] != sexes[1]:
        raise InputError(
            f"{exposure.rows.label} is for sex '{sexes[0]}', but {events.rows.label} for "
            f"'{sexes[1]}'. Give the same lives in both."
        )
    exposure.notes += [
        ("caution:files_of_other_people", text)
        for text in _doubt_same_people(exposure.rows, events.rows)
    ]


def _doubt_same_people(exposure: SourceRows, events: SourceRows) -> Iterator[str]:
    """Signs that two files are about different people."""
    places = _find_only_place(exposure), _find_only_place(events)
    if all(places) and slugify(places[0]) != slugify(places[1]):
        yield f"{exposure.label} is for '{places[0]}', but {events.label} for '{places[1]}'."
    for rows, other in ((exposure, events), (events, exposure)):
        if (sex := _find_only_sex(rows)) in ("female", "male") and not other.find_named("sex"):
            yield f"{rows.label} is read for sex '{sex}' only. Check that {other.label} is too."


def _find_only_label(rows: SourceRows, name: str) -> str:
    """The value that all the rows within `where` have in a column, if they have one."""
    column = rows.find_named(name)
    labels = (
        rows.list_distinct(f"if({rows.condition}, {rows.read_text(column)}, NULL)")
        if column
        else []
    )
    return labels[0] if len(labels) == 1 else ""


def _find_only_place(rows: SourceRows) -> str:
    return rows.relation.place or _find_only_label(rows, "geo") or _find_only_label(rows, "country")


def _find_only_sex(rows: SourceRows) -> str | None:
    label = _find_only_label(rows, "sex")
    return parse_sex(label) or {"F": "female", "M": "male"}.get(label)


def _pair_columns(side: PlacedRows, other: PlacedRows) -> dict[str, str]:
    """Each working column that both files are added over -> the other file's."""
    theirs = {name: column for column, name in other.others.items()}
    names = {column: other.rows.find_named(name) or "" for column, name in side.others.items()}
    return {column: theirs[name] for column, name in names.items() if name in theirs}


def _has_match(side: PlacedRows, rows: str, twins: Mapping[str, str]) -> str:
    own, theirs = (", ".join([*side.keys, *more]) for more in (twins, twins.values()))
    return f"row({own}) IN (SELECT row({theirs}) FROM {rows})"


def _name_part(side: PlacedRows, twins: Mapping[str, str]) -> str:
    """SQL that names a row's cell, and its part of the cell."""
    return replace(side, segments=side.segments | {c: side.others[c] for c in twins}).name_cell()


def _settle_unmatched(unmatched: str | None, exposure: PlacedRows, events: PlacedRows) -> None:
    twins = _pair_columns(events, exposure)
    inverse = {twin: column for column, twin in twins.items()}
    lone_events = f"NOT {_has_match(events, exposure.used, twins)}"
    lone_exposure = f"NOT {_has_match(exposure, events.used, inverse)}"
    if unmatched == "exclude":
        counts = [
            side.leave_out(lone, "no such cell in the other file")
            for side, lone in ((events, lone_events), (exposure, lone_exposure))
        ]
        if any(counts):
            text = f"{counts[0]:,} rows of events and {counts[1]:,} of exposure have no match."
            events.notes.append(("caution:unmatched_cells", f"{text} They are left out."))
    fix = 'Keep the cells that both have, with `where` or `unmatched = "exclude"`'
    keys = ", ".join([*exposure.keys, *inverse])
    unexposed = f"(SELECT {keys} FROM {exposure.used} GROUP BY ALL HAVING sum(m0) = 0)"
    checks = [
        RowCheck(
            lone_events,
            f"{{}} has events, but no exposure in {{}}. {fix}.",
            (_name_part(events, twins), quote_value(exposure.rows.label)),
            ("unmatched",),
        ),
        RowCheck(
            f"m0 > 0 AND {_has_match(events, unexposed, twins)}",
            "{} events at {}, but no exposure. Supply it, or leave the cell out with `where`.",
            ("m0", _name_part(events, twins)),
        ),
    ]
    faults = events.rows.report_rows(checks, events.used)
    if unmatched != "zero":
        text = f'{{}} has no row in {{}}. {fix}; or set `unmatched = "zero"` if it had no events.'
        check = RowCheck(
            lone_exposure,
            text,
            (_name_part(exposure, inverse), quote_value(events.rows.label)),
            ("unmatched",),
        )
        faults += exposure.rows.report_rows([check], exposure.used)
    if faults:
        raise InputError(*faults)
