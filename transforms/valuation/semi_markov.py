"""Contracts whose rates or payments depend on the time spent in a state, by the cohort scheme."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..multistate.cohort_payments import Amounts, Due, Payment, SpellAnnuity, SpellLumpSum
from ..multistate.cohorts import Spells, Start, follow
from ..multistate.model import Model
from .contract import Contract
from .solution import ContractSolution, ReservePoints
from .streams import Stream
from .timeline import PaymentTimeline, merge_close_times

_Key = tuple[int, float, float]


def _list_keys(cases: ReservePoints) -> list[_Key]:
    columns = (cases.state, cases.t.round(9), cases.duration.round(9))
    return list(zip(*(column.tolist() for column in columns), strict=True))


@dataclass(frozen=True)
class SemiMarkovSolution(ContractSolution):
    """For a single entry age. It can value the entrants and the `wanted` cases, and no others."""

    contract: Contract
    model: Model
    line: PaymentTimeline
    wanted: ReservePoints | None = None
    rough: bool = False

    @cached_property
    def _cases(self) -> ReservePoints:
        entrants = self.entrants()[0]
        return entrants if self.wanted is None else entrants + self.wanted

    @cached_property
    def _positions(self) -> dict[_Key, int]:
        return {
            key: position for position, key in enumerate(dict.fromkeys(_list_keys(self._cases)))
        }

    def _locate(self, cases: ReservePoints) -> list[int]:
        return [self._positions[key] for key in _list_keys(cases)]

    @cached_property
    def spells(self) -> Spells:
        cases, line = self._cases, self.line
        cases = cases[np.unique(self._locate(cases), return_index=True)[1]]
        starts = list(map(Start, cases.state.tolist(), cases.t, cases.duration))
        times = merge_close_times(np.append(line.start, cases.t), line.term[0])
        limits = np.unique([stream.paid_durations for stream in self.contract.streams])
        return follow(
            self.model,
            self.contract.lives(line.entry_age[0]),
            times,
            starts,
            durations=limits[(limits > 0) & np.isfinite(limits)],
            fine=not self.rough,
            states=self._find_states(self.contract.timed_states),
            claims=[self._find_states(claim) for claim in self.contract.claims],
        )

    def _find_states(self, names: frozenset[str]) -> tuple[int, ...]:
        return tuple(j for j, state in enumerate(self.model.states) if state in names)

    @property
    def strained(self) -> bool:
        return self.spells.grid.strained

    def _compute_amounts(self, stream: Stream, weight: float, discounted: bool = True) -> Amounts:
        age, term = self.line.entry_age[0], self.line.term[0]

        def amounts(t: Array, duration: Array) -> Array:
            paid = weight * stream.amount(age, term, t)
            if stream.depends_on_duration:
                paid = paid * stream.covers_stay(t, duration)
            return paid * self.contract.interest.discount(
                stream.find_payment_time(age, t) * discounted
            )

        return amounts

    def _compute_payments(self, stream: Stream, amounts: Amounts) -> Iterator[Payment]:
        states = np.flatnonzero(stream.flag_states(self.model.states)).tolist()
        if stream.payment_timing == "continuous":
            return (SpellAnnuity(state, amounts) for state in states)
        if stream.payment_timing != "move":
            return (Due(state, self.line.start, amounts) for state in states)
        if stream.depends_on_duration:
            first, last = stream.paid_durations
            rate = _scale_amounts(amounts, 1 / (last - first))
            return (SpellAnnuity(state, rate) for state in states)
        moves = np.flatnonzero(stream.flag_moves(self.model)).tolist()
        return (SpellLumpSum(move, amounts) for move in moves)

    def _value_due_now(
        self, stream: Stream, cases: ReservePoints, discounted: bool = True
    ) -> Array:
        """Payments in advance at a case's own time, which the scheme leaves out."""
        paid = stream.flag_states(self.model.states)[cases.state] * (
            stream.payment_timing == "advance"
        )
        return paid * self._compute_amounts(stream, 1.0, discounted)(cases.t, cases.duration)

    @cached_property
    def _future_values(self) -> list[Array]:
        return [
            self.spells.value(
                list(self._compute_payments(stream, self._compute_amounts(stream, 1.0)))
            )
            for stream in self.contract.streams
        ]

    def values(self, cases: ReservePoints) -> Array:
        place = self._locate(cases)
        columns = zip(self.contract.streams, self._future_values, strict=True)
        values = [
            later[..., place] + self._value_due_now(stream, cases) for stream, later in columns
        ]
        return np.stack(np.broadcast_arrays(*values), axis=-1)

    def variances(self, cases: ReservePoints, weights: Array) -> Array:
        payments = [
            payment
            for weight, stream in zip(weights, self.contract.streams, strict=True)
            if weight
            for payment in self._compute_payments(stream, self._compute_amounts(stream, weight))
        ]
        return self.spells.variance(payments)[self._locate(cases)]

    def occupancy(self) -> Array:
        entrants, counts = self.entrants()
        numbers = np.tensordot(counts, self.spells.occupancy(self._locate(entrants)), axes=1)
        return numbers @ np.equal.outer(self.model.states, self.contract.states)

    def expected_payments(self, discounted: bool) -> Array:
        (entrants, counts), columns = self.entrants(), []
        for stream in self.contract.streams:
            payments = list(
                self._compute_payments(stream, self._compute_amounts(stream, 1.0, discounted))
            )
            later = counts @ [self.spells.by_step(payments, i) for i in self._locate(entrants)]
            if stream.payment_timing == "advance":
                columns.append(np.append(counts @ self._value_due_now(stream, entrants), later))
            else:
                columns.append(np.append(later, 0))
        return np.stack(columns, axis=1)


def _scale_amounts(amounts: Amounts, factor: float) -> Amounts:
    return lambda t, duration: factor * amounts(t, duration)
