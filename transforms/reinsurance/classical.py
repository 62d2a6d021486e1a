"""Risk-premium, excess-of-loss, stop-loss and ruin cover.

Source: Pociello (2000), chapter 10, which credits ruin cover to Amsler (1991).
"""

from collections.abc import Iterable, Sequence

import numpy as np

from ..arrays import Array
from ..valuation.totals import Total, add_by_transform, add_lives, transform_running_totals
from .cohort import Cohort


def price_risk_premiums(
    cohort: Cohort, retained_share: float, retention: float, discounts: Array
) -> Array:
    """Years by state: Σ P_jk Z (1 + i)^(-1/2), due at the year's start from a life in that state.

    The sum at risk R is what a move pays, plus the rise in the reserve, over staying. The part
    ceded is Z = (1 - k)(R - M)⁺.
    """
    policy = cohort.policy
    needed = cohort.claims + cohort.size * policy.reserves[1:, None, :]
    states = np.arange(len(policy.start))
    at_risk = needed - needed[:, states, policy.staying or states][..., None]
    ceded = (1 - retained_share) * np.maximum(at_risk - retention, 0)
    half_year = np.sqrt(discounts[1:] / discounts[:-1])[: policy.term]
    return np.sum(policy.matrices * ceded, axis=-1) * half_year[:, None]


def price_excess_of_loss(cohort: Cohort, retention: float, limit: float | None) -> Array:
    """By year: E min((X - M)⁺, limit), with X what one member is paid for that year."""
    policy, ceded = cohort.policy, np.clip(cohort.claims - retention, 0, limit)
    return np.einsum("tj,tjk->t", policy.occupancy[:-1], policy.matrices * ceded)


def price_cumulative_excess_of_loss(
    cohort: Cohort, retention: float, limit: float | None
) -> tuple[Array, float]:
    """At entry and each year's end: the rise in E min((S - M)⁺, limit); and its rounding.

    S is all that one member has been paid to date.
    """
    policy = cohort.policy
    opening = cohort.size * float(policy.start @ policy.opening_claims)
    totals = [Total(np.zeros(1), np.ones(1)), *cohort.follow(policy.term).list_running_totals()]
    ceded = [total.shift(opening).mean_excess(retention, limit) for total in totals]
    return np.maximum(np.diff(ceded, prepend=0), 0), 2 * totals[-1].rounding_error


def stop_loss(
    cohorts: Sequence[Cohort], t: int, retention: float, limit: float | None
) -> tuple[float, float]:
    """For one year: E min((Z - M)⁺, limit), with Z the group's claims; and its rounding."""
    total = add_by_transform(_list_year_outcomes(cohorts, t))
    return total.mean_excess(retention, limit), total.rounding_error


def stop_loss_by_ratio(
    cohorts: Sequence[Cohort], t: int, retention: float, limit: float | None
) -> tuple[float, float]:
    """The same, where retention and limit are multiples of the premiums P paid for that year.

    P is as random as the claims, but Z - r P is still a sum over independent members.
    """
    levels = [retention] if limit is None else [retention, retention + limit]
    lower, *upper = totals = [add_lives(_list_year_outcomes(cohorts, t, r)) for r in levels]
    paid = lower.mean_excess(0) - sum(total.mean_excess(0) for total in upper)
    return max(paid, 0), sum(total.rounding_error for total in totals)


def accumulate_claims(cohorts: Sequence[Cohort], years: int, renewed: bool) -> Iterable[Total]:
    """A `renewed` group is made up again each year, so every year is like the first."""
    if not renewed:
        return transform_running_totals([(c.follow(years), c.count) for c in cohorts], years)
    first = _list_year_outcomes(cohorts, 0)
    return (add_by_transform([(life, n * t) for life, n in first]) for t in range(1, years + 1))


def price_ruin_cover(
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


def _list_year_outcomes(
    cohorts: Sequence[Cohort], t: int, ratio: float = 0.0
) -> list[tuple[Total, int]]:
    """For each cohort still covered: a member's claim in year t, less `ratio` premiums."""
    found = []
    for cohort in (cohort for cohort in cohorts if t < cohort.policy.term):
        policy, matrix = cohort.policy, cohort.policy.matrices[t]
        amounts = cohort.size * (
            policy.claims[t] - ratio * policy.premium * policy.paying[t, :, None]
        )
        chances = policy.occupancy[t, :, None] * matrix
        found.append((Total(amounts[matrix > 0], chances[matrix > 0]), cohort.count))
    return found
