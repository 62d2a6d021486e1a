"""The rows of the classical covers."""

from dataclasses import replace

import numpy as np

from ...errors import InputError
from ...transforms.reinsurance import classical
from ...transforms.reinsurance.yearly_policy import YearlyPolicy
from ...transforms.valuation.contract import Contract
from ...transforms.valuation.reserves import EntryValuation
from .case import TreatyCase
from .settings import ExcessOfLoss, QuotaShare, RiskPremium, RuinCover, StopLoss, Surplus, Treaty


def price_proportional(treaty: QuotaShare | Surplus, case: TreatyCase) -> None:
    if isinstance(treaty, QuotaShare):
        ceded = 1 - treaty.retained_share
    else:
        insured = treaty.sum_insured or _find_sum_insured(case)
        ceded = max(1 - treaty.retention / insured, 0)
    statement = EntryValuation(case.contract, case.entry_age)
    benefits, reserves = statement.items["benefits"], statement.reserves()
    premium = benefits
    if case.contract.premium is not None:
        premium = statement.items["premium"] * _count_premium_payers(case.contract)
    for members in treaty.sizes:
        case.add("ceded_share", ceded, members=members)
        case.add("cost", members * ceded * benefits, members=members)
        loaded = members * ceded * premium * (1 + treaty.reinsurer_loading)
        case.add("premium", loaded, members=members)
    where = {key: reserves[key] for key in ("t", "state", "duration")}
    case.add("ceded_reserve", ceded * reserves["reserve"], **where)


def _count_premium_payers(contract: Contract) -> float:
    """A contract's premium is for one life, even where its other values are a group's."""
    if not contract.head_counts:
        return 1.0
    premium = next(stream for stream in contract.streams if stream.role == "premium")
    return float(contract.start @ premium.flag_states(contract.states))


def _find_sum_insured(case: TreatyCase) -> float:
    amounts = {benefit.amount for benefit in case.contract.benefits.values()}
    insured = float(case.contract.sum_insured(case.entry_age))
    if len(amounts) > 1 or insured <= 0:
        raise InputError("the contract's benefits have no one amount. Give `sum_insured`.")
    return insured


def price_risk_premium(treaty: RiskPremium, case: TreatyCase) -> None:
    policy = case.policy()
    discounts = case.discounts(treaty.reinsurer_interest, policy.term)
    rates = classical.risk_premiums(policy, treaty.retained_share, treaty.retention, discounts)
    cost = float(discounts[:-1] @ np.sum(policy.occupancy[:-1] * rates, axis=1))
    for members in treaty.sizes:
        _add_single_premium(treaty, case, members, members * cost)
    live = np.unique(case.contract.model.live)
    case.add(
        "yearly_premium",
        rates[:, live] * (1 + treaty.reinsurer_loading),
        t=np.arange(policy.term)[:, None],
        state=[case.contract.states[state] for state in live],
    )


def price_layer(treaty: ExcessOfLoss | StopLoss, case: TreatyCase) -> None:
    policy = _lay_out_claims(case, one_life=isinstance(treaty, StopLoss))
    discounts = case.discounts(treaty.reinsurer_interest, policy.term)
    for members in treaty.sizes:
        if isinstance(treaty, StopLoss):
            paid, rounding = classical.stop_loss(policy, members, treaty.retention, treaty.limit)
        else:
            paid = members * classical.excess_of_loss(policy, treaty.retention, treaty.limit)
            rounding = np.full_like(paid, np.nan)
        _add_single_premium(treaty, case, members, discounts[1:] @ paid, discounts[1:] @ rounding)
        years = np.arange(policy.term) + 1
        case.add("expected_payment", paid, members=members, t=years, rounding_error=rounding)


def price_ruin_cover(treaty: RuinCover, case: TreatyCase) -> None:
    policy = _lay_out_claims(case, one_life=True)
    years = treaty.term or policy.term
    if years > policy.term and not treaty.renewed:
        raise InputError(
            f"the treaty runs for {years} years, and the contract for {policy.term}. Shorten "
            "`term`, or set renewed = true to repeat the contract's first year."
        )
    discounts = case.discounts(treaty.reinsurer_interest, years)
    for members in treaty.sizes:
        claims = classical.claims_to_date(policy, members, years, treaty.renewed)
        terms = treaty.reserve, treaty.contribution, treaty.loan_interest
        _add_single_premium(treaty, case, members, *classical.ruin_cover(claims, *terms, discounts))


def _lay_out_claims(case: TreatyCase, one_life: bool) -> YearlyPolicy:
    """Premiums and expenses play no part, so they may fall at any time."""
    contract = replace(case.contract, premium=None, expenses=None)
    policy = replace(case, contract=contract).policy(one_life)
    if policy.start @ policy.opening_claims:
        case.caution(
            "What the contract pays at entry is certain, and is no claim on this treaty. To count "
            "the first year's annuity, pay it in arrears."
        )
    return policy


def _add_single_premium(
    treaty: Treaty, case: TreatyCase, members: int, cost: float, rounding: float = np.nan
) -> None:
    for item, factor in {"cost": 1.0, "premium": 1 + treaty.reinsurer_loading}.items():
        case.add(item, cost * factor, members=members, rounding_error=rounding * factor)
