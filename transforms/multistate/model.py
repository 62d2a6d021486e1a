"""A multi-state model: what valuation, projection and the published tables all work from.

Rows are the state left, columns the state reached, and distributions are row vectors.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import ArrayLike

from ...errors import InputError, suggest
from ..arrays import Array
from ..numerics.panels import Panels
from ..rates.domain import SLACK, Span
from ..rates.given import Fractional
from ..variation import Variation
from .distinct import find_distinct_rows
from .forces import Forces, Move
from .lives import Lives

if TYPE_CHECKING:
    from .continuous import ContinuousModel

NEGLIGIBLE = 1e-9
"""A probability of still being alive at which a table counts as closed."""
_ANY_YEAR = 2000.0


@dataclass(frozen=True)
class Steps:
    """Results for each step of time, of shape (*draws, *lives, steps, starting state, ...)."""

    matrices: Array
    """The probability of each state at the step's end."""
    sojourns: Array | None = None
    """The expected years in each state during the step, discounted to its start."""
    moves: Array | None = None
    """The expected number of each of the model's `moves`, discounted to the step's start."""

    def occupancy(self, start: ArrayLike) -> Array:
        """The expected numbers in each state at every time, the first included."""
        *batch, count, size, _ = self.matrices.shape
        numbers = np.empty((*batch, count + 1, size))
        numbers[..., 0, :] = start
        for step in range(count):
            now = numbers[..., step, None, :]
            numbers[..., step + 1, :] = (now @ self.matrices[..., step, :, :])[..., 0, :]
        return numbers


