"""A fit's rows: its candidates, their parameters and tests, its gates and its experience."""

from dataclasses import replace

import numpy as np

from ...transforms.arrays import Array
from ...transforms.goodness.battery import FitTest, assess_smoothness, run_tests
from ...transforms.goodness.deviations import Deviations, standardise_deviations
from ...transforms.graduation.cautions import find_cautions, find_missed_spikes
from ...transforms.graduation.experience import Experience
from ...transforms.graduation.fitting import predict_events
from ...transforms.graduation.selection import RateComparison
from ...transforms.rates.domain import Points
from ...transforms.rates.rate import Rate
from ..candidate_rows import note_choice, write_candidate, write_estimates, write_tests
from .candidates import SegmentFit, dump_settings
from .fit_data import FitData
from .rating_factors import note_typical_numbers, write_rating_factors
from .segment_run import SegmentRun
from .settings import FittedEntry

FitRun = SegmentRun[FittedEntry]
_BAND_YEARS = 5


def write_shared_fit(run: FitRun, comparison: RateComparison) -> None:
    """What is stored once for a fit, under the `by` columns that it does not run across."""
    for number, candidate in enumerate(comparison.candidates):
        write_candidate(run.rows, run.segment, comparison, number, dump_settings(candidate))
        if candidate.fit is not None:
            write_estimates(run.rows, run.segment, number, candidate.fit.graduation.estimates)
    note_choice(run.rows, run.segment, comparison)
    if (model := comparison.best.graduation.model) is not None:
        write_rating_factors(run, model)


def write_segment_fit(
    run: FitRun,
    data: FitData,
    segment_fit: SegmentFit | None,
    rate: Rate,
    altered: bool,
    own_ages: tuple[float, float],
) -> None:
    """The chosen candidate is tested as published, after any blend, extension or constraint."""
    if segment_fit is None:
        _write_experience(run, data, 1.0, rate, data.expect_events(rate, data.totals.used), None)
    candidates = segment_fit.comparison.candidates if segment_fit else ()
    for number, fit in enumerate(candidate.fit for candidate in candidates):
        if segment_fit is None or fit is None:
            continue
        chosen, factor = number == segment_fit.comparison.chosen, fit.experience.variance_factor
        expected = segment_fit.total_by_cell(fit.graduation.expected)
        if chosen and altered:
            published = data.expect_events(rate, data.totals.used)
            expected = np.where(np.isfinite(published), published, expected)
        counts, expected_counts = data.experience.rescale_to_counts(expected)
        counts = replace(counts, variance_factor=factor)
        deviations = Deviations.of(counts, expected_counts, run.entry.group_expected)
        tests = run_tests(deviations, segment_fit.count_parameters(fit, deviations.cell_group))
        tests["smoothness"] = assess_smoothness(
            segment_fit.select_curve(fit).mu(_list_single_years(counts, expected))
        )
        _write_tests(run, number, tests, factor, chosen)
        if chosen:
            _write_experience(run, data, factor, rate, expected, deviations)
            _note_cautions(run, data, segment_fit, own_ages)
    if data.standard is not None:
        _write_actual_to_standard(run, data, segment_fit)


def _list_single_years(experience: Experience, expected: Array) -> Points:
    """The centres of single years on the first axis, wherever the others have values."""
    parts = experience.parts[(experience.exposed & ~np.isnan(expected))[experience.part_cell]]
    grids = {axis: np.unique(parts.axes[axis]) for axis in experience.bounds}
    along = grids[experience.first_axis]
    grids[experience.first_axis] = np.arange(along.min(), along.max() + 0.5)
    mesh = dict(zip(grids, np.meshgrid(*grids.values(), indexing="ij"), strict=True))
    return Points.of(**{"age": 0.0} | mesh)


def _write_tests(
    run: FitRun, number: int, tests: dict[str, FitTest], variance_factor: float, chosen: bool
) -> None:
    if run.entry.variance_factor == "estimate" and variance_factor > 1:
        tests |= {name: replace(tests[name], passed=None) for name in ("chi_square", "deviance")}
    write_tests(run.rows, run.segment, number, tests, run.entry.require if chosen else ())


