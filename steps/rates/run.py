"""The step for `[rates.NAME]`: build each segment's rate, and publish it."""

from dataclasses import replace
from typing import Any

from ..job import Job, Outcome
from .settings import FittedEntry, GivenEntry


def run(job: Job[Any]) -> Outcome:
    entry = job.entry
    if isinstance(entry, FittedEntry) and entry.method and entry.method.name != "auto":
        cells = next(iter(job.upstream[entry.source].items.values()))
        if cells.conventions.kind == "table":
            from .smoothed_tables import restate_as_smoothing

            job = replace(job, entry=restate_as_smoothing(entry, cells))
    if isinstance(job.entry, GivenEntry):
        from .given import run_given

        return run_given(job)
    from .durations import add_weeks
    from .fitted import run_fitted

    return add_weeks(job, run_fitted(job))
