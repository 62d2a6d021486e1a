"""What the commands say of a rate. Charts are imported where drawn, so that `check` stays quick."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ...reports import fits
from ...reports.chapters import MOST_DETAILED, describe_fit, describe_segments, rank_segments
from ...reports.entry_lines import describe_place, describe_span
from ...reports.extracts import (
    find_first_axis,
    show_first_axis_as_age,
    show_weeks,
    span_ages,
    tabulate_metrics,
    take_first_slice,
    thin_axis,
    title_slice,
)
from ...reports.sections import Section, drop_blank_columns, format_value
from ...transforms.formulas import AXES
from ...transforms.rates.domain import WEEKS_A_YEAR
from ...warehouse.version import Version
from ..job import Place

_HEADLINE_AGE = 65
_MOST_CHARTS_OF_MOVES = 4
_NEARBY_CELLS = 7


def summarise_entry(version: Version, name: str) -> Section:
    rates, table = version.rows("rates", name), fits.summarise_fits(version, name)
    origins = ", ".join(rates["origin"].unique()).capitalize()
    lines = [f"{origins}: {describe_span(rates)}."] if len(rates) else []
    life = take_first_slice(version.rows("life_tables", name).dropna(subset=["age", "e"]))
    if len(life):
        life = life.loc[life["age"].isin([life["age"].min(), _HEADLINE_AGE])]
        years = life.pivot(index="segment", columns="age", values="e").round(2)
        years = years.rename(
            columns=lambda age: f"life_expectancy_at_{format_value(age)}"
        ).reset_index()
        table = table.merge(years, how="outer", on="segment")
        if at := describe_place(life.iloc[0], "duration", "year"):
            lines.append(f"Life expectancy is at {at}.")
    lines += _describe_terms(version.rows("term_tests", name))
    return rank_segments(version, name, lines, table)


def _describe_terms(tests: pd.DataFrame) -> list[str]:
    """Which terms of a single fit across segments the data hardly need."""
    if tests["segment"].nunique() != 1 or not len(idle := tests.query("p_value > 0.05")):
        return []
    terms = ", ".join(f"{row.term} (p = {row.p_value:.2f})" for row in idle.itertuples())
    return [f"Terms that add little: {terms}."]


def write_chapter(version: Version, name: str, labels: list[str]) -> Iterator[Section]:
    summary, overview = summarise_entry(version, name), draw_all_segments(version, name, labels)
    return describe_segments(
        version, name, labels, summary, describe_rate, overview, _draw_thumbnails
    )


def draw_all_segments(version: Version, name: str, labels: list[str]) -> Iterator[Section]:
    from .charts import plot_segments

    rates = version.rows("rates", name)
    shared = list(dict.fromkeys(version.link_fits(name, labels).values()))[:MOST_DETAILED]
    for table, title in (("relativities", "Relativities"), ("term_tests", "Tests of the terms")):
        rows = version.rows(table, name)
        rows = rows.loc[rows["segment"].isin(shared)]
        yield Section(title, (), drop_blank_columns(rows, "name"))
    rates = rates.loc[rates["segment"].isin(labels)]
    if len(labels) > 1 and (rates["mu"] > 0).any():
        yield Section("All segments", figure=plot_segments(rates))


def describe_rate(version: Version, name: str, label: str) -> Iterator[Section]:
    """One segment of a rate, or one fitted move of a model."""
    from .charts import label_weeks, plot_fit

    (rates, unit), (cells, _) = (
        show_weeks(version.rows(t, name, label)) for t in ("rates", "experience")
    )
    if len(rates):
        fitted = len(version.rows("fits", name, label))
        title = (
            "Crude and fitted rates" if len(cells) else "Fitted rates" if fitted else "Given rates"
        )
        figure = plot_fit(cells, rates, *_find_conventions(version, name))
        yield Section(title, figure=label_weeks(figure) if unit == "weeks" else figure)
    yield _tabulate_rates(version, name, label)
    if find_first_axis(cells) != "duration":
        yield _compare_with_actual(version, name, label)
    yield _compare_by_duration(cells.query("used"), unit)
    yield from tabulate_metrics(version, name, label)
    yield from describe_fit(version, name, label)


def _draw_thumbnails(
    version: Version, name: str, table: pd.DataFrame
) -> list[tuple[str, str] | None]:
    from .charts import draw_sparklines, place_cells

    cells, rates = (version.rows(table, name) for table in ("experience", "rates"))
    paths = draw_sparklines(place_cells(cells, *_find_conventions(version, name)), rates)
    return [paths.get(label) for label in table["segment"]]


def _find_conventions(version: Version, name: str) -> tuple[str, str]:
    """The age basis and the kind of exposure of an entry's source."""
    source = version.rows("sources", version.settings(name).get("source", ""))
    return tuple(source[["age_basis", "exposure"]].iloc[0]) if len(source) else ("last", "central")


