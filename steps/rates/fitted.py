"""From a fitted entry to its rates: fit, extend, constrain, test and publish."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...errors import Faults
from ...transforms.graduation.experience import Experience
from ...transforms.graduation.grid_curve import GridCurve
from ...transforms.graduation.registry import restore_curve
from ...transforms.rates.cell_totals import CellTotals
from ...transforms.rates.domain import SLACK
from ...transforms.rates.fitted import FittedRange, FittedRate, RelativeRate
from ...transforms.rates.rate import Rate
from ...transforms.rates.tails import SplicedRate
from ...transforms.segments import Segment
from ...warehouse.rows import Rows
from ..job import Job, Outcome
from .candidates import compare_candidates
from .constraints import apply_constraints
from .extension import OldAges, extend_to_old_ages
from .extrapolation import check_law_is_finite, check_smoother_range, note_wild_ends
from .fit_data import FitData, choose_data, total_source_cells
from .fit_rows import SegmentFit, write_fit
from .segment_run import SegmentRun, StoredFits
from .settings import FittedEntry
from .standard import apply_ratio_to_standard
from .table_ends import apply_tail_and_publish, limit_to_ranges

FitRun = SegmentRun[FittedEntry]


@dataclass(frozen=True)
class _GraduatedSegment:
    data: FitData
    segment_fit: SegmentFit | None
    """None where the curve was restored from a version."""
    own: FittedRate
    rate: Rate
    altered: bool
    """Whether a blend or an extension makes the rate differ from the method's own curve."""
    until_age: float
    """Where that curve ends or is replaced, on its own clock."""


def run_fitted(job: Job[FittedEntry]) -> Outcome:
    rows, stored, values, faults = Rows(job.name), StoredFits(job), {}, Faults()
    runs = [SegmentRun(job, segment, rows, stored) for segment in job.segments]
    for family in _group_segments(runs, job.entry.linked_keys()):
        with faults.gathered():
            values |= _build_linked_rates(family)
    faults.raise_any()
    return Outcome({segment: values[segment] for segment in job.segments}, rows.frames())


def _group_segments(runs: Iterable[FitRun], keys: Collection[str]) -> list[list[FitRun]]:
    """Group the segments that differ only in these columns."""
    found: dict[Segment, list[FitRun]] = {}
    for run in runs:
        found.setdefault(run.segment.without(keys), []).append(run)
    return list(found.values())


def _build_linked_rates(family: list[FitRun]) -> dict[Segment, Rate]:
    entry, graduated, faults = family[0].entry, {}, Faults()
    for group in _group_segments(family, entry.fitted_across):
        with faults.gathered():
            graduated |= _graduate_segments(group)
    faults.raise_any()
    rates = {segment: each.rate for segment, each in graduated.items()}
    for group in _group_segments(family, entry.rising_with):
        rates |= apply_constraints(group, [rates[run.segment] for run in group])
    for run in family:
        each, rate = graduated[run.segment], rates[run.segment]
        with run.located():
            if each.segment_fit is not None:
                altered = each.altered or rate is not each.rate
                write_fit(run, each.data, each.segment_fit, rate, altered, each.until_age)
                note_wild_ends(run, each.own, rate)
            rates[run.segment] = apply_tail_and_publish(run, rate)
    return rates


def _graduate_segments(group: Sequence[FitRun]) -> dict[Segment, _GraduatedSegment]:
    """One fit, which may run across several segments."""
    datas, found = [], {}
    for run in group:
        with run.located():
            datas.append(FitData.of(run))
            _note_events_over_lives(run, datas[-1].totals)
    segment_fits: list[Any] = [None] * len(group)
    if not group[0].job.values_only:
        shared = group[0].segment.without(group[0].entry.fitted_across)
        with replace(group[0], segment=shared).located():
            comparison = compare_candidates(group, [data.experience for data in datas])
        ends = np.cumsum([0, *(len(data.experience.events) for data in datas)])
        segment_fits = [SegmentFit(comparison, slice(*ends[n : n + 2])) for n in range(len(group))]
    for run, data, segment_fit in zip(group, datas, segment_fits, strict=True):
        with run.located():
            found[run.segment] = _build_segment_rate(run, data, segment_fit)
    return found


