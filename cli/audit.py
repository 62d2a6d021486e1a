"""Commands for auditors: explain, diff, verify, promote and approve."""

from pathlib import Path
from typing import Annotated

import typer

from .options import (
    DEFAULT_WAREHOUSE,
    HELD,
    EntryName,
    Format,
    OutputFormat,
    SegmentFilter,
    StudyName,
    VersionNumber,
    WarehousePath,
)
from .output import print_sections, show_progress, tell


def explain(
    entry: EntryName,
    age: Annotated[float | None, typer.Option(help="The age, or a contract's entry age.")] = None,
    duration: Annotated[float | None, typer.Option(help="By default, the first.")] = None,
    year: Annotated[float | None, typer.Option(help="By default, the last.")] = None,
    segment: SegmentFilter = None,
    from_state: Annotated[str | None, typer.Option("--from", help="A matrix's row.")] = None,
    to_state: Annotated[str | None, typer.Option("--to", help="A matrix's column.")] = None,
    warehouse: WarehousePath = DEFAULT_WAREHOUSE,
    version: VersionNumber = None,
    form: OutputFormat = Format.TABLE,
) -> None:
    """Trace a rate, a matrix entry or a premium to its parameters, cells and files."""
    from ..steps.addresses import find_entry
    from ..steps.commands.explain import trace
    from ..steps.job import Place
    from ..warehouse.reading import Warehouse

    store = Warehouse(warehouse)
    found, name = find_entry(store, entry, version)
    place = Place(age, duration, year, from_state, to_state)
    print_sections(trace(store, found, name, place, segment or ()), form)


def diff(
    study: StudyName,
    a: Annotated[int, typer.Argument(help="The earlier version.")],
    b: Annotated[int, typer.Argument(help="The later version.")],
    limit: Annotated[int, typer.Option(min=1, help="Rows to show of each table.")] = 10,
    warehouse: WarehousePath = DEFAULT_WAREHOUSE,
    form: OutputFormat = Format.TABLE,
) -> None:
    """Show what changed between two versions, largest moves first, and what caused it."""
    from ..steps.addresses import resolve_study_name
    from ..steps.commands.diff import compare_versions
    from ..warehouse.reading import Warehouse

    before, after = (Warehouse(warehouse).version(resolve_study_name(study), n) for n in (a, b))
    with show_progress():
        sections = compare_versions(before, after, limit)
    print_sections(sections, form)


def verify(
    study: StudyName,
    files: Annotated[bool, typer.Option(help="Also check the raw files that are present.")] = True,
    warehouse: WarehousePath = DEFAULT_WAREHOUSE,
    version: VersionNumber = None,
    form: OutputFormat = Format.TABLE,
) -> None:
    """Rebuild a stored version from what the warehouse holds, and compare."""
    from ..steps.commands.verify import Audit
    from ..warehouse.reading import Warehouse

    audit = Audit.of(Warehouse(warehouse), study, version, files)
    with show_progress():
        from ..flows.verify import run_verify

        verdict = run_verify(audit)
    print_sections(verdict.sections(), form)
    if not verdict.verified:
        raise typer.Exit(HELD)


def promote(
    study: StudyName,
    version: Annotated[int, typer.Argument(help="The version to make current.")],
    reason: Annotated[str, typer.Option(help="Why. It is stored, with who and when.")],
    warehouse: WarehousePath = DEFAULT_WAREHOUSE,
) -> None:
    """Make a version current: release a held one, or roll back. Or review the current one."""
    from ..steps.addresses import resolve_study_name
    from ..steps.release import approvals
    from ..warehouse.reading import Warehouse

    name = resolve_study_name(study)
    with show_progress():
        moved = approvals.promote(Warehouse(warehouse), name, version, reason)
    standing = "now current" if moved else "already current. Your review is recorded"
    print(f"{name} version {version} is {standing}.")


def approve(
    study: StudyName,
    version: Annotated[int, typer.Argument(help="The version to approve.")],
    reason: Annotated[str, typer.Option(help="Why. It is stored, with who and when.")],
    key: Annotated[Path | None, typer.Option(help="Your SSH private key, to sign with.")] = None,
    warehouse: WarehousePath = DEFAULT_WAREHOUSE,
) -> None:
    """Approve a version that someone else built, and make it current."""
    from ..reports.sections import escape_control_characters
    from ..steps.addresses import resolve_study_name
    from ..steps.release import approvals
    from ..warehouse.reading import Warehouse

    name = resolve_study_name(study)
    moved = approvals.approve(Warehouse(warehouse), name, version, reason, key)
    gates = Warehouse(warehouse).version(name, version)["gates"]
    for detail in gates.query("not passed and gate not in ('approval', 'hold')")["detail"].head(5):
        tell(f"Approved despite a failed gate: {escape_control_characters(detail)}")
    print(f"{name} version {version} is approved, and is {'now' if moved else 'still'} current.")
