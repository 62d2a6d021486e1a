"""The parts from which each block makes its summary and its chapter of the report."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

import pandas as pd

from ..transforms.goodness.catalogue import MEANINGS, PANEL_MEANINGS
from ..warehouse.version import Version
from . import fits
from .entry_lines import describe_curves, format_segment, list_notes, list_settings
from .sections import Section, drop_blank_columns

MOST_ROWS = 12
"""Rows of a summary's table that a terminal shows."""
MOST_DETAILED = 6
"""Segments of one entry that are drawn in full. Every other has a row and a thumbnail."""
THUMBNAIL_WIDTH, THUMBNAIL_HEIGHT = 200, 30
_MOST_NOTES = 20
_MOST_PARAMETERS = 300

DescribeSegment = Callable[[Version, str, str], Iterable[Section]]
DrawThumbnails = Callable[[Version, str, pd.DataFrame], Sequence[tuple[str, str] | None]]


def introduce_entry(version: Version, name: str) -> Iterator[Section]:
    """What every chapter opens with: the entry's description, keys and notes."""
    yield Section("", version.rows("entries", name)["description"].dropna().tolist())
    yield Section("", settings=list_settings(version, name))
    yield Section("", list_notes(version, name, most=_MOST_NOTES))


def describe_segments(
    version: Version,
    name: str,
    labels: list[str],
    summary: Section,
    describe: DescribeSegment,
    overview: Iterable[Section] = (),
    thumbnails: DrawThumbnails | None = None,
) -> Iterator[Section]:
    """The summary, the overview and each segment. Of many, only the worst few are given in full."""
    table, many = summary.table, len(labels) > MOST_DETAILED
    table = None if table is None else table.loc[table["segment"].isin(labels)]
    yield Section("", summary.lines, None if many or table is None else drop_blank_columns(table))
    yield from overview
    if many:
        labels = fits.sort_worst_first(version, name, labels)
        line = f"Of {len(labels):,} segments, {MOST_DETAILED} follow in full: any that fail a gate"
        yield Section("", [f"{line} or the most tests. To draw another, give --segment KEY=VALUE."])
    for label in labels[:MOST_DETAILED]:
        yield from _introduce_segment(version, name, label)
        moved = version.rows("adjustments", name, label)
        yield Section("Moved to be valid", (), drop_blank_columns(moved, "name", "segment"))
        yield from describe(version, name, label)
    if many and table is not None:
        yield Section("Every segment", opens_segment=True)
        drawn = thumbnails(version, name, table) if thumbnails else ()
        yield Section("", (), drop_blank_columns(table), thumbnails=drawn)


def _introduce_segment(version: Version, name: str, label: str) -> Iterator[Section]:
    """A segment's heading, and those of its notes that the chapter did not open with."""
    if label:
        title = format_segment(label)
        said = {
            line.replace(f" ({title})", "", 1)
            for line in list_notes(version, name, most=_MOST_NOTES)
        }
        yield Section(title, opens_segment=True)
        yield Section(
            "", [n for n in list_notes(version, name, label, _MOST_NOTES) if n not in said]
        )


def describe_tests(version: Version, name: str, label: str) -> Section:
    """The tests of fit, each with the question that it asks."""
    tests = fits.tabulate_tests(version, name, label)
    if tests.table is not None and len(tests.table):
        tests.table.insert(1, "question", tests.table["test"].map(MEANINGS | PANEL_MEANINGS))
        tests.table["test"] = tests.table["test"].str.replace("_", " ")
    return replace(tests, title="Tests of fit")


def describe_fit(version: Version, name: str, label: str) -> Iterator[Section]:
    yield describe_tests(version, name, label)
    yield Section("The fitted curve", describe_curves(version, name, label))
    yield replace(
        fits.tabulate_parameters(version, name, label, _MOST_PARAMETERS), title="Parameters"
    )
    yield replace(fits.tabulate_candidates(version, name, label), title="Candidates")


def rank_segments(version: Version, name: str, lines: list[str], table: pd.DataFrame) -> Section:
    """A summary of fits by segment. If the table will be cut short, the worst come first."""
    if len(table) > MOST_ROWS and table["method"].notna().any():
        order = fits.sort_worst_first(version, name, table["segment"].tolist())
        table = table.set_index("segment").loc[order].reset_index()
        lines = [*lines, count_failing(table)]
    return Section("", lines, table if len(table) else None)


def count_failing(overview: pd.DataFrame) -> str:
    return f"{overview['failed'].count():,} of {len(overview):,} fits fail at least one test."
