"""Splitting an entry's work into jobs, each a batch of its segments."""

import math
from collections.abc import Mapping
from typing import Any

from ..errors import InputError, suggest
from ..study.entry import EVERY_KEY, Reference
from ..study.study import Item
from ..transforms.cells import Cells
from ..transforms.segments import Segment, Segmented, join_segments
from .job import Job, Replay

MOST_SEGMENTS_IN_A_BATCH = 250
_BATCHES_A_WORKER = 12


def plan_jobs(
    item: Item, values: Mapping[str, Segmented[Any]], workers: int, replay: Replay | None
) -> list[Job[Any]]:
    """Each job carries only the upstream segments that it needs, as it may cross a network."""
    pooling = (reference for reference in item.references if reference.kept is not None)
    values = {**values, **{r.name: _pool_source(r, values[r.name]) for r in pooling}}
    offered = {
        (r.name, r.fixed): _list_offered_segments(r, values[r.name]) for r in item.references
    }
    splitting = dict.fromkeys((r.name, r.fixed) for r in item.references if r.splits)
    segments = join_segments((name, offered[name, fixed]) for name, fixed in splitting)
    linked = dict(segments[0].pairs) if item.entry.pools_segments() else item.entry.linked_keys()
    batches = _cut_batches(segments, set(linked), workers)
    return [
        Job(item.name, item.entry, batch, _gather_upstream(item, values, batch), replay)
        for batch in batches
    ]


def _pool_source(reference: Reference, source: Segmented[Cells]) -> Segmented[Cells]:
    """The source's cells, split only by the columns that the reference keeps."""
    if unknown := [column for column in reference.kept or () if column not in source.by]:
        raise InputError(
            f"by: '{source.name}' is not split by '{unknown[0]}'. Add it to the source's `by`. "
            + suggest(unknown[0], source.by)
        )
    groups: dict[Segment, list[Cells]] = {}
    for segment, cells in source.items.items():
        groups.setdefault(segment.only(reference.kept or ()), []).append(cells)
    return Segmented(source.name, {segment: Cells.join(own) for segment, own in groups.items()})


def _list_offered_segments(reference: Reference, values: Segmented[Any]) -> list[Segment]:
    """The segments of an entry, less the columns that the reference fixes."""
    fixed = dict(reference.fixed)
    values = values.select_kind(fixed)
    for key, value in fixed.items():
        if key not in values.by:
            raise InputError(
                f"{reference.key}: '{values.name}' is not split by '{key}'. "
                + suggest(key, values.by)
            )
        if value not in (known := {dict(segment.pairs)[key] for segment in values.items}):
            raise InputError(
                f"{reference.key}: '{values.name}' has no {key} '{value}'. {suggest(value, known)}"
            )
    return list(dict.fromkeys(segment.without(fixed) for segment in values.items))


def _cut_batches(
    segments: list[Segment], linked: set[str], workers: int
) -> list[tuple[Segment, ...]]:
    families: dict[Segment, list[Segment]] = {}
    for segment in segments:
        family = Segment() if EVERY_KEY in linked else segment.without(linked)
        families.setdefault(family, []).append(segment)
    shares = 1 if workers == 1 else workers * _BATCHES_A_WORKER
    size = min(MOST_SEGMENTS_IN_A_BATCH, math.ceil(len(segments) / shares))
    batches: list[list[Segment]] = [[]]
    for family in families.values():
        if len(batches[-1]) >= size:
            batches.append([])
        batches[-1] += family
    return [tuple(batch) for batch in batches]


def _gather_upstream(
    item: Item, values: Mapping[str, Segmented[Any]], batch: tuple[Segment, ...]
) -> dict[str, Segmented[Any]]:
    needed: dict[str, dict[Segment, Any]] = {name: {} for name in item.uses}
    needed |= {r.name: dict(values[r.name].items) for r in item.references if not r.splits}
    for name, fixed in dict.fromkeys((r.name, r.fixed) for r in item.references if r.splits):
        offered = values[name].select_kind(dict(fixed))
        for segment in batch:
            own = segment.override(fixed).only(offered.by)
            needed[name][own] = offered.at(own)
    return {name: Segmented(name, items) for name, items in needed.items()}
