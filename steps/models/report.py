"""What the commands say of a model."""

from collections.abc import Iterator
from dataclasses import replace

from ...reports import fits
from ...reports.chapters import MOST_ROWS, count_failing, describe_segments
from ...reports.entry_lines import describe_curves, describe_place, describe_span, format_segment
from ...reports.extracts import (
    join_errors,
    pivot_wider,
    tabulate_metrics,
    take_first_slice,
    thin_axis,
    title_slice,
)
from ...reports.sections import Section, drop_blank_columns, format_count, format_value
from ...warehouse.version import Version
from ..explaining import explain_fit, select_rows_at
from ..job import Place
from ..rates.report import describe_rate, show_nearby_cells


def summarise_entry(version: Version, name: str) -> Section:
    moves, years = version.rows("transitions", name), version.rows("expectancies", name)
    lines = [f"States {', '.join(moves['from_state'].unique())}: {describe_span(moves)}."]
    if moved := len(version.rows("adjustments", name)):
        lines.append(f"Caution: {format_count(moved, 'value')} had to be moved; see adjustments.")
    fitted = fits.summarise_fits(version, name).fillna({"tests_passed": "no"})
    if len(fitted) > MOST_ROWS:
        lines.append(count_failing(fitted))
    else:
        lines += [
            f"{format_segment(fit['segment'])}: {fit['method']}, "
            f"{fit['tests_passed']} tests passed."
            for fit in fitted.to_dict("records")
        ]
    if years.empty:
        return Section("", lines)
    first = years.iloc[0]
    years = years.merge(years.iloc[:1][["age", "duration", "year", "start_state", "to_age"]])
    lines.append(
        f"Expected years in each state until age {format_value(first['to_age'])}, from "
        f"{first['start_state']} at {describe_place(first, 'age', 'duration', 'year')}:"
    )
    table = years.pivot(index="segment", columns="state", values="years")[years["state"].unique()]
    return Section(
        "", lines, table.round(2).rename(columns={"segment": "segment_state"}).reset_index()
    )


def write_chapter(version: Version, name: str, labels: list[str]) -> Iterator[Section]:
    from .charts import plot_states

    diagram = Section("States", figure=plot_states(version.rows("transitions", name)))
    return describe_segments(
        version, name, labels, summarise_entry(version, name), _describe_segment, [diagram]
    )


def _describe_segment(version: Version, name: str, label: str) -> Iterator[Section]:
    from ...reports.charts import colour_states
    from .charts import plot_transitions

    rows = take_first_slice(version.rows("transitions", name, label))
    yield Section(
        title_slice("One-year transition probabilities", rows),
        figure=plot_transitions(rows, colour_states(version)),
    )
    yield _tabulate_matrix(version, name, label)
    yield _tabulate_expectancies(version, name, label)
    yield _tabulate_projection(version, name, label)
    yield from tabulate_metrics(version, name, label)
    yield from _describe_visits(version, name, label)
    for move in version.moves(name, [label]):
        yield Section(format_segment(move), opens_segment=True)
        yield from describe_rate(version, name, move)


def _describe_visits(version: Version, name: str, label: str) -> Iterator[Section]:
    from .visit_charts import plot_visit_moves, plot_visit_prevalence

    moves, found = (version.rows(t, name, label) for t in ("visit_moves", "visit_prevalence"))
    if moves.empty:
        return
    by_move = moves.groupby(["from_state", "to_state"], sort=False)
    table = by_move[["observed", "expected"]].sum(skipna=False)
    table["percent"] = 100 * table["observed"] / table["expected"].where(table["expected"] > 0)
    yield Section("From one visit to the next", (), table.round(1).reset_index())
    if moves["observed"].hasnans or found["observed"].hasnans:
        yield Section("Observed and expected moves", ["The charts would need withheld cells."])
        return
    yield Section("Observed and expected moves", figure=plot_visit_moves(moves))
    if len(found):
        line = "Each visit's expected state is predicted from the visit before it."
        yield Section(
            "Observed and expected prevalence", [line], figure=plot_visit_prevalence(found)
        )


def _tabulate_matrix(version: Version, name: str, label: str) -> Section:
    """At the middle of the ages that allow the most moves."""
    rows = take_first_slice(version.rows("transitions", name, label))
    possible = rows["probability"].gt(0).groupby(rows["age"]).sum()
    ages = possible.index[possible == possible.max()]
    age = ages[len(ages) // 2]
    rows = rows.loc[rows["age"] == age]
    table = pivot_wider(
        join_errors(rows, "probability", 5), ["from_state"], "to_state", "probability"
    )
    return Section(title_slice(f"One year from age {format_value(age)}", rows), (), table)


def _tabulate_expectancies(version: Version, name: str, label: str) -> Section:
    rows = version.rows("expectancies", name, label)
    rows = take_first_slice(rows.merge(rows.iloc[:1][["start_state", "to_age"]]))
    if rows.empty:
        return Section("Expected years")
    end, start = format_value(rows["to_age"].max()), rows["start_state"].max()
    title = f"Expected years until {end}, from {start}"
    return Section(
        title_slice(title, rows),
        (),
        pivot_wider(join_errors(thin_axis(rows, "age"), "years", 2), ["age"], "state", "years"),
    )


def _tabulate_projection(version: Version, name: str, label: str) -> Section:
    rows = thin_axis(version.rows("projections", name, label), "t", 6)
    sums = rows.groupby(["t", "year", "state"], dropna=False, sort=False)["lives"].sum()
    table = pivot_wider(sums.reset_index(), ["t", "year"], "state", "lives")
    return Section("Projected lives", (), table)


def explain_moves(version: Version, name: str, label: str, at: Place) -> Iterator[Section]:
    """Each move that the model fitted: its rate at the place, its fit and its data."""
    near = replace(at, from_state=None, to_state=None)
    for move in version.moves(name, [label]):
        rates = drop_blank_columns(
            select_rows_at(version.rows("rates", name, move), near), "name", "segment"
        )
        title = f"models.{name} ({format_segment(move)})"
        yield Section(title, describe_curves(version, name, move), rates)
        yield from explain_fit(version, name, move)
        yield from show_nearby_cells(version, name, move, near)
