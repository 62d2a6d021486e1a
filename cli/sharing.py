"""Commands that write a version out: report and export."""

from pathlib import Path
from typing import Annotated

import typer

from .options import (
    DEFAULT_WAREHOUSE,
    SegmentFilter,
    StudyName,
    TableName,
    VersionNumber,
    WarehousePath,
)
from .output import progress

Output = Annotated[Path, typer.Option("--output", "-o", help="The file to write.")]


def report(
    study: StudyName,
    output: Output,
    segment: SegmentFilter = None,
    warehouse: WarehousePath = DEFAULT_WAREHOUSE,
    version: VersionNumber = None,
) -> None:
    """Write a version's report: one HTML file that works offline and prints."""
    from ..steps.addresses import study_named
    from ..steps.report import write_report
    from ..warehouse.reading import Warehouse

    store = Warehouse(warehouse)
    found = store.version(study_named(study), version)
    earlier = [r for r in store.records(found.study) if r["version"] < found.record["version"]]
    released = [record for record in earlier if record["promoted"]] or earlier
    with progress():
        write_report(found, store.stored(released[-1]) if released else None, output, segment or ())
    print(f"Wrote {output}, from {found.study} version {found.number}.")


def export(
    entry: Annotated[str, typer.Argument(metavar="STUDY[.NAME]", help="A study, or one entry.")],
    output: Output,
    table: TableName = None,
    segment: SegmentFilter = None,
    warehouse: WarehousePath = DEFAULT_WAREHOUSE,
    version: VersionNumber = None,
) -> None:
    """Write tables as .csv, .parquet, .xlsx or .xml (XTbML), by the file's suffix."""
    from ..reports.export import export_to
    from ..reports.selection import Selection
    from ..steps.addresses import find, segments_by_entry
    from ..warehouse.reading import Warehouse

    found, name = find(Warehouse(warehouse), entry, version)
    selection = Selection(found, segments_by_entry(found, name, segment or ()), table)
    contents = export_to(selection, output)
    print(f"Wrote {output}: {contents}, from {found.study} version {found.number}.")
