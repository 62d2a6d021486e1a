"""The rows of claims-difference cover, for a closed group and for an open one."""

from dataclasses import replace
from functools import partial

from ...errors import InputError, located
from ...transforms.rates.step_table import OLDEST_AGE
from ...transforms.reinsurance.closed_group import ClosedGroup
from ...transforms.reinsurance.fund import Fund
from ...transforms.reinsurance.open_group import Founders, OpenGroup, PoolingTerms
from ...transforms.reinsurance.yearly_policy import YearlyPolicy
from .case import TreatyCase
from .settings import ClaimsDifference, Entrants

_MOST_KEPT = 40_000_000
"""Paths times years that an open group may hold in memory."""


def price_claims_difference(treaty: ClaimsDifference, case: TreatyCase) -> None:
    if case.contract.premium is None:
        raise InputError(
            "the contract has no `premium` to pay into the fund. Give it one; `term = 1` makes it "
            "a single premium."
        )
    if case.contract.has_gross_figures:
        case.caution(
            "The fund receives the pure premium and the treaty's `loading`. The contract's own "
            "expenses and loading play no part."
        )
    group = _build_closed_group(treaty, case, case.policy(one_life=True), joining=0)
    for members in treaty.sizes:
        _add_closed(treaty, case, group, members)
    if treaty.entrants is not None:
        _price_open_group(treaty, treaty.entrants, case, group)


def _build_closed_group(
    treaty: ClaimsDifference, case: TreatyCase, policy: YearlyPolicy, joining: int
) -> ClosedGroup:
    # The fund may outlast the founders, by as long as a young entrant lives.
    years = joining + policy.term + int(OLDEST_AGE)
    rates = treaty.fund_yield, treaty.reinsurer_interest
    fund = Fund(treaty.margin, *(case.discounts(rate, years) for rate in rates))
    return ClosedGroup(
        policy=policy,
        fund=fund.after(joining),
        loadings=treaty.loadings,
        paths=treaty.paths,
        seed=treaty.seed,
        stream=int(joining > 0),
    )


def _add_closed(
    treaty: ClaimsDifference, case: TreatyCase, group: ClosedGroup, members: int
) -> None:
    costs, totals = group.costs(members), group.total_costs(members, treaty.reinsurer_loading)
    basics, coefficients = group.basic_premiums(), group.coefficients(members)
    each = (1 + treaty.reinsurer_loading) / (members * group.annuity)
    for place, loading in enumerate(group.loadings):
        add = partial(case.add, members=members, loading=loading)
        add("cost", costs[place])
        add("premium", costs[place] * each)
        add("basic_premium", basics[place])
        add("coefficient", coefficients[place])
        add("insurance_premium", group.policy.premium * (1 + loading))
        add("total_cost", totals[place])
    if any(coefficient is None for coefficient in coefficients):
        case.caution("Where a lone member's fund never needs a top-up, there is no coefficient.")
    if len(totals) > 1:
        values = [total.value for total in totals]
        # Among equals, the lowest loading: a difference this small is rounding.
        best = next(n for n, value in enumerate(values) if value <= min(values) * (1 + 1e-12))
        case.add("optimal_loading", group.loadings[best], members=members)
        if best == len(totals) - 1:
            case.caution(
                "The cheapest loading is the highest tried. A higher may be cheaper still."
            )


def _price_open_group(
    treaty: ClaimsDifference, entrants: Entrants, case: TreatyCase, group: ClosedGroup
) -> None:
    if entrants.after >= group.policy.term:
        raise InputError(
            f"entrants.after: the founders' contracts end after {group.policy.term} years, so "
            "there is no group to join. Lower it."
        )
    year = None if case.contract.year is None else case.contract.year + entrants.after
    age = case.entry_age if entrants.age is None else entrants.age
    with located(f"entrants at age {age:g}"):
        policy = replace(case, contract=replace(case.contract, year=year), entry_age=age).policy()
    if treaty.paths * (years := max(policy.term, group.policy.term)) > _MOST_KEPT:
        raise InputError(
            f"paths: an open group keeps them all. Give at most {_MOST_KEPT // years:,}."
        )
    newcomers = _build_closed_group(treaty, case, policy, entrants.after)
    for members in treaty.sizes:
        founders = Founders(
            group=group,
            members=members,
            years=entrants.after,
            theoretical=entrants.theoretical_group,
        )
        for count in entrants.sizes:
            _add_open(treaty, case, OpenGroup(founders, newcomers, count))


def _add_open(treaty: ClaimsDifference, case: TreatyCase, group: OpenGroup) -> None:
    founders, scale = group.founders, 1 + treaty.reinsurer_loading
    add = partial(
        case.add,
        members=founders.members,
        loading=treaty.loadings[0],
        entrants=group.entrants,
        t=founders.years,
    )
    add("cost", group.cost_without, cohort="founders")
    add("cost", group.cost_with, cohort="all")
    add("expected_loss", group.loss, cohort="founders")
    cohorts = {"founders": (founders, founders.group), "entrants": (group, group.newcomers)}
    for name, (cohort, _) in cohorts.items():
        add("basic_premiums_value", cohort.basic_value, cohort=name)
        add("closed_coefficient", cohort.coefficient, cohort=name)
    for criterion, terms in group.criteria().items():
        if terms is None:
            case.caution(f"No size of the founders' benefits meets the criterion {criterion}.")
            continue
        for name, (_, closed) in cohorts.items():
            coefficient = getattr(terms, f"{name}_coefficient")
            add("coefficient", coefficient, cohort=name, criterion=criterion)
            premium = coefficient * closed.basic_premiums()[0] * scale
            add("premium", premium, cohort=name, criterion=criterion)
        add("cut", terms.cut, cohort="all", criterion=criterion)
        add("benefit_increase", terms.benefit_increase, cohort="founders", criterion=criterion)
        if _founders_lose(founders, terms):
            case.caution(
                f"With {founders.members} founders and {group.entrants} entrants, the founders "
                f"lose under {criterion}. Refuse the entrants, or take the criterion old_terms."
            )


def _founders_lose(founders: Founders, terms: PoolingTerms) -> bool:
    fall = terms.benefit_increase is not None and terms.benefit_increase.value < 0
    return fall or terms.founders_coefficient.value > founders.coefficient.value
