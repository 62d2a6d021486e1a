"""The step for an experience study."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ...errors import InputError
from ...transforms.arrays import Array
from ...transforms.segments import Segment
from ...warehouse.rows import Rows
from ..job import Job, Outcome
from .adherence import write_basis_tests, write_heat_map_cells
from .book import Book, gather_book
from .levels import label_cells, list_views
from .ratios import ViewRatios
from .settings import ExperienceEntry

TOTAL = "total"


def run(job: Job[ExperienceEntry]) -> Outcome:
    """Its segments are the levels of its views. No later step uses them, so they have no value."""
    entry, book, rows = job.entry, gather_book(job), Rows(job.name)
    if entry.credibility == "buhlmann_straub" and "year" not in book.bounds:
        raise InputError(
            "credibility: Bühlmann-Straub compares calendar years, and the source has none. "
            'Name its `year` column, or use "limited_fluctuation".'
        )
    views = list_views(entry, book)
    labels = {name: label_cells(name, entry, book) for view in views for name in view}
    segments = []
    for view in views:
        segments += _write_view(rows, entry, book, {name: labels[name] for name in view})
    for basis in entry.expected:
        by = _list_keys_of_basis(job, basis)
        segments += write_basis_tests(rows, book, basis, by, entry.variance_factor)
        write_heat_map_cells(rows, book, basis, entry.variance_factor)
    _note_causes(rows, job)
    return Outcome(dict.fromkeys(segments), rows.frames())


def _write_view(
    rows: Rows, entry: ExperienceEntry, book: Book, labels: Mapping[str, "pd.Categorical[str]"]
) -> list[Segment]:
    name, (level, segments) = ",".join(labels) or TOTAL, _number_levels(book, labels)
    for basis, rates in (book.expected_rates or {None: None}).items():
        for weight, weighted in book.weights.items():
            ratios = ViewRatios(entry, book, level, weighted, rates)
            columns = ratios.tabulate_crude()
            if basis is not None:
                columns |= ratios.tabulate_ratios(is_total=not labels)
                if entry.credibility == "buhlmann_straub" and ratios.buhlmann_straub is None:
                    text = (
                        f"The view '{name}' lacks several levels over several years, so its "
                        "credibility is by limited fluctuation."
                    )
                    rows.note(Segment(), "assumption", text)
            for number, segment in enumerate(segments):
                own = {column: values[number] for column, values in columns.items()}
                rows.add("actual_expected", segment, view=name, basis=basis, weight=weight, **own)
    return segments


def _number_levels(
    book: Book, labels: Mapping[str, "pd.Categorical[str]"]
) -> tuple[Array, list[Segment]]:
    if not labels:
        return np.zeros(len(book.by), int), [Segment()]
    groups = pd.DataFrame(labels).groupby(list(labels), observed=True)
    levels = groups.size().index.to_frame().astype(str).to_dict("records")
    segments = [Segment.of({str(k): v for k, v in level.items()}) for level in levels]
    return groups.ngroup().to_numpy(), segments


def _list_keys_of_basis(job: Job[ExperienceEntry], basis: str) -> list[str]:
    """The `by` columns on which the basis depends."""
    references = (r for r in job.entry.references() if r.key == f"expected.{basis}")
    return sorted(
        {k for r in references for k in job.upstream[r.name].by if k not in dict(r.fixed)}
    )


def _note_causes(rows: Rows, job: Job[ExperienceEntry]) -> None:
    measures = job.get(job.entry.source, job.segments[0]).measures
    causes = [name.removeprefix("events:") for name in measures if name.startswith("events:")]
    if len(causes) > 1 and not job.entry.event:
        text = f"Every kind of event counts: {', '.join(causes)}. Choose one with `event`."
        rows.note(Segment(), "caution:every_cause" if job.entry.expected else "assumption", text)
