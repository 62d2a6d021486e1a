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
    from ..steps.commands.export import report_stored
    from ..warehouse.reading import Warehouse

    with progress():
        done = report_stored(Warehouse(warehouse), study, version, output, segment or ())
    print(done)


def export(
    entry: Annotated[str, typer.Argument(metavar="STUDY[.NAME]", help="A study, or one entry.")],
    output: Output,
    table: TableName = None,
    segment: SegmentFilter = None,
    warehouse: WarehousePath = DEFAULT_WAREHOUSE,
    version: VersionNumber = None,
) -> None:
    """Write tables as .csv, .parquet, .xlsx or .xml (XTbML), by the file's suffix."""
    from ..steps.commands.export import export_stored
    from ..warehouse.reading import Warehouse

    print(export_stored(Warehouse(warehouse), entry, version, output, table, segment or ()))
