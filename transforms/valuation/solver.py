"""Choosing how a contract is solved."""

import numpy as np

from ..arrays import Array
from .contract import Contract
from .markov import MarkovSolution
from .semi_markov import SemiMarkovSolution
from .solution import ContractSolution, ReservePoints


def solve_contract(
    contract: Contract, entry_ages: Array, wanted: ReservePoints | None = None, rough: bool = False
) -> ContractSolution:
    """Solve for entry, and for the `wanted` cases. `rough` is quicker, for draws.

    A contract that depends on the time in a state takes one entry age at a time.
    """
    line = contract.timeline(np.asarray(entry_ages, dtype=float))
    times = [contract.start_duration, *(() if wanted is None else (wanted.t, wanted.duration))]
    model = contract.choose_model(
        line, within_year=not all(contract.model.is_on_step(t).all() for t in times)
    )
    if contract.timed_states:
        return SemiMarkovSolution(contract, model, line, wanted, rough)
    return MarkovSolution(contract, model, line, rough)
