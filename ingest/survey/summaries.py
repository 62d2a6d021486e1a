"""Surveys that are already summed by age: counts, percentages or grossed-up totals."""

import re
from dataclasses import replace

import pandas as pd

from ...errors import Faults, InputError
from ...transforms.cells import Conventions
from ..counts.axes import SourceAxes, find_axes
from ..counts.bands import settle_spans
from ..counts.counts import (
    ORDERED_SUM,
    find_label_columns,
    finish_placing,
    leave_out_withheld,
    list_value_checks,
    make_reading,
)
from ..counts.placed_rows import PlacedRows, place_rows, report_repeats
from ..counts.totals import drop_summed_totals, drop_total_segments
from ..reading import Reading
from ..settings.survey import SurveySource
from ..sql.quoting import list_literals, quote, quote_value
from ..sql.sandbox import fetch_value
from ..tables.columns import RowCheck
from ..tables.relation import NUMERIC
from ..tables.rows import SourceRows
from ..tables.study_sql import report_stray_text
from ..types.vocabulary import find_headings, is_total, quote_some, slugify
from .answers import REFUSED, Answers, is_refusal, read_state_column
from .effective_sample import TOTAL, PublishedFigures, compute_effective_counts
from .roles import Roles, find_named_states, refuse_keys

SURVEYED, COUNT = "number surveyed", "count"
_PRECISION = re.compile(r"(^|_)(se|stderr|standard_error|ci|lci|uci|moe)(_|$)|^(lower|upper)$")
"""Headings of errors and intervals, which are no states."""


def read_summary(source: SurveySource, rows: SourceRows, roles: Roles) -> Reading:
    refuse_keys(source, ("age_unit", "age_groups", "single_cluster"), "on figures summed by age")
    axes = find_axes(rows, source)
    for end in ("duration_from", "duration_to"):
        axes.coordinates.pop(end, None)
    answers, states = None, {}
    if "state" in roles:
        columns = {COUNT: roles.get("count") or _find_only_figures(source, rows, roles, axes)}
        answers = read_state_column(source, rows, roles["state"])
        axes.reasons.append(f"nullif({answers.reason}, {quote_value(REFUSED)})")
    else:
        refuse_keys(source, ("refusals",), "without a `state` column")
        states = _find_state_columns(source, rows, roles, axes)
        columns = {f"figure in '{c}'": c for of_state in states.values() for c in of_state}
    columns |= {SURVEYED: roles["surveyed"]} if "surveyed" in roles else {}
    placed = _place_rows(source, rows, roles, axes, columns, answers)
    cells = placed.aggregate_cells(ORDERED_SUM)
    keys = [*source.by, *placed.coordinates]
    if answers:
        values, surveyed = _pivot_states(source, placed, cells, roles["state"], answers)
    else:
        cells = cells.set_index(keys)
        sums = {s: sum(cells[f"figure in '{c}'"] for c in of) for s, of in states.items()}
        values, surveyed = pd.DataFrame(sums), cells.get(SURVEYED)
        placed.notes.append(("choice", f"The states are the columns for {quote_some(states)}."))
    counts = compute_effective_counts(PublishedFigures(source, placed, values, surveyed))
    counts = counts.drop(columns=[s for s in counts if s == REFUSED or is_refusal(source, str(s))])
    if answers:
        state = list(placed.segments)[-1]
        refusals = [label for label in placed.list_labels(state) if is_refusal(source, label)]
        placed.leave_out(f"list_contains([{list_literals(refusals)}]::TEXT[], {state})", REFUSED)
    long = counts.melt(var_name="state", value_name=COUNT, ignore_index=False).reset_index()
    long = long.sort_values([*keys, "state"], ignore_index=True)
    return make_reading(placed, long, Conventions("survey"))


def _find_spare_figures(
    source: SurveySource, rows: SourceRows, roles: Roles, axes: SourceAxes
) -> list[str]:
    used = {
        *axes.columns,
        *roles.values(),
        *map(rows.require_column, source.by),
        rows.find_named("sex"),
    }
    spare = [column for column in rows.columns if column not in used and not is_total(column)]
    spare = [column for column in spare if not _PRECISION.search(slugify(column))]
    return [
        c
        for c in spare
        if (rows.columns[c] in NUMERIC or c in rows.relation.doubts or report_stray_text(rows, [c]))
        and not _is_code(rows, c, axes.columns[0])
    ]


