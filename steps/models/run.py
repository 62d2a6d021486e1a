"""Build each segment's model, and publish its tables."""

from typing import Any

from ...transforms.multistate.model import Model
from ...transforms.segments import Segment
from ...warehouse.rows import Rows, combine_frames
from ..job import Job, Outcome
from .accuracy import check_accuracy
from .build import build
from .fitted import fit_moves
from .metrics import add_metrics
from .projection import add_projection
from .publish import Publication
from .settings import ContinuousEntry


def run(job: Job[Any]) -> Outcome:
    fitted, fit_frames = {}, []
    if getattr(job.entry, "source", None) is not None:
        fitted, fit_frames = fit_moves(job)

    def build_segment(segment: Segment, rows: Rows) -> Model:
        model = build(job, segment, rows, fitted.get(segment))
        if not job.values_only:
            publication = Publication.of(model, job.entry, rows, segment)
            if isinstance(job.entry, ContinuousEntry):
                check_accuracy(publication)
            publication.add_transitions()
            publication.add_expectancies()
            add_metrics(publication)
            add_projection(job, segment, rows, model)
        return model

    outcome = job.each_segment(build_segment)
    if not fit_frames:
        return outcome
    frames = combine_frames([*fit_frames, outcome.frames])
    return Outcome(outcome.values, {table: rows for table, rows in frames.items() if len(rows)})
