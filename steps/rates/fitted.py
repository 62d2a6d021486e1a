"""From a fitted entry to its rates: fit, extend, constrain, test and publish."""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...errors import Faults
from ...transforms.graduation.method import Curve
from ...transforms.graduation.registry import restore_curve
from ...transforms.rates.fitted import FittedRange, FittedRate
from ...transforms.rates.rate import Rate
from ...transforms.rates.tails import SplicedRate
from ...transforms.segments import Segment
from ...warehouse.rows import Rows
from ..job import Job, Outcome
from .candidates import SegmentFit, fit_segments
from .constraints import apply_constraints
from .durations import end_open_duration
from .extension import ObservedOldAges, extend_to_old_ages
from .extrapolation import check_law_is_finite, check_smoother_range, note_wild_ends
from .fit_data import FitData
from .fit_rows import write_segment_fit, write_shared_fit
from .observed import keep_crude_cells, split_first_year
from .rating_factors import plan_profiles, write_profile_curve
from .segment_run import SegmentRun, StoredFits
from .settings import FittedEntry
from .standard import NEUTRAL_RATIO, apply_ratio_to_standard, weigh_credibility
from .table_ends import apply_tail_and_publish, limit_to_ranges

FitRun = SegmentRun[FittedEntry]


@dataclass(frozen=True)
class _GraduatedSegment:
    data: FitData
    fit: SegmentFit | None
    """None where the curve was restored from a version, or there were no events to fit."""
    own: FittedRate
    rate: Rate
    altered: bool
    """Whether a blend or an extension makes the rate differ from the method's own curve."""
    own_ages: tuple[float, float]
    """Between these ages, on its own clock, that curve is what is published."""


def run_fitted(job: Job[FittedEntry]) -> Outcome:
    rows, stored, values, faults = Rows(job.name), StoredFits(job), {}, Faults()
    runs = [SegmentRun(job, segment, rows, stored) for segment in job.segments]
    for family in _group_segments(runs, job.entry.linked_keys()):
        with faults.gather():
            values |= _build_linked_rates(family)
    faults.raise_any()
    return Outcome({segment: values[segment] for segment in job.segments} | values, rows.frames())


def _group_segments(runs: Iterable[FitRun], keys: Collection[str]) -> list[list[FitRun]]:
    """Group the segments that differ only in these columns."""
    found: dict[Segment, list[FitRun]] = {}
    for run in runs:
        found.setdefault(run.segment.without(keys), []).append(run)
    return list(found.values())


def _build_linked_rates(family: list[FitRun]) -> dict[Segment, Rate]:
    entry, graduated, profiles, faults = family[0].entry, {}, {}, Faults()
    for group in _group_segments(family, entry.fitted_across):
        with faults.gather():
            segments, credibility = _graduate_segments(group)
            graduated |= segments
            profiles |= _publish_profiles(group, list(segments.values()), credibility)
    faults.raise_any()
    rates = {segment: each.rate for segment, each in graduated.items()}
    for group in _group_segments(family, entry.rising_with):
        rates |= apply_constraints(group, [rates[run.segment] for run in group])
    for run in family:
        each, rate = graduated[run.segment], rates[run.segment]
        with run.locate_faults():
            if not run.job.values_only:
                altered = each.altered or rate is not each.rate
                write_segment_fit(run, each.data, each.fit, rate, altered, each.own_ages)
                note_wild_ends(run, each.own, rate)
            rates[run.segment] = apply_tail_and_publish(run, rate)
    return rates | profiles


def _graduate_segments(group: Sequence[FitRun]) -> tuple[dict[Segment, _GraduatedSegment], float]:
    """One fit, which may run across several segments, and the weight that it has in a blend."""
    datas = dict(zip((run.segment for run in group), FitData.gather(group), strict=True))
    eventful = _select_segments_to_fit(group, datas)
    shared = replace(group[0], segment=group[0].segment.without(group[0].entry.fitted_across))
    fits: dict[Segment, SegmentFit] = {}
    if eventful and not shared.job.values_only:
        with shared.locate_faults():
            fits = fit_segments(shared, {segment: datas[segment] for segment in eventful})
            write_shared_fit(shared, fits[eventful[0]].comparison)
    credibility = weigh_credibility(shared.entry, [datas[segment] for segment in eventful])
    found = {}
    for run in group:
        weight = credibility if run.segment in eventful else 0.0
        with run.locate_faults():
            found[run.segment] = _build_segment_rate(
                run, datas[run.segment], fits.get(run.segment), weight
            )
    return found, credibility


