"""Commutation columns, for a single life at one rate of interest."""

import numpy as np

from ..arrays import Array
from ..multistate.lives import Lives
from ..rates.domain import Span
from ..rates.life_table import RADIX
from .contract import Contract


def compute_commutation_columns(contract: Contract) -> tuple[Array, dict[str, Array]] | None:
    """Whole ages and their columns, or None if the contract has none.

    D = v^x l and C = v^(x+1) d, with l = 100,000 at the table's first age, or at the first entry
    age if it has none. N and M sum them to the table's end, and S and R sum those in turn.
    """
    model = contract.model
    by_age_alone = not (model.years or model.select or model.semi_markov)
    if len(model.moves) > 1 or not by_age_alone or not contract.interest.flat:
        return None
    entry = np.array(contract.ages)
    used = Span(np.floor(entry.min()), np.ceil((entry + contract.terms(entry)).max()))
    ends = zip(vars(model.ages).values(), vars(used).values(), strict=True)
    ages = Span(*(own if np.isfinite(own) else other for own, other in ends)).whole_years()
    if not len(ages):
        return None
    alive, dead = next(iter(model.moves))
    matrices = model.matrix(Lives.of(ages))
    survivors = RADIX * np.cumprod(np.append(1, matrices[:-1, alive, alive]))
    discount = contract.interest.discount
    columns = {"D": discount(ages) * survivors}
    columns["C"] = discount(ages + 1) * survivors * matrices[:, alive, dead]
    for total, part in (("N", "D"), ("S", "N"), ("M", "C"), ("R", "M")):
        columns[total] = np.cumsum(columns[part][::-1])[::-1]
    return ages, columns
