"""Contracts for life on constant rates, which no age closes."""

from dataclasses import replace

import numpy as np

from ..multistate.lives import Lives
from ..rates.domain import Span
from .contract import LONGEST_YEARS, Contract
from .pricing import UNCLOSED

_LEAST_DISCOUNT = 1e-150
"""A variance squares it, and must not underflow."""


def run_on(contract: Contract) -> Contract:
    """The contract on its model carried on until hardly anyone is left, in any scenario.

    It is left as it is if that takes too long, and is then refused as not closing.
    """
    model = contract.model
    if not (contract.for_life and model.endless) or contract.timed_states:
        return contract
    end = np.floor(model.ages.end)
    cases = [contract, *map(contract.under, contract.scenarios.values())]
    matrices = np.stack([case.model.matrix(Lives.of(end - 1)) for case in cases])
    among_live = matrices[:, model.live[:, None], model.live]
    left = np.ones((len(cases), len(model.live), 1))
    for years in range(1, LONGEST_YEARS - int(end)):
        left = among_live @ left
        if left.max() < UNCLOSED / 10:
            if not all(_representable(case, end + years) for case in cases):
                break
            ages = Span(model.ages.start, end + years)
            return replace(contract, model=replace(model, ages=ages))
    return contract


def _representable(contract: Contract, years: float) -> bool:
    with np.errstate(all="ignore"):
        return _LEAST_DISCOUNT < float(contract.interest.discount(years)) < 1 / _LEAST_DISCOUNT
