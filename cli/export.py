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
from .output import show_progress

Output = Annotated[Path, typer.Option("--output", "-o", help="The file to write.")]
MinCell = Annotated[
    int | None, typer.Option(min=2, help="Withhold cells of data with fewer people or events.")
]


def report(
    study: StudyName,
    output: Output,
    segment: SegmentFilter = None,
    min_cell: MinCell = None,
    warehouse: WarehousePath = DEFAULT_WAREHOUSE,
    version: VersionNumber = None,
) -> None:
    """Write a version's report: one HTML file that works offline and prints."""
    from ..steps.commands.export import report_stored
    from ..warehouse.reading import Warehouse

    with show_progress():
        done = report_stored(Warehouse(warehouse), study, version, output, segment or (), min_cell)
    print(done)


def export(
    entry: Annotated[str, typer.Argument(metavar="STUDY[.NAME]", help="A study, or one entry.")],
    output: Output,
    table: TableName = None,
    segment: SegmentFilter = None,
    across: Annotated[
        str | None,
        typer.Option(help="Write a grid, with this key across: year, duration, sex, ..."),
    ] = None,
    column: Annotated[
        str | None,
        typer.Option(help="The figure in the grid, such as mu. For a rate, q by default."),
    ] = None,
    decimals: Annotated[int | None, typer.Option(min=0, max=15, help="Round figures.")] = None,
    min_cell: MinCell = None,
    warehouse: WarehousePath = DEFAULT_WAREHOUSE,
    version: VersionNumber = None,
) -> None:
    """Write tables as .csv, .parquet, .xlsx or .xml (XTbML), by the file's suffix."""
    from ..steps.commands.export import ExportOptions, export_stored
    from ..warehouse.reading import Warehouse

    options = ExportOptions(table, across, column, decimals, min_cell)
    print(export_stored(Warehouse(warehouse), entry, version, output, segment or (), options))
