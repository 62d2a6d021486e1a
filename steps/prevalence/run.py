"""Give or graduate each segment's prevalence, and publish it."""

from typing import Any

from ...transforms.prevalence.prevalence import Prevalence
from ...transforms.prevalence.sullivan import Survivors
from ...transforms.prevalence.survey import SurveyCounts
from ...transforms.rates.domain import Points, Span
from ...transforms.segments import Segment
from ...warehouse.rows import Rows
from ..job import Job, Outcome
from .given import evaluate_given_shares
from .graduation import graduate_prevalence
from .rows import (
    add_crude_expectancies,
    add_fitted_expectancies,
    add_shares,
    list_published_ages,
    list_published_years,
)
from .settings import GivenShares, PrevalenceEntry


def run(job: Job[Any]) -> Outcome:
    def build_segment(segment: Segment, rows: Rows) -> Prevalence:
        if isinstance(job.entry, GivenShares):
            prevalence, counts = evaluate_given_shares(job, segment, rows), {}
        else:
            prevalence, counts = graduate_prevalence(job, segment, rows)
        if not job.values_only:
            _publish(job, segment, rows, prevalence, counts)
        return prevalence

    return job.each_segment(build_segment)


def _publish(
    job: Job[PrevalenceEntry],
    segment: Segment,
    rows: Rows,
    prevalence: Prevalence,
    counts: dict[float | None, SurveyCounts],
) -> None:
    entry, borrowed = job.entry, set()
    for year in entry.years or counts or list_published_years(prevalence):
        ages = list_published_ages(entry, prevalence, year)
        dated = None if prevalence.domain.year is None else year
        add_shares(rows, segment, prevalence, Points.of(ages, year=dated), counts.get(year))
        if entry.population is not None:
            table = Survivors.of(job.get(entry.population, segment), Span.of(ages), year)
            add_fitted_expectancies(rows, segment, prevalence, table, dated)
            if year in counts:
                add_crude_expectancies(rows, segment, entry.states, counts[year], table, dated)
            if year is not None and table.year not in (None, year // 1):
                borrowed.add(table.year)
    for year in sorted(borrowed):
        text = (
            f"'{entry.population}' does not cover every date of the prevalence, so its life table "
            f"of {year:g}, the nearest year, stands in."
        )
        rows.note(segment, "assumption", text)
