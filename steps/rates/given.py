"""From a given entry to its rate."""

from ...errors import InputError
from ...study.rates import GivenEntry
from ...transforms.rates.rate import Rate
from ...transforms.segments import Segment
from ...warehouse.rows import Rows
from ..job import Job, Outcome
from .extension import extended
from .finish import finished
from .formula import formula_rate, names_columns
from .work import Stored, Work


def run_given(job: Job[GivenEntry]) -> Outcome:
    stored = Stored(job)

    def each(segment: Segment, rows: Rows) -> Rate:
        work, entry = Work(job, segment, rows, stored), job.entry
        _check_source_is_read(work)
        _note_age_basis(work)
        rate = formula_rate(work, entry.given, entry.scale, entry.source, entry.fractional, entry)
        return finished(work, extended(work, rate))

    return job.each_segment(each)


def _check_source_is_read(work: Work[GivenEntry]) -> None:
    entry = work.entry
    formulas = (entry.given, entry.ultimate, entry.improvement and entry.improvement.scale)
    if entry.source is None or any(names_columns(work, formula) for formula in formulas):
        return
    cells = work.get(entry.source)
    named = {name for formula in formulas for name in getattr(formula, "names", ())}
    if cells.conventions.kind == "table" and not named & cells.measures.keys():
        raise InputError(
            f"the formula names no column of '{entry.source}'. Name one of "
            f"{', '.join(cells.measures)}, or remove `source`."
        )


def _note_age_basis(work: Work[GivenEntry]) -> None:
    if (source := work.entry.source) is None:
        return
    if (basis := work.get(source).conventions.age_basis) != "last":
        work.note(
            "assumption",
            f"A given table's value for x holds from exact age x to x + 1, so age_basis = "
            f'"{basis}" does not move it. To move it, call this rate at another age.',
        )
