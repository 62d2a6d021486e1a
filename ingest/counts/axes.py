"""The age, duration and year of each row of counts or given rates."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from itertools import pairwise
from typing import cast

from ...errors import Faults, InputError
from ..limits import OLDEST_AGE
from ..reading import Note
from ..settings.common import YEARS, Aggregated
from ..settings.kinds import AXIS_ROLES, TableSource
from ..sql.quoting import quote, quote_value
from ..sql.sandbox import fetch_value
from ..tables.columns import MOST_DISTINCT, TOTAL_AGE, BandSql, RowCheck, write_lookup
from ..tables.rows import SourceRows
from ..types.casting import holds_for_most
from ..types.intervals import Interval, parse_band, parse_period, parse_year, strip_year_marks
from ..types.vocabulary import NOT_YEARS, fold_text, is_remark, is_total, slugify

TOTAL_YEAR = "a total over years"
POLICY_PERIODS = {"policy_year": "years", "policy_month": "months"}
_OPEN = quote_value(math.inf)
_DATE = r"^(\d+-[A-Za-z]{3}|[A-Za-z]{3}-\d+|\d+[-/]\d+[-/]\d+)$"
_MANGLED = " A spreadsheet may have made a date of a band such as 1-4."


@dataclass
class SourceAxes:
    coordinates: dict[str, str] = field(default_factory=dict)
    """Name in `Cells` -> SQL."""
    columns: list[str] = field(default_factory=list)
    """The columns that they come from."""
    reasons: list[str] = field(default_factory=list)
    """SQL for why a row has no place on an axis."""
    checks: list[RowCheck] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)
    stated_ends: set[str] = field(default_factory=set)
    """The axes that have a column for each end."""
    exact: set[str] = field(default_factory=set)
    """The axes whose numbers are moments, rather than whole years."""
    in_whole_years: set[str] = field(default_factory=set)
    open_class: float | None = None
    """See `BandSql`."""
    has_age: bool = True
    """Without ages, each row is placed in one band that holds all of them."""


def find_axes(rows: SourceRows, source: Aggregated) -> SourceAxes:
    axes, faults = SourceAxes(), Faults()
    rows = _take_policy_periods(rows, source, axes)
    source = cast(Aggregated, rows.source)
    with faults.gather():
        _add_bands(axes, rows, "age", 0, "years")
    with faults.gather():
        _add_bands(axes, rows, "duration", source.first_duration, source.duration_unit)
    with faults.gather():
        _add_year(axes, rows)
    faults.raise_any()
    axes.reasons.append(_flag_total_row(rows, axes))
    if "duration_from" not in axes.coordinates:
        for key, default in (("first_duration", 0), ("duration_unit", "years")):
            if getattr(source, key) != default:
                raise InputError(f"{key}: {rows.label} has no duration. Remove it.")
    return axes


def _take_policy_periods(rows: SourceRows, source: Aggregated, axes: SourceAxes) -> SourceRows:
    """Policy years and months count from 1. In a table with no ages, they are its durations."""
    rows = replace(rows, source=source.model_copy(update={"columns": rows.source.columns}))
    named, stated = rows.find_named("duration"), source.model_fields_set
    is_ageless = not rows.find_named("age") and not rows.find_named("age_from")
    spare = [c for c in rows.columns if c not in map(rows.find_named, source.by)]
    column = next((c for c in ([named] if named else spare) if slugify(c) in POLICY_PERIODS), None)
    if column is None or (not named and (not is_ageless or "duration" in source.columns)):
        return rows
    least = fetch_value(rows.con, f"SELECT min({rows.read_bands(column).start}) FROM {rows.view}")
    if not is_ageless:
        if least == 1 and "first_duration" not in stated:
            text = f"'{column}' starts at 1, which is read as a whole period after entry."
            fix = "If 1 is the first period, set `first_duration = 1`."
            axes.notes.append(("caution:durations_from_one", f"{text} {fix}"))
        return rows
    keys = {"first_duration": int(least != 0), "duration_unit": POLICY_PERIODS[slugify(column)]}
    keys |= {key: getattr(source, key) for key in keys if key in stated}
    text = f"is the duration in {keys['duration_unit']}, counted from {keys['first_duration']}"
    axes.notes.append(("assumption", f"'{column}' {text}."))
    columns = {**rows.source.columns, "duration": column}
    return replace(rows, source=source.model_copy(update=keys | {"columns": columns}))


def _find_band_columns(rows: SourceRows, axis: str) -> tuple[str | None, str | None]:
    """The column of labels; or those of each band's first and last values."""
    stated = rows.source.columns
    has_ends = f"{axis}_from" in stated or (
        axis not in stated and rows.find_role(f"{axis}_from") and rows.find_role(f"{axis}_to")
    )
    if has_ends or (not rows.find_role(axis) and rows.find_role(f"{axis}_from")):
        first, last = rows.require_roles(f"{axis}_from", f"{axis}_to")
        return first, last
    return rows.find_role(axis), None