def _select_segments_to_fit(
    group: Sequence[FitRun], datas: dict[Segment, FitData]
) -> list[Segment]:
    """All of them; but in a blend, a level with no events is left to take the standard."""
    entry = group[0].entry
    if entry.full_credibility_events is None:
        return list(datas)
    by = [column for column, _ in group[0].segment.pairs]
    terms = {(), *(term for method in entry.methods for term in method.list_factor_terms(by))}
    eventful = [segment for segment, data in datas.items() if data.experience.events.any()]
    levels = {segment.only(term) for segment in eventful for term in terms}
    return [segment for segment in datas if all(segment.only(term) in levels for term in terms)]


def _build_segment_rate(
    run: FitRun, data: FitData, fit: SegmentFit | None, credibility: float
) -> _GraduatedSegment:
    def choose_curve() -> Curve:
        return fit.select_curve(fit.comparison.best) if fit else NEUTRAL_RATIO

    def find_range() -> FittedRange:
        return data.find_range(fit.defined if fit else None)

    fitted = _store_fitted_rate(run, data, choose_curve, find_range, has_errors=fit is not None)
    if data.standard is not None:
        rate = apply_ratio_to_standard(run, data, fitted, credibility)
    else:
        rate = split_first_year(run, data, fitted)
        if fitted.curve.is_smoothed:
            check_smoother_range(run.entry, data, fitted)
    from_age = 0.0 if rate is fitted or data.standard is not None else 2.5
    factor = fit.comparison.best.experience.variance_factor if fit else 1.0
    rate = keep_crude_cells(run, data, rate, factor)
    old_ages = ObservedOldAges(run, rate, fitted.fitted_range, data.totals, factor)
    longer = extend_to_old_ages(run, rate, old_ages if credibility else None)
    final, until_age = _limit_and_check(run, fitted, longer)
    altered = credibility < 1 or longer is not rate
    return _GraduatedSegment(data, fit, fitted, final, altered, (from_age, until_age))


def _publish_profiles(
    group: Sequence[FitRun], graduated: Sequence[_GraduatedSegment], credibility: float
) -> dict[Segment, Rate]:
    """A profile has no data of its own, so it covers the range of the whole fit."""
    best = next((each.fit.comparison.best for each in graduated if each.fit), None)

    def build_profile(run: FitRun, values: dict[str, str]) -> Rate:
        def choose_curve() -> Curve:
            model = best and best.graduation.model
            return write_profile_curve(run, model, values) if model else NEUTRAL_RATIO

        def find_range() -> FittedRange:
            if best is None:
                return graduated[0].own.fitted_range
            return FittedRange.of(best.experience, best.defined)

        data = graduated[0].data.with_standard_of(run)
        rate = fitted = _store_fitted_rate(run, data, choose_curve, find_range, best is not None)
        if data.standard is not None:
            rate = apply_ratio_to_standard(run, data, fitted, credibility)
        final, _ = _limit_and_check(run, fitted, extend_to_old_ages(run, rate))
        return apply_tail_and_publish(run, final)

    rates = {}
    for run, values in plan_profiles(group):
        with run.locate_faults():
            rates[run.segment] = build_profile(run, values)
    return rates


def _store_fitted_rate(
    run: FitRun,
    data: FitData,
    choose_curve: Callable[[], Curve],
    find_range: Callable[[], FittedRange],
    has_errors: bool,
) -> FittedRate:
    """Or restore it, to value a version. All the curves of one fit share a seed."""
    curve = run.store_or_restore("curve", choose_curve, restore_curve)
    fitted_range = run.store_or_restore(
        "reach", lambda: end_open_duration(run, find_range()), FittedRange.restore
    )
    shared = (run.data_segment or run.segment).without(run.entry.fitted_across)
    return FittedRate(
        name=run.job.name,
        domain=fitted_range.domain,
        clocks=data.clocks,
        curve=curve,
        fitted_range=fitted_range,
        seed=run.seed("curve", shared) if has_errors else None,
    )


def _limit_and_check(run: FitRun, fitted: FittedRate, longer: Rate) -> tuple[Rate, float]:
    """The rate over the entry's ranges, and the age at which the fitted curve stops being it."""
    final = limit_to_ranges(run.entry, longer)
    join = longer.join if isinstance(longer, SplicedRate) else np.inf
    until_age = min(run.entry.closing_age or np.inf, join)
    if not fitted.curve.is_smoothed:
        check_law_is_finite(fitted, final, until_age)
    if final.clocks == fitted.clocks:
        until_age = min(until_age, final.domain.age.end)
    return final, until_age
