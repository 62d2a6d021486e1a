"""Tracing one published number back through its entries to the files."""

import shlex
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ...errors import InputError, suggest
from ...reports import fits
from ...reports.entry_lines import curve_lines, notes, segment_title, settings_lines, source_lines
from ...reports.sections import Section, shown, trimmed
from ...transforms.formulas import AXES
from ...warehouse.reading import Warehouse
from ...warehouse.version import MAIN_TABLES, Version
from ..addresses import segments_of
from .explain_points import Place, Uses, behind, default_on

MOST_SEGMENTS = 4
_NEARBY_CELLS = 7
_MOST_PARAMETERS = 100
_MOST_NOTES = 100


def trace(
    warehouse: Warehouse, version: Version, name: str, place: Place, filters: Sequence[str] = ()
) -> list[Section]:
    labels = segments_of(version, name, filters)
    if len(labels) > MOST_SEGMENTS:
        raise InputError(
            f"'{name}' has {len(labels):,} segments. Choose one: --segment {shlex.quote(labels[0])}"
        )
    return list(_trace(warehouse, version, name, [(label, place) for label in labels], asked=True))


def _trace(
    warehouse: Warehouse, version: Version, name: str, start: Uses, asked: bool
) -> Iterator[Section]:
    """An entry and all that it rests on, in this study and then in any that it follows."""
    yield Section(f"{version.study} version {version.number}", [_origin(version)])
    followed = []
    for entry, uses in behind(version, name, start):
        if version.section_of(entry) == "sources":
            yield from _source(version, entry, uses)
            followed += [(row, uses) for row in version.rows("lineage", entry).to_dict("records")]
            continue
        for label, place in uses:
            yield from _entry(version, entry, label, place, asked and entry == name)
    for row, uses in followed:
        parent = warehouse.version(row["parent_study"], row["parent_version"])
        yield from _trace(warehouse, parent, row["parent_name"], uses, asked=False)


def _origin(version: Version) -> str:
    record = version.record
    return (
        f"Built by {record['created_by']} at {record['created_at']:%Y-%m-%d %H:%M} UTC with Gradua "
        f"{record['gradua_version']}; {record['status']}, "
        f"{'current' if record['current'] else 'not current'}. Fingerprint {record['fingerprint']}."
    )


def _source(version: Version, name: str, uses: Uses) -> Iterator[Section]:
    files = version.rows("inputs", name)
    lines = [_settings(version, name), *source_lines(version, name)]
    lines += notes(version, name, most=_MOST_NOTES)
    lines += [f"Credit: {credit}" for credit in files["credit"].dropna().unique()]
    yield Section(f"sources.{name}", lines, trimmed(files, "name", "credit"))
    if version.rows("sources", name)["kind"].iloc[0] in ("table", "survey"):
        for label, place in uses:  # A fitted rate shows its own cells.
            yield _cells_at(version, name, label, place)


def _cells_at(version: Version, name: str, label: str, place: Place) -> Section:
    rows = version.rows("source_cells", name, label)
    for axis, column in (("age", "age_from"), ("duration", "duration_from"), ("year", "year")):
        starts, wanted = rows[column].dropna(), getattr(place, axis)
        if len(starts):
            wanted = default_on(axis, starts) if wanted is None else max(wanted, starts.min())
            rows = rows.loc[rows[column] == starts[starts <= wanted].max()]
    title = _titled(f"{name}: cells at age {shown(rows['age_from'].max())}", label)
    return Section(title, (), trimmed(rows, "name", "segment", "cell"))


def _settings(version: Version, name: str) -> str:
    return f"Settings: {'; '.join(settings_lines(version, name))}"


def _titled(title: str, label: str) -> str:
    return f"{title} ({segment_title(label)})" if label else title


def _entry(version: Version, name: str, label: str, place: Place, asked: bool) -> Iterator[Section]:
    section = version.section_of(name)
    lines = [_settings(version, name), *curve_lines(version, name, label)]
    lines += notes(version, name, label, _MOST_NOTES)
    rows = _at(version.rows(MAIN_TABLES[section], name, label), place, asked)
    if "probability" in rows and place.to_state is None:
        rows = rows.loc[rows["probability"] > 0]
    yield Section(_titled(f"{section}.{name}", label), lines, trimmed(rows, "name", "segment"))
    if len(rows) and "age" in rows:
        place = replace(place, **{a: rows[a].max() for a in AXES if a in rows and rows[a].count()})
    yield from _fit(version, name, label, place)
    for move in version.moves(name, [label]):
        near = replace(place, from_state=None, to_state=None)
        rates = trimmed(_at(version.rows("rates", name, move), near, False), "name", "segment")
        yield Section(_titled(f"{section}.{name}", move), curve_lines(version, name, move), rates)
        yield from _fit(version, name, move, near)


def _at(rows: pd.DataFrame, place: Place, asked: bool) -> pd.DataFrame:
    """The rows at a place. Only the entry that was asked about must have exactly that place."""
    age = "entry_age" if "entry_age" in rows else "age"
    if asked and place.age is None and rows[age].nunique() > 1:
        raise InputError(f"give --age, from {shown(rows[age].min())} to {shown(rows[age].max())}.")
    if asked and rows.empty:
        raise InputError("this entry publishes no rows of its own. Explain an entry that uses it.")
    axes = {age: place.age, "duration": place.duration, "year": place.year}
    for axis, wanted in axes.items():
        values = rows[axis].dropna() if axis in rows else pd.Series()
        if values.empty:
            if asked and wanted is not None:
                raise InputError(f"this entry publishes nothing by {axis}. Leave out --{axis}.")
            continue
        wanted = default_on(axis, values) if wanted is None else wanted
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
    tallies = fits.overview(version, name)[["segment", "tests_passed", "failed"]]
    for fit in version.rows("fits", name, label).query("chosen").merge(tallies).to_dict("records"):
        size = f"{shown(fit['effective_parameters'], 4)} effective parameters"
        tests = "" if pd.isna(fit["tests_passed"]) else f" It passed {fit['tests_passed']} tests."
        failed = "" if pd.isna(fit["failed"]) else f" Failed: {fit['failed']}."
        parameters = fits.parameters(version, name, label, _MOST_PARAMETERS)
        lines = [f"{fit['method']}, with {size}.{tests}{failed}"]
        lines += [f"Resolved settings: {fit['settings']}", *parameters.lines]
        yield Section(f"{name}: fit", lines, parameters.table)
    if len(cells := version.rows("experience", name, label)):
        yield Section(
            f"{name}: nearby cells", (), trimmed(_nearby(cells, place), "name", "segment")
        )
    moved = version.rows("adjustments", name, label)
    if len(moved := moved.loc[moved["age"] == place.age]):
        yield Section(f"{name}: adjustments at this age", (), trimmed(moved, "name", "segment"))


def _nearby(cells: pd.DataFrame, place: Place) -> pd.DataFrame:
    axes = [axis for axis in AXES if getattr(place, axis) is not None]
    wanted = [getattr(place, axis) for axis in axes]
    ends = cells.reindex(columns=[f"{axis}_to" for axis in axes]).set_axis(axes, axis="columns")
    inside = (cells[axes] <= wanted) & (ends > wanted)  # A wide band starts far from its ages.
    distance = (cells[axes] - wanted).abs().mask(inside, 0).sum(axis="columns")
    return cells.loc[distance.nsmallest(_NEARBY_CELLS).index.sort_values()]
