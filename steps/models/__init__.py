"""The step for `[models.NAME]`: build each segment's model, and publish its tables."""

from ...study.model import ModelEntry
from ...transforms.multistate.model import Model
from ...transforms.segments import Segment
from ...warehouse.rows import Rows
from ..job import Job, Outcome
from .build import build
from .metrics import add_metrics
from .projection import add_projection
from .publish import Publication


def run(job: Job[ModelEntry]) -> Outcome:
    def work(segment: Segment, rows: Rows) -> Model:
        model = build(job, segment, rows)
        if not job.values_only:
            publication = Publication.of(model, job.entry, rows, segment)
            publication.add_transitions()
            publication.add_expectancies()
            add_metrics(publication)
            add_projection(job, segment, rows, model)
        return model

    return job.each_segment(work)
