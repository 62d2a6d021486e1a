"""How far a curve lies from the data, with the slopes that a step of Fisher scoring needs."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from ...arrays import Array
from ..experience import Experience

TINY = 1e-100
LOG_MU_RANGE = (-200.0, 30.0)
"""Keeps trial steps finite. No fit that converges comes near either end."""


def telling(experience: Experience) -> Array:
    """Flags the cells that bound the rate both ways: with events and, if binomial, survivors."""
    events = experience.events
    return (events > 0) & ~(experience.initial & (events >= experience.exposure_years))


@dataclass(frozen=True)
class Tangent:
    """A curve's fit, and its neighbourhood. Every array may have a leading axis of curves."""

    expected: Array
    deviance: Array
    residuals: Array
    """For each cell: (events - expected) / √variance."""
    slopes: Array
    """For each part: the derivative of its cell's expected events, over √variance."""


@dataclass(frozen=True)
class Likelihood:
    """Poisson, or binomial on initial exposure with q = 1 - exp(-mu), as a function of log mu."""

    experience: Experience
    known_scale: ClassVar[bool] = True

    def start(self) -> float:
        return float(np.log(self.experience.events.sum() / self.experience.exposure_years.sum()))

    def tangent(self, values: Array) -> Tangent:
        data = self.experience
        mu = np.exp(np.minimum(np.maximum(values, LOG_MU_RANGE[0]), LOG_MU_RANGE[1]))
        expected = data.expected(-np.expm1(-mu) if data.initial else mu) + TINY
        slopes, variance = mu * data.part_exposure_years, expected
        deviance = self._saturated - np.log(expected) @ data.events
        if data.initial:
            surviving = np.exp(-mu)
            survivors = data.expected(surviving) + TINY
            slopes, variance = slopes * surviving, expected * survivors / (expected + survivors)
            deviance = deviance - np.log(survivors) @ (data.exposure_years - data.events)
        else:
            deviance = deviance + expected.sum(axis=-1)
        return self._scaled(expected, 2 * deviance, slopes, variance)

    def objective(self, tangent: Tangent) -> float:
        """Σ N ln mu - R mu, or Σ N ln q + (R - N) ln(1 - q)."""
        exposure, events = self.experience.exposure_years, self.experience.events
        counts = exposure if self.experience.initial else events
        return float(self._saturated - counts @ np.log(exposure + TINY) - tangent.deviance / 2)

    @cached_property
    def _saturated(self) -> float:
        events = self.experience.events
        if not self.experience.initial:
            return float(events @ np.log(events + TINY) - events.sum())
        survivors = np.maximum(self.experience.exposure_years - events, 0)
        return float(events @ np.log(events + TINY) + survivors @ np.log(survivors + TINY))

    def _scaled(self, expected: Array, deviance: Array, slopes: Array, variance: Array) -> Tangent:
        data, weight = self.experience, 1 / np.sqrt(variance)
        by_part = weight[..., data.part_cell] if data.banded else weight
        return Tangent(expected, deviance, (data.events - expected) * weight, slopes * by_part)


@dataclass(frozen=True)
class Squares(Likelihood):
    """Σ w (crude - fitted)², with w = exposure / mean exposure, as a function of the rate."""

    known_scale: ClassVar[bool] = False

    def start(self) -> float:
        return float(np.exp(super().start()))

    def tangent(self, values: Array) -> Tangent:
        data = self.experience
        expected = data.expected(values)
        deviance = np.asarray((data.events - expected) ** 2 @ (1 / self.variance))
        return self._scaled(expected, deviance, data.part_exposure_years, self.variance)

    def objective(self, tangent: Tangent) -> float:
        return float(tangent.deviance)

    @cached_property
    def variance(self) -> Array:
        """What the weights take the variance of each cell's events to be, up to a factor."""
        return self.experience.exposure_years * self.experience.exposure_years.mean() + TINY
