"""How far a smooth curve lies from the data, with the slopes that a step of scoring needs."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from ...arrays import Array
from ...numerics.likelihood import TINY, Likelihood
from ..experience import Experience

LOG_MU_RANGE = (-200.0, 30.0)
"""Keeps trial steps finite. No fit that converges comes near either end."""


def flag_informative_cells(experience: Experience) -> Array:
    """The cells that bound the rate both ways: with events and, if binomial, survivors."""
    events = experience.events
    return (events > 0) & ~(experience.initial & (events >= experience.exposure_years))


@dataclass(frozen=True)
class Tangent:
    """A curve's fit, and its slope there. Every array may have a leading axis of curves."""

    expected: Array
    deviance: Array
    residuals: Array
    """For each cell: (events - expected) / √variance."""
    slopes: Array
    """For each part: the derivative of its cell's expected events, over √variance."""


@dataclass(frozen=True)
class Misfit:
    """The deviance as a function of log mu. On initial exposure, q = 1 - exp(-mu)."""

    experience: Experience
    known_scale: ClassVar[bool] = True

    def estimate_level(self) -> float:
        """The constant curve from which a fit starts."""
        return float(np.log(self.experience.events.sum() / self.experience.exposure_years.sum()))

    def compute_tangent(self, values: Array) -> Tangent:
        """The fit of a curve that takes these values at the experience's parts."""
        data = self.experience
        mu = np.exp(np.minimum(np.maximum(values, LOG_MU_RANGE[0]), LOG_MU_RANGE[1]))
        expected = data.expected(-np.expm1(-mu) if data.initial else mu) + TINY
        slopes, variance, survivors = mu * data.part_exposure_years, expected, None
        if data.initial:
            surviving = np.exp(-mu)
            survivors = data.expected(surviving) + TINY
            slopes, variance = slopes * surviving, expected * survivors / (expected + survivors)
        deviance = self._likelihood.sum_deviances(expected, survivors)
        return self._standardise(expected, deviance, slopes, variance)

    def report_objective(self, tangent: Tangent) -> float:
        """Σ N ln mu - R mu, or Σ N ln q + (R - N) ln(1 - q)."""
        return self._likelihood.convert_deviance_to_kernel(float(tangent.deviance))

    @cached_property
    def _likelihood(self) -> Likelihood:
        data = self.experience
        return Likelihood(data.events, data.exposure_years, data.initial)

    def _standardise(
        self, expected: Array, deviance: Array, slopes: Array, variance: Array
    ) -> Tangent:
        data, weight = self.experience, 1 / np.sqrt(variance)
        by_part = weight[..., data.part_cell] if data.banded else weight
        return Tangent(expected, deviance, (data.events - expected) * weight, slopes * by_part)


@dataclass(frozen=True)
class SquaredMisfit(Misfit):
    """Σ w (crude - fitted)², with w = exposure / mean exposure, as a function of the rate."""

    known_scale: ClassVar[bool] = False

    def estimate_level(self) -> float:
        return float(np.exp(super().estimate_level()))

    def compute_tangent(self, values: Array) -> Tangent:
        data = self.experience
        expected = data.expected(values)
        deviance = np.asarray((data.events - expected) ** 2 @ (1 / self.variance))
        return self._standardise(expected, deviance, data.part_exposure_years, self.variance)

    def report_objective(self, tangent: Tangent) -> float:
        return float(tangent.deviance)

    @cached_property
    def variance(self) -> Array:
        """What the weights take the variance of each cell's events to be, up to a factor."""
        return self.experience.exposure_years * self.experience.exposure_years.mean() + TINY
