"""Arguments, options and exit statuses that commands share."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

OUR_FAULT, BAD_INPUT, HELD, INTERRUPTED = 1, 2, 3, 130
WAREHOUSE_VARIABLE = "GRADUA_WAREHOUSE"
DEFAULT_WAREHOUSE = Path("gradua.duckdb")


class Format(StrEnum):
    TABLE = "table"
    CSV = "csv"
    JSON = "json"


WarehousePath = Annotated[
    Path, typer.Option("--warehouse", envvar=WAREHOUSE_VARIABLE, help="The warehouse file.")
]
VersionNumber = Annotated[
    int | None, typer.Option("--version", min=1, help="A stored version; by default the current.")
]
OutputFormat = Annotated[Format, typer.Option("--format", help="Print as a table, csv or json.")]
StudyFile = Annotated[Path, typer.Argument(metavar="STUDY", help="The study file.")]
StudyName = Annotated[str, typer.Argument(metavar="STUDY", help="The study's name, or its file.")]
EntryName = Annotated[str, typer.Argument(metavar="STUDY.NAME", help="A study and its entry.")]
SegmentFilter = Annotated[
    list[str] | None, typer.Option("--segment", help="KEY=VALUE, such as sex=female. Repeatable.")
]
TableName = Annotated[
    str | None, typer.Option("--table", help="Another table, such as life_tables or parameters.")
]
