"""Simulated figures that carry their standard errors through arithmetic."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field

import numpy as np

from ..arrays import Array


@dataclass(frozen=True)
class SimulatedValue:
    """A value, and to first order what each simulated path adds to its error.

    Figures from the same paths are therefore correlated as they should be, as in a difference of
    two costs or a ratio of one to another.
    """

    value: float
    errors: Mapping[Hashable, Array] = field(default_factory=dict)
    """One array for each independent set of paths."""

    @classmethod
    def mean(
        cls, paths: Hashable, results: Array, repeats: Array | None = None
    ) -> "SimulatedValue":
        """The mean over the paths so named, each of which may stand for several equal ones."""
        repeats = np.ones(len(results)) if repeats is None else repeats
        count = float(repeats.sum())
        value = float(repeats @ results) / count
        return cls(value, {paths: (results - value) * np.sqrt(repeats / count / (count - 1))})

    @property
    def se(self) -> float:
        return float(np.sqrt(sum(error @ error for error in self.errors.values())))

    def __add__(self, other: "SimulatedValue | float") -> "SimulatedValue":
        other = _convert_to_simulated(other)
        return self._combine(other, self.value + other.value, 1, 1)

    def __sub__(self, other: "SimulatedValue | float") -> "SimulatedValue":
        return self + other * -1

    def __mul__(self, other: "SimulatedValue | float") -> "SimulatedValue":
        other = _convert_to_simulated(other)
        return self._combine(other, self.value * other.value, other.value, self.value)

    def __truediv__(self, other: "SimulatedValue | float") -> "SimulatedValue":
        other = _convert_to_simulated(other)
        ratio = self.value / other.value
        return self._combine(other, ratio, 1 / other.value, -ratio / other.value)

    def _combine(
        self, other: "SimulatedValue", value: float, own: float, theirs: float
    ) -> "SimulatedValue":
        """A function of two estimates, from its value and its slope in each."""
        errors = {paths: own * error for paths, error in self.errors.items()}
        for paths, error in other.errors.items():
            errors[paths] = errors.get(paths, 0) + theirs * error
        return SimulatedValue(value, errors)


def _convert_to_simulated(value: SimulatedValue | float) -> SimulatedValue:
    return value if isinstance(value, SimulatedValue) else SimulatedValue(value)
