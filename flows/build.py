"""The build flow. The command line, Python, schedules and work pools all run this one."""

from pathlib import Path
from typing import Any

from prefect import flow, get_run_logger
from prefect.client.schemas.objects import State
from prefect.runtime import flow_run
from prefect.states import Failed

from ..errors import GraduaError
from ..reports.sections import Section
from ..reports.verdict import describe_failed_gates
from ..steps.build_order import build_in_order
from ..steps.build_status import Build, Request, find_unchanged_build
from ..steps.plan import Plan
from ..steps.publish import load_kept_build, publish
from ..steps.runner import run_entries, tabulate
from ..steps.summary import summarise
from ..tasks.cluster import open_executor
from ..tasks.definitions import RUN_ONCE, run_as_task
from ..warehouse.rows import Frames
from .notices import attach_summary, emit_build_event

FLOW_NAME = "gradua-build"


class Caller:
    """The command or function that starts a flow run in its own process.

    It brings a plan whose files are already fetched and hashed, and takes away the result.
    """

    # Prefect sends a flow's parameters to its server, and to the workers with every task. With
    # slots it records only this class's name, and `__reduce__` leaves the contents behind.
    __slots__ = ("built", "fault", "plan")

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.built: Build | None = None
        self.fault: GraduaError | None = None

    def __reduce__(self) -> tuple[type[str], tuple[str]]:
        return str, (type(self).__name__,)


@flow(name=FLOW_NAME, **RUN_ONCE)
def build_studies(
    path: str,
    warehouse: str = "gradua.duckdb",
    force: bool = False,
    hold: bool = False,
    note: str | None = None,
    workers: int = 1,
    dask: str | None = None,
    caller: Any = None,
) -> State | None:
    """Build a study file, or a folder of them in dependency order.

    A fault or a held version fails the run, with the reasons and no traceback. A deployment
    leaves `caller` unset.
    """
    reasons: list[str] = []

    def build_study(plan: Plan) -> Build:
        built = _build_if_changed(plan, Request(force, hold, note, workers, dask))
        if built.held:
            reasons.append(_explain_hold(built))
            emit_build_event("held", built.study, warehouse, reasons[-1], built.version)
        return built

    try:
        if caller is None:
            build_in_order([Path(path)], Path(warehouse), build_study)
        else:
            caller.built = build_study(caller.plan)
    except Exception as error:
        emit_build_event("failed", Path(path).stem, warehouse, str(error))
        if not isinstance(error, GraduaError):
            raise
        reasons.extend(error.faults)
        if caller is not None:
            caller.fault = error
    return Failed(message=str(GraduaError(*reasons))) if reasons else None


def _build_if_changed(plan: Plan, request: Request) -> Build:
    same = (
        None
        if request.force
        else run_as_task("compare-fingerprint", lambda: find_unchanged_build(plan))
    )
    if same is not None:
        get_run_logger().info("%s", same)
        return same
    kept = None if request.force else load_kept_build(plan)
    if kept is not None:
        get_run_logger().info("Publishing the finished build that the last try kept")
    frames = kept or _calculate_tables(plan, request)
    built = run_as_task("publish", lambda: publish(plan, frames, request, flow_run.get_id()))
    get_run_logger().info("%s", built)
    attach_summary(
        [Section(built.study, [str(built)]), *summarise(built.tables)],
        key=f"gradua-{built.study.replace('_', '-')}",
        description=f"{built.study} version {built.version}",
    )
    return built


def _calculate_tables(plan: Plan, request: Request) -> Frames:
    with open_executor(request.workers, request.dask) as executor:
        results = run_entries(plan.study, plan.read, executor)
    return run_as_task("check-tables", lambda: tabulate(plan.study, results))


def _explain_hold(built: Build) -> str:
    causes = " ".join(describe_failed_gates(built.tables))
    return f"{built.study} version {built.version} is held. {causes}"
