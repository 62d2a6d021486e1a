"""Models in continuous time, driven by intensities."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ...errors import InputError
from ..arrays import Array
from ..numerics.panels import Panels
from ..variation import Variation
from .collocation import Collocation
from .lives import Lives
from .model import NEGLIGIBLE, Fractional, Model
from .schemes import FixedStep

_ROUNDING = 1e-9


@dataclass(frozen=True, kw_only=True)
class ContinuousModel(Model):
    """The forces are intensities a year, infinite where a table's q is 1."""

    solver: Collocation | FixedStep = field(default_factory=Collocation)
    birthday: tuple[int, ...] | None = None
    """The state that each state turns into at a whole age, or a chain's step, if any does."""
    longest_panel: float = 1.0
    """In years. Shorter panels find changes in an intensity that last only days."""
    best_estimate: "ContinuousModel | None" = None
    """The model of which this one holds draws. They share its grid in the cohort scheme."""

    def under(self, variation: Variation) -> Self:
        drawn = variation.draws is not None and not (variation.scales or variation.q_scales)
        return replace(super().under(variation), best_estimate=self if drawn else None)

    @cached_property
    def probes(self) -> dict[tuple[Any, ...], Any]:
        """What the cohort scheme has so far found of the rates, by what it asked."""
        return {}

    def intensities(self, lives: Lives) -> Array:
        """The intensity matrix at exact age, whose rows add to 0."""
        return self.as_matrices(self.forces.at(lives), row_sum=0.0)

    def within_year(self, fractional: Fractional | None = None) -> "ContinuousModel":
        return self

    def solve(self, lives: Lives, years: Array, force: Array | None) -> Array:
        def sample(panels: Panels, shares: Array) -> Array:
            return self.forces.at(lives[panels.owner, None].later(panels.times(shares)))

        size = len(self.states)
        whole = Panels.between(years, lives.clocks.values())
        if self.steps_per_year > 1:
            whole = self.cut_at_steps(lives, years)
        parts = whole if self.longest_panel == 1 else whole.divide(self.longest_panel)
        panels, results = self.solver.solve(self.moves, size, sample, parts, force)
        self._check_stochastic(results[..., :size], lives[panels.owner].later(panels.start))
        if self.birthday is not None:
            ends = lives.age[whole.owner] + whole.end
            last = _find_last_parts(panels, whole)[self.is_on_step(ends)]
            results[..., last, :, :size] = (
                results[..., last, :, :size] @ np.eye(size)[list(self.birthday)]
            )
        total = panels.multiply_in_order(results)
        # Only rounding is left to remove.
        np.maximum(total, 0, out=total)
        np.minimum(total[..., :size], 1, out=total[..., :size])
        return total

    def empties(self, lives: Lives) -> bool:
        if self.semi_markov:
            late = self.forces.at(lives.later(1 - NEGLIGIBLE / 10))
            absorbed = [reached not in self.live for _, reached in self.moves]
            exits = [[m for m in self.exits(state) if absorbed[m]] for state in self.live]
            return all(np.all(late[moves].sum(axis=0) > 1 / NEGLIGIBLE) for moves in exits)
        return bool(
            np.all(self.matrix(lives, self.ages.end - lives.age)[..., self.live] < NEGLIGIBLE)
        )

    def _check_stochastic(self, matrices: Array, lives: Lives) -> None:
        if isinstance(self.solver, Collocation) or not (wrong := ~(matrices > -_ROUNDING)).any():
            return
        left, reached = np.argwhere(wrong)[0][-2:]
        raise InputError(
            f"the solver's step is too long for the rates at "
            f"{lives.describe(wrong[..., left, reached])}: it gives a negative probability from "
            f"'{self.states[left]}' to '{self.states[reached]}'. Shorten `step`, or leave out "
            "`solver` and `step`."
        )


def _find_last_parts(parts: Panels, whole: Panels) -> Array:
    """For each whole panel, the position of the last of its parts."""
    owner, start = np.append(parts.owner, whole.owner), np.append(parts.start, whole.end - 1e-13)
    order = np.lexsort((start, owner))
    return order[np.flatnonzero(order >= len(parts.owner)) - 1]
