"""The step for `[rates.NAME]`: build each segment's rate, and publish it."""

from ...study.rates import GivenEntry
from ...transforms.rates.rate import Rate
from ...transforms.segments import Segment
from ...warehouse.rows import Rows
from ..job import Job, Outcome
from .given import given_rate
from .publish import publish, publish_given

__all__ = ["publish_given", "run"]


def run(job: Job[GivenEntry]) -> Outcome:
    def work(segment: Segment, rows: Rows) -> Rate:
        rate = given_rate(job, segment)
        if not job.values_only:
            publish(rows, segment, rate, job.entry)
        return rate

    return job.each_segment(work)
