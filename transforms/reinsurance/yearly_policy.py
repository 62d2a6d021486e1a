"""One member's policy, year by year: all that a treaty needs to know of a contract."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...errors import InputError
from ..arrays import Array
from ..multistate.annual import AnnualModel
from ..multistate.model import Steps, is_whole
from ..valuation.contract import Contract
from ..valuation.markov import MarkovSolution
from ..valuation.reserves import EntryValuation
from ..valuation.solution import ContractSolution
from ..valuation.timeline import NODES
from .duration_chain import DurationChain


@dataclass(frozen=True, kw_only=True, eq=False)
class YearlyPolicy:
    """Year t runs from t to t + 1. Premiums fall at its start, and claims at its end."""

    start: Array
    """The lives in each state at entry."""
    matrices: Array
    """Years by from by to."""
    claims: Array
    """Years by from by to: all that is paid at the year's end to a life that goes that way."""
    opening_claims: Array
    """By state: what is paid at entry."""
    paying: Array
    """Years by state: the share of the premium that is due."""
    premium: float
    """The pure premium, a year."""
    discounts: Array
    """The value at entry of 1 at each time from 0 to the term, at the technical interest."""
    states: tuple[tuple[str, float], ...] = ()
    """Each state's name in the contract, and the years spent there; NaN if they do not matter."""
    staying: list[int] | None = None
    """Where those years matter: the state, a year later, of a life in each that makes no move."""

    @property
    def term(self) -> int:
        return len(self.matrices)

    @cached_property
    def occupancy(self) -> Array:
        return Steps(self.matrices).occupancy(self.start)

    @cached_property
    def benefit_values(self) -> Array:
        """Times by state: the value of the claims to come, once those due then are paid."""
        due = np.sum(self.matrices * self.claims, axis=-1)
        return self._values(
            due * (self.discounts[1:] / self.discounts[:-1])[:, None], self.discounts
        )

    @cached_property
    def premium_values(self) -> Array:
        return self.premium * self.annuities(self.discounts)

    @property
    def reserves(self) -> Array:
        return self.benefit_values - self.premium_values

    def annuities(self, discounts: Array) -> Array:
        """Times by state: the value of 1 with each premium to come."""
        return self._values(self.paying, discounts)

    def after(self, years: int) -> "YearlyPolicy":
        """What is left of the policy some years on, with the lives expected in each state."""
        return replace(
            self,
            start=self.occupancy[years],
            matrices=self.matrices[years:],
            claims=self.claims[years:],
            opening_claims=np.zeros(len(self.start)),
            paying=self.paying[years:],
            discounts=self.discounts[years:] / self.discounts[years],
        )

    def _values(self, at_start: Array, discounts: Array) -> Array:
        values = np.zeros((self.term + 1, len(self.start)))
        for t in reversed(range(self.term)):
            later = self.matrices[t] @ values[t + 1]
            values[t] = at_start[t] + later * discounts[t + 1] / discounts[t]
        return values


def lay_out_by_year(contract: Contract, entry_age: float) -> YearlyPolicy:
    """Lay out a contract with yearly payments, for one entry age.

    A year's claims include the annuities in advance and endowments that are due at its end.
    """
    statement = EntryValuation(contract, entry_age)
    solution = _require_yearly_solution(statement)
    line, model = solution.line, solution.model
    advance, arrears, paying = np.zeros((3, len(line.start), len(contract.states)))
    on_moves = np.zeros((len(line.start), len(model.moves)))
    for stream in contract.streams:
        amounts = stream.schedule_payments(line)[0]
        in_states = amounts * stream.flag_states(contract.states)
        if stream.role == "premium":
            paying += in_states
        elif stream.role == "benefit":
            advance += in_states * (stream.payment_timing == "advance")
            arrears += in_states * (stream.payment_timing == "arrears")
            on_moves += amounts * stream.flag_moves(model)
    claims = _average_lump_sums_over_routes(solution, on_moves)[:-1]
    claims += (arrears[:-1] + advance[1:])[:, None, :]
    if isinstance(solution, MarkovSolution):
        own, durations = np.arange(len(contract.states)), np.full(len(contract.states), np.nan)
        chain = DurationChain(
            solution.transitions.matrices[:-1], own, durations, own, contract.start
        )
    else:
        chain = DurationChain.of(contract, entry_age, len(claims))
    names = [contract.states[state] for state in chain.origin]
    return YearlyPolicy(
        start=chain.start,
        matrices=chain.matrices,
        claims=claims[:, chain.origin[:, None], chain.origin],
        opening_claims=advance[0, chain.origin],
        paying=paying[:-1, chain.origin],
        premium=float(statement.price.premium),
        discounts=contract.interest.discount(line.start),
        states=tuple(zip(names, chain.durations.tolist(), strict=True)),
        staying=chain.staying.tolist(),
    )


def _average_lump_sums_over_routes(solution: ContractSolution, on_moves: Array) -> Array:
    """Lump sums by the states at a year's ends: the mean over the routes that join them."""
    contract, model, line = solution.contract, solution.model, solution.line
    left, reached = np.transpose(model.moves)
    if isinstance(model, AnnualModel):
        direct = np.zeros((len(line.start), len(model.states), len(model.states)))
        direct[:, left, reached] = on_moves
        return direct
    assert isinstance(solution, MarkovSolution)
    matrices = solution.transitions.matrices
    moves, t = solution.moves_at_nodes(), line.times(NODES)
    onward = model.matrix(contract.lives(line.entry_age[0], t), line.end[:, None] - t)
    paid = np.einsum("najm,nm,namk->njk", moves, on_moves, onward[:, :, reached])
    return np.divide(paid, matrices, np.zeros_like(paid), where=matrices > 0)


def _require_yearly_solution(statement: EntryValuation) -> ContractSolution:
    contract, solution = statement.contract, statement.solution
    fix = "Use one with yearly payments, and premiums in advance"
    if contract.timed_states and not isinstance(solution.model, AnnualModel):
        cause = "it depends on the time spent in a state, to a part of a year"
        fix = "Use an annual chain at whole ages, with yearly payments and no sickness periods"
    elif contract.model.steps_per_year > 1:
        cause = "its chain has steps shorter than a year"
        fix = "Use an annual chain or a continuous model"
    elif any(s.frequency != 1 for s in contract.streams) or not is_whole(solution.line.start).all():
        cause = "some of its payments fall within a year"
    elif contract.premium and contract.premium.timing == "arrears":
        cause = "its premiums are in arrears"
    elif solution.model.states != contract.states:
        cause = "its entry age is not whole"
    else:
        return solution
    raise InputError(f"the contract cannot be followed a year at a time: {cause}. {fix}.")
