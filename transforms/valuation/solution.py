"""The interface that the Markov and semi-Markov solvers share."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..multistate.model import Model
from .contract import Contract
from .timeline import PaymentTimeline


@dataclass(frozen=True)
class ReservePoints:
    """Lives of a timeline, each at a time since entry, in a state, for a duration."""

    life: Array
    t: Array
    state: Array
    duration: Array

    @classmethod
    def of(
        cls, life: ArrayLike, t: ArrayLike, state: ArrayLike, duration: ArrayLike
    ) -> "ReservePoints":
        columns = (life, np.asarray(t, float), state, np.asarray(duration, float))
        return cls(*(column.ravel() for column in np.broadcast_arrays(*columns)))

    def __add__(self, other: "ReservePoints") -> "ReservePoints":
        return ReservePoints(*map(np.append, vars(self).values(), vars(other).values()))

    def __getitem__(self, index: Array) -> "ReservePoints":
        return ReservePoints(*(column[index] for column in vars(self).values()))


class ContractSolution(ABC):
    """A contract's streams, valued for some entry ages. Every value is discounted to entry."""

    contract: Contract
    model: Model
    line: PaymentTimeline

    @abstractmethod
    def values(self, cases: ReservePoints) -> Array:
        """The expected value of each stream's payments still to come: (*draws, cases, streams).

        That is after any payment in arrears at the case's time, and before any in advance.
        """

    @abstractmethod
    def variances(self, cases: ReservePoints, weights: Array) -> Array:
        """The variance of the weighted sum of those payments."""

    @abstractmethod
    def occupancy(self) -> Array:
        """For a single entry age: the lives in each state at the start of each step."""

    @abstractmethod
    def expected_payments(self, discounted: bool) -> Array:
        """For a single entry age: what arises in each step, of shape (steps, streams)."""

    @property
    def strained(self) -> bool:
        """Whether the values may fall short of four significant figures."""
        return False

    def entrants(self) -> tuple[ReservePoints, Array]:
        """Each life in each state that has members at entry, and the head counts."""
        contract, states = self.contract, np.flatnonzero(self.contract.start)
        lives = np.arange(len(self.line.counts))[:, None]
        return ReservePoints.of(lives, 0, states, contract.start_duration), contract.start[states]

    def at_entry(self) -> Array:
        """The value of each stream: (*draws, lives, streams)."""
        cases, counts = self.entrants()
        values = self.values(cases)
        return counts @ values.reshape(*values.shape[:-2], -1, len(counts), values.shape[-1])
