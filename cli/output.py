"""Results to standard output, and progress to standard error."""

import json
import logging
import math
import sys
import textwrap
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from decimal import Decimal
from shutil import get_terminal_size
from typing import TYPE_CHECKING, Any

import typer

from .options import Format

if TYPE_CHECKING:
    import pandas as pd

    from ..reports.sections import Section

_QUIET_SECONDS = 3.0


def tell(message: str) -> None:
    """A remark that is no part of the result."""
    print(message, file=sys.stderr)


def print_frame(frame: "pd.DataFrame", form: Format, digits: int = 6) -> None:
    from ..reports.csv_file import write_csv
    from ..reports.sections import format_text_table

    if form == Format.CSV:
        write_csv(frame, sys.stdout)
    elif form == Format.JSON:
        _print_json(_list_records(frame))
    else:
        print("\n".join(format_text_table(frame, digits)))


def print_sections(sections: Sequence["Section"], form: Format) -> None:
    if form == Format.JSON:
        _print_json([_convert_section(section) for section in sections])
    elif form == Format.CSV:
        print_frame(_stack_sections(sections), form)
    else:
        for section in sections:
            _print_section(section)


def _print_section(section: "Section") -> None:
    from ..reports.sections import escape_control_characters, format_text_table

    typer.secho(escape_control_characters(section.title), bold=True)
    width = get_terminal_size().columns if sys.stdout.isatty() else sys.maxsize
    for line in section.lines:
        text = textwrap.fill(
            escape_control_characters(line),
            width,
            initial_indent="  ",
            subsequent_indent="    ",
            break_long_words=False,
        )
        typer.secho(text, fg="yellow" if line.startswith("Caution") else None)
    if section.table is not None and len(section.table):
        print(textwrap.indent("\n".join(format_text_table(section.table)), "  "))
    print()


def _convert_section(section: "Section") -> dict[str, Any]:
    rows = [] if section.table is None else _list_records(section.table)
    return {"section": section.title, "text": list(section.lines), "rows": rows}


def _stack_sections(sections: Sequence["Section"]) -> "pd.DataFrame":
    import pandas as pd

    rows = []
    for section in map(_convert_section, sections):
        parts = [*({"text": line} for line in section["text"]), *section["rows"]]
        rows += [{"part": section["section"]} | part for part in parts]
    return pd.DataFrame(rows, dtype=object)


def _list_records(frame: "pd.DataFrame") -> list[dict[str, Any]]:
    columns = [
        [_convert_to_json(value) for value in values.tolist()] for _, values in frame.items()
    ]
    return [dict(zip(frame.columns, row, strict=True)) for row in zip(*columns, strict=True)]


def _convert_to_json(value: Any) -> Any:
    """A value that JSON can hold. Numbers keep every digit."""
    import pandas as pd

    if isinstance(value, dict):
        return {str(key): _convert_to_json(item) for key, item in value.items()}
    if pd.api.types.is_list_like(value):
        return [
            _convert_to_json(item)
            for item in (value.tolist() if hasattr(value, "tolist") else value)
        ]
    if pd.isna(value):
        return None
    if isinstance(value, Decimal):
        return float(value)
    if isinstance(value, float) and math.isinf(value):
        return "Infinity" if value > 0 else "-Infinity"
    return value if isinstance(value, str | int | float) else str(value)


def _print_json(content: Any) -> None:
    print(json.dumps(content, indent=1, ensure_ascii=False))


class _Progress(logging.Handler):
    def __init__(self, show: Callable[[str], object]) -> None:
        super().__init__()
        self.show = show

    def emit(self, record: logging.LogRecord) -> None:
        self.show(record.getMessage())


def _make_line_logger() -> Callable[[str], None]:
    """For a log file: a line every few seconds, and one whenever a wait begins."""
    last_time, last_message = time.monotonic(), ""

    def show(message: str) -> None:
        nonlocal last_time, last_message
        due = time.monotonic() - last_time > _QUIET_SECONDS or not message.startswith("[")
        if due and message != last_message:
            tell(f"{message} ...")
            last_time, last_message = time.monotonic(), message

    return show


def _start_spinner(stack: ExitStack) -> Callable[[str], None]:
    from rich.console import Console
    from rich.text import Text

    status = stack.enter_context(Console(stderr=True).status("Reading"))
    return lambda message: status.update(Text(message))


@contextmanager
def show_progress() -> Iterator[None]:
    """Show what the steps log: as a spinner on a terminal, and otherwise as lines."""
    logger = logging.getLogger("gradua")
    with ExitStack() as stack:
        handler = _Progress(_start_spinner(stack) if sys.stderr.isatty() else _make_line_logger())
        logger.setLevel(logging.INFO)
        logger.propagate = False
        logger.addHandler(handler)
        stack.callback(logger.removeHandler, handler)
        yield
