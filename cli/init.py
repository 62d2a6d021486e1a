"""The command that starts a study: init."""

from pathlib import Path
from typing import Annotated

import typer

from .options import DEFAULT_WAREHOUSE, WarehousePath


def init(
    file: Annotated[Path | None, typer.Argument(help="A data file to write a study for.")] = None,
    example: Annotated[
        str | None, typer.Option(metavar="NAME", help="Copy a shipped example, or 'all'.")
    ] = None,
    into: Annotated[Path, typer.Option(help="The folder to write to.")] = Path(),
    warehouse: WarehousePath = DEFAULT_WAREHOUSE,
) -> None:
    """Write a commented study for a data file, or copy an example. With neither, list examples."""
    from ..errors import InputError
    from ..steps.commands import init as starting

    if file is not None and example is not None:
        raise InputError("give a data file or --example, but not both.")
    if file is not None:
        written = [starting.draft(file, into, warehouse)]
    elif example is not None:
        written = starting.copy_example(example, into)
    else:
        print("Start from your own data with `gradua init FILE`, or copy an example:\n")
        for name, document in starting.read_examples().items():
            print(f"  gradua init --example {name:<18} {document.raw.get('description', '')}")
        return
    print(f"Wrote {', '.join(map(str, written))}.")
    print(f"Next: gradua check {written[0]}, then gradua build {written[0]}")
