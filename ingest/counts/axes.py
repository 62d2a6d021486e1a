"""The age, duration and year of each row of counts or given rates."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from difflib import get_close_matches
from itertools import pairwise

from ...errors import Faults, InputError
from ..limits import OLDEST_AGE
from ..reading import Note
from ..settings.common import Aggregated
from ..settings.kinds import AXIS_ROLES, TableSource
from ..sql.quoting import literal, quote
from ..tables.columns import TOTAL_AGE, RowCheck, write_lookup
from ..tables.rows import SourceRows
from ..types.casting import holds_for_most
from ..types.intervals import parse_band, parse_period, parse_year
from ..types.vocabulary import NOT_YEARS, is_remark, is_total, slugify

TOTAL_YEAR = "a total over years"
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
    open_class: float | None = None
    """See `Spans`."""
    has_age: bool = True
    """Without ages, each row is placed in one band that holds all of them."""


def find_axes(rows: SourceRows, source: Aggregated) -> SourceAxes:
    axes, faults = SourceAxes(), Faults()
    for axis in ("age", "duration"):
        with faults.gathered():
            _add_spans(axes, rows, axis, source.first_duration if axis == "duration" else 0)
    with faults.gathered():
        _add_year(axes, rows)
    faults.raise_any()
    axes.reasons.append(_flag_total_row(rows, axes))
    if source.first_duration and "duration_from" not in axes.coordinates:
        raise InputError(f"first_duration: {rows.label} has no duration. Remove it.")
    return axes


def _add_spans(axes: SourceAxes, rows: SourceRows, axis: str, first: int) -> None:
    stated = rows.source.columns
    has_ends = f"{axis}_from" in stated or (
        axis not in stated and rows.find_role(f"{axis}_from") and rows.find_role(f"{axis}_to")
    )
    if has_ends or (not rows.find_role(axis) and rows.find_role(f"{axis}_from")):
        column, last = rows.require_roles(f"{axis}_from", f"{axis}_to")
    elif rows.find_role(axis):
        column, last = rows.require_roles(axis)[0], None
    else:
        if axis == "age":
            _add_all_ages(axes, rows)
        return
    start, end, reason, open_class = rows.read_bands(column, top_age=axis == "age")
    axes.open_class = open_class if axis == "age" else axes.open_class
    what = "an age or a band of ages" if axis == "age" else "a duration in years"
    axes.checks.append(_check_readable(rows, column, start, what))
    unit = NOT_YEARS.search(slugify(column).replace("_", " "))
    if unit and "age_unit" not in rows.source.model_fields_set:
        text = f"'{column}' is read as the {axis} in years. If it is in {unit[0]}, convert it"
        axes.notes.append(("caution", f"{text} in `sql`."))
    if last:
        after = rows.read_bands(last, top_age=axis == "age").end
        is_open = (
            f"{quote(last)} IS NULL OR lower({rows.read_text(last)}) IN ('inf', '+', 'infinity')"
        )
        end = f"CASE WHEN {is_open} OR {after} >= 999 THEN {literal(math.inf)} ELSE {after} END"
        axes.checks.append(rows.check_readable(last, end, what))
        axes.checks.append(
            RowCheck(
                f"{end} < {start} + 1",
                f"the {axis}s run backwards, from {{}} to {{}}. Swap them.",
                (rows.read_text(column), rows.read_text(last)),
            )
        )
        axes.stated_ends.add(axis)
    top = rows.source.top_age if axis == "age" else None
    axes.checks.append(
        RowCheck(
            f"{start} NOT BETWEEN {first} AND {top or OLDEST_AGE}",
            f"{axis} {{}} is outside {first} to {top or OLDEST_AGE}. Give it in years; if it is a "
            "code for no value, leave the row out with `where`.",
            (rows.read_text(column),),
        )
    )
    axes.coordinates |= {f"{axis}_from": f"{start} - {first}", f"{axis}_to": f"{end} - {first}"}
    axes.reasons.append(reason if axis == "age" else f"replace({reason}, 'age', 'duration')")
    axes.columns += [column, last] if last else [column]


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
    axes.coordinates |= {"age_from": literal(0.0), "age_to": literal(math.inf)}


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
    return f"CASE WHEN ({ageless}) AND {says} THEN {literal(TOTAL_AGE)} END"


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
    shared = [(x, y) for (a, x), (b, y) in pairwise(periods) if b[0] <= a[1]]
    if shared and not isinstance(rows.source, TableSource):
        text = f"The periods {' and '.join(shared[0])} overlap, so their common years count twice."
        yield "caution", f"{text} Keep periods that do not, with `where`."


def _check_readable(rows: SourceRows, column: str, value: str, what: str) -> RowCheck:
    text = rows.read_text(column)
    return RowCheck(
        f"{value} IS NULL",
        f"{{}} in column '{{}}' is not {what}.{{}} Mend it, or leave the row out with `where` "
        "or `corrections`.",
        (
            f"coalesce('''' || {text} || '''', 'a blank')",
            literal(column),
            f"if(regexp_matches({text}, {literal(_DATE)}), {literal(_MANGLED)}, '')",
        ),
    )
