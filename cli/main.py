"""The `gradua` command. Each command imports what it needs as it runs, to start quickly."""

import atexit
import gc
import os
import sys
import traceback
from pathlib import Path
from typing import Annotated

import typer

from ..errors import GraduaError, honour_interrupts
from . import audit, build, export, init, query, value
from .options import BAD_INPUT, INTERRUPTED, OUR_FAULT, WAREHOUSE_VARIABLE

app = typer.Typer(
    help="Build actuarial tables from raw data, and keep every version in DuckDB.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

for command in (
    init.init,
    build.check,
    build.build,
    query.versions,
    query.show,
    query.sql,
    audit.explain,
    audit.diff,
    audit.verify,
    audit.promote,
    audit.approve,
    export.report,
    export.export,
    value.value,
    build.schedule,
):
    app.command()(command)


@app.callback(invoke_without_command=True)
def _apply_global_options(
    warehouse: Annotated[Path | None, typer.Option(help="The warehouse file.")] = None,
    version: Annotated[bool, typer.Option("--version", help="Print Gradua's release.")] = False,
) -> None:
    if warehouse is not None:
        os.environ[WAREHOUSE_VARIABLE] = str(warehouse)
    if version:
        from importlib.metadata import version as installed

        print(f"gradua {installed('gradua')}")
        raise typer.Exit


def main() -> None:
    # The matrices are small, so threads only slow them; one thread also makes sums repeatable.
    for variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    # Imports make many objects and no garbage. Sweeping them is a fifth of a quick command's time.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    # pandera loads hypothesis wherever it is installed, for strategies that no command uses.
    sys.modules.setdefault("hypothesis", None)  # pyright: ignore[reportArgumentType]
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(encoding="utf-8", errors="backslashreplace")  # pyright: ignore[reportAttributeAccessIssue]
    try:
        with honour_interrupts():
            app(prog_name="gradua")
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
    except (GraduaError, OSError) as error:  # The system's own message names the file.
        from ..reports.sections import escape_control_characters

        print(f"Error: {escape_control_characters(str(error))}", file=sys.stderr)
        sys.exit(BAD_INPUT)
    except Exception as error:
        if os.environ.get("GRADUA_DEBUG"):
            traceback.print_exc()
        print(
            f"Gradua failed through a fault of its own: {type(error).__name__}: {error}\n"
            "Please report it, with the output of the same command under GRADUA_DEBUG=1.",
            file=sys.stderr,
        )
        sys.exit(OUR_FAULT)
