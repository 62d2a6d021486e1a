"""XTbML, the format of the Society of Actuaries' collection of tables."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from ...errors import InputError
from ..reading import Note
from ..settings.common import Source
from ..types.vocabulary import slugify
from .sheet import Sheet

ULTIMATE_PART = "ultimate, by attained age"
"""Ends the description of an ultimate table that belongs with the select one before it."""
_SELECT = ("age", "duration")
_WITHIN_YEARS = ("day", "week", "month")
_BY_ATTAINED_AGE = re.compile(r"\[x ?- ?t\] ?\+ ?t")
_TABLES_LISTED = 8


@dataclass(frozen=True)
class XtbmlTable:
    axes: tuple[str, ...]
    values: dict[tuple[int, ...], str]
    """A place on the axes -> its value."""
    description: str
    duration: int | None = None
    """The one duration that a table by age says it is for."""

    @property
    def ages(self) -> set[int]:
        return {place[0] for place in self.values}


def read_xtbml(path: Path, source: Source, label: str) -> list[Sheet]:
    """A table gives `q`; a scale, `improvement`; a select table, `select` and `ultimate`."""
    try:
        root = ElementTree.fromstring(path.read_bytes())
        for element in root.iter():
            element.tag = element.tag.rpartition("}")[2]
        tables = [_read_table(table, label) for table in root.iter("Table")]
    except (ParseError, DefusedXmlException, ValueError, KeyError) as error:
        raise InputError(f"{label}: it is not valid XTbML ({error}). Fetch it again.") from None
    tables = _pick_tables(tables, source.table, label)
    content = (root.findtext(".//ContentType") or "").lower()
    if parts := _split_select_and_ultimate(tables):
        sheet = _join_select_and_ultimate(*parts, label)
    elif len(tables) == 1:
        sheet = _lay_out_table(tables[0], content, source, label)
    else:
        listed = _tell_tables_apart(tables[:_TABLES_LISTED])
        raise InputError(
            f"{label}: it holds {len(tables)} tables, which are not one select and one ultimate. "
            f"Pick one by its number, as in `table = 1`: {listed}."
        )
    tags = ("TableName", "TableDescription")
    sheet.title = " ".join(root.findtext(f".//{tag}") or "" for tag in tags)
    return [sheet]


def _tell_tables_apart(tables: Sequence[XtbmlTable]) -> str:
    """Each table's number, with the words of its description that not all the others have."""
    descriptions = [table.description.split() for table in tables]
    shared = set(descriptions[0]).intersection(*descriptions) if tables else set()
    own = (" ".join(word for word in words if word not in shared) for words in descriptions)
    return "; ".join(
        f"{number}, {words[:80].rstrip('.') or 'by ' + ' and '.join(table.axes)}"
        for number, (table, words) in enumerate(zip(tables, own, strict=True), 1)
    )


def _read_table(table: Element, label: str) -> XtbmlTable:
    if float(table.findtext("MetaData/ScalingFactor") or 0) != 0:
        raise InputError(f"{label}: its ScalingFactor is not 0. Save the rates as CSV.")
    values = dict(_read_values(table))
    definitions = {_name_axis(axis): axis for axis in table.iter("AxisDef")}
    # An axis that has one value may be defined, and yet be left out of the values.
    fixed = {
        name: int(least)
        for name, axis in definitions.items()
        if name != "age" and len(definitions) > max(map(len, values), default=0)
        if (least := axis.findtext("MinScaleValue")) and least == axis.findtext("MaxScaleValue")
    }
    axes = tuple(name for name in definitions if name not in fixed)
    axes = axes[: max(map(len, values), default=len(axes))]
    # Tables of claims count years of duration on an axis called "Year", before the age.
    if axes == ("year", "age") and all(year < 1000 for year, _ in values):
        axes, values = _SELECT, {place[::-1]: value for place, value in values.items()}
    description = " ".join((table.findtext("MetaData/TableDescription") or "").split())
    return XtbmlTable(axes, values, description, fixed.get("duration"))


def _name_axis(axis: Element) -> str:
    """Some files write "Duation" or "Years"."""
    name = slugify(axis.findtext("AxisName") or axis.attrib["id"])
    return next(iter(get_close_matches(name, ("duration", "year"), cutoff=0.88)), name)


def _read_values(table: Element) -> Iterator[tuple[tuple[int, ...], str]]:
    waiting: list[tuple[Element, tuple[int, ...]]] = [
        (values, ()) for values in table.findall("Values")
    ]
    seen = set()
    for element, place in waiting:
        place = (*place, int(element.attrib["t"])) if "t" in element.attrib else place
        if element.tag != "Y":
            waiting.extend((child, place) for child in element)
        elif element.text and element.text.strip():
            if place in seen:
                raise ValueError(f"it has two values at {', '.join(map(str, place))}")
            seen.add(place)
            yield place, element.text.strip()


