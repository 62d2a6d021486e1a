"""XTbML, the format of the Society of Actuaries' collection of tables."""

from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from ...errors import InputError
from ..settings.common import Source
from ..types.vocabulary import slugify
from .sheet import Sheet

Points = list[tuple[tuple[int, ...], str]]
"""Each value of a table, after its place on each axis."""


def read_xtbml(path: Path, source: Source, label: str) -> list[Sheet]:
    """A table gives `q`; a scale, `improvement`; a select table, `select` and `ultimate`."""
    try:
        root = ElementTree.fromstring(path.read_bytes())
        for element in root.iter():
            element.tag = element.tag.rpartition("}")[2]
        tables = [
            _put_age_first(_read_axes(t, label), list(_read_points(t))) for t in root.iter("Table")
        ]
    except (ParseError, DefusedXmlException, ValueError, KeyError) as error:
        raise InputError(f"{label}: it is not valid XTbML ({error}). Fetch it again.") from None
    if source.table is not None:
        if not source.table.isdigit() or not 1 <= int(source.table) <= len(tables):
            raise InputError(f"table: {label} has tables 1 to {len(tables)}. Give one's number.")
        tables = [tables[int(source.table) - 1]]
    title = " ".join(root.findtext(f".//{tag}") or "" for tag in ("TableName", "TableDescription"))
    shapes = [axes for axes, _ in tables]
    if shapes in ([["age", "duration"], ["age"]], [["age", "duration"]]):
        return [
            _join_select_and_ultimate(tables[0][1], tables[1][1] if len(tables) > 1 else [], title)
        ]
    if len(tables) != 1:
        raise InputError(
            f"{label}: it holds {len(tables)} tables, which are not one select and one ultimate. "
            "Pick one by its number, as in `table = 1`."
        )
    content = (root.findtext(".//ContentType") or "").lower()
    measure = "improvement" if "scale" in content or "improvement" in content else "q"
    rows = ([*map(str, place), value] for place, value in tables[0][1])
    return [Sheet.of([*shapes[0], measure], rows, title)]


def _read_axes(table: Element, label: str) -> list[str]:
    if float(table.findtext("MetaData/ScalingFactor") or 0) != 0:
        raise InputError(f"{label}: its ScalingFactor is not 0. Save the rates as CSV.")
    axes = [
        slugify(axis.findtext("AxisName") or axis.attrib["id"]) for axis in table.iter("AxisDef")
    ]
    depth = max((len(place) for place, _ in _read_points(table)), default=len(axes))
    return axes[:depth]


def _put_age_first(axes: list[str], points: Points) -> tuple[list[str], Points]:
    """Tables of claims count years of duration on an axis called "Year", before the age."""
    if axes in (["year", "age"], ["years", "age"]) and all(year < 1000 for (year, _), _ in points):
        return ["age", "duration"], [(place[::-1], value) for place, value in points]
    return axes, points


def _read_points(table: Element) -> Iterator[tuple[tuple[int, ...], str]]:
    waiting: list[tuple[Element, tuple[int, ...]]] = [
        (values, ()) for values in table.findall("Values")
    ]
    for element, place in waiting:
        place = (*place, int(element.attrib["t"])) if "t" in element.attrib else place
        if element.tag != "Y":
            waiting.extend((child, place) for child in element)
        elif element.text and element.text.strip():
            yield place, element.text.strip()


def _join_select_and_ultimate(select: Points, ultimate: Points, title: str) -> Sheet:
    """Durations start from 0. Ultimate rates keep their attained ages, in an open last duration."""
    first = min([1, *(duration for (_, duration), _ in select)])
    period = max((duration for (_, duration), _ in select), default=0) - first + 1
    rows = [[str(age), str(duration - first), q, ""] for (age, duration), q in select]
    rows += [[str(age), f"{period}+", "", q] for (age,), q in ultimate]
    names = ["age", "duration", "select", "ultimate"][: 4 if ultimate else 3]
    sheet = Sheet.of(names, (row[: len(names)] for row in rows), title)
    sheet.measure = "select"
    return sheet
