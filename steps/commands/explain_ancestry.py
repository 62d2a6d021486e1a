"""Where each entry behind a number is read: its segment, age, duration and year."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import product

import numpy as np

from ...reports.extracts import pick_default
from ...study.entry import Reference
from ...transforms.arrays import Array
from ...transforms.formulas import AXES, Formula, Use
from ...transforms.segments import Segment
from ...transforms.settings import Settings
from ...warehouse.version import MAIN_TABLES, Version
from ..job import Place
from ..replay import parse_stored_study

MOST_SEGMENTS = 4
Uses = list[tuple[str, Place]]
"""The segments and places at which an entry is read."""


def trace_uses(version: Version, name: str, start: Uses) -> Iterator[tuple[str, Uses]]:
    """The entry, and then each one further back."""
    items, uses = parse_stored_study(version).items, {name: dict.fromkeys(start)}
    for entry in version.ancestry(name):
        yield entry, list(uses[entry])
        for (label, asked), reference in product(uses[entry], items[entry].references):
            place = _fill_in_defaults(version, entry, label, asked)
            labels = _find_segments_read(version, reference, label)
            shift = _is_by_entry_age(version, entry) - _is_by_entry_age(version, reference.name)
            for moved in _find_shifts(items[entry].entry, reference, place) or [{}]:
                there = replace(place, **moved)
                if "age" not in moved and there.age is not None:  # A stated age is the rate's own.
                    there = replace(there, age=there.age + shift * (there.duration or 0))
                uses.setdefault(reference.name, {}).update({(own, there): None for own in labels})


def _find_segments_read(version: Version, reference: Reference, label: str) -> list[str]:
    """One segment, unless the user sums over a `by` column. Then the first few stand for all."""
    by = version.by_columns(reference.name)
    wanted = Segment.from_label(label).override(reference.fixed).only(by)
    if len(wanted.pairs) == len(by):
        return [wanted.label]
    segments = version.by(reference.name).items()
    return [own for own, values in segments if values.items() >= set(wanted.pairs)][:MOST_SEGMENTS]


def _fill_in_defaults(version: Version, name: str, label: str, place: Place) -> Place:
    """A place without its states, and with the entry's defaults on the axes that were left out."""
    rows = version.rows(MAIN_TABLES[version.section_of(name)], name, label)
    rows = rows.rename(columns={"entry_age": "age"})
    defaults = {a: pick_default(a, rows[a]) for a in AXES if a in rows and rows[a].count()}
    given = {axis: value for axis in AXES if (value := getattr(place, axis)) is not None}
    return replace(Place(), **defaults | given)


def _is_by_entry_age(version: Version, name: str) -> int:
    """1 if the entry's ages are ages at entry, and 0 if they are attained."""
    clocks = (version.rows(table, name)["age_is"] for table in ("clocks", "sources"))
    return int(any(age_is.eq("entry").any() for age_is in clocks))


def _find_shifts(setting: object, reference: Reference, place: Place) -> list[dict[str, float]]:
    """The axes that each mention of a rate moves in a setting's formulas, as in `base(age - 3)`."""
    found: list[dict[str, float]] = []

    def record(use: Use, moved: Mapping[str, Array]) -> float:
        if (use.name, use.segment) == (reference.name, reference.fixed):
            found.append({axis: float(v) for axis, v in moved.items() if np.isfinite(v)})
        value = getattr(place, use.name) if use.name in AXES else None
        return np.nan if value is None else value

    if isinstance(setting, Formula):
        setting.evaluate(record)
    elif isinstance(setting, Settings | dict | tuple):
        parts = setting if isinstance(setting, tuple) else dict(setting).values()
        found += [moved for part in parts for moved in _find_shifts(part, reference, place)]
    return found
