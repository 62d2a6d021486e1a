"""From a given entry to its rate."""

from dataclasses import replace

import numpy as np

from ...errors import InputError
from ...transforms.cells import Cells
from ...transforms.formulas import Use
from ...transforms.rates.domain import Points
from ...transforms.rates.given import GivenRate
from ...transforms.rates.inherited import InheritedRate
from ...transforms.rates.rate import Rate
from ...transforms.segments import Segment
from ...warehouse.rows import Rows
from ..job import Job, Outcome
from .extension import extend_to_old_ages
from .formula import build_formula_rate, names_columns
from .segment_run import SegmentRun, StoredFits
from .settings import GivenEntry, SmoothedEntry
from .table_ends import apply_tail_and_publish

_FEW_SURVIVE = 105
"""The age from which it hardly matters to an expectation of life how a table ends."""


def run_given(job: Job[GivenEntry]) -> Outcome:
    stored = StoredFits(job)

    def build_segment(segment: Segment, rows: Rows) -> Rate:
        run, entry = SegmentRun(job, segment, rows, stored), job.entry
        _check_source_is_read(run)
        rate = build_formula_rate(
            run, entry.given, entry.scale, entry.source, entry.fractional, entry
        )
        if entry.source is not None:
            _note_age_basis(run, run.get(entry.source))
        if entry.interpolation or isinstance(entry, SmoothedEntry):
            from .smoothed_tables import smooth_or_interpolate  # It loads the graduation methods.

            longer = extend_to_old_ages(run, smooth_or_interpolate(run, rate))
        else:
            longer = extend_to_old_ages(run, _keep_inherited_shape(entry, rate))
        if entry.scale != "mu" and rate.table is not None and entry.source is not None:
            _warn_of_sudden_end(run, run.get(entry.source), longer)
        return apply_tail_and_publish(run, longer)

    return job.each_segment(build_segment)


def _keep_inherited_shape(entry: GivenEntry, rate: GivenRate) -> GivenRate:
    """A formula on another study's q is spread over the year as that is, unless the entry says."""
    is_inherited = isinstance(rate.rates.get(Use("q")), InheritedRate)
    if is_inherited and "fractional" not in entry.model_fields_set:
        return replace(rate, shaped_like=Use("q"))
    return rate


def _check_source_is_read(run: SegmentRun[GivenEntry]) -> None:
    entry = run.entry
    formulas = (entry.given, entry.ultimate, entry.improvement and entry.improvement.scale)
    if entry.source is None or any(names_columns(run, formula) for formula in formulas):
        return
    cells = run.get(entry.source)
    named = {name for formula in formulas for name in getattr(formula, "names", ())}
    if cells.conventions.kind == "table" and not named & cells.measures.keys():
        raise InputError(
            f"the formula names no column of '{entry.source}'. Name one of "
            f"{', '.join(cells.measures)}, or remove `source`."
        )


def _note_age_basis(run: SegmentRun[GivenEntry], cells: Cells) -> None:
    if (basis := cells.conventions.age_basis) != "last":
        run.note(
            "assumption",
            f"A given table's value for x holds from exact age x to x + 1, so age_basis = "
            f'"{basis}" does not move it. To move it, call this rate at another age.',
        )


def _warn_of_sudden_end(run: SegmentRun[GivenEntry], cells: Cells, rate: Rate) -> None:
    """A published life table gives q for the whole of each band, and so 1 for the open one."""
    start, end = cells.age_from, cells.age_to
    age = start[np.isinf(end)].min(initial=np.inf)
    others = {axis: span for axis, span in rate.domain.axes.items() if axis != "age"}
    if age < _FEW_SURVIVE and all(span.bounded for span in others.values()):
        at = Points.mesh({"age": np.array([age])} | {axis: rate.grid(axis) for axis in others})
        if (rate.lookup("q", at) == 1).any():
            run.note(
                "caution:table_ends_early",
                f"q is 1 in the open band, so nobody outlives age {age:g}. To carry the table "
                'on, add extension = "kannisto" and a `closing_age`.',
            )
