"""Laying out a contract with yearly payments as a `Policy`."""

import numpy as np

from ...errors import InputError
from ..arrays import Array
from ..multistate.annual import AnnualModel
from ..multistate.model import is_whole
from ..valuation.contract import Contract
from ..valuation.markov import MarkovSolution
from ..valuation.statement import Statement
from ..valuation.timeline import NODES
from .policy import Policy


def yearly_policy(contract: Contract, entry_age: float) -> Policy:
    """A year's claims include the annuities in advance and endowments that are due at its end."""
    statement = Statement(contract, entry_age)
    solution = _yearly_solution(statement)
    line, model = solution.line, solution.model
    advance, arrears, paying = np.zeros((3, len(line.start), len(contract.states)))
    on_moves = np.zeros((len(line.start), len(model.moves)))
    for stream in contract.streams:
        amounts = stream.dues(line)[0]
        in_states = amounts * stream.in_states(contract.states)
        if stream.role == "premium":
            paying += in_states
        elif stream.role == "benefit":
            advance += in_states * (stream.falls == "advance")
            arrears += in_states * (stream.falls == "arrears")
            on_moves += amounts * stream.on_moves(model)
    lump_sums = _given_both_ends(solution, on_moves)
    return Policy(
        start=contract.start,
        matrices=solution.passage.matrices[:-1],
        claims=lump_sums[:-1] + (arrears[:-1] + advance[1:])[:, None, :],
        opening_claims=advance[0],
        paying=paying[:-1],
        premium=float(statement.price.premium),
        discounts=contract.interest.discount(line.start),
    )


def _given_both_ends(solution: MarkovSolution, on_moves: Array) -> Array:
    """Lump sums by the states at a year's ends: the mean over the routes that join them."""
    contract, model, line = solution.contract, solution.model, solution.line
    matrices, (left, reached) = solution.passage.matrices, np.transpose(model.moves)
    if isinstance(model, AnnualModel):
        direct = np.zeros_like(matrices)
        direct[:, left, reached] = on_moves
        return direct
    moves, t = solution.moves_at_nodes(), line.times(NODES)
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
