"""Surveys with a row for each respondent, and their weights, strata and clusters."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace

from ...errors import InputError
from ...transforms.cells import Conventions
from ..counts.axes import SourceAxes, find_axes
from ..counts.bands import report_overlaps
from ..counts.counts import make_reading
from ..counts.placed_rows import place_rows
from ..limits import OLDEST_AGE
from ..reading import Note, Reading
from ..settings.common import YEARS
from ..settings.survey import SurveySource
from ..sql.quoting import quote, quote_value
from ..tables.columns import UNKNOWN_AGE, RowCheck
from ..tables.relation import NUMERIC
from ..tables.rows import SourceRows, refuse_personal_segments
from ..types.vocabulary import LIKE_A_DESIGN, slugify
from .answers import read_state_column, read_state_conditions
from .estimates import estimate_cells
from .replicates import MEASURE, find_replicate_columns, note_unused_replicates
from .roles import DESIGN, Roles, refuse_keys


def read_microdata(source: SurveySource, rows: SourceRows, roles: Roles) -> Reading:
    _check_keys(source, rows, roles)
    answers = (
        read_state_conditions(source, rows)
        if source.state_when
        else read_state_column(source, rows, roles["state"])
    )
    axes = _find_axes(source, rows)
    axes.reasons += [answers.reason, *_list_exclusions(source, rows, roles)]
    values = {"state": answers.state}
    values |= {
        r: rows.read_number(roles[r]) if r in roles else "1::DOUBLE" for r in ("weight", "count")
    }
    values |= {r: rows.read_text(roles[r]) if r in roles else "''" for r in ("stratum", "cluster")}
    replicates = find_replicate_columns(source, rows, roles)
    values |= {MEASURE.format(n): rows.read_number(c) for n, c in enumerate(replicates)}
    if "population_size" in roles:
        values["population_size"] = rows.read_number(roles["population_size"])
    checks = [*answers.checks, *_list_design_checks(rows, roles)]
    checks += [_check_replicate(rows, column) for column in replicates]
    placed, faults = place_rows(rows, source, axes, values, (), checks, source.by)
    if faults := faults or report_overlaps(placed):
        raise InputError(*faults)
    for column, name in placed.segments.items():
        sizes = placed.run(f"SELECT count(*) FROM {placed.used} GROUP BY {column}")
        refuse_personal_segments(rows, name, [size for (size,) in sizes])
    placed.notes += [*answers.notes, *_note_unused_design(source, rows, roles)]
    placed.notes += note_unused_replicates(rows, roles, replicates)
    cells, covariances = estimate_cells(source, placed, roles, answers.declared)
    return replace(make_reading(placed, cells, Conventions("survey")), covariances=covariances)


def _check_keys(source: SurveySource, rows: SourceRows, roles: Roles) -> None:
    summed = ("counts_are", "sample_size", "nested", "overlap", "age_bands")
    refuse_keys(source, summed, "on rows that are respondents")
    if roles.keys() & {"stratum", "cluster", "population_size"}:
        refuse_keys(source, ["design_effect"], "where strata or clusters give the design")
    if "stratum" not in roles:
        refuse_keys(source, ["single_cluster"], "without a `stratum` in `columns`")
    if "surveyed" in roles or not (source.state_when or "state" in roles):
        raise InputError(
            f"{rows.label}: rows with a weight, stratum or cluster need a `state` and no "
            '`surveyed`. To set a column aside, write for example `columns = { weight = "" }`.'
        )


def _note_unused_design(source: SurveySource, rows: SourceRows, roles: Roles) -> Iterator[Note]:
    for role, pattern in LIKE_A_DESIGN.items():
        likely = [column for column in rows.columns if re.fullmatch(pattern, slugify(column))]
        allowed_for = (source.design_effect or source.replicates) and role != "weight"
        if likely and role not in (*roles, *source.columns) and not allowed_for:
            lacking = "finite population" if role == "population_size" else role
            effect = (
                "shares are unweighted" if role == "weight" else f"errors allow for no {lacking}"
            )
            text = f"The {effect}. If '{likely[0]}' is the survey's {role}, name it as `{role}`"
            yield (
                f"caution:unused_{role}",
                f'{text} in `columns`; if not, write `{role} = ""` there.',
            )


def _find_axes(source: SurveySource, rows: SourceRows) -> SourceAxes:
    """Ages in whole years or bands, and the year of the survey."""
    axes = find_axes(rows, source)
    axes.coordinates = {k: v for k, v in axes.coordinates.items() if not k.startswith("duration")}
    column = rows.require_roles("age_from" if "age" in axes.stated_ends else "age")[0]
    start, end = axes.coordinates["age_from"], axes.coordinates["age_to"]
    if "age" not in axes.stated_ends and rows.columns[column] in NUMERIC:
        start = f"floor(round({rows.read_number(column)} * {YEARS[source.age_unit]!r}::DOUBLE, 9))"
        end = f"if({start} = {quote_value(source.top_age)}, {quote_value(math.inf)}, {start} + 1)"
        oldest = source.top_age or OLDEST_AGE
        axes.checks = [check for check in axes.checks if "is outside" not in check.text]
        axes.checks.append(
            RowCheck(
                f"{start} NOT BETWEEN 0 AND {oldest}",
                f"age {{}} is outside 0 to {oldest} years. If ages are in another unit, set "
                "`age_unit`; if it is a code for no answer, leave it out with `where`.",
                (rows.read_text(column),),
            )
        )
    elif source.age_unit != "years":
        raise InputError(f"age_unit: '{column}' holds labels or text, not numbers. Remove it.")
    axes.reasons.append(f"if({quote(column)} IS NULL, {quote_value(UNKNOWN_AGE)}, NULL)")
    axes.coordinates |= {"age_from": start, "age_to": end}
    if source.age_groups:
        _group_ages(axes, source.age_groups, rows.read_text(column))
    return axes


def _group_ages(axes: SourceAxes, starts: tuple[float, ...], label: str) -> None:
    start, end = axes.coordinates["age_from"], axes.coordinates["age_to"]
    bands = list(zip(starts, [*starts[1:], math.inf], strict=True))[::-1]
    for name, side in (("age_from", 0), ("age_to", 1)):
        cases = " ".join(f"WHEN age >= {band[0]} THEN {quote_value(band[side])}" for band in bands)
        axes.coordinates[name] = f"list_transform([{start}], lambda age: CASE {cases} END)[1]"
    axes.reasons.append(f"if({end} <= {starts[0]}, 'younger than `age_groups`', NULL)")
    axes.checks.append(
        RowCheck(
            f"{start} >= 0 AND coalesce({end} > {axes.coordinates['age_to']}, true)",
            "the ages '{}' lie in more than one of `age_groups`. Start no group within a band, "
            "or above the top-coded age.",
            (label,),
        )
    )


def _list_exclusions(source: SurveySource, rows: SourceRows, roles: Roles) -> list[str]:
    """Reasons to leave out a row that is no fault of the file."""
    conditions = {
        f"no answer for {name}": f"{text} IS NULL" for name, text in rows.read_segments().items()
    }
    conditions |= {
        f"a {r} of zero": f"{rows.read_number(roles[r])} = 0"
        for r in ("weight", "count")
        if r in roles
    }
    return [f"if({condition}, {quote_value(why)}, NULL)" for why, condition in conditions.items()]


def _list_design_checks(rows: SourceRows, roles: Roles) -> list[RowCheck]:
    fix = "Supply it, or leave the row out with `where`."
    checks = [
        RowCheck(
            f"{quote(roles[r])} IS NULL",
            f"the {r} in column '{{}}' is missing. {fix}",
            (quote_value(roles[r]),),
        )
        for r in (*DESIGN, "count", "population_size")
        if r in roles
    ]
    for role in [role for role in ("weight", "count", "population_size") if role in roles]:
        value = rows.read_number(roles[role])
        checks.append(rows.check_readable(roles[role], value, "a number"))
        text = f"the {role} is {{}}. It must be from 0 to 1e15. Mend it, or use `missing`."
        checks.append(RowCheck(f"{value} NOT BETWEEN 0 AND 1e15", text, (value,)))
    return checks


def _check_replicate(rows: SourceRows, column: str) -> RowCheck:
    """Some surveys publish a few negative replicate weights, so those pass."""
    text = (
        "the replicate weight in column '{}' is missing or is no number. Supply it, if only as 0."
    )
    return RowCheck(
        f"coalesce(abs({rows.read_number(column)}) > 1e15, true)", text, (quote_value(column),)
    )
