"""Commands that read the warehouse: versions, show and sql."""

from typing import Annotated

import typer

from .options import (
    DEFAULT_WAREHOUSE,
    EntryName,
    Format,
    OutputFormat,
    SegmentFilter,
    TableName,
    VersionNumber,
    WarehousePath,
)
from .output import print_frame, tell


def versions(
    study: Annotated[str | None, typer.Argument(help="One study; by default all.")] = None,
    warehouse: WarehousePath = DEFAULT_WAREHOUSE,
    version: VersionNumber = None,
    form: OutputFormat = Format.TABLE,
) -> None:
    """List the stored versions."""
    from ..steps.commands import show as browse
    from ..warehouse.reading import Warehouse

    frame = browse.list_versions(Warehouse(warehouse), study, version)
    if form == Format.TABLE:
        frame = browse.abridge_versions(frame)
    print_frame(frame, form)


def show(
    entry: EntryName,
    table: TableName = None,
    segment: SegmentFilter = None,
    warehouse: WarehousePath = DEFAULT_WAREHOUSE,
    version: VersionNumber = None,
    form: OutputFormat = Format.TABLE,
) -> None:
    """Print an entry's table. With a bare STUDY, list its entries."""
    from ..reports.sections import drop_blank_columns
    from ..steps.commands import show as browse
    from ..warehouse.reading import Warehouse

    frame = browse.show(Warehouse(warehouse), entry, version, table, segment or ())
    if frame.empty:
        tell(f"{entry} has no rows there.")
    print_frame(drop_blank_columns(frame) if form == Format.TABLE else frame, form)


def sql(
    query: Annotated[str, typer.Argument(help="DuckDB SQL. The warehouse is open read-only.")],
    warehouse: WarehousePath = DEFAULT_WAREHOUSE,
    version: VersionNumber = None,
    form: OutputFormat = Format.TABLE,
) -> None:
    """Run a query on the warehouse."""
    from ..warehouse.queries import run_sql
    from ..warehouse.reading import Warehouse

    print_frame(run_sql(Warehouse(warehouse), query, version=version), form, digits=10)
