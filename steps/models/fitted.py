"""Graduating every move that a source of records shows.

Each fit is stored under the model's name, in the model's segment with the further keys
`from_state` and `to_state`, so it is traced, verified and restored like any other.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...errors import Faults, InputError, located, suggest
from ...transforms.cells import Cells
from ...transforms.rates.rate import Rate
from ...transforms.segments import Segment
from ...warehouse.rows import Frames, Rows
from ..job import Job
from ..rates import run as rates
from .settings import ContinuousEntry
from .state_checks import NamedMove, named_states, state_faults

_ONLY_STATE = "active"


@dataclass(frozen=True)
class SeenMoves:
    """One segment's states, and the moves between them that are to be fitted."""

    states: tuple[str, ...]
    moves: list[NamedMove]
    idle: list[str]
    """States in which lives were seen, and which nobody was seen to leave."""

    @classmethod
    def of(cls, entry: ContinuousEntry, cells: Cells, segment: Segment) -> "SeenMoves":
        causes = [name.partition(":")[2] for name in cells.measures if name.startswith("events:")]
        if not causes:
            raise InputError(
                f"source: '{entry.source}' shows no moves between states. Give it a `state` column "
                "or `decrements`, or fit its one kind of event as a rate."
            )
        only = np.full(len(cells.age_from), (entry.states or [_ONLY_STATE])[0])
        state = only if cells.state is None else cells.state
        exposure = {
            s: cells.measures["exposure"][state == s].sum() for s in np.unique(state).tolist()
        }
        live = sorted(exposure, key=lambda s: -exposure[s])
        seen = [
            (s, c) for s in live for c in causes if cells.measures[f"events:{c}"][state == s].any()
        ]
        moves = [move for move in seen if move not in entry.moves and move[0] != move[1]]
        states = tuple(dict.fromkeys([*live, *causes, *named_states(entry.moves)]))
        _check(entry, segment, states, [*moves, *entry.moves], (*live, *causes))
        left = {left for left, _ in [*moves, *entry.moves]}
        return cls(
            entry.states or states, moves, [s for s in live if exposure[s] and s not in left]
        )

    def note(self, rows: Rows, segment: Segment, entry: ContinuousEntry) -> None:
        fitted = ", ".join(f"{left} to {reached}" for left, reached in self.moves)
        rows.note(
            segment, "choice", f"The moves fitted are {fitted}. No other is seen in the data."
        )
        if entry.states is None:
            text = f"The default start is '{self.states[0]}', which has the most exposure."
            rows.note(segment, "choice", text)
        for state in self.idle:
            text = f"Nobody is seen to leave '{state}', so the model never lets a life leave it."
            rows.note(segment, "caution", text)


def _check(
    entry: ContinuousEntry,
    segment: Segment,
    states: tuple[str, ...],
    moves: list[NamedMove],
    in_data: tuple[str, ...],
) -> None:
    if entry.states is None and segment.pairs:
        listed = ", ".join(f'"{state}"' for state in sorted(states))
        raise InputError(
            f"the segments must agree on the first state. Write states = [{listed}], with the "
            "default start first."
        )
    if not moves:
        raise InputError(f"source: nobody in '{entry.source}' is seen to move. Check its `where`.")
    known = entry.states or states
    faults = [
        f"states: the data have the state '{state}' too. {suggest(state, known)}"
        for state in dict.fromkeys(in_data)
        if state not in known
    ]
    faults += [
        f"fits.{left}.{reached}: no such move is to be fitted. "
        + suggest(f"{left}.{reached}", (".".join(m) for m in moves if m not in entry.moves))
        for left, exits in entry.fits.items()
        for reached in exits
        if (left, reached) not in moves and not (segment.pairs and {left, reached} <= {*known})
    ]
    if faults := faults or state_faults(moves, entry.states, (*entry.starts, *in_data), known):
        raise InputError(*faults)


def fit_moves(
    job: Job[ContinuousEntry],
) -> tuple[dict[Segment, dict[NamedMove, Rate]], list[Frames]]:
    """Each segment's fitted rates, and the rows of all the fits."""
    entry, faults = job.entry, Faults()
    assert entry.source is not None
    wanted: dict[NamedMove, list[Segment]] = {}
    for segment in job.segments:
        with faults.gathered():
            for move in seen_moves(job, segment).moves:
                wanted.setdefault(move, []).append(segment)
    faults.raise_any()
    found, frames = {segment: {} for segment in job.segments}, []
    has_states = job.get(entry.source, job.segments[0]).state is not None
    for (left, reached), segments in wanted.items():
        own = tuple(s.updated({"from_state": left, "to_state": reached}.items()) for s in segments)
        with faults.gathered():
            fit = entry.fit_of(left, reached, has_states)
            outcome = rates.run(replace(job, entry=fit, segments=own))
            frames.append(outcome.frames)
            for segment, longer in zip(segments, own, strict=True):
                found[segment][left, reached] = outcome.values[longer]
    faults.raise_any()
    return found, frames


def seen_moves(job: Job[ContinuousEntry], segment: Segment) -> SeenMoves:
    assert job.entry.source is not None
    cells = job.get(job.entry.source, segment)
    if not segment.pairs:
        return SeenMoves.of(job.entry, cells, segment)
    with located(f"segment {segment.label}"):
        return SeenMoves.of(job.entry, cells, segment)
