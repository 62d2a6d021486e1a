"""Bands on values and premiums, from draws of the fitted rates."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from ..arrays import Array
from ..variation import band
from .contract import Contract
from .premiums import EquivalencePremium, PresentValues
from .solver import solve_contract
from .terms import Benefit, Premium, Scenario

_MOST_CELLS = 200_000
"""The most draws × steps × states² solved at once, which bounds the memory used."""
_MOST_PAIRS = 150_000
"""The same for the cohort scheme, in draws × (steps × states)²."""
_LONG_YEARS = 5
_Terms = TypeVar("_Terms", bound=Benefit | Premium)


def compute_band_factors(
    contract: Contract, scenario: Scenario, draws: int
) -> list[dict[str, Array]]:
    """For each entry age: item -> the ends of its 95% band, as multiples of its value.

    Draws may take a coarser grid than the published value. So does the value that they are divided
    by, and the grid's error cancels.
    """
    ages = np.array(contract.ages)
    if contract.timed_states or contract.terms(ages).min() >= _LONG_YEARS:
        contract = _make_frequent_payments_continuous(contract)
    if contract.timed_states:
        pairs = (len(contract.edges(ages.min())) * len(contract.model.states)) ** 2
        groups, size = ages[:, None], max(_MOST_PAIRS // pairs, 1)
    else:
        cells = len(contract.timeline(ages).start) * len(contract.model.states) ** 2
        groups, size = ages[None], max(_MOST_CELLS // cells, 1)
    batches = np.split(np.arange(draws), range(size, draws, size))
    found = []
    for group in groups:
        drawn = [
            _value_items(contract.under(scenario, batch), group, len(batch)) for batch in batches
        ]
        factors = {}
        for item, centre in _value_items(contract.under(scenario), group, 1).items():
            values = np.concatenate([batch[item] for batch in drawn])
            factors[item] = np.array(
                band(np.divide(values, centre, np.ones_like(values), where=centre > 0))
            )
        for prefix in ("", "gross_"):
            if f"{prefix}premium" in factors:
                factors[f"{prefix}instalment"] = factors[f"{prefix}premium"]
        found += [{item: ends[:, i] for item, ends in factors.items()} for i in range(len(group))]
    return found


def _value_items(contract: Contract, ages: Array, draws: int) -> dict[str, Array]:
    values = solve_contract(contract, ages, rough=True).at_entry()
    values = np.broadcast_to(values, (draws, *values.shape[-2:]))
    price = EquivalencePremium(contract, PresentValues.of(contract, values, ages, np.zeros(())))
    return dict(zip(contract.benefits, np.moveaxis(values, -1, 0), strict=False)) | price.items()


def _make_frequent_payments_continuous(contract: Contract) -> Contract:
    """Frequent payments respond to the rates as continuous ones do, which need fewer steps."""

    def make_continuous(terms: _Terms) -> _Terms:
        frequency = getattr(terms, "frequency", 1)
        often = isinstance(frequency, int) and frequency > 1
        return terms.model_copy(update={"frequency": "continuous"}) if often else terms

    benefits = {name: make_continuous(terms) for name, terms in contract.benefits.items()}
    return replace(
        contract, benefits=benefits, premium=contract.premium and make_continuous(contract.premium)
    )
