"""Risk and savings premiums. They add to the premium, less any annuity that is paid in advance."""

from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..rates.domain import SLACK
from .contract import Contract
from .solution import ContractSolution, ReservePoints
from .streams import Stream
from .timeline import NODES, WEIGHTS

_JUST_AFTER = 10 * SLACK


def split_premium_over_years(
    solution: ContractSolution, now: ReservePoints, later: ReservePoints, loss: Array
) -> tuple[Array, Array]:
    """Totals for the policy year, valued at its start, for a life that stays where it is.

    savings = v W_j − V_j, where W_j is the next reserve plus any benefit in arrears. On an annual
    chain the rest is then the risk premium v Σ_k P_jk (W_k − W_j).
    """
    contract = solution.contract
    savings = (solution.values(later) - solution.values(now)) @ loss
    income = np.zeros(len(now.t))
    for weight, stream in zip(loss, contract.streams, strict=True):
        if weight and stream.payment_timing != "move":
            paid = weight * _value_payments_while_staying(solution, stream, now, later.t)
            if stream.payment_timing == "arrears" and stream.role == "benefit":
                savings += paid
            else:
                income -= paid
    discount = contract.interest.discount(now.t)
    return (income - savings) / discount, savings / discount


def _value_payments_while_staying(
    solution: ContractSolution, stream: Stream, cases: ReservePoints, until: Array
) -> Array:
    """What a stream pays to each case until then, discounted to entry."""
    line, contract = solution.line, solution.contract
    first, stop = line.find(0, cases.t), line.find(0, until)
    steps = first[:, None] + np.arange(max((stop - first).max(), 1))
    within = steps < stop[:, None]
    steps, onset = np.minimum(steps, len(line.start) - 1), (cases.t - cases.duration)[:, None]
    if stream.payment_timing == "continuous":
        window = [onset + duration for duration in stream.paid_durations]
        start, end = (np.clip(edge[steps], *window) for edge in (line.start, line.end))
        t, weights = (
            start + (end - start) * NODES[:, None, None],
            WEIGHTS[:, None, None] * (end - start),
        )
    else:
        t, weights = stream.place_valuation_times(line)[steps, 0][None], 1.0
    paid = stream.amount(line.entry_age[0], line.term[0], t) * stream.covers_stay(t, t - onset)
    total = (weights * within * paid * contract.interest.discount(t)).sum(axis=(0, 2))
    return total * stream.flag_states(contract.states)[cases.state]


def split_premium_by_thiele(
    solution: ContractSolution, cases: ReservePoints, loss: Array, reserve: Array
) -> tuple[Array, Array]:
    """Rates a year, at the instant: risk = Σ_k μ_jk R_jk, and savings = V′ − δV = π − b − risk.

    `cases` holds every state at duration 0, at each of its times, and all the states of a claim
    at the same durations.
    """
    contract, line = solution.contract, solution.line
    model, age, term = contract.model, line.entry_age[0], line.term[0]
    t = np.minimum(cases.t + _JUST_AFTER, term - _JUST_AFTER)
    lives = replace(contract.lives(age, t), in_state=cases.duration + SLACK)
    mu = model.forces.at(lives).T
    left, _ = np.transpose(model.moves)
    at_risk = _find_reserves_after_moves(contract, cases, reserve) - reserve[:, None]
    income = np.zeros(len(t))
    for weight, stream in zip(loss, contract.streams, strict=True):
        amount = weight * stream.amount(age, term, t)
        if stream.payment_timing == "continuous":
            paying = stream.flag_states(contract.states)[cases.state]
            income -= amount * paying * stream.covers_stay(t, cases.duration)
        elif stream.payment_timing == "move" and not stream.depends_on_duration:
            at_risk += amount[:, None] * stream.flag_moves(model)
    mu = np.where(left == cases.state[:, None], np.where(mu < 1 / SLACK, mu, np.nan), 0)
    risk = (mu * at_risk).sum(axis=1)
    return risk, income - risk


def _find_reserves_after_moves(contract: Contract, cases: ReservePoints, reserve: Array) -> Array:
    """(cases, moves): the reserve in the state reached. Within a claim the duration runs on."""
    states, moves = contract.states, contract.model.moves
    fresh = reserve[cases.duration == 0].reshape(-1, len(states))
    after = fresh[np.searchsorted(np.unique(cases.t), cases.t)][:, [k for _, k in moves]]
    for move, (left, reached) in enumerate(moves):
        if states[reached] in contract.find_spell(states[left]):
            after[cases.state == left, move] = reserve[cases.state == reached]
    return after
