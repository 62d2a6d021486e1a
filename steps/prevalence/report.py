"""What the commands say of a prevalence."""

from collections.abc import Iterator

from ...reports import fits
from ...reports.chapters import describe_fit, describe_segments, rank_segments
from ...reports.entry_lines import describe_span
from ...reports.extracts import join_errors, pivot_wider, take_first_slice, thin_axis, title_slice
from ...reports.sections import Section
from ...warehouse.version import Version


def summarise_entry(version: Version, name: str) -> Section:
    rows = version.rows("prevalence", name)
    line = f"States {', '.join(rows['state'].unique())}: {describe_span(rows)}."
    return rank_segments(version, name, [line], fits.summarise_fits(version, name))


def write_chapter(version: Version, name: str, labels: list[str]) -> Iterator[Section]:
    return describe_segments(
        version, name, labels, summarise_entry(version, name), _describe_segment
    )


def _describe_segment(version: Version, name: str, label: str) -> Iterator[Section]:
    from ...reports.charts import colour_states
    from .charts import plot_prevalence

    rows = take_first_slice(version.rows("prevalence", name, label))
    yield Section(
        title_slice("Prevalence", rows), figure=plot_prevalence(rows, colour_states(version))
    )
    yield from describe_fit(version, name, label)
    yield _tabulate_expectancies(version, name, label)


def _tabulate_expectancies(version: Version, name: str, label: str) -> Section:
    rows = take_first_slice(
        version.rows("health_expectancies", name, label).query("basis == 'fitted'")
    )
    table = pivot_wider(join_errors(thin_axis(rows, "age"), "years", 2), ["age"], "state", "years")
    return Section(title_slice("Expected years, by Sullivan's method", rows), (), table)
