"""The parts from which a trend model is declared.

A model's predictor, ln m or logit q, is a sum of terms. Each term is an effect, with a parameter
for each age, year or cohort, times a loading that is either fixed or fitted by age.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..arrays import Array
from .population import Population, find_cohorts

Axis = Literal["age", "year", "cohort"]
Shape = Callable[[Population, Array, Array], Array]
"""A fixed loading at some ages and years."""


def level(population: Population, age: Array, year: Array) -> Array:
    return np.ones(age.shape)


def age_slope(population: Population, age: Array, year: Array) -> Array:
    return age - population.ages.mean()


def falling_age_slope(population: Population, age: Array, year: Array) -> Array:
    return -age_slope(population, age, year)


def age_curvature(population: Population, age: Array, year: Array) -> Array:
    return age_slope(population, age, year) ** 2 - population.ages.var()


def year_slope(population: Population, age: Array, year: Array) -> Array:
    return year - population.years.mean()


@dataclass(frozen=True)
class Effect:
    """A parameter for each value on an axis."""

    name: str
    axis: Axis
    zero_moments: int = 0
    """Constraints: 1 makes it sum to zero, 2 also takes out its slope, and 3 its curvature."""
    penalty: float = 0.0
    """The weight, beside the deviance, of its squared differences of order `penalty_order`."""
    penalty_order: int = 0

    def locate(self, age: Array, year: Array) -> Array:
        """Where cells lie on this effect's axis."""
        if self.axis == "cohort":
            return find_cohorts(age, year)
        return age if self.axis == "age" else year


@dataclass(frozen=True)
class Term:
    """An effect times a loading."""

    effect: Effect
    loading: Shape | Effect = level
    """An effect here is by age, and is scaled to sum to 1."""


@dataclass(frozen=True)
class Predictor:
    """A sum of terms: ln m with Poisson deaths, or logit q with binomial deaths."""

    terms: tuple[Term, ...]
    logit: bool = False

    @property
    def effects(self) -> list[Effect]:
        parts = (part for term in self.terms for part in (term.loading, term.effect))
        return [part for part in parts if isinstance(part, Effect)]

    def list_names(self, axis: Axis) -> list[str]:
        return [effect.name for effect in self.effects if effect.axis == axis]


def convert_to_log_m(predictor: Array, logit: bool) -> Array:
    """For a logit, m = q / (1 - q/2), as initial exposure is central plus half the deaths."""
    return -np.logaddexp(-predictor, -np.log(2)) if logit else predictor


def convert_to_q(m: Array, logit: bool) -> Array:
    return m / (1 + m / 2) if logit else -np.expm1(-m)
