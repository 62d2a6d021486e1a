"""Reading, fitting and testing a study, with nothing stored."""

from pathlib import Path

from ...warehouse.version import Version
from ..gates import with_gates
from ..plan import Plan
from ..runner import Executor, run_entries, tabulate


def check(study: Path, warehouse: Path) -> Version:
    """The version that a build would store. The warehouse is only read, and need not exist."""
    return check_plan(Plan.of(study, warehouse))


def check_plan(plan: Plan) -> Version:
    frames = tabulate(plan.study, run_entries(plan.study, plan.read, Executor()))
    frames = with_gates(frames, plan.study, plan.current, hold=False)
    record = {"study": plan.document.name} | plan.provenance()
    return Version(record, frames.__getitem__)
