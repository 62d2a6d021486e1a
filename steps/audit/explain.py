"""Tracing one published number back through its entries to the files."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import pandas as pd

from ...errors import InputError, suggest
from ...reports.sections import Section, shown, trimmed
from ...reports.summary import (
    curve_lines,
    fit_details,
    notes,
    settings_line,
    source_lines,
)
from ...study.entry import Reference
from ...transforms.arrays import Array
from ...transforms.formulas import AXES, Formula, Use
from ...transforms.segments import Segment
from ...transforms.settings import Settings
from ...warehouse.version import MAIN_TABLES, Version
from ..addresses import segments_of
from ..replay import stored_study

MOST_SEGMENTS = 4
_NEARBY_CELLS = 7
_MOST_PARAMETERS = 100


@dataclass(frozen=True)
class Place:
    """Where in an entry's table the number is."""

    age: float | None = None
    duration: float | None = None
    year: float | None = None
    from_state: str | None = None
    to_state: str | None = None


def trace(version: Version, name: str, place: Place, filters: Sequence[str] = ()) -> list[Section]:
    labels = segments_of(version, name, filters)
    if len(labels) > MOST_SEGMENTS:
        raise InputError(
            f"'{name}' has {len(labels):,} segments. Choose one: --segment {labels[0]}"
        )
    record = version.record
    origin = (
        f"Built by {record['created_by']} at {record['created_at']:%Y-%m-%d %H:%M} UTC with Gradua "
        f"{record['gradua_version']}; {record['status']}, "
        f"{'current' if record['current'] else 'not current'}. Fingerprint {record['fingerprint']}."
    )
    sections = [Section(f"{version.study} version {version.number}", [origin])]
    for label in labels:
        sections += _entry(version, name, label, place, asked=True)
    if place.age is None and (ages := _ages(version, name)):
        place = replace(place, age=ages[0])
    start = Place(place.age, place.duration, place.year)
    for parent, uses in _behind(version, name, [(label, start) for label in labels]):
        for label, there in uses:
            sections += _entry(version, parent, label, there)
    return sections


def _ages(version: Version, name: str) -> list[float]:
    rows = version.rows(MAIN_TABLES[version.section_of(name)], name)
    return sorted(rows["entry_age"].dropna().unique()) if "entry_age" in rows else []


_Uses = list[tuple[str, Place]]


def _behind(version: Version, name: str, start: _Uses) -> Iterator[tuple[str, _Uses]]:
    """Each entry further back, with the segments and places at which it is read."""
    items, uses = stored_study(version).items, {name: dict.fromkeys(start)}
    for entry in version.ancestry(name):
        if entry != name:
            yield entry, [("", Place())] if items[entry].section == "sources" else list(uses[entry])
        for (label, place), reference in product(uses[entry], items[entry].references):
            by = next(iter(version.by(reference.name).values()))
            segment = Segment.from_label(label).updated(reference.fixed).only(by)
            for there in _places(items[entry].entry, reference, place) or [place]:
                uses.setdefault(reference.name, {})[segment.label, there] = None


def _places(setting: object, reference: Reference, place: Place) -> list[Place]:
    """Where the formulas in a setting read a rate, as in `base(age - 3)`."""
    found: list[Place] = []

    def record(use: Use, moved: Mapping[str, Array]) -> float:
        if (use.name, use.segment) == (reference.name, reference.fixed):
            found.append(
                replace(place, **{a: float(v) for a, v in moved.items() if np.isfinite(v)})
            )
        value = getattr(place, use.name) if use.name in AXES else None
        return np.nan if value is None else value

    if isinstance(setting, Formula):
        setting.evaluate(record)
    elif isinstance(setting, Settings | dict | tuple):
        parts = setting if isinstance(setting, tuple) else dict(setting).values()
        found += [there for part in parts for there in _places(part, reference, place)]
    return found


