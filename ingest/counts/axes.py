"""The age, duration and year of each row of counts or given rates."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise

from ...errors import Faults, InputError
from ..limits import OLDEST_AGE
from ..reading import Note
from ..settings.common import Aggregated
from ..settings.kinds import GivenTable
from ..sql.sandbox import literal, quote
from ..tables.columns import TOTAL_AGE, Check, lookup
from ..tables.rows import Rows
from ..types.labels import period_of, year_of
from ..types.vocabulary import NOT_YEARS, is_total, slug

TOTAL_YEAR = "a total over years"
_DATE = r"^(\d+-[A-Za-z]{3}|[A-Za-z]{3}-\d+|\d+[-/]\d+[-/]\d+)$"
_MANGLED = " A spreadsheet may have made a date of a band such as 1-4."


@dataclass
class Axes:
    coordinates: dict[str, str] = field(default_factory=dict)
    """Name in `Cells` -> SQL."""
    columns: list[str] = field(default_factory=list)
    """The columns that they come from."""
    reasons: list[str] = field(default_factory=list)
    """SQL for why a row has no place on an axis."""
    checks: list[Check] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)
    stated_ends: set[str] = field(default_factory=set)
    """The axes that have a column for each end."""
    open_class: float | None = None
    """See `Spans`."""


def axes_of(rows: Rows, source: Aggregated) -> Axes:
    axes, faults = Axes(), Faults()
    for axis in ("age", "duration"):
        with faults.gathered():
            _add_spans(axes, rows, axis, source.first_duration if axis == "duration" else 0)
    with faults.gathered():
        _add_year(axes, rows)
    faults.raise_any()
    axes.reasons.append(_total_row(rows, axes))
    if source.first_duration and "duration_from" not in axes.coordinates:
        raise InputError(f"first_duration: {rows.label} has no duration. Remove it.")
    return axes


def _add_spans(axes: Axes, rows: Rows, axis: str, first: int) -> None:
    stated = rows.source.columns
    has_ends = f"{axis}_from" in stated or (
        axis not in stated and rows.find(f"{axis}_from") and rows.find(f"{axis}_to")
    )
    if has_ends or (not rows.find(axis) and rows.find(f"{axis}_from")):
        column, last = rows.require(f"{axis}_from", f"{axis}_to")
    elif axis == "age" or rows.find(axis):
        column, last = rows.require(axis)[0], None
    else:
        return
    start, end, reason, open_class = rows.ages(column, top_age=axis == "age")
    axes.open_class = open_class if axis == "age" else axes.open_class
    what = "an age or a band of ages" if axis == "age" else "a duration in years"
    axes.checks.append(_readable(rows, column, start, what))
    unit = NOT_YEARS.search(slug(column).replace("_", " "))
    if unit and "age_unit" not in rows.source.model_fields_set:
        text = f"'{column}' is read as the {axis} in years. If it is in {unit[0]}, convert it"
        axes.notes.append(("caution", f"{text} in `sql`."))
    if last:
        after = rows.ages(last, top_age=axis == "age").end
        is_open = f"{quote(last)} IS NULL OR lower({rows.text(last)}) IN ('inf', '+', 'infinity')"
        end = f"CASE WHEN {is_open} OR {after} >= 999 THEN {literal(math.inf)} ELSE {after} END"
        axes.checks.append(rows.unreadable(last, end, what))
        axes.checks.append(
            Check(
                f"{end} < {start} + 1",
                f"the {axis}s run backwards, from {{}} to {{}}. Swap them.",
                (rows.text(column), rows.text(last)),
            )
        )
        axes.stated_ends.add(axis)
    top = rows.source.top_age if axis == "age" else None
    axes.checks.append(
        Check(
            f"{start} NOT BETWEEN {first} AND {top or OLDEST_AGE}",
            f"{axis} {{}} is outside {first} to {top or OLDEST_AGE}. Give it in years; if it is a "
            "code for no value, leave the row out with `where`.",
            (rows.text(column),),
        )
    )
    axes.coordinates |= {f"{axis}_from": f"{start} - {first}", f"{axis}_to": f"{end} - {first}"}
    axes.reasons.append(reason if axis == "age" else f"replace({reason}, 'age', 'duration')")
    axes.columns += [column, last] if last else [column]


def _total_row(rows: Rows, axes: Axes) -> str:
    """SQL for the reason of a row that says "Total", and has no age or the sum of the ages."""
    ageless = f"{quote(axes.columns[0])} IS NULL OR {axes.coordinates['age_from']} > {OLDEST_AGE}"
    texts = [f"lower({quote(name)})" for name, type in rows.columns.items() if type == "VARCHAR"]
    says = f"regexp_matches(concat_ws(' ', '', {', '.join([*texts, 'NULL'])}), '\\b(sub)?total')"
    return f"CASE WHEN ({ageless}) AND {says} THEN {literal(TOTAL_AGE)} END"


def _add_year(axes: Axes, rows: Rows) -> None:
    column = rows.find("year")
    if column is None and rows.columns.get("date") == "DATE" and "date" not in rows.source.by:
        column = "date"
    if column is None:
        return
    year = rows.years(column)
    if rows.columns[column] == "VARCHAR":
        labels = rows.distinct(quote(column))
        totals = {label: TOTAL_YEAR for label in labels if is_total(label)}
        axes.reasons.append(lookup(quote(column), totals, "VARCHAR"))
        partial = "'{}' holds part of a year's events, but a whole year's population."
        axes.checks.append(
            Check(
                f"contains(lower({quote(column)}), 'partial')",
                f"{partial} Leave it out with `where`.",
                (quote(column),),
            )
        )
        axes.notes += _period_notes(rows, column)
    axes.checks.append(_readable(rows, column, year, "a year"))
    axes.coordinates["year"] = year
    axes.columns.append(column)


def _period_notes(rows: Rows, column: str) -> Iterator[Note]:
    labels = rows.distinct(f"if({rows.condition}, {quote(column)}, NULL)")
    periods = sorted({period: x for x in labels if (period := period_of(x))}.items())
    for label in [label for (first, last), label in periods if last > first][:1]:
        yield "assumption", f"A period counts as its middle year: {label} is {year_of(label):.0f}."
    shared = [(x, y) for (a, x), (b, y) in pairwise(periods) if b[0] <= a[1]]
    if shared and not isinstance(rows.source, GivenTable):
        text = f"The periods {' and '.join(shared[0])} overlap, so their common years count twice."
        yield "caution", f"{text} Keep periods that do not, with `where`."


def _readable(rows: Rows, column: str, value: str, what: str) -> Check:
    text = rows.text(column)
    return Check(
        f"{value} IS NULL",
        f"{{}} in column '{{}}' is not {what}.{{}} Mend it, or leave the row out with `where` "
        "or `corrections`.",
        (
            f"coalesce('''' || {text} || '''', 'a blank')",
            literal(column),
            f"if(regexp_matches({text}, {literal(_DATE)}), {literal(_MANGLED)}, '')",
        ),
    )
