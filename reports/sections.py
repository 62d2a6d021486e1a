"""What a command has to say: titled sections of sentences and a table, as text or Markdown."""

import html
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_FEWER_DIGITS = {"statistic": 4, "df": 4, "p_value": 3, "percent": 3, "z": 3}


@dataclass(frozen=True)
class Section:
    title: str
    lines: Sequence[str] = ()
    table: pd.DataFrame | None = None
    figure: "Figure | None" = None
    """A chart. Like the fields that follow, it shows only in the HTML report."""
    settings: Sequence[str] = ()
    thumbnails: Sequence[tuple[str, str] | None] = ()
    """For each row of the table, the SVG paths of a small curve and of its points."""
    opens_segment: bool = False
    """Whether the title heads the sections that follow."""

    @property
    def empty(self) -> bool:
        has_rows = self.table is not None and not self.table.empty
        return not (self.lines or has_rows or self.figure or self.settings or self.opens_segment)


class Sections(list[Section]):
    """What `explain` and `diff` give in Python. It prints as text, and shows in a notebook."""

    def __str__(self) -> str:
        parts = []
        for section in self:
            has_rows = section.table is not None and len(section.table)
            rows = (
                format_text_table(section.table) if section.table is not None and has_rows else []
            )
            lines = map(escape_control_characters, section.lines)
            parts.append("\n  ".join([escape_control_characters(section.title), *lines, *rows]))
        return "\n\n".join(parts)

    __repr__ = __str__

    def _repr_html_(self) -> str:
        parts = []
        for section in self:
            parts += [f"<h4>{html.escape(section.title)}</h4>"] * bool(section.title)
            for line in section.lines:
                look = ' style="color: #b45309"' * line.startswith("Caution")
                parts.append(f"<p{look}>{html.escape(line)}</p>")
            if section.table is not None and len(section.table):
                cells = section.table.astype(object).map(format_value)
                parts.append(cells.to_html(index=False, border=0, escape=True))
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def format_count(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def drop_blank_columns(frame: pd.DataFrame, *also: str) -> pd.DataFrame:
    """A frame for reading: without the named columns, and those that say nothing."""
    blank = [c for c in frame.columns if _is_blank(frame[c])]
    return frame.drop(columns=[*blank, *also], errors="ignore").reset_index(drop=True)


def _is_blank(values: pd.Series) -> bool:
    return not values.count() or (values.dtype.kind == "O" and not values.dropna().ne("").any())


def escape_control_characters(text: str) -> str:
    """Users' text with its control characters spelt out, so that a terminal only shows it."""
    return _CONTROL.sub(lambda match: ascii(match[0])[1:-1], text)


def format_value(value: Any, digits: int = 6) -> str:
    """A value for people. Large numbers keep two decimals, and NULL is blank."""
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    if pd.api.types.is_bool(value):
        return "yes" if value else "no"
    if isinstance(value, float):
        large = 10 ** max(digits - 2, 3) <= abs(value) < 1e15
        decimals = 0 if value.is_integer() else 2
        return f"{value:.{decimals}f}" if large else f"{value + 0.0:.{digits}g}"
    if isinstance(value, pd.Timestamp):
        return str(value.floor("s")).removesuffix(" 00:00:00")
    return escape_control_characters(str(value)).replace("\n", " ").replace("\t", " ")


def is_numeric(values: pd.Series) -> bool:
    return values.dtype.kind in "iuf"


def format_text_table(frame: pd.DataFrame, digits: int | None = None) -> list[str]:
    """Aligned columns. Nothing is cut to fit the terminal, since a cut number reads as another.

    Without `digits`, a test's figures get fewer than the results do.
    """
    columns = []
    for heading, values in frame.items():
        own = digits or _FEWER_DIGITS.get(str(heading), 6)
        cells = [format_value(heading), *(format_value(value, own) for value in values.tolist())]
        width = max(map(len, cells))
        align = str.rjust if is_numeric(values) else str.ljust
        columns.append([align(cell, width) for cell in (cells[0], "-" * width, *cells[1:])])
    return ["  ".join(row).rstrip() for row in zip(*columns, strict=True)]


def format_markdown(sections: Iterable[Section]) -> str:
    parts = []
    for section in sections:
        parts += [f"### {_escape_markdown(section.title)}", *map(_escape_markdown, section.lines)]
        if section.table is not None and len(section.table):
            rows = [section.table.columns, *section.table.itertuples(index=False)]
            lines = [
                f"| {' | '.join(_escape_markdown(format_value(cell)) for cell in row)} |"
                for row in rows
            ]
            parts.append("\n".join([lines[0], "|---" * section.table.shape[1] + "|", *lines[1:]]))
    return "\n\n".join(parts)


def _escape_markdown(text: str) -> str:
    return re.sub(r"[\\`*\[\]<>|&]|(?<![a-z0-9])_", r"\\\g<0>", text)
