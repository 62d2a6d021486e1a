"""The states and moves of a panel model, and the intervals between visits coded against them."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from ...errors import FitError
from ..arrays import Array
from ..cells import UNSEEN, VisitIntervals

NamedMove = tuple[str, str]


@dataclass(frozen=True)
class CodedIntervals:
    """Intervals whose states are positions: among a structure's `followed`, and its outcomes."""

    start: Array
    outcome: Array
    age: Array
    """The exact age at which each is taken to start."""
    years: Array
    count: Array

    def __getitem__(self, chosen: Array) -> "CodedIntervals":
        return CodedIntervals(*(getattr(self, field.name)[chosen] for field in fields(self)))


@dataclass(frozen=True)
class PanelStructure:
    """An interval has one of three kinds of outcome, which are numbered in this order.

    The life is seen at a visit, in one of the `followed` states; it enters one of the `exact`
    states, at that very time; or the study's window closes before either happens. Every entry to
    an exact state is recorded, so no path within an interval passes through one.
    """

    states: tuple[str, ...]
    moves: tuple[NamedMove, ...]
    exact: tuple[str, ...]

    @cached_property
    def followed(self) -> tuple[str, ...]:
        """The states in which a life can be at the start or end of an interval."""
        left = {left for left, _ in self.moves}
        return tuple(state for state in self.states if state in left or state not in self.exact)

    @cached_property
    def outcomes(self) -> tuple[str, ...]:
        return (*self.followed, *self.exact, UNSEEN)

    @cached_property
    def leaves(self) -> Array:
        """(moves, followed): 1 where the move leaves the state."""
        return np.equal.outer([left for left, _ in self.moves], self.followed).astype(float)

    @cached_property
    def generator_pattern(self) -> Array:
        """(moves, followed, followed): what a unit of each intensity adds to the generator."""
        enters = [[r == s and r not in self.exact for s in self.followed] for _, r in self.moves]
        return self.leaves[:, :, None] * (np.array(enters) - self.leaves)[:, None, :]

    @cached_property
    def entry_pattern(self) -> Array:
        """(moves, followed, outcomes): what it adds to the density of an exact entry."""
        pattern = np.zeros((*self.leaves.shape, len(self.outcomes)))
        for move, (_, reached) in enumerate(self.moves):
            if reached in self.exact:
                pattern[move, :, len(self.followed) + self.exact.index(reached)] = self.leaves[move]
        return pattern

    @cached_property
    def sighting_pattern(self) -> Array:
        """(followed, outcomes): 1 where being in the state is that outcome."""
        pattern = np.eye(len(self.followed), len(self.outcomes))
        pattern[:, len(self.followed) :] = 0
        pattern[:, -1] = 1
        return pattern

    @cached_property
    def possible(self) -> Array:
        """(followed, outcomes): whether the moves lead from the state to the outcome."""
        size = len(self.followed)
        linked = np.eye(size) + (self.generator_pattern > 0).any(axis=0)
        reach = np.linalg.matrix_power(linked, size)
        return reach @ (self.sighting_pattern + self.entry_pattern.sum(axis=0)) > 0

    def locate_outcome(self, reached: str) -> int:
        """The outcome of an interval that ends in this state, having started in another."""
        if reached in self.exact:
            return len(self.followed) + self.exact.index(reached)
        return self.followed.index(reached)

    def has_route(self, left: str, reached: str) -> bool:
        if left not in self.followed:
            return False
        return bool(self.possible[self.followed.index(left), self.locate_outcome(reached)])

    def flag_instant_moves(self, intervals: VisitIntervals) -> Array:
        """Intervals of no length, unless they end in a direct move to an exact state."""
        instant = intervals.years == 0
        for left, reached in self.moves:
            if reached in self.exact:
                instant &= (intervals.from_state != left) | (intervals.to_state != reached)
        return instant

    def keep_informative(self, intervals: VisitIntervals) -> CodedIntervals:
        """Nothing is learnt from a life that cannot move, or from two visits at one time."""
        coded = self._code_intervals(intervals)
        can_move = np.isin(intervals.from_state, [left for left, _ in self.moves])
        coded = coded[can_move & ~self.flag_instant_moves(intervals)]
        if not coded.years.any():
            raise FitError(
                "no interval between visits starts in a state that can be left. Widen `fit_ages` "
                "or the study's window, or pool the segments."
            )
        return coded

    def _code_intervals(self, intervals: VisitIntervals) -> CodedIntervals:
        left, reached = intervals.from_state, intervals.to_state
        entry = _locate(reached, self.exact)
        seen = np.where(reached == UNSEEN, len(self.outcomes) - 1, _locate(reached, self.followed))
        outcome = np.where((entry >= 0) & (left != reached), len(self.followed) + entry, seen)
        ages = intervals.age + intervals.age_fraction
        return CodedIntervals(
            _locate(left, self.followed), outcome, ages, intervals.years, intervals.count
        )


def count_pairs(parts: Sequence[VisitIntervals]) -> dict[NamedMove, float]:
    """The intervals from each state to each, where the second is known and comes later."""
    totals: dict[NamedMove, float] = {}
    for part in parts:
        for left in sorted(set(part.from_state)):
            own = (part.from_state == left) & (part.years > 0)
            reached, count = part.to_state[own], part.count[own]
            for state in sorted(set(reached) - {UNSEEN}):
                totals[left, state] = totals.get((left, state), 0) + count[reached == state].sum()
    return totals


def _locate(names: Array, known: Sequence[str]) -> Array:
    positions = np.full(len(names), -1)
    for position, name in enumerate(known):
        positions[names == name] = position
    return positions