def _add_bands(axes: SourceAxes, rows: SourceRows, axis: str, first: int, unit: str) -> None:
    """`first` is the file's label for the first whole `unit`."""
    column, last = _find_band_columns(rows, axis)
    if column is None:
        if axis == "age":
            _add_all_ages(axes, rows)
        return
    exact = _holds_exact_times(rows, axis, column, last)
    start, end, reason, open_class = _read_bounds(rows, axis, column, last, exact)
    axes.exact |= {axis} if exact else set()
    axes.in_whole_years |= {axis} if not exact and unit == "years" else set()
    _refuse_second_panel(rows, column)
    axes.open_class = open_class if axis == "age" else axes.open_class
    what = "an age or a band of ages" if axis == "age" else f"a duration in {unit}"
    axes.checks.append(_check_readable(rows, column, start, what))
    said = NOT_YEARS.search(slugify(column).replace("_", " "))
    if said and not {"age_unit", f"{axis}_unit"} & rows.source.model_fields_set:
        fix = "convert it in `sql`" if axis == "age" else "set `duration_unit`"
        text = f"'{column}' is read as the {axis} in years. If it is in {said[0]}, {fix}."
        axes.notes.append(("caution:axis_not_in_years", text))
    if last:
        axes.checks.append(rows.check_readable(last, end, what))
        axes.checks.append(
            RowCheck(
                f"{end} < {start} + {int(not exact)}",
                f"the {axis}s run backwards, from {{}} to {{}}. Swap them.",
                (rows.read_text(column), rows.read_text(last)),
            )
        )
        axes.stated_ends.add(axis)
    per_year = round(1 / YEARS[unit], 9)
    top = (rows.source.top_age if axis == "age" else None) or round(OLDEST_AGE * per_year)
    axes.checks.append(
        RowCheck(
            f"{start} NOT BETWEEN {first} AND {top}",
            f"{axis} {{}} is outside {first} to {top}. Give it in {unit}; if it is a code for no "
            "value, leave the row out with `where`.",
            (rows.read_text(column),),
        )
    )
    for side, bound in (("from", start), ("to", end)):
        axes.coordinates[f"{axis}_{side}"] = f"(({bound} - {first}) / {quote_value(per_year)})"
    axes.reasons.append(reason if axis == "age" else f"replace({reason}, 'age', 'duration')")
    axes.columns += [column, last] if last else [column]


def _read_bounds(
    rows: SourceRows, axis: str, column: str, last: str | None, exact: bool
) -> BandSql:
    """From a column of labels, or from a column for each end."""
    bands = rows.read_bands(column, top_age=axis == "age", exact=exact)
    if last is None:
        return bands
    end = rows.read_bands(last, top_age=axis == "age", exact=exact).end
    is_open = f"{quote(last)} IS NULL OR lower({rows.read_text(last)}) IN ('inf', '+', 'infinity')"
    return bands._replace(end=f"if({is_open} OR {end} >= 998 + {int(not exact)}, {_OPEN}, {end})")


def _holds_exact_times(rows: SourceRows, axis: str, column: str, last: str | None) -> bool:
    """Whether some number is not whole; or durations meet end to end, as 0-1, 1-2 and 2-5 do."""
    if last is None and rows.columns[column] == "BIGINT":
        return False
    exact, whole = (_read_bounds(rows, axis, column, last, each) for each in (True, False))
    bands = rows.con.execute(
        f"SELECT DISTINCT {exact.start}, {exact.end}, {whole.start}, {whole.end} FROM {rows.view} "
        f"WHERE _kept AND {whole.start} IS NOT NULL AND {whole.end} IS NOT NULL "
        f"ORDER BY ALL LIMIT {MOST_DISTINCT}"
    ).fetchall()
    bands = [band for band in bands if axis != "age" or band[0] <= OLDEST_AGE]
    if not all(Interval(start, end).is_whole for start, end, _, _ in bands):
        return True
    pairs = list(pairwise(bands))
    meet = all(a[0] < a[1] == b[0] for a, b in pairs)
    differ = any(a[3] > b[2] or (b[0] != b[2] and math.isfinite(b[1])) for a, b in pairs)
    return axis == "duration" and meet and differ


def _refuse_second_panel(rows: SourceRows, column: str) -> None:
    """A second column under the same heading, with other ages, starts another table."""
    twin = f"{column}_2"
    if twin in list(rows.columns)[:-1] and rows.source.sql is None:
        check = RowCheck(
            f"{rows.read_text(twin)} <> {rows.read_text(column)}",
            "a second column '{}' holds {}, beside {}, so the figures to its right are of "
            "another table. Pick one table with `range`, or give both the same headings.",
            (quote_value(column), rows.read_text(twin), rows.read_text(column)),
        )
        if faults := rows.report_rows([check]):
            raise InputError(faults[0])


