"""Starting the build flow from the command line or from Python.

Prefect takes seconds to start, so it is loaded only once a study is known to be sound and changed.
"""

from contextlib import suppress
from typing import Any

from ..errors import TransientError, WarehouseBusy
from ..steps.build_status import Build, Request, find_unchanged_build
from ..steps.plan import Plan


def launch_build(plan: Plan, request: Request) -> Build:
    """Build one study as a flow run, unless nothing has changed."""
    if plan.warehouse.exists():
        with suppress(WarehouseBusy), plan.warehouse.connect():
            pass  # A file that is no warehouse is refused before any work is done.
    if not request.force and (same := find_unchanged_build(plan)):
        return same
    with suppress(TransientError):  # The flow's task tries again.
        plan.find_inputs()
    return _run_flow(plan, request)


def _run_flow(plan: Plan, request: Request) -> Build:
    from .server import connect_to_server, start_server

    start_server()  # A temporary server starts while the flow loads and the workers start.
    from ..tasks.cluster import start_workers
    from .build import Caller, build_studies

    caller = Caller(plan)
    with start_workers(request.workers, request.dask) as scheduler, connect_to_server():
        state = build_studies.with_options(flow_run_name=plan.document.name)(
            str(plan.document.path),
            str(plan.warehouse.path),
            force=request.force,
            hold=request.hold,
            note=request.note,
            dask=scheduler,
            caller=caller,
            return_state=True,
        )
        if caller.built is None:
            fault: Any = caller.fault or state.result(raise_on_failure=False)
            raise fault
    return caller.built
