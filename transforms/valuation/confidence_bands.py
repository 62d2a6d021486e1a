"""Bands and percentiles of values and premiums, from draws of the fitted rates."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TypeVar

import numpy as np

from ...errors import InputError
from ..arrays import Array
from ..variation import find_band_limits
from .contract import Contract
from .premiums import EquivalencePremium, PresentValues
from .solver import solve_contract
from .terms import Benefit, Premium, Scenario

_MOST_CELLS = 200_000
"""The most draws × steps × states² solved at once, which bounds the memory used."""
_MOST_PAIRS = 150_000
"""The same for the cohort scheme, in draws × (steps × states)²."""
_LONG_YEARS = 5
_DRAWS_IN_TAIL = 10
_Terms = TypeVar("_Terms", bound=Benefit | Premium)


def compute_band_factors(
    contract: Contract, scenario: Scenario, draws: int
) -> list[dict[str, Array]]:
    """For each entry age: item -> the ends of its 95% band, as multiples of its value.

    Draws may take a coarser grid than the published value. So does the value that they are divided
    by, and the grid's error cancels.
    """
    found = []
    for group, central, drawn in _draw_items(contract, scenario, draws):
        factors = {
            item: np.array(
                find_band_limits(
                    np.divide(drawn[item], centre, np.ones_like(drawn[item]), where=centre > 0)
                )
            )
            for item, centre in central.items()
        }
        for prefix in ("", "gross_"):
            if f"{prefix}premium" in factors:
                factors[f"{prefix}instalment"] = factors[f"{prefix}premium"]
        found += [{item: ends[:, i] for item, ends in factors.items()} for i in range(len(group))]
    return found


def apply_scenario(contract: Contract, scenario: Scenario) -> list[Contract]:
    """The contract under a scenario, for each of its entry ages.

    A `percentile` picks one draw for each age, so that its values, reserves and cash flows all
    belong to one path. There are enough draws for ten to lie beyond it, or the contract's if more.
    """
    if scenario.percentile is None:
        return [contract.under(scenario)] * len(contract.ages)
    if not contract.model.uncertain:
        raise InputError(
            "percentile: nothing that the contract rests on is fitted, so it has no draws. Use a "
            "fitted rate or a trend, or stress the rate with `scale`."
        )
    share = scenario.percentile / 100
    draws = max(round(_DRAWS_IN_TAIL / min(share, 1 - share)), contract.draws, 200)
    chosen: list[int] = []
    for _, central, drawn in _draw_items(contract, scenario, draws):
        loss = drawn["benefits"] - central.get("premium", 0) * drawn.get("premium_annuity", 0)
        chosen += np.argsort(loss, axis=0, kind="stable")[round(share * (draws + 1)) - 1].tolist()
    return [contract.under(scenario, draw) for draw in chosen]


def _draw_items(
    contract: Contract, scenario: Scenario, draws: int
) -> Iterator[tuple[Array, dict[str, Array], dict[str, Array]]]:
    """Groups of entry ages, with each item's best estimate and its draws, on a coarse grid."""
    ages = np.array(contract.ages)
    is_long = contract.terms(ages).min() >= _LONG_YEARS
    if contract.timed_states or (is_long and contract.model.steps_per_year == 1):
        contract = _make_frequent_payments_continuous(contract)
    if contract.timed_states:
        pairs = (len(contract.edges(ages.min())) * len(contract.model.states)) ** 2
        groups, size = ages[:, None], max(_MOST_PAIRS // pairs, 1)
    else:
        cells = len(contract.timeline(ages).start) * len(contract.model.states) ** 2
        groups, size = ages[None], max(_MOST_CELLS // cells, 1)
    batches = np.split(np.arange(draws), range(size, draws, size))
    for group in groups:
        drawn = [
            _value_items(contract.under(scenario, batch), group, len(batch)) for batch in batches
        ]
        central = _value_items(contract.under(scenario), group, 1)
        yield group, central, {i: np.concatenate([batch[i] for batch in drawn]) for i in central}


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
