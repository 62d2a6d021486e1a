"""Simulated futures of a group of like members."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from .yearly_policy import YearlyPolicy

Year = tuple[Array, Array]
"""The year's claims on each path, and the head counts at its end, as states by paths."""


def simulate_group_years(
    policy: YearlyPolicy, counts: Array, rng: np.random.Generator
) -> Iterator[Year]:
    """The moves out of each state are one multinomial draw, whatever the size of the group."""
    for matrix, amounts in zip(policy.matrices, policy.claims, strict=True):
        claims, later = np.zeros(counts.shape[1]), np.zeros_like(counts)
        for state in np.flatnonzero(counts.any(axis=1)):
            reached = _order_by_probability(matrix[state])
            movers = _draw_moves(counts[state], matrix[state, reached], rng)
            for target, moved in zip(reached, movers, strict=True):
                later[target] += moved
                if amounts[state, target]:
                    claims += amounts[state, target] * moved
        counts = later
        yield claims, counts


@dataclass(frozen=True)
class LoneHistories:
    """The distinct histories among many simulated lives, and how many had each."""

    states: Array
    """Times by histories."""
    repeats: Array

    @classmethod
    def simulate(
        cls, policy: YearlyPolicy, lives: int, most: int, rng: np.random.Generator
    ) -> "LoneHistories | None":
        """Lives that have agreed so far are split together. None if they make over `most`."""
        state, repeats = np.array([policy.start.argmax()], np.int16), np.array([lives])
        levels = [(state, np.zeros(1, np.int32))]
        for matrix in policy.matrices:
            parts = [
                part
                for j in np.unique(state)
                for part in _branch_histories(matrix, state, j, repeats, rng)
            ]
            parents, state, repeats = (np.concatenate(each) for each in zip(*parts, strict=True))
            if len(repeats) > most:
                return None
            levels.append((state, parents))
        states, index = [], np.arange(len(repeats))
        for state, parents in reversed(levels):
            states.append(state[index])
            index = parents[index]
        return cls(np.array(states[::-1]), repeats)

    def years(self, policy: YearlyPolicy, part: slice) -> Iterator[Year]:
        states, each = self.states[:, part], np.arange(len(policy.start))[:, None]
        for t in range(policy.term):
            yield policy.claims[t, states[t], states[t + 1]], each == states[t + 1]


def _branch_histories(
    matrix: Array, states: Array, state: int, repeats: Array, rng: np.random.Generator
) -> Iterator[tuple[Array, Array, Array]]:
    there, reached = np.flatnonzero(states == state), _order_by_probability(matrix[state])
    for target, moved in zip(
        reached, _draw_moves(repeats[there], matrix[state, reached], rng), strict=True
    ):
        taken = np.flatnonzero(moved)
        yield there[taken].astype(np.int32), np.full(len(taken), target, np.int16), moved[taken]


def _order_by_probability(row: Array) -> Array:
    """The states that can be reached. A draw stops as soon as every life is placed."""
    return np.argsort(-row, kind="stable")[: np.count_nonzero(row > 0)]


def _draw_moves(counts: Array, chances: Array, rng: np.random.Generator) -> Array:
    return counts[None] if len(chances) == 1 else rng.multinomial(counts, chances / chances.sum()).T
