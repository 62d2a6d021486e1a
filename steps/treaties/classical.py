"""The rows of the classical covers."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from itertools import zip_longest

import numpy as np

from ...errors import InputError
from ...transforms.arrays import Array
from ...transforms.rates.domain import SLACK
from ...transforms.reinsurance import classical
from ...transforms.reinsurance.cohort import Cohort
from ...transforms.valuation.contract import Contract
from ...transforms.valuation.reserves import EntryValuation
from .case import TreatyCase
from .members import Holders
from .settings import (
    ExcessOfLoss,
    Proportional,
    QuotaShare,
    RiskPremium,
    RuinCover,
    StopLoss,
    Surplus,
    Treaty,
)


def price_proportional(treaty: QuotaShare | Surplus, case: TreatyCase) -> None:
    statements, shares, each = {}, [], []
    for holders in case.groups[0]:
        with holders.locate_faults():
            if holders.basis not in statements:
                statement = EntryValuation(holders.contract, holders.age)
                statements[holders.basis] = _value_policy(statement), statement.reserves()
            shares.append(_find_ceded_share(treaty, holders))
        each.append(shares[-1] * holders.size * statements[holders.basis][0])
    for group in case.groups:
        members = _count_members(group)
        cost, *premiums = np.array([holders.count for holders in group]) @ np.array(each)
        premium, first_year, all_years = np.array(premiums) * (1 + treaty.reinsurer_loading)
        case.add("ceded_share", np.array(shares), members=members, cohort=[h.label for h in group])
        case.add("cost", cost, members=members)
        case.add("premium", premium, members=members)
        _add_commission(treaty, case, members, cost, first_year, all_years)
    for holders, share in zip(case.groups[0], shares, strict=True):
        reserves = statements[holders.basis][1]
        where = {key: reserves[key] for key in ("t", "state", "duration")}
        ceded = share * holders.size * reserves["reserve"]
        case.add("ceded_reserve", ceded, cohort=holders.label, **where)


def _value_policy(statement: EntryValuation) -> Array:
    """The benefits' value; the premium; and the values of the first year's premiums, and of all."""
    contract, items, solution = statement.contract, statement.items, statement.solution
    if contract.premium is None:
        return np.full(4, items["benefits"])
    by_step = solution.expected_payments(discounted=True) @ contract.columns("premium")
    first_year = by_step[solution.line.start < 1 - SLACK].sum()
    annuities = _count_premium_payers(contract), first_year, items["premium_annuity"]
    return np.array([items["benefits"], *(items["premium"] * annuity for annuity in annuities)])


def _count_premium_payers(contract: Contract) -> float:
    """A contract's premium is for one life, even where its other values are a group's."""
    if not contract.head_counts:
        return 1.0
    premium = next(stream for stream in contract.streams if stream.role == "premium")
    return float(contract.start @ premium.flag_states(contract.states))


def _find_ceded_share(treaty: QuotaShare | Surplus, holders: Holders) -> float:
    if isinstance(treaty, QuotaShare):
        return 1 - treaty.retained_share
    insured = treaty.sum_insured
    if insured is None:
        amounts = {benefit.amount for benefit in holders.contract.benefits.values()}
        insured = float(holders.contract.sum_insured(holders.age))
        if len(amounts) > 1 or insured <= 0:
            raise InputError("the contract's benefits have no one amount. Give `sum_insured`.")
    return max(1 - treaty.retention / (holders.size * insured), 0)


def _add_commission(
    treaty: Proportional,
    case: TreatyCase,
    members: int,
    cost: float,
    first_year: float,
    all_years: float,
) -> None:
    """From the values of the first year's ceded premiums, and of them all."""
    if not treaty.commission and treaty.first_year_commission is None:
        return
    first = (
        treaty.commission if treaty.first_year_commission is None else treaty.first_year_commission
    )
    commission = first * first_year + treaty.commission * (all_years - first_year)
    case.add("premiums_value", all_years, members=members)
    case.add("commission", commission, members=members)
    case.add("expected_loss", cost + commission - all_years, members=members)


def price_risk_premium(treaty: RiskPremium, case: TreatyCase) -> None:
    groups, scale = case.lay_out_cohorts(case.groups, one_life=False), 1 + treaty.reinsurer_loading
    discounts = case.compute_discounts(treaty.reinsurer_interest, _count_years(groups[0]))
    terms = treaty.retained_share, treaty.retention, discounts
    rates = [classical.price_risk_premiums(cohort, *terms) for cohort in groups[0]]
    for cohorts in groups:
        due = _add_by_year(
            cohort.count * np.sum(cohort.policy.occupancy[:-1] * own, axis=1)
            for cohort, own in zip(cohorts, rates, strict=True)
        )
        members, cost = _count_members(cohorts), float(discounts[:-1] @ due)
        _add_single_premium(treaty, case, members, cost)
        _add_commission(treaty, case, members, cost, scale * due[0], scale * cost)
    for holders, cohort, own in zip(case.groups[0], groups[0], rates, strict=True):
        policy, model = cohort.policy, holders.contract.model
        states, durations = map(np.array, zip(*policy.states, strict=True))
        live = np.isin(states, [model.states[state] for state in model.live])
        t, j = np.nonzero(live & (np.isnan(durations) | (policy.occupancy[:-1] > 0)))
        where = {"t": t, "state": states[j].tolist(), "duration": durations[j]}
        case.add("yearly_premium", scale * own[t, j], cohort=holders.label, **where)


