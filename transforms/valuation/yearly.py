"""A contract with yearly payments, laid out year by year for simulation."""

from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from ..arrays import Array
from ..multistate.annual import AnnualModel
from ..multistate.model import is_whole
from .contract import Contract
from .markov import MarkovSolution, Passage
from .statement import Statement
from .timeline import NODES


@dataclass(frozen=True)
class Yearly:
    """For n years and S states. Amounts are for one life, and are not discounted."""

    matrices: Array
    """(n, S, S)."""
    lump_sums: Array
    """(n, S, S): paid at t + 1, given the states at the year's start and end.

    In continuous time several routes may join them, and this is the mean over those routes.
    """
    advance: Array
    """(n + 1, S): benefits due at t, which the reserve at t includes."""
    arrears: Array
    """(n, S): benefits due at t + 1, which the reserve then does not include."""
    premium_pattern: Array
    """(n, S): the multiple of `premium` due at t."""
    reserves: Array
    """(n + 1, S), net."""
    premium: float
    premium_annuity: float
    benefits: float


def yearly(contract: Contract, entry_age: float) -> Yearly:
    statement = Statement(contract, entry_age)
    solution = _yearly_solution(statement)
    line, model, states = solution.line, solution.model, contract.states
    by_state = {
        key: np.zeros((len(line.start), len(states))) for key in ("advance", "arrears", "premium")
    }
    on_moves = np.zeros((len(line.start), len(model.moves)))
    for stream in contract.streams:
        amounts = stream.dues(line)[0]
        if stream.role == "benefit" and stream.falls == "move":
            on_moves += amounts * stream.on_moves(model)
        elif stream.role in ("benefit", "premium"):
            key = stream.falls if stream.role == "benefit" else "premium"
            by_state[key] += amounts * stream.in_states(states)
    return Yearly(
        matrices=solution.passage.matrices[:-1],
        lump_sums=_given_both_ends(solution, on_moves)[:-1],
        advance=by_state["advance"],
        arrears=by_state["arrears"][:-1],
        premium_pattern=by_state["premium"][:-1],
        reserves=solution.at_edges
        @ statement.loss
        / contract.interest.discount(line.start)[:, None],
        premium=float(statement.price.premium),
        premium_annuity=float(statement.price.entry.annuity),
        benefits=float(statement.price.entry.benefits),
    )


def _given_both_ends(solution: MarkovSolution, on_moves: Array) -> Array:
    contract, model, line = solution.contract, solution.model, solution.line
    matrices, (left, reached) = solution.passage.matrices, np.transpose(model.moves)
    if isinstance(model, AnnualModel):
        direct = np.zeros_like(matrices)
        direct[:, left, reached] = on_moves
        return direct
    moves, t = Passage.of(contract, model, line, len(NODES)).moves, line.times(NODES)
    assert moves is not None
    onward = model.matrix(contract.lives(line.entry_age[0], t), line.end[:, None] - t)
    paid = np.einsum("najm,nm,namk->njk", moves, on_moves, onward[:, :, reached])
    return np.divide(paid, matrices, np.zeros_like(paid), where=matrices > 0)


def _yearly_solution(statement: Statement) -> MarkovSolution:
    contract, solution = statement.contract, statement.solution
    if not isinstance(solution, MarkovSolution):
        cause = "it depends on the time spent in a state"
    elif any(s.frequency != 1 for s in contract.streams) or not is_whole(solution.line.start).all():
        cause = "some of its payments fall within a year"
    elif contract.premium and contract.premium.timing == "arrears":
        cause = "its premiums are in arrears"
    elif solution.model.states != contract.states:
        cause = "its entry age is not whole"
    else:
        return solution
    raise InputError(
        f"the contract cannot be followed a year at a time: {cause}. Use one with yearly "
        "payments, and premiums in advance."
    )
