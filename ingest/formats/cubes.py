"""JSON-stat and PC-Axis: a cube of values, with the labels of each axis listed apart."""

import json
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from ...errors import InputError
from ..settings.common import Source
from ..types.vocabulary import find_headings
from .sheet import Sheet
from .text import read_text

_QUOTED = r'"[^"]*"'
_STATEMENT = re.compile(
    rf'\s*([A-Z0-9-]+)(\[\w+\])?(?:\(((?:{_QUOTED}|[^")])*)\))?\s*=((?:{_QUOTED}|[^";])*);'
)


def _flatten_cube(
    axes: Mapping[str, Sequence[str]], values: Iterable[tuple[int, str]], title: str
) -> Sheet:
    """One row for each value, given with its position. The last axis varies fastest."""
    sizes = [len(labels) for labels in axes.values()]
    strides = [math.prod(sizes[index + 1 :]) for index in range(len(sizes))]
    steps = list(zip(axes.values(), strides, sizes, strict=True))
    rows = (
        [*(labels[position // stride % size] for labels, stride, size in steps), value]
        for position, value in values
    )
    return Sheet.of([*axes, "value"], rows, title)


def _check_count(
    found: int, axes: Mapping[str, Sequence[str]], label: str, sparse: bool = False
) -> None:
    expected = math.prod(map(len, axes.values()))
    if found > expected or (found < expected and not sparse):
        raise InputError(
            f"{label}: it holds {found:,} values, but its labels call for {expected:,}. It may "
            "have been cut short: fetch it again."
        )


def read_jsonstat(path: Path, source: Source, label: str) -> list[Sheet]:
    """JSON-stat 1 and 2. Eurostat's codes are kept; other offices' give way to their labels."""
    try:
        document = json.loads(read_text(path, source, label)[0], parse_float=str, parse_int=str)
        [dataset] = [document] if "dimension" in document else document.values()
        dimensions = dataset["dimension"]
        coded = (
            "ESTAT" in str(dataset.get("source", "")).upper() or dataset.get("source") == "Eurostat"
        )
        axes = {
            _name_axis(name, str(dimensions[name].get("label", ""))): _list_categories(
                dimensions[name]["category"], coded
            )
            for name in dataset.get("id") or dimensions["id"]
        }
        given = dataset["value"]
        pairs = given.items() if isinstance(given, dict) else enumerate(given)
        values = sorted((int(at), ":" if value is None else str(value)) for at, value in pairs)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{label}, row {error.lineno}: it is not valid JSON: {error.msg}. Fetch it again."
        ) from None
    except (KeyError, TypeError, ValueError, AttributeError, RecursionError):
        raise InputError(
            f"{label}: it is JSON, but not one JSON-stat dataset with `dimension` and `value`. "
            "Download it as JSON-stat or CSV."
        ) from None
    _check_count(values[-1][0] + 1 if values else 0, axes, label, sparse=isinstance(given, dict))
    return [_flatten_cube(axes, values, str(dataset.get("label", "")))]


def _name_axis(code: str, label: str) -> str:
    """An axis keeps its code, unless only its label shows it to be the age, sex or year."""
    roles = ("age", "sex", "year")
    return (
        label
        if any(find_headings(role, [label]) and not find_headings(role, [code]) for role in roles)
        else code
    )


def _list_categories(category: Mapping[str, Any], coded: bool) -> list[str]:
    labels = category.get("label", {})
    index = category.get("index", list(labels))
    codes = sorted(index, key=lambda code: int(index[code])) if isinstance(index, dict) else index
    names = [str(labels.get(code, code)).strip() for code in codes]
    return [str(code) for code in codes] if coded or len(set(names)) < len(names) else names


def read_pcaxis(path: Path, source: Source, label: str) -> list[Sheet]:
    """The file's first language. Dots and dashes in DATA are kept, as codes for no value."""
    text, notes = read_text(path, source, label)
    head, *data = re.split(r"(?m)(?:^|;)\s*DATA\s*=", text, maxsplit=1)
    keywords = {
        (keyword, "".join(_split_strings(of))): _split_strings(value)
        for keyword, language, of, value in _STATEMENT.findall(head + ";")
        if not language
    }
    names = [*keywords.get(("STUB", ""), ()), *keywords.get(("HEADING", ""), ())]
    if any(keyword == "KEYS" for keyword, _ in keywords):
        raise InputError(f"{label}: PC-Axis files with KEYS are not read. Download it as CSV.")
    if not data or not names or any(("VALUES", name) not in keywords for name in names):
        raise InputError(f"{label}: it lacks DATA, or the VALUES of an axis. Fetch it again.")
    axes = {name: keywords["VALUES", name] for name in names}
    values = [value.strip('"') for value in re.findall(r'"[^"]*"|[^\s;,]+', data[0])]
    _check_count(len(values), axes, label)
    title = " ".join(text for key in ("TITLE", "UNITS") for text in keywords.get((key, ""), ()))
    sheet = _flatten_cube(axes, enumerate(values), title)
    sheet.notes = notes
    return [sheet]


def _split_strings(text: str) -> list[str]:
    """A list of quoted strings. Two with no comma between them are one, split over lines."""
    return [part.strip() for part in re.findall(r'"([^"]*)"', re.sub(r'"\s*\n\s*"', "", text))]
