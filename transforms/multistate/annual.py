"""Chains: at most one move in each year of age, or in each of its equal steps."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...errors import InputError
from ..arrays import Array
from ..rates.domain import SLACK, Span
from ..variation import Variation
from .collocation import FASTEST
from .continuous import ContinuousModel
from .distinct import find_distinct_rows
from .forces import Forces, TabulatedForces
from .lives import Lives
from .model import NEGLIGIBLE, Fractional, Model, is_whole, snap_to_steps

_ROUNDING = 1e-12


@dataclass(frozen=True, kw_only=True)
class AnnualModel(Model):
    """The forces are the probabilities of one step, and staying takes the remainder.

    A step is a year of age, unless `steps_per_year` cuts that into months or other parts.
    """

    fractional: Fractional | None = None
    """When in the step a move happens, if the model says."""
    embedded: ContinuousModel | None = None
    """Intensities that go with the matrices, if any are known."""

    @classmethod
    def from_matrices(
        cls,
        name: str,
        states: Sequence[str],
        ages: Array,
        matrices: Array,
        *,
        years: Array | None = None,
        rebuild: Callable[[Variation], Array] | None = None,
        uncertain: bool = False,
    ) -> "AnnualModel":
        """A chain from matrices (ages, [years,] states, states), at consecutive whole ages.

        `rebuild` gives them under a variation, after any axis of draws. It must be picklable.
        """
        size = len(states)
        can_leave = (matrices.reshape(-1, size, size) * (1 - np.eye(size))).sum(axis=(0, 2)) > 0
        moves = tuple((j, k) for j in range(size) if can_leave[j] for k in range(size) if k != j)
        first_year = None if years is None else float(years[0])
        return cls(
            name=name,
            states=tuple(states),
            moves=moves,
            forces=TabulatedForces(matrices, moves, float(ages[0]), first_year, rebuild, uncertain),
            ages=Span.of(ages),
            years=None if years is None else Span.of(years),
        )

    def under(self, variation: Variation) -> Self:
        embedded = self.embedded and self.embedded.under(variation)
        return replace(self, forces=self.forces.under(variation), embedded=embedded)

    def probabilities(self, lives: Lives) -> Array:
        """The probability of each move in the step, of shape (moves, *draws, *lives)."""
        values = self.blend(self.forces.at, lives)
        for state in self.live:
            self.check_total(state, values[self.exits(state)].sum(axis=0), lives)
        return values

    def blend(self, read: Callable[[Lives], Array], lives: Lives) -> Array:
        """A year of age that spans two calendar or policy years takes its share of each."""
        if self.steps_per_year > 1:  # Such a chain reads its rates at exact times.
            return read(lives)
        for clock, span in (("year", self.years), ("since_issue", self.select)):
            if span is None or (at := lives.clocks.get(clock)) is None:
                continue
            at = np.maximum(np.minimum(at, span.end - 1), max(span.start, 0))
            first = np.floor(at + SLACK)
            share = np.where(is_whole(at), 0, at - first)
            lives = replace(lives, **{clock: first})
            if share.any():
                second = replace(lives, **{clock: first + (share > 0)})
                early, late = self.blend(read, lives), self.blend(read, second)
                return early + share * (late - early)
        return read(lives)

    def check_total(self, state: int, total: Array, lives: Lives) -> None:
        if (over := total > 1 + _ROUNDING).any():
            raise InputError(
                f"the probabilities of leaving '{self.states[state]}' add to more than 1 at "
                f"{lives.describe(over)} ({total[over].min():.6g}). Lower them, narrow `ages`, "
                'or set `decrements = "independent"` if each ignores the others.'
            )

    def solve(self, lives: Lives, years: Array, force: Array | None) -> Array:
        """Moves fall at the step's end, and sojourns follow the trapezium rule."""
        size = len(self.states)
        if not (whole := self.is_on_step(lives.age) & self.is_on_step(years)).all():
            matrices = self._solve_within_year(lives, years, force)
            if whole.any():
                matrices[..., whole, :, :] = self.solve(lives[whole], years[whole], None)
            return matrices
        count = self.steps_per_year
        lives = snap_to_steps(lives, count)
        panels = self.cut_at_steps(lives, (years * count).round() / count)
        chances = self.probabilities(lives[panels.owner].later(panels.start)) * (panels.width > 0)
        results = np.maximum(self.as_matrices(chances, row_sum=1.0), 0)
        if force is not None:
            early, late = (
                np.exp(-force[panels.owner] * time)[:, None, None]
                for time in (panels.start, panels.end)
            )
            sojourns = (early * np.eye(size) + late * results) * panels.width[:, None, None] / 2
            starts_there = np.eye(size)[:, [left for left, _ in self.moves]]
            moves = late * starts_there * np.moveaxis(chances, 0, -1)[..., None, :]
            results = np.concatenate([results, sojourns, moves], axis=-1)
        return panels.multiply_in_order(results)

    def _solve_within_year(self, lives: Lives, years: Array, force: Array | None) -> Array:
        if force is not None:
            raise InputError(
                f"'{self.name}' is a chain, with no moves or sojourns for part of a step. "
                "Use its `within_year` model."
            )
        inner = self.within_year()
        same = np.equal.outer(np.array(inner.states), np.array(self.states))
        return inner.solve(lives, years, None)[..., same.argmax(axis=0), :] @ same

    def within_year(self, fractional: Fractional | None = None) -> ContinuousModel:
        """The chain in continuous time, with each step's one move spread over the step.

        A life that has moved cannot move again before the next. So each state that can be both
        entered and left is named a second time, after all the others, for such lives.
        """
        fractional = fractional or self.fractional
        if fractional is None:
            if self.embedded is not None:
                return self.embedded
            silent = "is an annual chain, so it says nothing of times within a year of age"
            if self.steps_per_year > 1:
                silent = (
                    f"is a chain of {self.steps_per_year} steps to a year of age, so it says "
                    "nothing of times within a step"
                )
            raise InputError(
                f'\'{self.name}\' {silent}. Set `fractional` to "udd" or "constant_force".'
            )
        size = len(self.states)
        twice = sorted({reached for _, reached in self.moves if reached in self.live})
        resting = {state: size + place for place, state in enumerate(twice)}
        return ContinuousModel(
            name=self.name,
            states=(*self.states, *(self.states[state] for state in twice)),
            moves=tuple((left, resting.get(reached, reached)) for left, reached in self.moves),
            forces=_SpreadForces(self, fractional),
            ages=self.ages,
            years=self.years,
            select=self.select,
            durations=self.durations,
            timed_states=self.timed_states,
            steps_per_year=self.steps_per_year,
            birthday=(*range(size), *twice) if twice else None,
        )

    def empties(self, lives: Lives) -> bool:
        if self.steps_per_year > 1:
            return bool(np.all(self.matrix(lives)[..., self.live] < NEGLIGIBLE))
        matrix = self.as_matrices(self.probabilities(lives), row_sum=1.0)
        return bool(np.all(matrix[..., self.live] < NEGLIGIBLE))


