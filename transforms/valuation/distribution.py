"""The distribution of a contract's present value: exact where it can be, and else simulated."""

from collections import deque
from collections.abc import Iterator

import numpy as np

from ...errors import InputError
from ..arrays import Array
from ..multistate.annual import AnnualModel
from ..multistate.model import is_whole
from .markov import MarkovSolution
from .reserves import EntryValuation
from .risk_measures import RiskMeasures, measure_risk, measure_simulated_risk, tally_sample
from .simulated_lives import simulate_present_values
from .terms import Distribution
from .totals import LifeChain, Total, add_lives


def distribute_present_values(
    statement: EntryValuation, wanted: Distribution
) -> Iterator[tuple[str, RiskMeasures]]:
    """Of the benefits and, if there is a premium, of the loss: benefits less net premiums."""
    contract, solution = statement.contract, statement.solution
    if not is_whole(contract.start).all():
        raise InputError("distribution: it needs whole lives. Round the head counts in `start`.")
    counts = {int(j): round(contract.start[j]) for j in np.flatnonzero(contract.start)}
    quantities = {"benefits": contract.columns("benefit")}
    quantities |= {"loss": statement.loss} if contract.premium else {}
    if isinstance(solution, MarkovSolution):
        exact = {name: _list_outcomes(solution, w, counts) for name, w in quantities.items()}
        if all(exact.values()):
            for name, lives in exact.items():
                yield name, measure_risk(add_lives(lives), wanted.percentiles, wanted.above)
            return
    drawn = {j: simulate_present_values(solution, j, wanted.paths, wanted.seed) for j in counts}
    for name, weights in quantities.items():

        def distribute(paths: slice, weights: Array = weights) -> Total:
            return add_lives([(tally_sample(drawn[j][paths] @ weights), counts[j]) for j in counts])

        yield (
            name,
            measure_simulated_risk(distribute, wanted.paths, wanted.percentiles, wanted.above),
        )


def _list_outcomes(
    solution: MarkovSolution, weights: Array, counts: dict[int, int]
) -> list[tuple[Total, int]]:
    """For a life in each starting state. Empty unless the states at a step's ends decide all."""
    contract, model = solution.contract, solution.model
    moves_again = contract.model.live.tolist()
    one_move = isinstance(model, AnnualModel) or not any(
        k in moves_again for _, k in contract.model.moves
    )
    for weight, stream in zip(weights, contract.streams, strict=True):
        if weight and (
            stream.frequency is None or (stream.payment_timing == "move" and not one_move)
        ):
            return []
    matrices, claims = solution.transitions.matrices, solution.tabulate_step_payments(weights)
    chains = {j: LifeChain(np.eye(len(model.states))[j], matrices, claims) for j in counts}
    return [(deque(chains[j].list_running_totals(), 1).pop(), counts[j]) for j in counts]
