"""The build flow."""

from collections.abc import Callable
from contextlib import ExitStack, suppress
from contextvars import ContextVar
from pathlib import Path

from prefect import flow, get_run_logger
from prefect.artifacts import create_markdown_artifact
from prefect.client.schemas.objects import State
from prefect.runtime import flow_run
from prefect.states import Failed

from ..errors import GraduaError
from ..reports.sections import Section, as_markdown
from ..reports.summary import failed_gates, summarise
from ..steps.build_order import build_in_order
from ..steps.build_status import Build, Request, unchanged
from ..steps.plan import Plan
from ..steps.publish import kept_build, publish
from ..steps.runner import Executor, run_entries, tabulate
from ..tasks.cluster import executor_for
from ..tasks.console import quiet_console
from ..tasks.kinds import step
from ..warehouse.rows import Frames
from .server import prefect_server

FLOW_NAME = "gradua-build"
_WORK: ContextVar[Callable[[], None]] = ContextVar("work")


class Held(GraduaError):
    """Fails the flow run of a held version, with the reasons."""


def run_build(plan: Plan, request: Request) -> Build:
    """Build one study, whose sources may already have been read, as a flow run."""
    built: list[Build] = []

    def work() -> None:
        built.append(_build(plan, request, executor))
        if built[0].held:
            raise Held(_why_held(built[0]))

    build = flow(name=FLOW_NAME, flow_run_name=plan.document.name, persist_result=False)(_do_work)
    # In this order, workers start while a temporary server does.
    with (
        quiet_console(),
        executor_for(request.workers, request.dask) as executor,
        prefect_server(),
        suppress(Held),
        ExitStack() as stack,
    ):
        stack.callback(_WORK.reset, _WORK.set(work))
        build(str(plan.document.path), str(plan.warehouse.path))
    return built[0]


def _do_work(study: str, warehouse: str) -> None:
    # Prefect sends the flow to the workers with every task, so it must hold no data itself.
    # Undecorated, this function goes by name, and leaves `_WORK` behind.
    _WORK.get()()


@flow(name=FLOW_NAME, persist_result=False)
def build_studies(
    path: str,
    warehouse: str = "gradua.duckdb",
    force: bool = False,
    hold: bool = False,
    note: str | None = None,
    workers: int = 1,
    dask: str | None = None,
) -> State | None:
    """Build a study file, or a folder of them in dependency order. Deployments start here."""

    faults: list[str] = []

    def build_one(plan: Plan) -> None:
        built = None if force else step("compare-fingerprint", lambda: unchanged(plan))
        if built is not None:
            get_run_logger().info("%s", built)
        else:
            with executor_for(workers, dask) as executor:
                built = _build(plan, Request(force, hold, note, workers, dask), executor)
        if built.held:
            faults.append(_why_held(built))

    try:
        build_in_order([Path(path)], Path(warehouse), build_one)
    except GraduaError as error:
        faults.extend(error.faults)
    # The run fails with the reasons, and no traceback.
    return Failed(message=str(GraduaError(*faults))) if faults else None


def _build(plan: Plan, request: Request, executor: Executor) -> Build:
    kept = None if request.force else kept_build(plan)
    if kept is not None:
        get_run_logger().info("Publishing the finished build that the last try kept")
    frames = kept or _calculate(plan, executor)
    built = step("publish", lambda: publish(plan, frames, request, flow_run.get_id()))
    get_run_logger().info("%s", built)
    create_markdown_artifact(
        as_markdown([Section(built.study, [str(built)]), *summarise(built.tables)]),
        key=f"gradua-{built.study.replace('_', '-')}",
        description=f"{built.study} version {built.version}",
    )
    return built


def _calculate(plan: Plan, executor: Executor) -> Frames:
    results = run_entries(plan.study, plan.read, executor)
    return step("check-tables", lambda: tabulate(plan.study, results))


def _why_held(built: Build) -> str:
    return f"{built.study} version {built.version} is held. {' '.join(failed_gates(built.tables))}"
