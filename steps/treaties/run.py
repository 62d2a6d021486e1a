"""Pricing a treaty at each of its contract's entry ages, under each of its scenarios."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

from ...errors import locate_faults
from ...transforms.segments import Segment
from ...transforms.valuation.confidence_bands import apply_scenario
from ...transforms.valuation.contract import Contract
from ...transforms.valuation.terms import Scenario
from ...warehouse.rows import Rows
from ..contracts.general_form import BASE
from ..job import Job, Outcome
from . import classical
from .case import TreatyCase
from .claims_difference import price_claims_difference
from .members import list_groups
from .settings import MemberCohort

_COVERS: dict[str, Callable[[Any, TreatyCase], None]] = {
    "quota_share": classical.price_proportional,
    "surplus": classical.price_proportional,
    "risk_premium": classical.price_risk_premium,
    "excess_of_loss": classical.price_excess_of_loss,
    "stop_loss": classical.price_stop_loss,
    "ruin_cover": classical.price_ruin_cover,
    "claims_difference": price_claims_difference,
}


def run(job: Job[Any]) -> Outcome:
    treaty, cover = job.entry, _COVERS[job.entry.kind]

    def work(segment: Segment, rows: Rows) -> None:
        for case in _list_cases(job, segment, rows):
            age = "" if case.entry_age is None else f" at entry age {case.entry_age:g}"
            stress = "" if case.scenario == BASE else f", scenario {case.scenario}"
            with locate_faults(f"'{treaty.contract}'{age}{stress}"):
                cover(treaty, case)

    return job.each_segment(work)


def _list_cases(job: Job[Any], segment: Segment, rows: Rows) -> Iterator[TreatyCase]:
    treaty = job.entry
    founders = list_groups(job, treaty.members, segment, rows)
    own = [cohort for cohort in founders[0] if cohort.contract in (None, treaty.contract)]
    lead = min((cohort.pairs for cohort in own), key=len, default=())
    base: Contract = job.get(treaty.contract, segment.override(lead))
    ages: Sequence[float | None] = base.ages
    if all(cohort.age is not None for cohort in own):
        stated = {cohort.age for cohort in founders[0]}
        ages = [stated.pop() if len(stated) == 1 else None]
    later = [list_groups(job, intake.members, segment, rows)[0] for intake in treaty.intakes]
    cohorts = [cohort for group in (founders[0], *later) for cohort in group]
    by_scenario = {BASE: [base] * len(ages)}
    for name, scenario in base.scenarios.items():
        if obstacle := _find_scenario_obstacle(job, segment, cohorts, name, scenario):
            text = f"The treaty is not priced under the scenario '{name}': {obstacle}."
            rows.note(segment, "caution:scenario_left_out", text)
        else:
            by_scenario[name] = apply_scenario(base, scenario)
    for name, contracts in by_scenario.items():
        for age, contract in zip(ages, contracts, strict=False):
            yield TreatyCase(
                job=job,
                segment=segment,
                rows=rows,
                contract=contract,
                scenario=name,
                entry_age=age,
                founders=founders,
            )


def _find_scenario_obstacle(
    job: Job[Any], segment: Segment, cohorts: Sequence[MemberCohort], name: str, scenario: Scenario
) -> str | None:
    mixed = any(cohort.age is not None or cohort.contract or cohort.segment for cohort in cohorts)
    held = dict.fromkeys((c.contract or job.entry.contract, c.pairs) for c in cohorts)
    for contract, pairs in held:
        own = job.get(contract, segment.override(pairs)).scenarios.get(name)
        if own is None:
            return f"'{contract}' has none of that name"
        if mixed and (own.percentile or scenario.percentile):
            return "a percentile belongs to one contract and age, and not to a mixed group"
    return None
