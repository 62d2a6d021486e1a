"""The step for `[rates.NAME]`: build each segment's rate, and publish it."""

from typing import Any

from ..job import Job, Outcome
from .settings import GivenEntry


def run(job: Job[Any]) -> Outcome:
    if isinstance(job.entry, GivenEntry):
        from .given import run_given

        return run_given(job)
    from .durations import add_weeks
    from .fitted import run_fitted

    return add_weeks(job, run_fitted(job))
