"""What a law is fitted to maximise or minimise (Forfar, McCutcheon and Wilkie, 1988)."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
import scipy

from ...arrays import Array
from ..experience import Experience

ObjectiveName = Literal[
    "poisson", "binomial", "normal", "minimum_chi_square", "gamma", "least_squares"
]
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
        if name in ("poisson", "gamma", "binomial"):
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

    def compute_value(self, expected: Array) -> float:
        """The quantity in the class's description. `expected` covers the cells used."""
        events, exposure = self.events, self.exposure
        rate, squares = expected / exposure, (events - expected) ** 2
        variance = np.maximum(self.variance(expected), _TINY)
        match self.name:
            case "poisson" | "gamma":
                terms = scipy.special.xlogy(events, rate) - expected
            case "binomial":
                terms = scipy.special.xlogy(events, rate) + scipy.special.xlogy(
                    exposure - events, 1 - rate
                )
            case "normal":  # It grows without limit as a rate with no events falls to zero.
                terms = np.where(
                    rate > 0, -np.log(variance / exposure) - squares / variance, np.nan
                )
            case "minimum_chi_square":
                terms = squares / variance
            case "least_squares":
                terms = squares / (exposure * exposure.mean())
        return float(terms.sum())

    def loss(self, expected: Array) -> float:
        """The objective on the scale of minus a log-likelihood; infinite where it is undefined."""
        if self.name == "least_squares":
            factor = self.exposure.mean() / (2 * self._mean_rate)
        else:
            factor = {"normal": -0.5, "minimum_chi_square": 0.5}.get(self.name, -1.0)
        loss = factor * self.compute_value(expected)
        return loss if np.isfinite(loss) else np.inf

    def slope(self, expected: Array) -> Array:
        """The derivative of the loss in each cell's expected events."""
        excess, weight = expected - self.events, self.weight(expected)
        if self.name not in ("normal", "minimum_chi_square"):
            return excess * weight
        variance_slope = 1 - 2 * expected / self.exposure if self.experience.initial else 1
        pull = weight * (self.name == "normal") - (excess * weight) ** 2
        return excess * weight + pull * variance_slope / 2

    def weight(self, expected: Array) -> Array:
        """The loss's expected second derivative in each cell's expected events."""
        if self.name == "least_squares":
            return 1 / (self.exposure * self._mean_rate)
        variance = self.variance(expected)
        return np.where(variance > _TINY, 1 / np.maximum(variance, _TINY), 0)

    def variance(self, expected: Array) -> Array:
        return expected * (1 - expected / self.exposure) if self.experience.initial else expected

    @cached_property
    def _mean_rate(self) -> float:
        return self.events.sum() / self.exposure.sum()