def _is_code(rows: SourceRows, column: str, age: str) -> bool:
    """Whether numbers only label the rows, as row numbers and codes of regions do."""
    if find_headings("id", [column]):
        return True
    order, name = list(rows.columns), quote(column)
    if rows.columns[column] != "BIGINT" or order.index(column) > order.index(age):
        return False
    distinct = f"count(DISTINCT {name})"
    serial = f"min({name}) <= 1 AND max({name}) - min({name}) + 1 = {distinct}"
    return fetch_value(rows.con, f"SELECT {serial} OR 2 * {distinct} <= count(*) FROM {rows.view}")


def _find_only_figures(
    source: SurveySource, rows: SourceRows, roles: Roles, axes: SourceAxes
) -> str:
    spare = _find_spare_figures(source, rows, roles, axes)
    if len(spare) != 1:
        raise InputError(rows.explain_missing_role("count"))
    return spare[0]


def _find_state_columns(
    source: SurveySource, rows: SourceRows, roles: Roles, axes: SourceAxes
) -> dict[str, list[str]]:
    stated = {name: (column,) for name, column in find_named_states(source).items()} | source.states
    if stated:
        return {
            name: [rows.require_lettered(column) for column in of] for name, of in stated.items()
        }
    if "surveyed" not in roles and not source.counts_are:
        raise InputError(f"{rows.explain_missing_role('state')} Or name the column `surveyed`.")
    found = (
        [roles["count"]]
        if "count" in source.columns
        else _find_spare_figures(
            source, rows, {r: c for r, c in roles.items() if r != "count"}, axes
        )
    )
    if not found:
        raise InputError(
            f"{rows.label}: it has no column of figures for a state. Add one for each."
        )
    return {column: [column] for column in found}


def _place_rows(
    source: SurveySource,
    rows: SourceRows,
    roles: Roles,
    axes: SourceAxes,
    columns: dict[str, str],
    answers: Answers | None,
) -> PlacedRows:
    """The rows in their cells, without totals. A `state` column divides them as `by` does."""
    by = [*source.by, *([roles["state"]] if answers else [])]
    measures = {name: rows.read_measure(column) for name, column in columns.items()}
    for name, column in columns.items():
        if rows.is_in_percent(column) and source.counts_are == "percentages":
            measures[name] = f"round({measures[name]} * 100, 12)"
    checks = [
        c for name in columns for c in list_value_checks(rows, name, columns[name], measures[name])
    ]
    if answers:
        text = rows.read_text(roles["state"])
        stateless = [v for v in rows.list_distinct(text) if is_total(v) or is_refusal(source, v)]
        needs_state = f"NOT list_contains([{list_literals(stateless)}]::TEXT[], {text})"
        checks += [RowCheck(f"{c.condition} AND {needs_state}", *c[1:]) for c in answers.checks]
    used = {*axes.columns, *columns.values(), *map(rows.require_column, by)}
    placed, found = place_rows(
        rows, source, axes, measures, find_label_columns(rows, used), checks, by
    )
    faults = Faults()
    faults.found.extend(found)
    segments = dict(list(placed.segments.items())[: len(source.by)])
    drop_total_segments(replace(placed, segments=segments))
    settle_spans(placed)
    faults.found.extend(report_repeats(placed, [*placed.keys, *placed.others]))
    if placed.others and source.counts_are in ("percentages", "proportions"):
        names = quote_some(placed.others.values())
        raise InputError(
            f"{rows.label}: shares cannot be added up over {names}. "
            "Put that in `by`, or pick one value with `where`."
        )
    with faults.gather():
        drop_summed_totals(placed)
    leave_out_withheld(placed, columns, [*segments, *placed.coordinates])
    finish_placing(placed, faults)
    return placed


def _pivot_states(
    source: SurveySource, placed: PlacedRows, cells: pd.DataFrame, column: str, answers: Answers
) -> tuple[pd.DataFrame, pd.Series | None]:
    """A column for each state, and for any total and refusals; and the number surveyed."""
    rows, keys = placed.rows, [*source.by, *placed.coordinates]
    text = rows.read_text(column)
    names = f"SELECT DISTINCT {text}, {answers.state} FROM {rows.view}"
    states = dict(placed.run(f"{names} WHERE {text} IS NOT NULL"))
    states |= {label: TOTAL for label in states if is_total(label)}
    states |= {label: REFUSED for label in states if is_refusal(source, label)}
    cells = cells.assign(**{column: [states[label] for label in cells[column]]})
    values = cells.pivot_table(COUNT, keys, column, "sum")
    values = values.reindex(columns=values.columns.union(answers.declared))
    if SURVEYED not in cells:
        return values, None
    least, most = (pd.Series(cells.groupby(keys)[SURVEYED].agg(end)) for end in ("min", "max"))
    return values, most.where(most - least <= 1e-9 * most)