def _write_experience(
    run: FitRun,
    data: FitData,
    variance_factor: float,
    rate: Rate,
    fitted: Array,
    deviations: Deviations | None,
) -> None:
    totals, used = data.totals, data.totals.used
    expected, group = np.full((2, len(used)), np.nan)
    expected[used] = fitted
    if deviations is not None:
        group[used] = deviations.cell_group
    if not used.all():
        expected[~used] = data.expect_events(rate, ~used)
    expected = np.where(np.isinf(expected), np.nan, expected / data.scale)
    expected[totals.crude] = totals.events[totals.crude]
    exposure = np.where(totals.exposure > 0, totals.exposure, np.nan)
    lives = exposure if data.experience.initial else np.inf
    variance = variance_factor * expected * (1 - expected / lives) / totals.to_counts
    starts = {axis: start for axis, (start, _) in totals.labels.items()}
    ends = {f"{axis}_to": end for axis, (_, end) in totals.labels.items() if axis != "year"}
    run.add(
        "experience",
        **starts,
        **ends,
        exposure=totals.exposure,
        events=totals.events,
        crude=totals.events / exposure,
        fitted=expected / exposure,
        expected=expected,
        z=standardise_deviations(totals.events - expected, variance),
        used=used,
        test_group=np.where(group < 0, np.nan, group),
    )


def _note_cautions(
    run: FitRun, data: FitData, segment_fit: SegmentFit, own_ages: tuple[float, float]
) -> None:
    fit = segment_fit.comparison.best
    experience = data.experience if run.entry.fitted_across else fit.experience
    experience = replace(experience, variance_factor=fit.experience.variance_factor)
    curve = segment_fit.select_curve(fit)
    expected = segment_fit.total_by_cell(fit.graduation.expected)
    if fit.graduation.caution:
        run.note("caution:method", fit.graduation.caution)
    found = list(find_missed_spikes(curve, experience, expected, own_ages))
    if fit.graduation.model is not None and fit.experience.numbers:
        note_typical_numbers(run, fit.graduation.model)
        expected = predict_events(curve, experience)
    for topic, text in (*found, *find_cautions(curve, experience, expected, own_ages)):
        if topic != "floored" or fit.graduation.model is None:  # A glm names its own zeros.
            run.note(f"caution:{topic}", text)


def _write_actual_to_standard(run: FitRun, data: FitData, segment_fit: SegmentFit | None) -> None:
    """By five-year band of each cell's first age, and over all ages, where `age` is NULL."""
    totals, used, factor = data.totals, data.totals.used, 1.0
    standard = data.experience.exposure_years
    if segment_fit is not None:
        as_fitted = segment_fit.comparison.best.experience
        standard = segment_fit.total_by_cell(as_fitted.exposure_years)
        factor = as_fitted.variance_factor
    standard = standard / data.scale
    sums = np.array([totals.events[used], standard, standard / totals.to_counts[used]])
    ages, by_band = np.zeros(0), np.zeros((3, 0))
    if "age" in totals.labels:
        bands, band = np.unique(totals.labels["age"][0][used] // _BAND_YEARS, return_inverse=True)
        ages, by_band = bands * _BAND_YEARS, np.array([np.bincount(band, v) for v in sums])
    sums = np.column_stack([by_band, sums.sum(axis=1)])
    if not (known := sums[1] > 0).any():
        return
    actual, standard, variance = sums[:, known]
    overall = actual[-1] / standard[-1]
    items = {
        "actual_events": actual,
        "standard_events": standard,
        "actual_to_standard": actual / standard,
        "actual_to_standard_se": np.sqrt(factor * overall * variance) / standard,
    }
    for item, values in items.items():
        run.add("metrics", age=np.append(ages, np.nan)[known], item=item, value=values)
    run.note("choice", f"Actual events are {overall:.1%} of those that the standard expects.")
