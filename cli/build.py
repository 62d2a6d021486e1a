"""Commands that run a study: check, build and schedule."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from .options import DEFAULT_WAREHOUSE, HELD, Format, OutputFormat, StudyFile, WarehousePath
from .output import print_sections, progress, tell

if TYPE_CHECKING:
    from ..reports.sections import Section
    from ..steps.build_status import Build, Request

Hold = Annotated[bool, typer.Option("--hold", help="Store the version as held, for sign-off.")]
Workers = Annotated[int, typer.Option(min=1, help="Processes to use on this machine.")]
Dask = Annotated[str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler to use.")]


def check(
    study: StudyFile,
    report: Annotated[Path | None, typer.Option(help="Also write the HTML report here.")] = None,
    warehouse: WarehousePath = DEFAULT_WAREHOUSE,
    form: OutputFormat = Format.TABLE,
) -> None:
    """Read, fit and print the tests. Stores nothing, and starts no Prefect."""
    with progress():
        from ..reports.verdict import failed_gates
        from ..steps.commands.check import check_plan
        from ..steps.plan import Plan
        from ..steps.summary import summarise

        plan = Plan.of(study, warehouse)
        version = check_plan(plan)
        if report is not None:
            from ..steps.commands.report import write_report

            write_report(version, plan.current(), report)
    print_sections(summarise(version, in_full=True), form)
    if report is not None:
        tell(f"Wrote {report}.")
    if failed_gates(version):
        tell("A build would be held by these gates.")
        raise typer.Exit(HELD)


def build(
    studies: Annotated[
        list[Path],
        typer.Argument(metavar="STUDY...", help="Study files, or a folder of them."),
    ],
    force: Annotated[bool, typer.Option("--force", help="Build even if nothing changed.")] = False,
    hold: Hold = False,
    note: Annotated[str | None, typer.Option(help="Words to store with the version.")] = None,
    workers: Workers = 1,
    dask: Dask = None,
    warehouse: WarehousePath = DEFAULT_WAREHOUSE,
    form: OutputFormat = Format.TABLE,
) -> None:
    """Run the Prefect flow and publish a version, unless nothing has changed."""
    from ..flows.launch import launch_build
    from ..steps.build_order import build_in_order
    from ..steps.build_status import Request

    request, builds = Request(force, hold, note, workers, dask), []
    try:
        with progress():
            build_in_order(
                studies, warehouse, lambda plan: builds.append(launch_build(plan, request))
            )
    finally:
        if builds:
            print_sections(list(_describe_builds(builds, request)), form)
    if any(built.held for built in builds):
        raise typer.Exit(HELD)


def _describe_builds(builds: Sequence["Build"], request: "Request") -> Iterator["Section"]:
    """The summary of each new version, and then where each study stands."""
    from ..reports.sections import Section
    from ..reports.verdict import failed_gates
    from ..steps.summary import summarise

    for built in builds:
        prefix = f"{built.study}: " if len(builds) > 1 else ""
        for section in summarise(built.tables) if built.new else ():
            yield replace(section, title=prefix + section.title)
    for built in builds:
        lines = [*(failed_gates(built.tables) if built.held and not built.new else ()), str(built)]
        if not built.new and (request.note or request.hold):
            lines.append("So --note and --hold had no effect. Add --force to store a version.")
        yield Section(built.study, lines)


def schedule(
    study: Annotated[Path, typer.Argument(help="A study file, or a folder of them.")],
    cron: Annotated[str, typer.Option(help="When to build, such as '0 6 * * 1'.")],
    timezone: Annotated[str, typer.Option(help="The time zone of --cron.")] = "UTC",
    hold: Hold = False,
    workers: Workers = 1,
    dask: Dask = None,
    warehouse: WarehousePath = DEFAULT_WAREHOUSE,
) -> None:
    """Serve the build as a Prefect deployment, until stopped. Needs PREFECT_API_URL."""
    from ..steps.build_order import validate_all

    validate_all(study, warehouse)
    from ..flows.schedule import serve_schedule

    settings = {
        "warehouse": str(warehouse.resolve()),
        "hold": hold,
        "workers": workers,
        "dask": dask,
    }
    serve_schedule(study, cron, timezone, settings, lambda line: print(line, flush=True))