@dataclass(frozen=True, kw_only=True)
class Model(ABC):
    """States, the direct moves between them, and the forces behind the moves, in one segment."""

    name: str
    states: tuple[str, ...]
    """The first is the default start."""
    moves: tuple[Move, ...]
    forces: Forces
    ages: Span
    years: Span | None = None
    """The calendar years covered, if the rates depend on them."""
    select: Span | None = None
    """The times since issue covered, if the rates depend on them."""
    durations: Span | None = None
    """The times since the last move covered, if the rates depend on them."""
    timed_states: frozenset[int] = frozenset()
    """The states whose exits depend on the time since they were entered."""
    endless: bool = False
    """Whether the rates stay constant past the last of `ages`, which was only a default."""
    steps_per_year: int = 1
    """For a chain, or its continuous form: the equal steps into which each year of age is cut."""

    def is_on_step(self, times: ArrayLike) -> Array:
        """Whether ages or periods are whole numbers of a chain's steps."""
        return is_whole(np.asarray(times), self.steps_per_year)

    def cut_at_steps(self, lives: Lives, years: Array) -> Panels:
        """Each life's period, cut where one step of a chain ends and the next begins."""
        count = self.steps_per_year
        steps = Panels.between(years * count, [lives.age * count])
        return Panels(steps.owner, steps.start / count, steps.end / count)

    @property
    def semi_markov(self) -> bool:
        """If so there are no step matrices, and `cohorts.follow` takes their place."""
        return bool(self.timed_states)

    @property
    def uncertain(self) -> bool:
        return self.forces.uncertain

    def under(self, variation: Variation) -> Self:
        return replace(self, forces=self.forces.under(variation))

    @cached_property
    def live(self) -> Array:
        """The positions of the states that can be left."""
        return np.unique([left for left, _ in self.moves])

    def exits(self, state: int) -> list[int]:
        """The positions in `moves` of the moves out of a state."""
        return [move for move, (left, _) in enumerate(self.moves) if left == state]

    def position(self, state: str) -> int:
        if state not in self.states:
            raise InputError(
                f"'{self.name}' has no state '{state}'. {suggest(state, set(self.states))}"
            )
        return self.states.index(state)

    def steps(self, lives: Lives, times: ArrayLike, interest: ArrayLike | None = None) -> Steps:
        """Follow lives between rising `times`, in years from now.

        `interest` is a force of interest, one or one for each step. Give it, if only as 0, to get
        sojourns and moves as well as matrices.
        """
        times = np.asarray(times, dtype=float)
        starts = self.on_own_clocks(lives)[..., None].later(times[:-1])
        return self.over(starts, np.diff(times), interest)

    def over(self, lives: Lives, years: ArrayLike, interest: ArrayLike | None = None) -> Steps:
        """One step for each life, of its own length. Lives that are alike are solved once."""
        if self.semi_markov:
            raise InputError(f"'{self.name}' is semi-Markov, so it has no step matrices.")
        columns = self.check_lives(lives, years).clocks | {"years": np.asarray(years, dtype=float)}
        if interest is not None:
            columns["force"] = np.asarray(interest, dtype=float)
        table = np.stack(np.broadcast_arrays(*columns.values()))
        rows = table.reshape(len(table), -1)
        examples, source = find_distinct_rows(*rows.round(11))
        distinct = dict(zip(columns, rows[:, examples], strict=True))
        source = source.reshape(table.shape[1:])
        width, force = distinct.pop("years"), distinct.pop("force", None)
        solved = self.solve(Lives(**distinct), width, force)[..., source, :, :]
        size = len(self.states)
        return Steps(solved) if force is None else Steps(*np.split(solved, [size, 2 * size], -1))

    def matrix(self, lives: Lives, years: ArrayLike = 1.0) -> Array:
        """The probability of each state some years on, from each state now."""
        return self.over(lives, years).matrices

    @abstractmethod
    def solve(self, lives: Lives, years: Array, force: Array | None) -> Array:
        """For a row of lives, each with its own period: [matrix | sojourns | moves].

        With no force of interest, the matrix alone.
        """

    @abstractmethod
    def within_year(self, fractional: Fractional | None = None) -> "ContinuousModel":
        """A continuous model that agrees with this one at whole ages."""

    def on_own_clocks(self, lives: Lives) -> Lives:
        """The lives with just the clocks that the rates read, but for the time in a state."""
        if self.years is not None and lives.year is None:
            raise InputError(f"'{self.name}' depends on the calendar year. Give the `year`.")
        since_issue = 0.0 if lives.since_issue is None else lives.since_issue
        return Lives.of(
            lives.age,
            None if self.years is None else lives.year,
            None if self.select is None else since_issue,
        )

    def check_lives(self, lives: Lives, years: ArrayLike) -> Lives:
        """The lives on the model's own clocks, if it covers them for the next `years`."""
        lives = self.on_own_clocks(lives)
        spans = {"age": self.ages, "year": self.years, "since_issue": self.select}
        for clock, values in lives.clocks.items():
            span, noun = spans[clock] or Span(), clock.replace("since_issue", "duration")
            start, end = np.broadcast_arrays(values, values + np.asarray(years))
            if (outside := ~(span.holds(start) & span.holds(end) & (end >= start))).any():
                raise InputError(
                    f"'{self.name}' covers {noun}s {span}, but is needed from {noun} "
                    f"{start[outside].min():g} to {end[outside].max():g}. "
                    "Shorten the period, or extend the model."
                    + (" A move may fix a rate's year, as RATE(year=2020)." * (clock == "year"))
                )
        return lives

    @cached_property
    def closes(self) -> bool:
        """Whether every life is absorbed in the last year of age."""
        if not np.isfinite(self.ages.end):
            return False
        age = np.ceil(self.ages.end) - 1
        last = Lives.of(
            [max(age, self.ages.start)],
            None
            if self.years is None
            else np.clip(_ANY_YEAR, self.years.start, self.years.end - 1),
            None if self.select is None else (self.select & Span(0, age + 1)).whole_years(),
            None if self.durations is None else 0.0,
        )
        known = [self.forces.flag_defined(self.exits(state), last) for state in self.live]
        last = last[np.all(known, axis=0).reshape(-1, last.age.size).all(axis=0)]
        return bool(last.age.size) and self.empties(last)

    @abstractmethod
    def empties(self, lives: Lives) -> bool:
        """Whether nobody is left in a live state a year on."""

    def as_matrices(self, values: Array, row_sum: float) -> Array:
        """Values for each move laid out as matrices, with the diagonal making up each row."""
        size = len(self.states)
        matrices = np.zeros((*values.shape[1:], size, size))
        left, reached = np.transpose(self.moves)
        matrices[..., left, reached] = np.moveaxis(values, 0, -1)
        matrices[..., range(size), range(size)] = row_sum - matrices.sum(axis=-1)
        return matrices


def is_whole(values: Array, parts: int = 1) -> Array:
    """Whether values are whole numbers, or whole numbers of such parts, but for rounding."""
    return np.abs(values - np.round(values * parts) / parts) <= SLACK


def snap_to_steps(lives: Lives, steps_per_year: int) -> Lives:
    """The lives less any rounding that would carry the start of a step into the one before."""
    return lives.map_clocks(
        lambda clock: np.where(
            is_whole(clock, steps_per_year),
            np.round(clock * steps_per_year) / steps_per_year,
            clock,
        )
    )
