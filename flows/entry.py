"""The way into a build. Prefect is loaded only once a study is known to be sound and changed."""

from contextlib import suppress

from ..errors import TransientError, WarehouseBusy
from ..steps.build_status import Build, Request, unchanged
from ..steps.plan import Plan


def build_plan(plan: Plan, request: Request) -> Build:
    if plan.warehouse.exists():
        with suppress(WarehouseBusy), plan.warehouse.connect():
            pass  # A file that is no warehouse is refused before any work is done.
    if not request.force and (same := unchanged(plan)):
        return same
    with suppress(TransientError):  # The flow's task tries again.
        plan.read_sources()
    from .server import server_url

    server_url()
    from ..steps.runner import load_steps
    from .build import run_build

    load_steps(plan.study)
    return run_build(plan, request)
