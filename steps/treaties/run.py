"""Pricing a treaty at each of its contract's entry ages, under each of its scenarios."""

from collections.abc import Callable
from typing import Any

from ...errors import located
from ...transforms.segments import Segment
from ...transforms.valuation.confidence_bands import apply_scenario
from ...transforms.valuation.contract import Contract
from ...warehouse.rows import Rows
from ..contracts.general_form import BASE
from ..job import Job, Outcome
from . import classical
from .case import TreatyCase
from .claims_difference import price_claims_difference

_COVERS: dict[str, Callable[[Any, TreatyCase], None]] = {
    "quota_share": classical.price_proportional,
    "surplus": classical.price_proportional,
    "risk_premium": classical.price_risk_premium,
    "excess_of_loss": classical.price_layer,
    "stop_loss": classical.price_layer,
    "ruin_cover": classical.price_ruin_cover,
    "claims_difference": price_claims_difference,
}


def run(job: Job[Any]) -> Outcome:
    treaty, cover = job.entry, _COVERS[job.entry.kind]

    def work(segment: Segment, rows: Rows) -> None:
        base: Contract = job.get(treaty.contract, segment)
        stressed = {
            name: apply_scenario(base, scenario) for name, scenario in base.scenarios.items()
        }
        for scenario, by_age in ({BASE: [base] * len(base.ages)} | stressed).items():
            for age, contract in zip(base.ages, by_age, strict=True):
                stress = f", scenario {scenario}" if scenario in stressed else ""
                with located(f"'{treaty.contract}' at entry age {age:g}{stress}"):
                    cover(treaty, TreatyCase(contract, scenario, age, segment, rows))

    return job.each_segment(work)
