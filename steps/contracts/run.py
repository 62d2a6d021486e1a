"""Building each segment's contract, and publishing its figures."""

from ...errors import InputError
from ...transforms.segments import Segment
from ...transforms.valuation.contract import Contract
from ...transforms.valuation.contract_checks import find_contract_faults
from ...warehouse.rows import Rows
from ..job import Job, Outcome
from .build import build_contract
from .general_form import ContractEntry
from .rows import add_contract_rows


def run(job: Job[ContractEntry]) -> Outcome:
    def work(segment: Segment, rows: Rows) -> Contract:
        contract = build_contract(job, segment)
        if faults := find_contract_faults(contract):
            raise InputError(*faults)
        if not job.values_only:
            add_contract_rows(rows, segment, contract, job.entry)
        return contract

    return job.each_segment(work)
