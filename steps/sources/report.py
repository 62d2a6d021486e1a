"""What the commands say of a source."""

from collections.abc import Iterator

import pandas as pd

from ...reports.entry_lines import describe_source, format_segment
from ...reports.extracts import MOST_VALUES, pick_default, span_ages
from ...reports.sections import Section, drop_blank_columns, format_value
from ...warehouse.version import Version
from ..job import Place

_TOTALLED = ("exposure", "events", "count")


def summarise_entry(version: Version, name: str) -> Section:
    return Section("", describe_source(version, name))


def write_chapter(version: Version, name: str, labels: list[str]) -> Iterator[Section]:
    files = version.rows("inputs", name)
    yield summarise_entry(version, name)
    yield Section("", [f"Credit: {credit}" for credit in files["credit"].dropna().unique()])
    yield Section("", (), drop_blank_columns(files, "name", "credit"))
    yield _total_cells(version, name)


def _total_cells(version: Version, name: str) -> Section:
    """What a reviewer reconciles with the firm's own records."""
    cells = version.rows("source_cells", name)
    cells = (
        cells.loc[cells["measure"].str.partition(":")[0].isin(_TOTALLED)] if len(cells) else cells
    )
    if version.rows("sources", name)["kind"].eq("table").any() or cells.empty:
        return Section("Totals")
    if cells["segment"].nunique() > MOST_VALUES:
        cells = cells.assign(segment=f"all {cells['segment'].nunique():,}")
    ages = span_ages(cells.rename(columns={"age_from": "age"}), "segment")
    sums = cells.groupby(["segment", "measure"])["value"].sum(skipna=False).unstack()
    return Section(
        "Totals", (), drop_blank_columns(pd.concat([ages, sums], axis="columns").reset_index())
    )


def show_cells_at(version: Version, name: str, label: str, at: Place) -> Iterator[Section]:
    """The cells of a table or a survey at one place. A fitted rate shows its own cells."""
    if version.rows("sources", name)["kind"].iloc[0] not in ("table", "survey"):
        return
    rows = version.rows("source_cells", name, label)
    for axis, column in (("age", "age_from"), ("duration", "duration_from"), ("year", "year")):
        starts, wanted = rows[column].dropna(), getattr(at, axis)
        if len(starts):
            wanted = pick_default(axis, starts) if wanted is None else max(wanted, starts.min())
            rows = rows.loc[rows[column] == starts[starts <= wanted].max()]
    title = f"{name}: cells at age {format_value(rows['age_from'].max())}"
    title += f" ({format_segment(label)})" if label else ""
    yield Section(title, (), drop_blank_columns(rows, "name", "segment", "cell"))
