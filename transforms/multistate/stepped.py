"""Chains that move several times a year, as monthly ones do, put together from their rates."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...errors import InputError
from ..arrays import Array
from ..rates.domain import Points
from ..rates.given import GivenRate
from ..rates.rate import DerivedRate, Rate, Scale
from ..variation import Variation
from .annual import AnnualModel
from .forces import Forces, RateForces
from .from_rates import lay_out_model, mark_if_endless
from .lives import Lives
from .model import snap_to_steps


def build_stepped_chain(
    name: str,
    formulas: Mapping[tuple[str, str], GivenRate],
    steps_per_year: int,
    states: Sequence[str] | None = None,
) -> AnnualModel:
    """Each formula gives the probability of its move in one step, and is read at the step's start.

    The formulas come on the scale `mu`, on which they are evaluated at exact ages. A rate that one
    names stands for its own probability over the step.
    """
    rates = []
    for formula in formulas.values():
        operands: dict = {
            use: _StepProbability.on(rate, steps_per_year=steps_per_year)
            for use, rate in formula.rates.items()
        }
        rates.append(_StepForce.on(replace(formula, rates=operands), steps_per_year=steps_per_year))
    model = AnnualModel(
        name=name,
        forces=_StepForces(RateForces(tuple(rates), "mu"), steps_per_year),
        steps_per_year=steps_per_year,
        **lay_out_model(formulas, states),
    )
    if model.semi_markov:
        raise InputError(
            f"the moves from '{model.states[min(model.timed_states)]}' depend on the time in that "
            "state, which a chain follows only by whole years. Give each of its first steps a "
            'state of its own, or write intensities with kind = "continuous". For select rates, '
            'set duration_since = "issue".'
        )
    return mark_if_endless(model)


@dataclass(frozen=True, kw_only=True)
class _StepProbability(DerivedRate):
    """Another rate's probability over one step, offered to a formula in place of its mu."""

    steps_per_year: int

    def raw_mu(self, at: Points) -> Array:
        return -np.expm1(-self.base.raw_hazard(at, 1 / self.steps_per_year))

    def covers(self, at: Points, years: float) -> Array:
        return self.base.covers(at, max(years, 1 / self.steps_per_year))

    def under(self, variation: Variation) -> Rate:
        return replace(self, base=self.base.under(variation))


@dataclass(frozen=True, kw_only=True)
class _StepForce(DerivedRate):
    """The constant force that gives a step's probability. A stress on the move scales this."""

    steps_per_year: int

    def raw_mu(self, at: Points) -> Array:
        chance = self.base.raw_mu(at)
        return np.where(chance < 0, np.nan, -self.steps_per_year * np.log1p(-chance))

    def why_undefined(self, scale: Scale, at: Points, undefined: Array) -> str:
        chance = self.base.lookup("mu", at.first(undefined))
        if not (wrong := (chance < 0) | (chance > 1)).any():
            return super().why_undefined(scale, at, undefined)
        return (
            f"'{self.name}' gives {chance[wrong][0]:.6g} for the step from "
            f"{at.describe(undefined)}, but a probability lies from 0 to 1. Correct it, or narrow "
            "`ages`."
        )


@dataclass(frozen=True)
class _StepForces(Forces):
    """Each move's probability in the step that starts now."""

    intensities: Forces
    steps_per_year: int

    def at(self, lives: Lives) -> Array:
        mu = self.intensities.at(snap_to_steps(lives, self.steps_per_year))
        return -np.expm1(-mu / self.steps_per_year)

    def of_exits(self, moves: list[int], lives: Lives, strict: bool = True) -> Array:
        mu = self.intensities.of_exits(moves, snap_to_steps(lives, self.steps_per_year), strict)
        return -np.expm1(-mu / self.steps_per_year)

    @property
    def parts(self) -> tuple[Forces, ...]:
        return (self.intensities,)

    def under(self, variation: Variation) -> Forces:
        return replace(self, intensities=self.intensities.under(variation))
