"""Observed against expected outcomes of the intervals between visits.

The length of an interval that ends in a death depends on that outcome, so its chance at a fixed
length is the wrong thing to expect. The likelihood is split instead. Exact entries are compared
with their hazard, summed over every interval for as long as it ran. The states found at visits are
compared with their chances among those who had no such entry. Neither needs a person's history.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..goodness.battery import FitTest, assess_chi_square
from ..goodness.deviations import LEAST_EXPECTED, Deviations, group_along
from .likelihood import Chances
from .structure import CodedIntervals, NamedMove, PanelStructure


@dataclass(frozen=True)
class OutcomeCounts:
    """A row for each interval, and a column for each outcome but the close of the window."""

    structure: PanelStructure
    intervals: CodedIntervals
    observed: Array
    expected: Array

    @classmethod
    def of(cls, chances: Chances) -> "OutcomeCounts":
        structure, intervals = chances.grid.structure, chances.grid.intervals
        shares, hazards = chances.predict_outcomes()
        visited = intervals.outcome[:, None] < len(structure.followed)
        observed = intervals.outcome[:, None] == np.arange(len(structure.outcomes) - 1)
        expected = np.hstack([shares * visited, hazards]) * structure.possible[intervals.start, :-1]
        count = intervals.count[:, None]
        return cls(structure, intervals, observed * count, expected * count)

    @property
    def start_ages(self) -> Array:
        return self.intervals.age // 1

    @property
    def end_ages(self) -> Array:
        return (self.intervals.age + self.intervals.years + 1e-9) // 1

    def sum_by_age(self, ages: Array, chosen: Array) -> tuple[Array, Array, Array]:
        """The distinct ages of the chosen intervals, and the outcomes observed and expected."""
        distinct, place = np.unique(ages[chosen], return_inverse=True)
        observed, expected = (_sum_groups(place, v[chosen]) for v in (self.observed, self.expected))
        return distinct, observed, expected

    def find_deviations(self, move: NamedMove) -> Deviations:
        """Of the intervals that start and end as the move does, by starting age."""
        column = self.structure.locate_outcome(move[1])
        own = self.intervals.start == self.structure.followed.index(move[0])
        expected = self.expected[own, column]
        group = _group_ages(self.start_ages[own], expected[:, None])
        chance = 0 if move[1] in self.structure.exact else expected / self.intervals.count[own]
        return Deviations(
            events=np.bincount(group, self.observed[own, column]),
            expected=np.bincount(group, expected),
            variance=np.bincount(group, expected * (1 - chance)),
        )

    def compare_moves(self) -> tuple[float, int]:
        """A chi-square and its rank: by starting state and age, and for visits by length too."""
        intervals, size = self.intervals, len(self.structure.followed)
        found, visited = [], intervals.outcome < size
        for state in range(size):
            own = intervals.start == state
            if (own & visited).any():
                long = intervals.years > np.median(intervals.years[own & visited])
                found += [
                    self._compare_states(self.start_ages, own & visited & half)
                    for half in (long, ~long)
                ]
            for column in range(size, self.expected.shape[1]):
                expected = self.expected[own, column]
                if expected.sum() >= LEAST_EXPECTED:
                    group = _group_ages(self.start_ages[own], expected[:, None])
                    gaps = np.bincount(group, self.observed[own, column] - expected)
                    found.append((np.sum(gaps**2 / np.bincount(group, expected)), len(gaps)))
        return sum(each for each, _ in found), sum(rank for _, rank in found)

    def compare_prevalence(self) -> tuple[float, int]:
        """The same, of the states found at visits by the age then, whatever the state before."""
        return self._compare_states(
            self.end_ages, self.intervals.outcome < len(self.structure.followed)
        )

    def _compare_states(self, ages: Array, chosen: Array) -> tuple[float, int]:
        """Against the multinomial covariance. States that expect too few are merged."""
        size = len(self.structure.followed)
        observed, expected = self.observed[chosen, :size], self.expected[chosen, :size]
        totals = expected.sum(axis=0)
        # The commonest state is left out, as the others fix it. It takes in the rare ones.
        kept = np.flatnonzero((totals >= LEAST_EXPECTED) & (np.arange(size) != totals.argmax()))
        if not len(kept):
            return 0.0, 0
        observed, expected = observed[:, kept], expected[:, kept]
        group = _group_ages(ages[chosen], expected)
        shares = expected / self.intervals.count[chosen, None]
        each = expected[:, :, None] * (np.eye(len(kept)) - shares[:, None, :])
        covariances = _sum_groups(group, each.reshape(len(each), -1)).reshape(-1, *each.shape[1:])
        gaps = _sum_groups(group, observed - expected)
        inverses = np.linalg.pinv(covariances, hermitian=True)
        return float(np.einsum("ga,gab,gb->", gaps, inverses, gaps)), gaps.size


def run_panel_tests(segments: Sequence[OutcomeCounts], parameters: float) -> dict[str, FitTest]:
    """`chi_square` on the moves, and `prevalence` on the states found, over the whole fit.

    The fit matches the overall share of each state, which costs `prevalence` a degree of freedom.
    """
    moves, moves_rank = np.sum([each.compare_moves() for each in segments], axis=0)
    shares, shares_rank = np.sum([each.compare_prevalence() for each in segments], axis=0)
    matched = len(segments[0].structure.followed) - 1
    return {
        "chi_square": assess_chi_square(moves, moves_rank - parameters),
        "prevalence": assess_chi_square(shares, shares_rank - matched),
    }


def _group_ages(ages: Array, expected: Array) -> Array:
    """Each interval's group. Ages are merged until every column expects enough."""
    _, place = np.unique(ages, return_inverse=True)
    return group_along(_sum_groups(place, expected).min(axis=1))[place]


def _sum_groups(group: Array, values: Array) -> Array:
    return np.column_stack([np.bincount(group, column) for column in values.T])