def _entry(
    version: Version, name: str, label: str, place: Place, asked: bool = False
) -> Iterator[Section]:
    section = version.section_of(name)
    title = f"{section}.{name}{f' ({label})' if label and section != 'sources' else ''}"
    lines = [settings_line(version, name), *curve_lines(version, name, label)]
    lines += notes(version, name, label)
    if section == "sources":
        files = trimmed(version.rows("inputs", name), "name")
        yield Section(title, [*lines, *source_lines(version, name)], files)
        return
    rows = _at(version.rows(MAIN_TABLES[section], name, label), place, asked)
    yield Section(title, lines, trimmed(rows, "name", "segment"))
    if len(rows) and "age" in rows:
        first = rows.iloc[0]
        place = Place(first["age"], first.get("duration"), first["year"])
    yield from _fit(version, name, label, place)
    for move in version.moves(name, [label]):
        rates = trimmed(
            _at(version.rows("rates", name, move), Place(place.age), False), "name", "segment"
        )
        yield Section(f"{section}.{name} ({move})", curve_lines(version, name, move), rates)
        yield from _fit(version, name, move, place)


def _at(rows: pd.DataFrame, place: Place, asked: bool) -> pd.DataFrame:
    """The rows at a place. Only the entry that was asked about must have exactly that place."""
    age = "entry_age" if "entry_age" in rows else "age"
    if asked and place.age is None and rows[age].nunique() > 1:
        raise InputError(f"give --age, from {shown(rows[age].min())} to {shown(rows[age].max())}.")
    axes = {age: place.age, "duration": place.duration, "year": place.year}
    for axis, wanted in axes.items():
        values = rows[axis].dropna() if axis in rows else pd.Series()
        if values.empty:
            if asked and wanted is not None:
                raise InputError(f"this entry publishes nothing by {axis}. Leave out --{axis}.")
            continue
        wanted = (values.max() if axis == "year" else values.min()) if wanted is None else wanted
        nearest = values.iloc[np.abs(values.to_numpy() - wanted).argmin()]
        if asked and not abs(nearest - wanted) <= 1e-6:
            raise InputError(
                f"nothing is published at {axis} {wanted:g}. The table runs from "
                f"{shown(values.min())} to {shown(values.max())}; the nearest is {shown(nearest)}."
            )
        rows = rows.loc[rows[axis].isna() | (rows[axis] == nearest)]
    return _in_states(rows, place)


def _in_states(rows: pd.DataFrame, place: Place) -> pd.DataFrame:
    for column, state in {"from_state": place.from_state, "to_state": place.to_state}.items():
        if state is not None:
            known = list(rows[column].unique()) if column in rows else []
            if state not in known:
                raise InputError(f"'{state}' is not a {column} here. {suggest(state, known)}")
            rows = rows.loc[rows[column] == state]
    return rows


def _fit(version: Version, name: str, label: str, place: Place) -> Iterator[Section]:
    for fit in version.rows("fits", name, label).query("chosen").to_dict("records"):
        size = f"{shown(fit['effective_parameters'], 4)} effective parameters"
        lines = [f"{fit['method']}, with {size}.", f"Resolved settings: {fit['settings']}"]
        yield Section(f"{name}: fit", lines)
    for part in fit_details(version, name, label, _MOST_PARAMETERS):
        yield replace(part, table=None if part.table is None else trimmed(part.table, "segment"))
    if len(cells := version.rows("experience", name, label)):
        yield Section(
            f"{name}: nearby cells", (), trimmed(_nearby(cells, place), "name", "segment")
        )
    moved = version.rows("adjustments", name, label)
    if len(moved := moved.loc[moved["age"] == place.age]):
        yield Section(f"{name}: adjustments at this age", (), trimmed(moved, "name", "segment"))


def _nearby(cells: pd.DataFrame, place: Place) -> pd.DataFrame:
    axes = [a for a in ("age", "duration", "year") if pd.notna(getattr(place, a))]
    distance = (cells[axes] - [getattr(place, axis) for axis in axes]).abs().sum(axis="columns")
    return cells.loc[distance.nsmallest(_NEARBY_CELLS).index.sort_values()]