def _pick_tables(tables: list[XtbmlTable], number: str | None, label: str) -> list[XtbmlTable]:
    if number is None:
        return tables
    if not number.isdigit() or not 1 <= int(number) <= len(tables):
        raise InputError(f"table: {label} has tables 1 to {len(tables)}. Give one's number.")
    picked, *following = tables[int(number) - 1 : int(number) + 1]
    return [picked, *(t for t in following if t.description.endswith(ULTIMATE_PART))]


def _split_select_and_ultimate(
    tables: Sequence[XtbmlTable],
) -> tuple[XtbmlTable, XtbmlTable | None] | None:
    """The select table, which may come in parts for different ages, and any ultimate one."""
    has_ultimate = len(tables) > 1 and tables[-1].axes == ("age",)
    parts = list(tables[:-1] if has_ultimate else tables)
    if has_ultimate and (first := parts[0]).duration is not None and tables[-1].duration:
        values = {(*place, first.duration): q for place, q in first.values.items()}
        parts[0] = replace(first, axes=(*first.axes, "duration"), values=values)
    ages = [age for part in parts for age in part.ages]
    if not parts or any(part.axes != _SELECT for part in parts) or len(set(ages)) < len(ages):
        return None
    values = {place: q for part in parts for place, q in part.values.items()}
    return replace(parts[0], values=values), tables[-1] if has_ultimate else None


def _join_select_and_ultimate(select: XtbmlTable, ultimate: XtbmlTable | None, label: str) -> Sheet:
    """Durations start from 0. Ultimate rates are by attained age, in an open last duration."""
    durations = [duration for _, duration in select.values]
    first = min([1, *durations])
    period = max(durations, default=0) - first + 1
    rates = {(age, duration - first): q for (age, duration), q in select.values.items()}
    notes: list[Note] = []
    if _BY_ATTAINED_AGE.search(select.description):
        rates = {(age - years, years): q for (age, years), q in rates.items() if age >= years}
        text = "its rows are attained ages, as it says, so each rate is put at its age at entry"
        notes.append(("assumption", f"{label}: {text}."))
    rows = [[str(age), str(years), q, ""] for (age, years), q in rates.items()]
    if ultimate:
        shift = period * _is_by_issue_age(ultimate, rates, period)
        rows += [[str(age + shift), f"{period}+", "", q] for (age,), q in ultimate.values.items()]
        if shift:
            text = (
                f"{label}: its ultimate table has just the ages at issue, so its row x is taken "
                f"as age x + {period}. If it is age x, read it as a source of its own, with "
                "`table = 2`."
            )
            notes.append(("caution:ultimate_by_issue_age", text))
    names = ["age", "duration", "select", "ultimate"][: 4 if ultimate else 3]
    sheet = Sheet.of(names, (row[: len(names)] for row in rows))
    sheet.notes, sheet.clocks = notes, {"age_is": "entry", "duration_since": "issue"}
    return sheet


def _is_by_issue_age(ultimate: XtbmlTable, select: dict[tuple[int, int], str], period: int) -> bool:
    """Whether the table has just the ages at issue, and each row carries on from the select row."""
    is_stated = re.search("(?i)attained|ultimate age", ultimate.description)
    if is_stated or ultimate.ages != {age for age, _ in select}:
        return False
    try:
        rises = [
            float(q) >= float(select[age, period - 1])
            for (age,), q in ultimate.values.items()
            if (age, period - 1) in select
        ]
    except ValueError:  # The reader of numbers will name the slip.
        return False
    return 2 * sum(rises) > len(rises)


def _lay_out_table(table: XtbmlTable, content: str, source: Source, label: str) -> Sheet:
    measure = "improvement" if "scale" in content or "improvement" in content else "q"
    written = " ".join([*source.by, *source.columns.values(), source.sql or "", source.where or ""])
    for unit in _WITHIN_YEARS:
        if unit in table.axes and unit not in written.lower():
            raise InputError(
                f"{label}: its rates are each for a {unit}, not a year. To read them as such, set "
                f'`columns = {{ duration = "{unit}", nqx = "{measure}" }}`, '
                f'`duration_unit = "{unit}s"` and `first_duration = 1`.'
            )
    values = table.values
    is_by_duration = table.axes == ("duration",)
    if is_by_duration and source.sql is None and not getattr(source, "first_duration", 0):
        first = min([1, *(duration for (duration,) in values)])
        values = {(duration - first,): q for (duration,), q in values.items()}
    sheet = Sheet.of([*table.axes, measure], ([*map(str, p), q] for p, q in values.items()))
    if is_by_duration and re.search("voluntary|persistency", content):
        sheet.clocks = {"duration_since": "issue"}
    return sheet
