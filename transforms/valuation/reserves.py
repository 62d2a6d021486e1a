"""Reserves, cash flows and the other figures of a contract at one entry age."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...errors import InputError
from ..arrays import Array
from ..multistate.annual import AnnualModel
from ..rates.domain import SLACK
from .contract import Contract
from .markov import MarkovSolution
from .premium_split import split_premium_by_thiele, split_premium_over_years
from .premiums import UNCLOSED, EquivalencePremium, PresentValues
from .solution import ContractSolution, ReservePoints
from .solver import solve_contract
from .timeline import list_anniversaries

USUAL_DURATIONS = (0.25, 0.5, 1.0, 2.0, 5.0)
_FEW_LEFT = 1e-4
"""The discounted share of lives below which a retrospective reserve has under eight digits."""


@dataclass(frozen=True)
class EntryValuation:
    contract: Contract
    entry_age: float
    durations: Sequence[float] | None = None
    """The years in a state at which reserves are given, where they depend on it."""

    @cached_property
    def times(self) -> Array:
        ages = np.array([self.entry_age])
        _raise_obstacles(self.contract.find_obstacles(ages))
        return list_anniversaries(float(self.contract.terms(ages)[0]))

    @cached_property
    def cases(self) -> ReservePoints:
        """Each state at each anniversary, with every duration that a life can have reached."""
        contract, rows = self.contract, []
        annual = isinstance(contract.model, AnnualModel)
        wanted = self.durations or [d for d in USUAL_DURATIONS if d >= 1 or not annual]
        starts = np.array(contract.states)[contract.start > 0].tolist()
        running = frozenset().union(*map(contract.find_spell, starts))
        for t in self.times.tolist():
            for position, state in enumerate(contract.states):
                durations = {0.0}
                if state in contract.timed_states:
                    longest = t + contract.start_duration
                    durations |= {d for d in wanted if d <= longest + SLACK}
                    durations |= {longest} if state in running else set()
                rows += [(t, position, duration) for duration in sorted(durations)]
        times, states, durations = zip(*rows, strict=True)
        return ReservePoints.of(0, times, states, durations)

    @cached_property
    def a_year_on(self) -> ReservePoints:
        """The same lives at the next anniversary, if they have not moved."""
        now = self.cases
        t = np.minimum(np.floor(now.t + SLACK) + 1, self.times[-1])
        return ReservePoints(
            now.life, t, now.state, np.where(self._is_timed, now.duration + t - now.t, 0)
        )

    @cached_property
    def _is_timed(self) -> Array:
        return np.isin(self.contract.states, list(self.contract.timed_states))[self.cases.state]

    @cached_property
    def solution(self) -> ContractSolution:
        wanted = self.cases if self.contract.all_continuous else self.cases + self.a_year_on
        return solve_contract(self.contract, np.array([self.entry_age]), wanted)

    @cached_property
    def at_entry(self) -> Array:
        """The value of each stream."""
        return self.solution.at_entry()[0]

    @cached_property
    def price(self) -> EquivalencePremium:
        price = EquivalencePremium(self.contract, self._total_streams(self.at_entry, np.zeros(())))
        _raise_obstacles(price.find_obstacles())
        return price

    @cached_property
    def loss(self) -> Array:
        """The weight of each stream in the loss: benefits less net premiums."""
        columns = self.contract.columns
        return columns("benefit") - self.price.premium * columns("premium")

    @cached_property
    def _variances(self) -> Array:
        """Of each case's loss, in the money of its own time."""
        discount = self.contract.interest.discount(self.cases.t)
        return self.solution.variances(self.cases, self.loss) / discount**2

    @cached_property
    def items(self) -> dict[str, float]:
        """The figures at entry. A group's members are independent, so their variances add."""
        items = dict(zip(self.contract.benefits, self.at_entry, strict=False)) | self.price.items()
        cases, spell = self.cases, np.where(self._is_timed, self.contract.start_duration, 0)
        entering = (cases.t == 0) & (cases.duration == spell)
        items["variance"] = self._variances[entering] @ self.contract.start[cases.state[entering]]
        return {item: float(value) for item, value in items.items()}

    def _total_streams(self, values: Array, t: Array) -> PresentValues:
        return PresentValues.of(self.contract, values, np.array(self.entry_age), t)

    def occupancy(self) -> Array:
        """The expected lives in each state at each of `times`."""
        return self.solution.occupancy()[self.solution.line.find(0, self.times)]

    def reserves(self) -> dict[str, Array]:
        """Columns of `reserves`. Where a life could outlive the table, there is no row."""
        contract, cases = self.contract, self.cases
        present = self._total_streams(self.solution.values(cases), cases.t)
        reserve = self.price.reserve(present)
        if contract.all_continuous:
            risk, savings = split_premium_by_thiele(self.solution, cases, self.loss, reserve)
        else:
            risk, savings = split_premium_over_years(
                self.solution, cases, self.a_year_on, self.loss
            )
        running = np.where(cases.t < self.times[-1], 1, np.nan)
        columns = {
            "t": cases.t,
            "state": np.array(contract.states, dtype=object)[cases.state],
            "duration": np.where(self._is_timed, cases.duration, np.nan),
            "reserve": reserve,
            "risk_premium": risk * running,
            "savings_premium": savings * running,
            "variance": self._variances,
            "retrospective": self._compute_retrospective_reserves(),
            "gross_reserve": self.price.gross_reserve(present)
            * (1 if contract.has_gross_figures else np.nan),
        }
        return {name: column[present.unclosed <= UNCLOSED] for name, column in columns.items()}

    def _compute_retrospective_reserves(self) -> Array:
        """For the state at entry: the accumulated fund, less other states' reserves, per life."""
        solution, contract, cases = self.solution, self.contract, self.cases
        if not isinstance(solution, MarkovSolution):
            return np.full(len(cases.t), np.nan)
        own, step = contract.states.index(contract.first_state), solution.line.find(0, cases.t)
        outgo = solution.expected_payments(discounted=True) @ self.loss
        single_premium = 0 if contract.premium else self.price.entry.benefits
        fund = single_premium - (np.cumsum(outgo) - outgo)
        others = np.delete(solution.numbers * (solution.at_edges @ self.loss), own, axis=1)
        lives = solution.numbers[step, own] * contract.interest.discount(cases.t)
        known = (cases.state == own) & (lives > _FEW_LEFT * contract.start.sum())
        return (fund - others.sum(axis=1))[step] / np.where(known, lives, np.nan)

    def cash_flows(self) -> dict[str, tuple[Array, Array, Array]]:
        """Item -> whole years t, what is paid from t until just before t + 1, and its value."""
        contract, line = self.contract, self.solution.line
        schedules = [stream.schedule_payments(line) for stream in contract.streams]
        due = np.stack([amounts.any(axis=1) for amounts, _ in schedules], axis=1)
        paid = np.stack([times[:, 0] for _, times in schedules], axis=1)
        year = np.where(due, np.floor(paid + SLACK), 0).astype(int)
        totals = np.zeros((3, year.max() + 1, len(contract.streams)))
        payments = (due, *map(self.solution.expected_payments, (False, True)))
        for total, values in zip(totals, payments, strict=True):
            np.add.at(total, (year, np.arange(year.shape[1])), values * due)
        flows = {}
        for item, weights in self._weigh_items().items():
            t = np.flatnonzero(totals[0] @ np.abs(weights))
            flows[item] = (t.astype(float), totals[1, t] @ weights, totals[2, t] @ weights)
        return flows

    def _weigh_items(self) -> dict[str, Array]:
        contract, price = self.contract, self.price
        items = dict(zip(contract.benefits, np.eye(len(contract.streams)), strict=False))
        premium = contract.columns("premium")
        items["premium"] = price.premium * premium
        items["loading"] = (
            (price.gross_premium - price.premium) * premium * contract.has_gross_figures
        )
        if (shares := contract.expenses) is not None:
            on_premiums = shares.premium_share * premium
            on_premiums += shares.first_year_share * contract.columns("first_premiums")
            on_benefits = shares.benefit_share * contract.columns("benefit")
            fixed = contract.columns("expense")
            items["expenses"] = fixed + on_benefits + price.gross_premium * on_premiums
        return items


def _raise_obstacles(obstacles: Iterable[tuple[Array, str]]) -> None:
    if faults := [f"{cause}." for stopped, cause in obstacles if stopped]:
        raise InputError(*faults)
