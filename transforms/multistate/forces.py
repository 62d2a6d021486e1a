"""What drives a model's moves: an intensity, or a one-year probability, for each."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...errors import InputError
from ..arrays import Array
from ..rates.domain import SLACK, Points
from ..rates.rate import Rate, Scale
from ..variation import Variation
from .lives import Lives

Move = tuple[int, int]
"""The positions of the state left and the state reached."""


class Forces(ABC):
    """Subclass this to drive a model by something other than rates."""

    @abstractmethod
    def at(self, lives: Lives) -> Array:
        """Valid values, of shape (moves, *draws, *lives.shape)."""

    def of_exits(self, moves: list[int], lives: Lives, strict: bool = True) -> Array:
        """The values of the moves out of one state. Unless `strict`, they may be NaN or invalid."""
        return self.at(lives)[moves]

    def flag_defined(self, moves: list[int], lives: Lives) -> Array:
        """Whether the moves out of one state have values for each life."""
        return ~np.isnan(self.of_exits(moves, lives, strict=False).sum(axis=0))

    @property
    def parts(self) -> tuple["Forces", ...]:
        """The forces that these are made from."""
        return ()

    @property
    def uncertain(self) -> bool:
        return any(part.uncertain for part in self.parts)

    @property
    def from_prevalence(self) -> bool:
        """Whether a stress on a rate derives these again."""
        return any(part.from_prevalence for part in self.parts)

    def under(self, variation: Variation) -> "Forces":
        return self


@dataclass(frozen=True)
class RateForces(Forces):
    """A rate for each move."""

    rates: tuple[Rate, ...]
    scale: Scale

    def at(self, lives: Lives) -> Array:
        return self.of_exits(list(range(len(self.rates))), lives)

    def of_exits(self, moves: list[int], lives: Lives, strict: bool = True) -> Array:
        values = self._each(moves, lives, lambda rate, at: rate.lookup(self.scale, at))
        most = 1 if self.scale == "q" else np.inf
        if not strict or 0 <= values.min(initial=0) <= values.max(initial=0) <= most:
            return values
        # The rates' own checks are slower, but say what is wrong.
        return self._each(moves, lives, lambda rate, at: getattr(rate, self.scale)(at))

    def _each(self, moves: list[int], lives: Lives, read: Callable[[Rate, Points], Array]) -> Array:
        values, faults = [], []
        for rate in (self.rates[move] for move in moves):
            try:
                values.append(read(rate, lives.for_rate(rate)))
            except InputError as error:
                name = f"'{rate.name}'"
                faults += [fault if name in fault else f"{name}: {fault}" for fault in error.faults]
        if faults:
            raise InputError(*faults)
        return np.array(np.broadcast_arrays(*values))

    @property
    def uncertain(self) -> bool:
        return any(rate.uncertain for rate in self.rates)

    def under(self, variation: Variation) -> Forces:
        return replace(self, rates=tuple(rate.under(variation) for rate in self.rates))


@dataclass(frozen=True, eq=False)
class TabulatedForces(Forces):
    """Probabilities read from matrices of shape (*draws, ages, [years,] states, states)."""

    matrices: Array
    moves: tuple[Move, ...]
    first_age: float
    first_year: float | None = None
    rebuild: Callable[[Variation], Array] | None = None
    """Gives the matrices under a variation."""
    varies: bool = False

    def at(self, lives: Lives) -> Array:
        cell = [lives.age - self.first_age]
        if self.first_year is not None and lives.year is not None:
            cell.append(np.maximum(lives.year - self.first_year, 0))
        index = [np.floor(offset + SLACK).astype(int) for offset in cell]
        return np.stack([self.matrices[..., *index, j, k] for j, k in self.moves])

    @property
    def uncertain(self) -> bool:
        return self.varies

    @property
    def from_prevalence(self) -> bool:
        return self.rebuild is not None

    def under(self, variation: Variation) -> Forces:
        return self if self.rebuild is None else replace(self, matrices=self.rebuild(variation))
