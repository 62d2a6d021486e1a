"""The likelihood of counted events: Poisson on central exposure, binomial on initial."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from ..arrays import Array

TINY = 1e-100
"""Added to a count that may be zero, before its logarithm is taken or it divides another."""


@dataclass(frozen=True)
class Likelihood:
    """Events N in exposure R, as evidence about their expected number E.

    Cells run along the last axis, and `expected` may have further axes before it, one for each
    fit of a batch. Counts need not be whole. No result includes a variance factor.
    """

    events: Array
    exposure: Array
    """In years if Poisson, and in lives at the start of the year if binomial."""
    binomial: bool = False

    def compute_variances(self, expected: Array) -> Array:
        """The variance of each cell's events: E, or E (1 - E/R) if binomial."""
        if not self.binomial:
            return expected
        return expected * (1 - expected / self._divisor)

    def compute_kernels(self, expected: Array) -> Array:
        """Each cell's log-likelihood without its constant.

        That is N ln(E/R) - E, or N ln(E/R) + (R - N) ln(1 - E/R) if binomial.
        """
        rate = expected / self._divisor
        rest = scipy.special.xlogy(self._survivors, 1 - rate) if self.binomial else -expected
        return scipy.special.xlogy(self.events, rate) + rest

    def compute_log_probabilities(self, expected: Array) -> Array:
        """Each cell's log-likelihood with its constant, as information criteria need."""
        if self.binomial:
            lives = self.events + self._survivors
            ways = scipy.special.gammaln(lives + 1) - scipy.special.gammaln(self._survivors + 1)
        else:
            ways = scipy.special.xlogy(self.events, self._divisor)
        return ways - scipy.special.gammaln(self.events + 1) + self.compute_kernels(expected)

    def compute_deviances(self, expected: Array) -> Array:
        """Twice each cell's log-likelihood ratio to a perfect fit."""
        if self.binomial:
            rest = _weigh_log_ratio(self._survivors, self.exposure - expected)
            return 2 * (_weigh_log_ratio(self.events, expected) + rest)
        return 2 * (_weigh_log_ratio(self.events, expected) - self.events + expected)

    def sum_deviances(self, expected: Array, expected_survivors: Array | None = None) -> Array:
        """The total deviance, in the quick form that a scoring loop needs. E must be positive.

        A binomial caller may give R - E, if it can compute that without cancellation.
        """
        half = self._saturated - np.log(expected) @ self.events
        if not self.binomial:
            return 2 * (half + expected.sum(axis=-1))
        if expected_survivors is None:
            expected_survivors = self.exposure - expected
        return 2 * (half - np.log(expected_survivors) @ self._survivors)

    def convert_deviance_to_kernel(self, deviance: float) -> float:
        """The sum of `compute_kernels` for a fit that has this total deviance."""
        counts = self.exposure if self.binomial else self.events
        return float(self._saturated - counts @ np.log(self.exposure + TINY) - deviance / 2)

    @cached_property
    def _divisor(self) -> Array:
        """The exposure, with 1 in place of 0: such a cell expects no events."""
        return np.where(self.exposure > 0, self.exposure, 1)

    @cached_property
    def _survivors(self) -> Array:
        return np.maximum(self.exposure - self.events, 0)

    @cached_property
    def _saturated(self) -> float:
        """The part of half the deviance that does not depend on the fit."""
        events, survivors = self.events, self._survivors
        rest = survivors @ np.log(survivors + TINY) if self.binomial else -events.sum()
        return float(events @ np.log(events + TINY) + rest)


def _weigh_log_ratio(actual: Array, expected: Array) -> Array:
    with np.errstate(all="ignore"):
        return np.where(actual > 0, actual * np.log(actual / expected), 0)
