"""Building each segment's contract, and publishing its figures."""

from ...errors import InputError
from ...transforms.segments import Segment
from ...transforms.valuation.checks import faults_in
from ...transforms.valuation.contract import Contract
from ...warehouse.rows import Rows
from ..job import Job, Outcome
from .benefit_settings import ContractEntry
from .build import build
from .rows import publish


def run(job: Job[ContractEntry]) -> Outcome:
    def work(segment: Segment, rows: Rows) -> Contract:
        contract = build(job, segment)
        if faults := faults_in(contract):
            raise InputError(*faults)
        if not job.values_only:
            publish(rows, segment, contract, job.entry)
        return contract

    return job.each_segment(work)