def _tabulate_rates(version: Version, name: str, label: str) -> Section:
    rates, unit = show_weeks(version.rows("rates", name, label))
    axis = find_first_axis(rates)
    rates = take_first_slice(rates)
    life = version.rows("life_tables", name, label)[[*AXES, "l", "e"]]
    if unit == "weeks":
        life = life.assign(duration=(life["duration"] * WEEKS_A_YEAR).round(1))
    rows = thin_axis(rates, axis).merge(life, "left")
    rows = rows[[axis, "q", "q_lower", "q_upper", "mu", "se", "l", "e", "origin"]]
    title = "From the table" + ", with durations in weeks" * (unit == "weeks")
    return Section(
        title_slice(title, rates.drop(columns=axis)),
        (),
        drop_blank_columns(rows).rename(columns={"se": "se of mu"}),
    )


def _compare_with_actual(version: Version, name: str, label: str) -> Section:
    """The fitted cells, by ten years of their first age, or else by calendar year."""
    cells = version.rows("experience", name, label).query("used")
    axis, cells = find_first_axis(cells), show_first_axis_as_age(cells)
    if cells.empty:
        return Section("Actual and expected")
    band = cells["age"] // (10 if axis == "age" else 1)
    cells = pd.concat([cells.assign(band=band), cells.assign(band=np.inf)])
    table = cells.groupby("band")[["exposure", "events", "expected"]].sum(skipna=False)
    table = table.rename(columns={"events": "actual"}).reset_index(drop=True)
    table.insert(0, f"{axis}s", [*span_ages(cells, "band").iloc[:-1], "all"])
    table["percent"] = 100 * table["actual"] / table["expected"].where(table["expected"] > 0)
    return Section("Actual and expected", (), table)


def _compare_by_duration(cells: pd.DataFrame, unit: str) -> Section:
    """The fitted cells of each band of duration, over all ages."""
    title = "Actual and expected, by duration"
    if cells["duration"].isna().all():
        return Section(title)
    measures = ["exposure", "events", "expected"]
    table = cells.groupby(["duration", "duration_to"])[measures].sum(skipna=False)
    spans = [
        format_value(start, 3)
        + ("+" if np.isinf(end) else f"-{format_value(end, 3)}" * (end > start))
        for start, end in table.index.tolist()
    ]
    table = pd.concat([table, table.sum(skipna=False).to_frame().T], ignore_index=True)
    table = table.rename(columns={"events": "actual"})
    table.insert(0, unit, [*spans, "all"])
    table["percent"] = 100 * table["actual"] / table["expected"].where(table["expected"] > 0)
    return Section(title, (), table)


def draw_moves(before: Version, after: Version) -> Iterator[Section]:
    from .charts import measure_moves_in_q, plot_moves

    moves = measure_moves_in_q(before["rates"], after["rates"])
    for name, own in list(moves.groupby("name", sort=False))[:_MOST_CHARTS_OF_MOVES]:
        yield Section(f"The move in q of {name}", figure=plot_moves(own))


def show_nearby_cells(version: Version, name: str, label: str, at: Place) -> Iterator[Section]:
    """The data nearest to a place, which bear most on the rate there."""
    cells = version.rows("experience", name, label)
    if cells.empty:
        return
    axes = [axis for axis in AXES if getattr(at, axis) is not None and cells[axis].notna().any()]
    wanted = [getattr(at, axis) for axis in axes]
    ends = cells.reindex(columns=[f"{axis}_to" for axis in axes]).set_axis(axes, axis="columns")
    inside = (cells[axes] <= wanted) & (ends > wanted)  # A wide band starts far from its ages.
    distance = (cells[axes] - wanted).abs().mask(inside, 0).sum(axis="columns")
    nearby = cells.loc[distance.nsmallest(_NEARBY_CELLS).index.sort_values()]
    yield Section(f"{name}: nearby cells", (), drop_blank_columns(nearby, "name", "segment"))
