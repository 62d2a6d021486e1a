"""Tracing one published number back through its entries to the files."""

import shlex
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from ...errors import InputError
from ...reports.entry_lines import (
    describe_curves,
    describe_source,
    format_segment,
    list_notes,
    list_settings,
)
from ...reports.sections import Section, drop_blank_columns
from ...transforms.formulas import AXES
from ...warehouse.reading import Warehouse
from ...warehouse.version import MAIN_TABLES, Version
from ..addresses import select_segments
from ..block import find_block
from ..explaining import explain_fit, select_rows_at
from ..job import Place
from .explain_ancestry import MOST_SEGMENTS, Uses, trace_uses

_MOST_NOTES = 100


def trace(
    warehouse: Warehouse, version: Version, name: str, place: Place, filters: Sequence[str] = ()
) -> list[Section]:
    pick = find_block(version, name).pick_segments
    labels = (
        pick(version, name, filters, place) if pick else select_segments(version, name, filters)
    )
    if len(labels) > MOST_SEGMENTS:
        raise InputError(
            f"'{name}' has {len(labels):,} segments. Choose one: --segment {shlex.quote(labels[0])}"
        )
    return list(_trace(warehouse, version, name, [(label, place) for label in labels], asked=True))


def _trace(
    warehouse: Warehouse, version: Version, name: str, start: Uses, asked: bool
) -> Iterator[Section]:
    """An entry and all that it rests on, in this study and then in any that it follows."""
    yield Section(f"{version.study} version {version.number}", [_describe_build(version)])
    followed = []
    for entry, uses in trace_uses(version, name, start):
        if find_block(version, entry).is_data:
            yield from _explain_data(version, entry, uses)
            followed += [(row, uses) for row in version.rows("lineage", entry).to_dict("records")]
            continue
        for label, place in uses:
            yield from _explain_entry(version, entry, label, place, asked and entry == name)
    for row, uses in followed:
        parent = warehouse.version(row["parent_study"], row["parent_version"])
        yield from _trace(warehouse, parent, row["parent_name"], uses, asked=False)


def _describe_build(version: Version) -> str:
    record = version.record
    return (
        f"Built by {record['created_by']} at {record['created_at']:%Y-%m-%d %H:%M} UTC with Gradua "
        f"{record['gradua_version']}; {record['status']}, "
        f"{'current' if record['current'] else 'not current'}. Fingerprint {record['fingerprint']}."
    )


def _explain_data(version: Version, name: str, uses: Uses) -> Iterator[Section]:
    files = version.rows("inputs", name)
    lines = [_list_settings(version, name), *describe_source(version, name)]
    lines += list_notes(version, name, most=_MOST_NOTES)
    lines += [f"Credit: {credit}" for credit in files["credit"].dropna().unique()]
    yield Section(f"sources.{name}", lines, drop_blank_columns(files, "name", "credit"))
    for label, place in uses:
        yield from _explain_in_block(version, name, label, place)


def _explain_in_block(version: Version, name: str, label: str, place: Place) -> Iterable[Section]:
    explain = find_block(version, name).explain
    return explain(version, name, label, place) if explain else ()


def _list_settings(version: Version, name: str) -> str:
    return f"Settings: {'; '.join(list_settings(version, name))}"


def _add_segment(title: str, label: str) -> str:
    return f"{title} ({format_segment(label)})" if label else title


def _explain_entry(
    version: Version, name: str, label: str, place: Place, asked: bool
) -> Iterator[Section]:
    section = version.section_of(name)
    lines = [_list_settings(version, name), *describe_curves(version, name, label)]
    lines += list_notes(version, name, label, _MOST_NOTES)
    rows = select_rows_at(version.rows(MAIN_TABLES[section], name, label), place, asked)
    if "probability" in rows and place.to_state is None:
        rows = rows.loc[rows["probability"] > 0]
    yield Section(
        _add_segment(f"{section}.{name}", label), lines, drop_blank_columns(rows, "name", "segment")
    )
    if len(rows) and "age" in rows:
        place = replace(place, **{a: rows[a].max() for a in AXES if a in rows and rows[a].count()})
    yield from explain_fit(version, name, label)
    yield from _explain_in_block(version, name, label, place)
    moved = version.rows("adjustments", name, label)
    if len(moved := moved.loc[moved["age"] == place.age]):
        yield Section(
            f"{name}: adjustments at this age", (), drop_blank_columns(moved, "name", "segment")
        )
