"""The short account of a version that `check` and `build` print."""

from dataclasses import replace

from ..reports import fits
from ..reports.chapters import MOST_ROWS
from ..reports.entry_lines import list_notes
from ..reports.sections import Section, drop_blank_columns
from ..reports.verdict import describe_failed_gates
from ..warehouse.version import Version
from .block import BLOCKS

_MOST_FITS_IN_FULL = 2
_MOST_PARAMETERS = 24


def summarise(version: Version, *, in_full: bool = False) -> list[Section]:
    """A section for each entry. `in_full` adds each fit's candidates, parameters and tests."""
    sections = []
    for name, section in version.sections.items():
        summary = BLOCKS[section].summary(version, name)
        lines, table = list(summary.lines), summary.table
        if table is not None and len(table) > MOST_ROWS:
            ranked = "failed" in table and table["failed"].count() > 0
            lines.append(
                f"The {'worst' if ranked else 'first'} {MOST_ROWS} of {len(table):,} rows:"
            )
        table = None if table is None else drop_blank_columns(table.head(MOST_ROWS))
        sections.append(Section(f"{section}.{name}", [*list_notes(version, name), *lines], table))
        if in_full and len(version.rows("fits", name).query("chosen")) <= _MOST_FITS_IN_FULL:
            parts = (
                fits.tabulate_candidates(version, name),
                fits.tabulate_parameters(version, name, None, _MOST_PARAMETERS),
                fits.tabulate_tests(version, name),
            )
            sections += [replace(p, title=f"{name}: {p.title}") for p in parts if not p.empty]
    if notes := list_notes(version, ""):
        sections.append(Section("The whole study", notes))
    if failed := describe_failed_gates(version):
        sections.append(Section("Failed gates", failed))
    return sections