def _convert_to_intensities(chances: Array, share: Array, fractional: Fractional) -> Array:
    """The intensities a step of one state's dependent probabilities, a share of the step on."""
    total = np.minimum(chances.sum(axis=0), 1)
    with np.errstate(divide="ignore", invalid="ignore"):
        if fractional == "udd":
            return chances / np.maximum(1 - share * total, 1 / FASTEST)
        return np.where(total > 0, chances / total * np.minimum(-np.log1p(-total), FASTEST), 0.0)


@dataclass(frozen=True)
class _SpreadForces(Forces):
    chain: AnnualModel
    fractional: Fractional

    def at(self, lives: Lives) -> Array:
        chain, (start, share) = self.chain, self._locate_step(lives)
        # Many points share a birthday, and a q from an intensity is an integral.
        flat = start.map_clocks(np.ravel)
        examples, source = find_distinct_rows(*(clock.round(10) for clock in flat.clocks.values()))
        chances = chain.probabilities(flat[examples])[..., source.reshape(start.shape)]
        for exits in map(chain.exits, chain.live):
            chances[exits] = _convert_to_intensities(chances[exits], share, self.fractional)
        return chances * chain.steps_per_year

    def of_exits(self, moves: list[int], lives: Lives, strict: bool = True) -> Array:
        start, share = self._locate_step(lives)
        chain = self.chain
        chances = chain.blend(lambda at: chain.forces.of_exits(moves, at, strict), start)
        return _convert_to_intensities(chances, share, self.fractional) * chain.steps_per_year

    def _locate_step(self, lives: Lives) -> tuple[Lives, Array]:
        """The lives at the start of their step, and the share of it that has passed."""
        count = self.chain.steps_per_year
        step = np.minimum(np.floor(lives.age * count), np.ceil(self.chain.ages.end) * count - 1)
        share = lives.age * count - step
        start = lives.later(-share / count)
        if count > 1:
            start = self._keep_within_ranges(start)
        spell = None if start.in_state is None else np.maximum(np.floor(start.in_state + SLACK), 0)
        return replace(start, age=step / count, in_state=spell), share

    def _keep_within_ranges(self, lives: Lives) -> Lives:
        """The step in which a life enters, or in which the rates end, may reach beyond them."""
        last = 1 / self.chain.steps_per_year
        for clock, span in (("year", self.chain.years), ("since_issue", self.chain.select)):
            if span is not None and (at := lives.clocks.get(clock)) is not None:
                lives = replace(lives, **{clock: np.clip(at, max(span.start, 0), span.end - last)})
        return lives

    @property
    def parts(self) -> tuple[Forces, ...]:
        return (self.chain.forces,)

    def under(self, variation: Variation) -> Forces:
        return replace(self, chain=self.chain.under(variation))
