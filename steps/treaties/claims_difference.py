"""The rows of claims-difference cover, for a closed group and for an open one."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

from ...errors import InputError, locate_faults
from ...transforms.reinsurance.closed_group import ClosedGroup, FundSimulation
from ...transforms.reinsurance.cohort import Cohort
from ...transforms.reinsurance.fund import Fund
from ...transforms.reinsurance.open_group import (
    CRITERIA,
    Admission,
    EarlierMembers,
    Intake,
    PoolingTerms,
    TheoreticalGroup,
    find_coefficient,
)
from ..contracts.rows import note_unresolved_percentiles
from .case import TreatyCase
from .members import Holders, list_groups
from .settings import ClaimsDifference, Entrants

_MOST_KEPT = 200_000_000
"""The numbers that an open group may hold in memory."""


@dataclass(frozen=True)
class _Generation:
    """Those who join at one date."""

    name: str
    joined: int
    holders: Sequence[Holders]
    group: ClosedGroup


def price_claims_difference(treaty: ClaimsDifference, case: TreatyCase) -> None:
    founders, *later = _build_generations(treaty, case)
    for generation in founders:
        _add_closed_group(treaty, case, generation)
        if later:
            _add_open_group(treaty, case, generation, later)


def _build_generations(treaty: ClaimsDifference, case: TreatyCase) -> list[list[_Generation]]:
    """For entry and then each date of joining: its group, or a group of each size."""
    dates, holders, cohorts = [0], [case.groups], [_lay_out_members(case, case.groups)]
    for intake in treaty.intakes:
        if intake.after >= (end := _find_end(dates, cohorts)):
            raise InputError(
                f"entrants.after: the earlier members' contracts end after {end} years, so "
                "there is no group to join. Lower it."
            )
        age = "" if intake.age is None else f" at age {intake.age:g}"
        with locate_faults(f"entrants{age} after {intake.after} year(s)"):
            groups = list_groups(case.job, intake.members, case.segment, case.rows)
            found = (case.find_holders(group, intake.age) for group in groups)
            holders.append([[own.delay_entry(intake.after) for own in group] for group in found])
            cohorts.append(_lay_out_members(case, holders[-1]))
        dates.append(intake.after)
    _check_memory(treaty, max(c.policy.term for groups in cohorts for c in groups[0]))
    rates = treaty.fund_yield, treaty.reinsurer_interest
    fund = Fund(
        treaty.margin, *(case.compute_discounts(r, _find_end(dates, cohorts)) for r in rates)
    )
    generations = []
    for place, date in enumerate(dates):
        name = f"entrants_{date}" if isinstance(treaty.entrants, tuple) else "entrants"
        simulation = FundSimulation(
            fund=fund.after(date),
            loadings=treaty.loadings,
            paths=treaty.paths,
            seed=treaty.seed,
            intake=place,
        )
        generations.append(
            [
                _Generation(name if date else "founders", date, own, ClosedGroup(simulation, group))
                for own, group in zip(holders[place], cohorts[place], strict=True)
            ]
        )
    return generations


def _lay_out_members(case: TreatyCase, groups: Sequence[Sequence[Holders]]) -> list[list[Cohort]]:
    for holders in groups[0]:
        with holders.locate_faults():
            if holders.contract.premium is None:
                raise InputError(
                    "the contract has no `premium` to pay into the fund. Give it one; `term = 1` "
                    "makes it a single premium."
                )
    if any(holders.contract.has_gross_figures for holders in groups[0]):
        case.caution(
            "expenses_left_out",
            "The fund receives the pure premium and the treaty's `loading`. The contract's own "
            "expenses and loading play no part.",
        )
    return case.lay_out_cohorts(groups, one_life=True)


def _find_end(dates: Sequence[int], cohorts: Sequence[list[list[Cohort]]]) -> int:
    pairs = zip(dates, cohorts, strict=True)
    return max(date + cohort.policy.term for date, groups in pairs for cohort in groups[0])


def _check_memory(treaty: ClaimsDifference, years: int) -> None:
    """Each date adds an account by year, and each of its figures has errors from every date."""
    dates = len(treaty.intakes)
    most = _MOST_KEPT // (years * (4 + dates) + 6 * dates * (dates - 1))
    if dates and treaty.paths > most:
        raise InputError(f"paths: an open group keeps them all. Give at most {most:,}.")


def _add_closed_group(treaty: ClaimsDifference, case: TreatyCase, founders: _Generation) -> None:
    group, scale = founders.group, 1 + treaty.reinsurer_loading
    totals = group.total_costs(treaty.reinsurer_loading)
    for place, loading in enumerate(treaty.loadings):
        add = partial(case.add, members=group.members, loading=loading)
        add("cost", group.costs[place])
        add("coefficient", group.coefficients[place])
        add("total_cost", totals[place])
        for holders, cohort in zip(founders.holders, group.cohorts, strict=True):
            add_own = partial(add, cohort=holders.label)
            add_own("premium", group.find_premium(cohort, place) * scale)
            add_own("basic_premium", group.basic_premiums(cohort)[place])
            add_own("insurance_premium", cohort.size * cohort.policy.premium * (1 + loading))
    if any(coefficient is None for coefficient in group.coefficients):
        text = "Where a lone member's fund never needs a top-up, there is no coefficient."
        case.caution("no_coefficient", text)
    values = [total.value for total in totals]
    # Among equals, the lowest loading: a difference this small is rounding.
    best = next(n for n, value in enumerate(values) if value <= min(values) * (1 + 1e-12))
    if len(totals) > 1:
        case.add("optimal_loading", treaty.loadings[best], members=group.members)
        if best == len(totals) - 1:
            text = "The cheapest loading is the highest tried. A higher may be cheaper still."
            case.caution("loading_at_end", text)
    keys = {"members": group.members, "loading": treaty.loadings[best]}
    for quantity, risk in group.measure_risk(
        best, treaty.reinsurer_loading, treaty.percentiles
    ).items():
        case.add_rows("reinsurer_risk", **keys, quantity=quantity, **vars(risk))
    if "percentiles" in treaty.model_fields_set:
        note_unresolved_percentiles(case.rows, case.segment, treaty.percentiles, treaty.paths)


def _add_open_group(
    treaty: ClaimsDifference,
    case: TreatyCase,
    founders: _Generation,
    later: list[list[_Generation]],
) -> None:
    """Follow each criterion from date to date. Only a lone date has several sizes."""
    earlier, terms = [founders], dict.fromkeys(CRITERIA, PoolingTerms.of_founders(founders.group))
    for settings, sizes in zip(treaty.intakes, later, strict=True):
        members, before = _project_earlier_members(case, earlier, settings), terms
        for entrants in sizes:
            intake = Intake(members, entrants.group)
            terms = _add_intake(treaty, case, [*earlier, entrants], intake, before)
        earlier.append(sizes[0])


def _project_earlier_members(
    case: TreatyCase, earlier: Sequence[_Generation], settings: Entrants
) -> EarlierMembers:
    groups = [
        TheoreticalGroup(
            group=generation.group,
            years=settings.after - generation.joined,
            heads_are=settings.theoretical_group,
            stream=(len(earlier), place) if len(earlier) > 1 else (),
        )
        for place, generation in enumerate(earlier)
    ]
    if any(len(group.running) > 1 and abs(group.miscount) >= 1 for group in groups):
        case.caution(
            "rounded_cohorts",
            "Rounding each small cohort to whole members misstates how many have died or are "
            'claiming when entrants join. Give the entrants theoretical_group = "simulated".',
        )
    return EarlierMembers(groups)


def _add_intake(
    treaty: ClaimsDifference,
    case: TreatyCase,
    generations: Sequence[_Generation],
    intake: Intake,
    before: dict[str, PoolingTerms],
) -> dict[str, PoolingTerms]:
    """One date's rows. Gives the new terms under each criterion that can still be met."""
    founders, entrants, listed = generations[0], generations[-1], isinstance(treaty.entrants, tuple)
    sizes = {"members": founders.group.members, "entrants": entrants.group.members}
    add = partial(case.add, **sizes, loading=treaty.loadings[0], t=entrants.joined)
    earlier = "earlier" if listed else "founders"
    for generation, group in zip(generations, intake.earlier.groups, strict=False):
        if group.running:
            add("basic_premiums_value", group.basic_value, cohort=generation.name)
    add("basic_premiums_value", entrants.group.basic_values[0], cohort=entrants.name)
    for generation in generations if len(generations) == 2 else [entrants]:
        add("closed_coefficient", find_coefficient(generation.group), cohort=generation.name)
    after, admission = {}, None
    for criterion, old in before.items():
        add_own = partial(add, criterion=criterion)
        if admission is None or admission.before is not old:
            admission = Admission(intake, old)
        if listed or criterion == CRITERIA[0]:
            add_cost = add_own if listed else add
            add_cost("cost", admission.cost_without, cohort=earlier)
            add_cost("cost", admission.cost_with, cohort="all")
            add_cost("expected_loss", admission.loss, cohort=earlier)
        where = f"With {sizes['members']} founders and {sizes['entrants']} entrants"
        where += f" after {entrants.joined} year(s)" * listed
        if (new := admission.apply(criterion)) is None:
            text = f"{where}, no size of the earlier members' benefits meets {criterion}."
            case.caution("criterion_unmet", text + " Its path ends there." * listed)
            continue
        after[criterion] = new
        _add_terms(add_own, generations, new, 1 + treaty.reinsurer_loading)
        add_own("cut", new.cut, cohort="all")
        add_own("benefit_increase", new.benefit_increase, cohort=earlier)
        if admission.leaves_worse_off(new):
            case.caution(
                "earlier_members_lose",
                f"{where}, the {'earlier members' if listed else 'founders'} lose under "
                f"{criterion}. Refuse the entrants, or take the criterion old_terms.",
            )
    return after


def _add_terms(
    add: Callable[..., None], generations: Sequence[_Generation], terms: PoolingTerms, scale: float
) -> None:
    """The coefficients and premiums of all whose contracts still run."""
    figures = zip(generations, terms.coefficients, terms.benefit_factors, strict=True)
    for generation, coefficient, factor in figures:
        group, years = generation.group, generations[-1].joined - generation.joined
        pairs = zip(generation.holders, group.cohorts, strict=True)
        if not (running := [pair for pair in pairs if pair[1].policy.term > years]):
            continue
        add("coefficient", coefficient, cohort=generation.name)
        if terms.benefit_increase is not None:
            add("benefit_factor", factor, cohort=generation.name)
        for holders, cohort in running:
            label = ": ".join(filter(None, (generation.name, holders.label)))
            add("premium", coefficient * group.basic_premiums(cohort)[0] * scale, cohort=label)
