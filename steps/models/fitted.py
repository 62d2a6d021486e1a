"""Fitting the moves that a source of records shows: each as a rate, or all together from visits.

Each fit is stored under the model's name, in the model's segment with the further keys
`from_state` and `to_state`, so it is traced, verified and restored like any other.
"""

from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace

from ...errors import Faults, InputError, locate_faults
from ...transforms.rates.rate import Rate
from ...transforms.segments import Segment, Segmented
from ...warehouse.rows import Frames, Rows
from ..job import Job
from ..rates import run as rates
from .seen_moves import SeenMoves
from .settings import ContinuousEntry
from .state_checks import NamedMove
from .visit_rows import name_move_segment
from .visits import find_panel_obstacle, fit_visits


@dataclass(frozen=True)
class FittedMoves:
    """One segment's states, and the rates fitted between them."""

    seen: SeenMoves
    rates: dict[NamedMove, Rate] = field(default_factory=dict)


def fit_moves(job: Job[ContinuousEntry]) -> tuple[dict[Segment, FittedMoves], list[Frames]]:
    """Each segment's fitted moves, and the rows of all the fits."""
    entry, rows = job.entry, Rows(job.name)
    assert entry.source is not None
    source = job.upstream[entry.source]
    if source.at(job.segments[0]).intervals is None:
        if idle := [key for key in ("moves", "exact") if getattr(entry, key) is not None]:
            raise InputError(
                f"{idle[0]}: '{entry.source}' holds the times of moves, and not visits. Remove it."
            )
        if entry.observed == "visits":
            raise InputError(
                f"observed: '{entry.source}' holds no visits, which are rows of `id`, `state` and "
                "an age or date, with no end. Remove it, or change the source's `columns`."
            )
        return _fit_each_move(job)
    unused = " `moves` and `exact` are not used." * ((entry.moves, entry.exact) != (None, None))
    if entry.observed == "exact":
        note = "assumption", f"Each visit is taken as the moment of a move.{unused}"
        timed = {s: replace(cells, intervals=None) for s, cells in source.items.items()}
        job = replace(job, upstream={**job.upstream, source.name: Segmented(source.name, timed)})
    elif obstacle := find_panel_obstacle(entry):
        text = (
            f"The panel likelihood cannot fit {obstacle}, so each visit is taken as the moment of "
            "a move, which can halve the intensities. Use a law or a glm in age without it; or, if "
            f'the rows are the times of moves, write observed = "exact".{unused}'
        )
        note = "caution:visits_as_moves", text
    else:
        return _fit_together(job, rows), [rows.frames()]
    found, frames = _fit_each_move(job)
    for segment in job.segments:
        rows.note(segment, *note)
    return found, [*frames, rows.frames()]


def _fit_together(job: Job[ContinuousEntry], rows: Rows) -> dict[Segment, FittedMoves]:
    families: dict[Segment, list[Segment]] = {}
    for segment in job.segments:
        families.setdefault(segment.without(job.entry.linked_keys()), []).append(segment)
    found, faults = {}, Faults()
    for shared, family in families.items():
        with faults.gather(), _locate_segment(shared):
            seen, fitted = fit_visits(job, family, rows)
            found |= {segment: FittedMoves(seen, fitted[segment]) for segment in family}
    faults.raise_any()
    return found


def _fit_each_move(job: Job[ContinuousEntry]) -> tuple[dict[Segment, FittedMoves], list[Frames]]:
    entry, found, frames, faults = job.entry, {}, [], Faults()
    assert entry.source is not None
    wanted: dict[NamedMove, list[Segment]] = {}
    for segment in job.segments:
        with faults.gather(), _locate_segment(segment):
            seen = SeenMoves.from_cells(entry, job.get(entry.source, segment), segment)
            found[segment] = FittedMoves(seen)
            for move in seen.moves:
                wanted.setdefault(move, []).append(segment)
    faults.raise_any()
    has_states = job.get(entry.source, job.segments[0]).state is not None
    for move, segments in wanted.items():
        own = tuple(name_move_segment(segment, move) for segment in segments)
        with faults.gather():
            outcome = rates.run(replace(job, entry=entry.fit_of(*move, has_states), segments=own))
            frames.append(outcome.frames)
            for segment, longer in zip(segments, own, strict=True):
                found[segment].rates[move] = outcome.values[longer]
    faults.raise_any()
    return found, frames


def _locate_segment(segment: Segment) -> AbstractContextManager[None]:
    return locate_faults(f"segment {segment.label}") if segment.pairs else nullcontext()