def _note_events_over_lives(run: FitRun, totals: CellTotals) -> None:
    excess = totals.events - totals.exposure
    if totals.initial and (over := totals.used & (totals.exposure > 0) & (excess > SLACK)).any():
        run.note(
            "assumption",
            f"Events exceed initial exposure in {np.count_nonzero(over)} cell(s), as they can with "
            "late entrants. The fit counts the excess in the nearest cells that have room.",
        )
        starts = {axis: start[over] for axis, (start, _) in totals.labels.items()}
        run.add("adjustments", **starts, kind="events_over_exposure", size=excess[over])


def _build_segment_rate(run: FitRun, data: FitData, segment_fit: SegmentFit) -> _GraduatedSegment:
    entry = run.entry
    curve = run.store_or_restore(
        "curve", lambda: segment_fit.curve(segment_fit.comparison.best, run), restore_curve
    )
    fitted_range = run.store_or_restore(
        "reach", lambda: FittedRange.of(data.experience, segment_fit.defined), FittedRange.restore
    )
    seed = run.seed("curve", run.segment.without(entry.fitted_across))
    fitted = FittedRate(
        name=run.job.name,
        domain=fitted_range.domain,
        clocks=data.clocks,
        curve=curve,
        fitted_range=fitted_range,
        seed=seed,
    )
    if data.standard is not None:
        rate = apply_ratio_to_standard(run, data, fitted, data.standard)
    else:
        rate = fitted
        if isinstance(curve, GridCurve):
            check_smoother_range(entry, data, fitted)
    longer = extend_to_old_ages(run, rate, _ObservedOldAges(run, rate, fitted_range, segment_fit))
    final = limit_to_ranges(entry, longer)
    join = longer.join if isinstance(longer, SplicedRate) else np.inf
    until_age = min(entry.closing_age or np.inf, join)
    if not isinstance(curve, GridCurve):
        check_law_is_finite(fitted, final, until_age)
    if final.clocks == fitted.clocks:
        until_age = min(until_age, final.domain.age.end)
    blended = isinstance(rate, RelativeRate) and rate.credibility < 1
    return _GraduatedSegment(
        data, segment_fit, fitted, final, blended or longer is not rate, until_age
    )


class _ObservedOldAges(OldAges):
    """What an extension knows of a fitted rate: its data."""

    from_data = True

    def __init__(
        self, run: FitRun, rate: Rate, fitted_range: FittedRange, segment_fit: SegmentFit | None
    ) -> None:
        super().__init__(rate)
        self.run, self.fitted_range, self.segment_fit = run, fitted_range, segment_fit

    def end(self) -> float:
        """Where the exposed cells end, or an open band begins."""
        cells = self.run.get(self.run.entry.source)
        start, end = cells.exact_ages()
        last = min(self.fitted_range.data.age.end, self.rate.domain.age.end, *start[np.isinf(end)])
        return float(np.ceil(last - SLACK))

    def experience(self, ages: tuple[float, ...], join: float) -> Experience:
        assert self.segment_fit is not None
        choice = choose_data(self.run)
        if self.run.entry.extension and not self.run.entry.extension.fit_ages:
            ages = tuple(sorted({*ages} & {*choice.grids.get("age", ages)})) or ages
        choice = replace(
            choice, axes=("age",), grids={**choice.grids, "age": ages}, select_years=None
        )
        totals = total_source_cells(self.run, self.run.entry.source, choice)
        return totals.experience(
            totals.used, self.segment_fit.comparison.best.experience.variance_factor
        )
