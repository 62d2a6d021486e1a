"""The classical sickness tables, as in CMI Report 12 (1991). Durations are in years."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..rates.domain import SLACK, WEEKS_A_YEAR
from .cohort_payments import Amounts, Due, SpellAnnuity, SpellLumpSum
from .cohorts import Spells, Start, follow
from .continuous import ContinuousModel
from .forces import Forces
from .lives import Lives


@dataclass(frozen=True)
class _TotalExit(Forces):
    model: ContinuousModel
    state: int

    def at(self, lives: Lives) -> Array:
        return self.model.forces.of_exits(self.model.exits(self.state), lives).sum(axis=0)[None]


def follow_unbroken_spell(
    model: ContinuousModel, state: int, lives: Lives, years: Array, force: float = 0.0
) -> tuple[Array, Array]:
    """For a row of lives with their time in a state: continuance, and the disabled-life annuity.

    These are the probability S of staying there without a break for `years`, and ∫ v^t S(t) dt.
    """
    spell = ContinuousModel(
        name=model.name,
        states=(model.states[state], "left"),
        moves=((0, 1),),
        forces=_TotalExit(model, state),
        ages=model.ages,
        longest_panel=model.longest_panel,
    )
    solved = spell.solve(lives, years, np.full(lives.shape, force))
    return solved[..., 0, 0], solved[..., 0, 2]


def count_inceptions(spells: Spells, state: int) -> Array:
    """The expected entries into a state, repeats included."""
    moves = [move for move, (_, reached) in enumerate(spells.model.moves) if reached == state]
    return spells.value([SpellLumpSum(move, pay_between_durations(0.0)) for move in moves])


def compute_probability_within(spells: Spells, state: int, duration: float) -> Array:
    """The probability of ending in a state, having been there for at most `duration`."""
    return spells.value(
        [Due(state, spells.times[-1:], pay_between_durations(-1.0, duration + SLACK))]
    )


def pay_between_durations(over: float, at_most: float = np.inf) -> Amounts:
    """1 at the durations between two bounds."""
    return lambda time, duration: 1.0 * ((duration > over) & (duration <= at_most))


@dataclass(frozen=True)
class Career:
    """A life followed from the default start. Rates are for each year of age, per year alive."""

    spells: Spells
    years_alive: Array

    @classmethod
    def of(
        cls, model: ContinuousModel, life: Lives, years: int, durations: Sequence[float]
    ) -> "Career":
        spells = follow(
            model, replace(life, in_state=None), np.arange(years + 1), [Start(0)], durations
        )
        alive = spells.by_step(
            [SpellAnnuity(state, pay_between_durations(-1.0)) for state in model.live]
        )
        # Where nobody is left alive there is no rate.
        return cls(spells, np.where(alive > 1e-6, alive, np.nan))

    def sickness_rates(self, state: int, over: float, at_most: float) -> Array:
        """Manchester Unity rates: the weeks spent in one period of sickness."""
        years = self.spells.by_step([SpellAnnuity(state, pay_between_durations(over, at_most))])
        return WEEKS_A_YEAR * np.maximum(years, 0) / self.years_alive

    def claim_inception_rates(self, state: int, deferred: float) -> Array:
        """Spells that reach the end of a deferred period: the rise in claims, plus those ended."""
        spells, claiming = self.spells, pay_between_durations(deferred)
        open_claims = spells.by_step([Due(state, spells.times, claiming)])
        ended = spells.by_step([SpellLumpSum(move, claiming) for move in spells.model.exits(state)])
        return np.maximum(np.diff(open_claims, prepend=0) + ended, 0) / self.years_alive