def price_excess_of_loss(treaty: ExcessOfLoss, case: TreatyCase) -> None:
    layer = treaty.retention, treaty.limit
    if treaty.basis == "cumulative":
        groups = case.lay_out_cohorts(case.groups, one_life=True, premium=None, expenses=None)
        each = [classical.price_cumulative_excess_of_loss(cohort, *layer) for cohort in groups[0]]
    else:
        groups = _lay_out_claims(case, one_life=False)
        each = [
            (np.append(0, classical.price_excess_of_loss(c, *layer)), np.nan) for c in groups[0]
        ]
    for cohorts in groups:
        pairs = list(zip(cohorts, each, strict=True))
        paid = _add_by_year(cohort.count * own for cohort, (own, _) in pairs)
        rounding = sum(cohort.count * own for cohort, (_, own) in pairs)
        _add_payments(treaty, case, _count_members(cohorts), paid, np.full(len(paid), rounding))


def price_stop_loss(treaty: StopLoss, case: TreatyCase) -> None:
    if treaty.basis == "loss_ratio":
        groups, price_year = _lay_out_gross_premiums(case), classical.stop_loss_by_ratio
    else:
        groups, price_year = _lay_out_claims(case, one_life=True), classical.stop_loss
    for cohorts in groups:
        layer = partial(price_year, cohorts, retention=treaty.retention, limit=treaty.limit)
        paid, rounding = np.transpose([(0, 0), *map(layer, range(_count_years(cohorts)))])
        _add_payments(treaty, case, _count_members(cohorts), paid, rounding)


def _lay_out_gross_premiums(case: TreatyCase) -> list[list[Cohort]]:
    """The cohorts, with the premiums that they do pay in place of the pure ones."""
    groups, policies = case.lay_out_cohorts(case.groups, one_life=True), {}
    for holders, cohort in zip(case.groups[0], groups[0], strict=True):
        with holders.locate_faults():
            if holders.contract.premium is None:
                raise InputError("a loss ratio needs premiums. Give the contract a `premium`.")
        if cohort.policy not in policies:
            gross = EntryValuation(holders.contract, holders.age).price.gross_premium
            policies[cohort.policy] = replace(cohort.policy, premium=float(gross))
    _warn_of_opening_claims(case, groups[0])
    paying = _add_by_year(np.sum(p.occupancy[:-1] * p.paying, axis=1) for p in policies)
    if not paying.all():
        case.caution(
            "year_without_premiums",
            f"No premiums are due in year {paying.argmin() + 1}. In such a year the retention is "
            "0, and so is any limit.",
        )
    return [[replace(c, policy=policies[c.policy]) for c in cohorts] for cohorts in groups]


def price_ruin_cover(treaty: RuinCover, case: TreatyCase) -> None:
    groups = _lay_out_claims(case, one_life=True)
    longest = _count_years(groups[0])
    years = treaty.term or longest
    if years > longest and not treaty.renewed:
        raise InputError(
            f"the treaty runs for {years} years, and the contract for {longest}. Shorten "
            "`term`, or set renewed = true to repeat the contract's first year."
        )
    discounts = case.compute_discounts(treaty.reinsurer_interest, years)
    for cohorts in groups:
        claims = classical.accumulate_claims(cohorts, years, treaty.renewed)
        terms = treaty.reserve, treaty.contribution, treaty.loan_interest
        cost, rounding = classical.price_ruin_cover(claims, *terms, discounts)
        _add_single_premium(treaty, case, _count_members(cohorts), cost, rounding)


def _lay_out_claims(case: TreatyCase, one_life: bool) -> list[list[Cohort]]:
    """Premiums and expenses play no part, so they may fall at any time."""
    groups = case.lay_out_cohorts(case.groups, one_life, premium=None, expenses=None)
    _warn_of_opening_claims(case, groups[0])
    return groups


def _warn_of_opening_claims(case: TreatyCase, cohorts: Sequence[Cohort]) -> None:
    if any(cohort.policy.start @ cohort.policy.opening_claims for cohort in cohorts):
        case.caution(
            "paid_at_entry",
            "What the contract pays at entry is certain, and is no claim on this treaty. To count "
            "the first year's annuity, pay it in arrears.",
        )


def _count_members(group: Iterable[Holders | Cohort]) -> int:
    return sum(cohort.count for cohort in group)


def _count_years(cohorts: Iterable[Cohort]) -> int:
    return max(cohort.policy.term for cohort in cohorts)


def _add_by_year(amounts: Iterable[Array]) -> Array:
    """Sum the cohorts' yearly amounts, of which some end sooner."""
    return np.array([sum(year) for year in zip_longest(*amounts, fillvalue=0.0)])


def _add_payments(
    treaty: ExcessOfLoss | StopLoss, case: TreatyCase, members: int, paid: Array, rounding: Array
) -> None:
    """From what the reinsurer expects to pay at entry, and at each year's end."""
    discounts = case.compute_discounts(treaty.reinsurer_interest, len(paid) - 1)
    _add_single_premium(treaty, case, members, float(discounts @ paid), float(discounts @ rounding))
    t = np.arange(0 if paid[0] else 1, len(paid))
    case.add("expected_payment", paid[t], members=members, t=t, rounding_error=rounding[t])


def _add_single_premium(
    treaty: Treaty, case: TreatyCase, members: int, cost: float, rounding: float = np.nan
) -> None:
    for item, factor in {"cost": 1.0, "premium": 1 + treaty.reinsurer_loading}.items():
        case.add(item, cost * factor, members=members, rounding_error=rounding * factor)
