"""The step of a `[treaties.NAME]` entry, and the classical covers' rows."""

from typing import Any

import numpy as np

from ...errors import InputError, located
from ...study.treaties import (
    ClaimsDifference,
    ExcessOfLoss,
    QuotaShare,
    RiskPremium,
    RuinCover,
    StopLoss,
    Surplus,
    Treaty,
)
from ...transforms.reinsurance import classical
from ...transforms.segments import Segment
from ...transforms.valuation.contract import Contract
from ...transforms.valuation.statement import Statement
from ...warehouse.rows import Rows
from ..job import Job, Outcome
from .case import Case
from .fund import claims_difference


def run(job: Job[Any]) -> Outcome:
    def work(segment: Segment, rows: Rows) -> None:
        base: Contract = job.get(job.entry.contract, segment)
        stressed = {name: base.under(scenario) for name, scenario in base.scenarios.items()}
        for scenario, contract in ({"base": base} | stressed).items():
            for age in contract.ages:
                stress = f", scenario {scenario}" if scenario in stressed else ""
                with located(f"'{job.entry.contract}' at entry age {age:g}{stress}"):
                    _COVERS[type(job.entry)](
                        job.entry, Case(contract, scenario, age, segment, rows)
                    )

    return job.each_segment(work)


def _proportional(treaty: QuotaShare | Surplus, case: Case) -> None:
    if isinstance(treaty, QuotaShare):
        ceded = 1 - treaty.retained_share
    else:
        insured = treaty.sum_insured or _sum_insured(case)
        ceded = max(1 - treaty.retention / insured, 0)
    statement = Statement(case.contract, case.entry_age)
    benefits, reserves = statement.items["benefits"], statement.reserves()
    premium = benefits if case.contract.premium is None else statement.items["premium"]
    for members in treaty.sizes:
        case.add("ceded_share", ceded, members=members)
        case.add("cost", members * ceded * benefits, members=members)
        loaded = members * ceded * premium * (1 + treaty.reinsurer_loading)
        case.add("premium", loaded, members=members)
    where = {key: reserves[key] for key in ("t", "state", "duration")}
    case.add("ceded_reserve", ceded * reserves["reserve"], **where)


def _sum_insured(case: Case) -> float:
    amounts = {benefit.amount for benefit in case.contract.benefits.values()}
    insured = float(case.contract.sum_insured(case.entry_age))
    if len(amounts) > 1 or insured <= 0:
        raise InputError("the contract's benefits have no one amount. Give `sum_insured`.")
    return insured


def _risk_premium(treaty: RiskPremium, case: Case) -> None:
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


def _layer(treaty: ExcessOfLoss | StopLoss, case: Case) -> None:
    policy = case.policy(one_life=isinstance(treaty, StopLoss))
    discounts = case.discounts(treaty.reinsurer_interest, policy.term)
    for members in treaty.sizes:
        if isinstance(treaty, StopLoss):
            paid = classical.stop_loss(policy, members, treaty.retention, treaty.limit)
        else:
            paid = members * classical.excess_of_loss(policy, treaty.retention, treaty.limit)
        _add_single_premium(treaty, case, members, float(discounts[1:] @ paid))
        case.add("expected_payment", paid, members=members, t=np.arange(policy.term) + 1)


def _ruin_cover(treaty: RuinCover, case: Case) -> None:
    policy = case.policy(one_life=True)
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
        _add_single_premium(treaty, case, members, classical.ruin_cover(claims, *terms, discounts))


def _add_single_premium(treaty: Treaty, case: Case, members: int, cost: float) -> None:
    case.add("cost", cost, members=members)
    case.add("premium", cost * (1 + treaty.reinsurer_loading), members=members)


_COVERS: dict[type, Any] = {
    QuotaShare: _proportional,
    Surplus: _proportional,
    RiskPremium: _risk_premium,
    ExcessOfLoss: _layer,
    StopLoss: _layer,
    RuinCover: _ruin_cover,
    ClaimsDifference: claims_difference,
}
