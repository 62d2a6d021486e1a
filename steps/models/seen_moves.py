"""The states and moves that a source of records shows, checked against a model's entry."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...errors import InputError, suggest
from ...transforms.cells import Cells, VisitIntervals
from ...transforms.panel.structure import count_pairs
from ...transforms.segments import Segment
from ...warehouse.rows import Rows
from .settings import ContinuousEntry
from .state_checks import NamedMove, list_named_states, state_faults

_ONLY_STATE = "active"


@dataclass(frozen=True)
class SeenMoves:
    """One segment's states, and the moves between them that are to be fitted."""

    states: tuple[str, ...]
    moves: list[NamedMove]
    idle: list[str]
    """States in which lives were seen, and which nobody was seen to leave."""
    direct: list[NamedMove]
    """The direct moves in the data, including those that `transitions` gives."""
    in_data: tuple[str, ...]
    stated: bool = False
    """Whether the study lists the direct moves."""

    @classmethod
    def from_cells(cls, entry: ContinuousEntry, cells: Cells, segment: Segment) -> "SeenMoves":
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
        return cls._from_moves(entry, segment, exposure, causes, seen)

    @classmethod
    def from_visits(
        cls, entry: ContinuousEntry, parts: Sequence[VisitIntervals], segment: Segment
    ) -> "SeenMoves":
        pairs = count_pairs(parts)
        exposure = {
            state: sum(part.years @ (part.count * (part.from_state == state)) for part in parts)
            for state in dict.fromkeys(left for left, _ in pairs)
        }
        reached = sorted({reached for _, reached in pairs})
        if entry.moves is None:
            seen = sorted(pairs, key=lambda move: -exposure[move[0]])
            return cls._from_moves(entry, segment, exposure, reached, seen)
        stated = [(left, to) for left, exits in entry.moves.items() for to in exits]
        in_data = [*exposure, *reached]
        if faults := [
            f"moves: no visit finds a life in '{state}', so its moves cannot be determined. "
            + suggest(state, set(in_data))
            for state in list_named_states(stated)
            if state not in in_data
        ] or [
            f"moves.{left}: no interval starts in '{left}', so its moves cannot be determined. "
            "Give them in `transitions`."
            for left in dict.fromkeys(left for left, _ in stated)
            if left not in exposure
        ]:
            raise InputError(*faults)
        return cls._from_moves(entry, segment, exposure, reached, stated, stated=True)

    @classmethod
    def _from_moves(
        cls,
        entry: ContinuousEntry,
        segment: Segment,
        exposure: Mapping[str, float],
        reached: Sequence[str],
        direct: Sequence[NamedMove],
        stated: bool = False,
    ) -> "SeenMoves":
        live = sorted(exposure, key=lambda state: -exposure[state])
        direct = [move for move in direct if move[0] != move[1]]
        moves = [move for move in direct if move not in entry.given_moves]
        first = [*(entry.moves or ()), *list_named_states(direct)] if stated else ()
        states = tuple(
            dict.fromkeys([*first, *live, *reached, *list_named_states(entry.given_moves)])
        )
        if entry.states is None and segment.pairs and not stated:
            listed = ", ".join(f'"{state}"' for state in sorted(states))
            raise InputError(
                f"the segments must agree on the first state. Write states = [{listed}], with the "
                "default start first."
            )
        every = [*moves, *entry.given_moves]
        _check_states(entry, segment, states, every, (*live, *reached))
        left = {left for left, _ in every}
        idle = [state for state in live if exposure[state] and state not in left and not stated]
        return cls(entry.states or states, moves, idle, direct, (*live, *reached), stated)

    def note(self, rows: Rows, segment: Segment, entry: ContinuousEntry) -> None:
        if self.stated:
            return
        fitted = ", ".join(f"{left} to {reached}" for left, reached in self.moves)
        rows.note(
            segment, "choice", f"The moves fitted are {fitted}. No other is seen in the data."
        )
        if entry.states is None:
            text = f"The default start is '{self.states[0]}', which has the most exposure."
            rows.note(segment, "choice", text)
        for state in self.idle:
            text = f"Nobody is seen to leave '{state}', so the model never lets a life leave it."
            rows.note(segment, "caution:state_never_left", text)


def _check_states(
    entry: ContinuousEntry,
    segment: Segment,
    states: tuple[str, ...],
    moves: list[NamedMove],
    in_data: tuple[str, ...],
) -> None:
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
        + suggest(f"{left}.{reached}", (".".join(m) for m in moves if m not in entry.given_moves))
        for left, exits in entry.fits.items()
        for reached in exits
        if (left, reached) not in moves and not (segment.pairs and {left, reached} <= {*known})
    ]
    if faults := faults or state_faults(moves, entry.states, (*entry.starts, *in_data), known):
        raise InputError(*faults)
