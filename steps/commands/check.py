"""Reading, fitting and testing a study, with nothing stored."""

from pathlib import Path

from ...errors import WarehouseError
from ...warehouse.version import Version
from ..plan import Plan
from ..release.gates import decide_gates
from ..release.history import StudyHistory
from ..reuse import OutcomeCache
from ..runner import Executor, run_entries, tabulate


def check(study: Path, warehouse: Path) -> Version:
    """The version that a build would store. The warehouse is only read, and need not exist."""
    return check_plan(Plan.of(study, warehouse))


def check_plan(plan: Plan, cache: OutcomeCache | None = None) -> Version:
    """With a `cache`, entries that an earlier check has worked out are not worked out again."""
    reuse = (cache or OutcomeCache()).serve(plan)
    results = run_entries(plan.study, plan.read, Executor(), reuse=reuse)
    draft, rules = plan.make_draft(tabulate(plan.study, results)), plan.study.settings["release"]
    if plan.warehouse.exists():
        try:
            with plan.warehouse.connect() as connection:
                return decide_gates(draft, rules, StudyHistory.read(connection, draft.study))
        except WarehouseError:
            has_limit = any("max_change" in draft.settings(name) for name in draft.sections)
            if has_limit or rules.hold_new_cautions:
                raise
    return decide_gates(draft, rules, StudyHistory())
