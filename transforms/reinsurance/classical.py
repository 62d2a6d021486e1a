"""Risk-premium, excess-of-loss, stop-loss and ruin cover.

Source: Pociello (2000), chapter 10, which credits ruin cover to Amsler (1991).
"""

from collections.abc import Iterable

import numpy as np

from ..arrays import Array
from .totals import Total, running_totals
from .yearly_policy import YearlyPolicy


def risk_premiums(
    policy: YearlyPolicy, retained_share: float, retention: float, discounts: Array
) -> Array:
    """Years by state: Σ P_jk Z (1 + i)^(-1/2), due at the year's start from a life in that state.

    The sum at risk R is what a move pays, plus the rise in the reserve, over staying. The part
    ceded is Z = (1 - k)(R - M)⁺.
    """
    needed = policy.claims + policy.reserves[1:, None, :]
    at_risk = needed - np.einsum("tjj->tj", needed)[..., None]
    ceded = (1 - retained_share) * np.maximum(at_risk - retention, 0)
    half_year = np.sqrt(discounts[1:] / discounts[:-1])[: policy.term]
    return np.sum(policy.matrices * ceded, axis=-1) * half_year[:, None]


def excess_of_loss(policy: YearlyPolicy, retention: float, limit: float | None) -> Array:
    """By year: E min((X - M)⁺, limit), with X what one member is paid for that year."""
    ceded = np.clip(policy.claims - retention, 0, limit)
    return np.einsum("tj,tjk->t", policy.occupancy[:-1], policy.matrices * ceded)


def stop_loss(
    policy: YearlyPolicy, members: int, retention: float, limit: float | None
) -> tuple[Array, Array]:
    """By year: E min((Z - M)⁺, limit), with Z the group's claims; and a bound on its rounding."""
    totals = (_distribute_year_total(policy, t, members) for t in range(policy.term))
    years = [(total.mean_excess(retention, limit), total.rounding_error) for total in totals]
    paid, rounding = np.array(years).T
    return paid, rounding


def claims_to_date(
    policy: YearlyPolicy, members: int, years: int, renewed: bool
) -> Iterable[Total]:
    """A `renewed` group is made up again each year, so every year is like the first."""
    if renewed:
        return (_distribute_year_total(policy, 0, members * count) for count in range(1, years + 1))
    return running_totals(policy.start, policy.matrices[:years], policy.claims[:years], members)


def ruin_cover(
    claims: Iterable[Total], reserve: float, contribution: float, loan_rate: float, discounts: Array
) -> tuple[float, float]:
    """i' Σ v^t E(-R_t)⁺ over t < n, plus v^n E(R_0 - R_n)⁺, where R_t = R_0 + tP - claims to t.

    `discounts` runs from 0 to n. Also gives a bound on the rounding.
    """
    years, cost, rounding = len(discounts) - 1, 0.0, 0.0
    for t, total in enumerate(claims, 1):
        share, opening = (loan_rate, reserve) if t < years else (1.0, 0.0)
        cost += discounts[t] * share * total.mean_excess(opening + t * contribution)
        rounding += discounts[t] * share * total.rounding_error
    return cost, rounding


def _distribute_year_total(policy: YearlyPolicy, t: int, members: int) -> Total:
    year = slice(t, t + 1)
    return next(
        running_totals(policy.occupancy[t], policy.matrices[year], policy.claims[year], members)
    )
