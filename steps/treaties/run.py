"""Pricing a treaty at each of its contract's entry ages, under each of its scenarios."""

from collections.abc import Callable
from typing import Any

from ...errors import located
from ...transforms.segments import Segment
from ...transforms.valuation.contract import Contract
from ...warehouse.rows import Rows
from ..contracts.benefit_settings import BASE
from ..job import Job, Outcome
from . import classical
from .case import Case
from .fund import claims_difference

_COVERS: dict[str, Callable[[Any, Case], None]] = {
    "quota_share": classical.proportional,
    "surplus": classical.proportional,
    "risk_premium": classical.risk_premium,
    "excess_of_loss": classical.layer,
    "stop_loss": classical.layer,
    "ruin_cover": classical.ruin_cover,
    "claims_difference": claims_difference,
}


def run(job: Job[Any]) -> Outcome:
    treaty, cover = job.entry, _COVERS[job.entry.kind]

    def work(segment: Segment, rows: Rows) -> None:
        base: Contract = job.get(treaty.contract, segment)
        stressed = {name: base.under(scenario) for name, scenario in base.scenarios.items()}
        for scenario, contract in ({BASE: base} | stressed).items():
            for age in contract.ages:
                stress = f", scenario {scenario}" if scenario in stressed else ""
                with located(f"'{treaty.contract}' at entry age {age:g}{stress}"):
                    cover(treaty, Case(contract, scenario, age, segment, rows))

    return job.each_segment(work)
