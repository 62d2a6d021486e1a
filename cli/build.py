"""Commands that run a study: check, build and schedule."""

import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..errors import GraduaError, InputError
from .options import DEFAULT_WAREHOUSE, HELD, Format, OutputFormat, StudyFile, WarehousePath
from .output import print_sections, show_progress, tell

if TYPE_CHECKING:
    from ..reports.sections import Section
    from ..steps.build_status import Build, Request
    from ..steps.plan import Plan
    from ..warehouse.version import Version

Hold = Annotated[bool, typer.Option("--hold", help="Store the version as held, for sign-off.")]
Assignments = Annotated[
    list[str] | None,
    typer.Option("--set", help="KEY=VALUE, such as contracts.care.interest=0.02. Repeatable."),
]
Workers = Annotated[int, typer.Option(min=1, help="Processes to use on this machine.")]
Dask = Annotated[str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler to use.")]


def check(
    study: StudyFile,
    report: Annotated[Path | None, typer.Option(help="Also write the HTML report here.")] = None,
    assignments: Assignments = None,
    watch: Annotated[bool, typer.Option("--watch", help="Check again at every save.")] = False,
    warehouse: WarehousePath = DEFAULT_WAREHOUSE,
    form: OutputFormat = Format.TABLE,
) -> None:
    """Read, fit and print the tests. Stores nothing, and starts no Prefect."""
    from ..steps.commands.check import check_plan
    from ..steps.plan import Plan

    make_plan = partial(Plan.of, study, warehouse, _parse_overrides(assignments))
    if watch:
        return _watch(study, make_plan, report, form)
    with show_progress():
        plan = make_plan()
        version = check_plan(plan)
    if not _show_check(plan, version, report, form):
        raise typer.Exit(HELD)


def _watch(study: Path, make_plan: Callable[[], "Plan"], report: Path | None, form: Format) -> None:
    from ..reports.sections import escape_control_characters
    from ..steps.commands.watch import watch_study

    for result in watch_study(study, make_plan):
        try:
            if isinstance(result, GraduaError):
                raise result
            _show_check(*result, report, form)
        except GraduaError as error:
            tell(f"Error: {escape_control_characters(str(error))}")
        tell(f"Checked at {datetime.now():%H:%M:%S}. Watching {study}; Ctrl-C stops.")


def _show_check(plan: "Plan", version: "Version", report: Path | None, form: Format) -> bool:
    """Print the summary and write the report. Whether a build would pass its gates."""
    from ..reports.verdict import describe_failed_gates
    from ..steps.summary import summarise

    print_sections(summarise(version, in_full=True), form)
    sys.stdout.flush()
    if report is not None:
        from ..steps.commands.report import write_report

        with show_progress():
            write_report(version, plan.current(), report)
        tell(f"Wrote {report}.")
    if failed := describe_failed_gates(version):
        tell("A build would be held by these gates.")
    return not failed


def _parse_overrides(assignments: list[str] | None) -> dict[str, Any]:
    if not assignments:
        return {}
    from ..study.overrides import parse_assignments

    return parse_assignments(assignments)


def build(
    studies: Annotated[
        list[Path],
        typer.Argument(metavar="STUDY...", help="Study files, or a folder of them."),
    ],
    force: Annotated[bool, typer.Option("--force", help="Build even if nothing changed.")] = False,
    hold: Hold = False,
    note: Annotated[str | None, typer.Option(help="Words to store with the version.")] = None,
    assignments: Assignments = None,
    workers: Workers = 1,
    dask: Dask = None,
    warehouse: WarehousePath = DEFAULT_WAREHOUSE,
    form: OutputFormat = Format.TABLE,
) -> None:
    """Run the Prefect flow and publish a version, unless nothing has changed."""
    from ..flows.launch import launch_build
    from ..steps.build_order import build_in_order
    from ..steps.build_status import Request
    from ..steps.plan import Plan

    request, builds = Request(force, hold, note, workers, dask), []
    if assignments and (len(studies) > 1 or studies[0].is_dir()):
        raise InputError("--set changes the keys of one study. Name a single study file.")
    try:
        with show_progress():
            if assignments:
                plan = Plan.of(studies[0], warehouse, _parse_overrides(assignments))
                builds.append(launch_build(plan, request))
            else:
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
    from ..reports.verdict import describe_failed_gates
    from ..steps.summary import summarise

    for built in builds:
        prefix = f"{built.study}: " if len(builds) > 1 else ""
        for section in summarise(built.tables) if built.new else ():
            yield replace(section, title=prefix + section.title)
    for built in builds:
        lines = [
            *(describe_failed_gates(built.tables) if built.held and not built.new else ()),
            str(built),
        ]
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
