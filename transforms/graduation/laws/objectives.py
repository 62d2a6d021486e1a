"""What a law is fitted to maximise or minimise (Forfar, McCutcheon and Wilkie, 1988)."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from ...arrays import Array
from ...numerics.likelihood import Likelihood
from ..experience import Experience

ObjectiveName = Literal[
    "poisson", "binomial", "normal", "minimum_chi_square", "gamma", "least_squares"
]
_LIKELIHOODS = ("poisson", "gamma", "binomial")
_LOSS_FACTORS = {"normal": -0.5, "minimum_chi_square": 0.5}
_TINY = 1e-300


@dataclass(frozen=True)
class Objective:
    """A function of each cell's expected events E, given its events N and exposure R.

    With V the variance of N, which is E on central exposure and E (1 - E/R) on initial:

    - poisson: maximise the sum of N ln(E/R) - E
    - gamma: the same, over the cells with events
    - binomial: maximise the sum of N ln(E/R) + (R - N) ln(1 - E/R)
    - normal: maximise minus the sum of ln(V/R) + (N - E)^2 / V
    - minimum_chi_square: minimise the sum of (N - E)^2 / V
    - least_squares: minimise the sum of w (N/R - E/R)^2, with w = R / mean(R)
    """

    name: ObjectiveName
    experience: Experience
    """On the kind of exposure that the objective needs."""

    @classmethod
    def of(cls, name: ObjectiveName | None, experience: Experience) -> "Objective":
        name = name or ("binomial" if experience.initial else "poisson")
        if name in _LIKELIHOODS:
            experience = experience.convert_exposure(initial=name == "binomial")
        if name == "gamma":
            experience = experience.without(experience.events == 0)
        return cls(name, experience)

    @cached_property
    def used(self) -> Array:
        return self.experience.exposed

    @cached_property
    def events(self) -> Array:
        return self.experience.events[self.used]

    @cached_property
    def exposure(self) -> Array:
        return self.experience.exposure_years[self.used]

    @cached_property
    def likelihood(self) -> Likelihood:
        return Likelihood(self.events, self.exposure, binomial=self.experience.initial)

    def compute_value(self, expected: Array) -> float:
        """The quantity in the class's description. `expected` covers the cells used."""
        if self.name in _LIKELIHOODS:
            return float(self.likelihood.compute_kernels(expected).sum())
        squares = (self.events - expected) ** 2
        if self.name == "least_squares":
            return float((squares / self.exposure).sum() / self.exposure.mean())
        variance = np.maximum(self.likelihood.compute_variances(expected), _TINY)
        if self.name == "minimum_chi_square":
            return float((squares / variance).sum())
        # The normal likelihood grows without limit as a rate with no events falls to zero.
        terms = -np.log(variance / self.exposure) - squares / variance
        return float(np.where(expected > 0, terms, np.nan).sum())

    def compute_loss(self, expected: Array) -> float:
        """The objective on the scale of minus a log-likelihood; infinite where it is undefined."""
        if self.name == "least_squares":
            factor = self.exposure.mean() / (2 * self._mean_rate)
        else:
            factor = _LOSS_FACTORS.get(self.name, -1.0)
        loss = factor * self.compute_value(expected)
        return loss if math.isfinite(loss) else np.inf

    def differentiate_loss(self, expected: Array) -> tuple[Array, Array]:
        """In each cell's expected events: the slope, and the expected second derivative."""
        excess = expected - self.events
        if self.name == "least_squares":
            weights = 1 / (self.exposure * self._mean_rate)
            return excess * weights, weights
        variance = self.likelihood.compute_variances(expected)
        weights = (variance > _TINY) / np.maximum(variance, _TINY)
        if self.name in _LIKELIHOODS:
            return excess * weights, weights
        variance_slope = 1 - 2 * expected / self.exposure if self.experience.initial else 1
        pull = weights * (self.name == "normal") - (excess * weights) ** 2
        return excess * weights + pull * variance_slope / 2, weights

    @cached_property
    def _mean_rate(self) -> float:
        return self.events.sum() / self.exposure.sum()
