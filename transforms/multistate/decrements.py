"""Conversion between dependent rates, which add, and independent rates, which ignore each other.

The leading axis runs over the decrements from one state. See Bowers and others, Actuarial
Mathematics (1997), chapter 10.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..numerics.panels import build_gauss_rule
from ..variation import Variation
from .annual import AnnualModel
from .collocation import FASTEST
from .forces import Forces, Move, RateForces
from .lives import Lives
from .model import Fractional, Model


def convert_to_dependent_rates(independent: Array, fractional: Fractional) -> Array:
    """Each decrement has a constant force, or is uniform over the year in its own single table.

    At constant force q_j = q ln p'_j / ln p. If uniform, q_j = q'_j ∫ Π_{k≠j} (1 - s q'_k) ds.
    """
    if fractional == "udd":
        shares, weights, _ = build_gauss_rule(len(independent))
        staying = 1 - independent[..., None] * shares
        return independent * ((staying.prod(axis=0) / staying) @ weights)
    with np.errstate(divide="ignore"):
        forces = np.minimum(-np.log1p(-independent), FASTEST)
    return -np.expm1(-forces.sum(axis=0)) * _divide_by_total(forces)


def convert_to_independent_rates(dependent: Array) -> Array:
    """q'_j = 1 - p^(q_j / q), exact if the forces keep their proportions through the year."""
    return 1 - np.maximum(1 - dependent.sum(axis=0), 0) ** _divide_by_total(dependent)


def compute_single_decrement_rates(model: Model, lives: Lives) -> Array:
    """The independent one-year rate of each move, in a model with one live state."""
    forces = model.forces.independent if isinstance(model.forces, CompetingForces) else model.forces
    if isinstance(model, AnnualModel) and forces is model.forces:
        return convert_to_independent_rates(model.probabilities(lives))
    assert isinstance(forces, RateForces)
    return replace(forces, scale="q").at(lives)


def _divide_by_total(parts: Array) -> Array:
    total = parts.sum(axis=0)
    return parts / np.where(total > 0, total, 1)


@dataclass(frozen=True)
class CompetingForces(Forces):
    """The dependent probabilities of moves that are given as independent rates."""

    independent: Forces
    moves: tuple[Move, ...]
    fractional: Fractional

    def at(self, lives: Lives) -> Array:
        values = self.independent.at(lives)
        for state in {left for left, _ in self.moves}:
            exits = [move for move, (left, _) in enumerate(self.moves) if left == state]
            values[exits] = convert_to_dependent_rates(values[exits], self.fractional)
        return values

    def of_exits(self, moves: list[int], lives: Lives, strict: bool = True) -> Array:
        return convert_to_dependent_rates(
            self.independent.of_exits(moves, lives, strict), self.fractional
        )

    @property
    def parts(self) -> tuple[Forces, ...]:
        return (self.independent,)

    def under(self, variation: Variation) -> Forces:
        return replace(self, independent=self.independent.under(variation))
