"""Bands of duration in a fitted rate: where an open one's data end, and durations in weeks."""

from dataclasses import replace

from ...ingest.settings.common import YEARS
from ...transforms.rates.domain import Span
from ...transforms.rates.fitted import FittedRange
from ..job import Job, Outcome
from .segment_run import SegmentRun
from .settings import FittedEntry


def end_open_duration(run: SegmentRun[FittedEntry], fitted: FittedRange) -> FittedRange:
    """An open band's data end with the longest record or, for counts, after its first year.

    After `select_years` the band is the ultimate rate, which is meant for every later duration.
    """
    start, durations = fitted.ultimate_from, fitted.data.duration
    if start is None or durations is None or run.entry.select_years is not None:
        return fitted
    longest = run.get(run.entry.source).conventions.longest_duration
    end = min(durations.end, start + 1 if longest is None else longest)
    if run.entry.durations and run.entry.durations[-1] >= end:
        text = (
            f"The open band of durations is one level rate, from {start:.3g} years on, and is "
            f"extrapolated from {end:.3g}. If the true rate still changes there, add later bands."
        )
        run.note("assumption", text)
    return replace(fitted, data=replace(fitted.data, duration=Span(durations.start, end)))


def add_weeks(job: Job[FittedEntry], outcome: Outcome) -> Outcome:
    """Fill `duration_weeks`, if the source's bands are in weeks."""
    cells = next(iter(job.upstream[job.entry.source].items.values()))
    if cells.conventions.duration_unit != "weeks":
        return outcome
    in_weeks = {
        table: rows.assign(duration_weeks=(rows["duration"] / YEARS["weeks"]).round(6))
        for table, rows in outcome.frames.items()
        if table in ("rates", "experience")
    }
    return replace(outcome, frames=outcome.frames | in_weeks)