def _add_all_ages(axes: SourceAxes, rows: SourceRows) -> None:
    """A source may have no age. But ages under an unknown heading must not be added up."""
    if "age" not in rows.source.columns:
        if likely := _find_likely_ages(rows):
            raise InputError(
                f"{rows.label}: no column was found for 'age' among: "
                f"{', '.join(list(rows.columns)[:30])}. Did you mean '{likely}'? Name it with "
                f'`columns = {{ age = "{likely}" }}`, or write `age = ""` there if it has no ages.'
            )
        axes.notes.append(("assumption", f"{rows.label} has no ages, so it stands for every age."))
    axes.has_age = False
    axes.coordinates |= {"age_from": quote_value(0.0), "age_to": quote_value(math.inf)}


def _find_likely_ages(rows: SourceRows) -> str | None:
    """A column with no other use that holds ages, to judge by its heading or its values."""
    roles = (*AXIS_ROLES, "events", "exposure", "population", "value")
    used = {rows.find_named(name) for name in (*rows.source.by, *rows.source.columns, *roles)}
    spare = [column for column in rows.columns if column not in used]
    for column in spare:
        words = slugify(column).split("_")
        if any(get_close_matches(word, ("age", "edad", "alter"), cutoff=0.8) for word in words):
            return column
    for column in spare:
        if rows.columns[column] in ("BIGINT", "VARCHAR") and not is_remark(column):
            labels = rows.list_distinct(rows.read_text(column))
            if len(labels) > 1 and holds_for_most(_is_age, labels):
                return column
    return None


def _is_age(label: str) -> bool:
    band = parse_band(label)
    return band is not None and band[0] <= OLDEST_AGE


def _flag_total_row(rows: SourceRows, axes: SourceAxes) -> str:
    """SQL for the reason of a row that says "Total", and has no age or the sum of the ages."""
    if not axes.columns:
        return "NULL::VARCHAR"
    ageless = f"{quote(axes.columns[0])} IS NULL OR {axes.coordinates['age_from']} > {OLDEST_AGE}"
    texts = [f"lower({quote(name)})" for name, type in rows.columns.items() if type == "VARCHAR"]
    says = f"regexp_matches(concat_ws(' ', '', {', '.join([*texts, 'NULL'])}), '\\b(sub)?total')"
    return f"CASE WHEN ({ageless}) AND {says} THEN {quote_value(TOTAL_AGE)} END"


def _add_year(axes: SourceAxes, rows: SourceRows) -> None:
    column = rows.find_role("year")
    if column is None and rows.columns.get("date") == "DATE" and "date" not in rows.source.by:
        column = "date"
    if column is None:
        return
    year = rows.read_year(column)
    if rows.columns[column] == "VARCHAR":
        labels = rows.list_distinct(quote(column))
        totals = {label: TOTAL_YEAR for label in labels if is_total(label)}
        axes.reasons.append(write_lookup(quote(column), totals, "VARCHAR"))
        partial = "'{}' holds part of a year's events, but a whole year's population."
        axes.checks.append(
            RowCheck(
                f"contains(lower({quote(column)}), 'partial')",
                f"{partial} Leave it out with `where`.",
                (quote(column),),
            )
        )
        axes.notes += _note_periods(rows, column)
    axes.checks.append(_check_readable(rows, column, year, "a year"))
    axes.coordinates["year"] = year
    axes.columns.append(column)


def _note_periods(rows: SourceRows, column: str) -> Iterator[Note]:
    labels = rows.list_distinct(f"if({rows.condition}, {quote(column)}, NULL)")
    periods = sorted({period: x for x in labels if (period := parse_period(x))}.items())
    for label in [label for (first, last), label in periods if last > first][:1]:
        yield (
            "assumption",
            f"A period counts as its middle year: {label} is {parse_year(label):.0f}.",
        )
    for label in [x for x in labels if parse_year(x) and strip_year_marks(x) != fold_text(x)][:1]:
        text = f"'{label}' is read as {parse_year(label):.0f}, like any other year."
        yield "assumption", f"{text} Its mark may mean that its figures are not final."
    shared = [(x, y) for (a, x), (b, y) in pairwise(periods) if b[0] <= a[1]]
    if shared and not isinstance(rows.source, TableSource):
        text = f"The periods {' and '.join(shared[0])} overlap, so their common years count twice."
        yield "caution:periods_overlap", f"{text} Keep periods that do not, with `where`."


def _check_readable(rows: SourceRows, column: str, value: str, what: str) -> RowCheck:
    text = rows.read_text(column)
    return RowCheck(
        f"{value} IS NULL",
        f"{{}} in column '{{}}' is not {what}.{{}} Mend it, or leave the row out with `where` "
        "or `corrections`.",
        (
            f"coalesce('''' || {text} || '''', 'a blank')",
            quote_value(column),
            f"if(regexp_matches({text}, {quote_value(_DATE)}), {quote_value(_MANGLED)}, '')",
        ),
    )
