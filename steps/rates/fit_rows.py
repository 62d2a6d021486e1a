"""A fit's rows: its candidates, their parameters and tests, its gates and its experience."""

from dataclasses import dataclass, replace

import numpy as np

from ...transforms.arrays import Array
from ...transforms.goodness.battery import FitTest, assess_smoothness, run_tests
from ...transforms.goodness.deviations import Deviations, standardise_deviations
from ...transforms.graduation.cautions import find_cautions
from ...transforms.graduation.experience import Experience
from ...transforms.graduation.fitting import Fit
from ...transforms.graduation.method import Curve
from ...transforms.graduation.selection import RateComparison
from ...transforms.rates.domain import Points
from ...transforms.rates.rate import Rate
from ..candidate_rows import note_choice, write_candidate, write_estimates, write_tests
from .candidates import dump_settings
from .fit_data import FitData
from .segment_run import SegmentRun
from .settings import FittedEntry

FitRun = SegmentRun[FittedEntry]
_BAND_YEARS = 5


@dataclass(frozen=True)
class SegmentFit:
    """One segment's cells within a fit, which may run across several."""

    comparison: RateComparison
    cells: slice

    @property
    def defined(self) -> Array:
        return self.comparison.best.defined[self.cells]

    def curve(self, fit: Fit, run: FitRun) -> Curve:
        return fit.graduation.curve.in_segment(dict(run.segment.pairs))

    def parameters(self, fit: Fit) -> float:
        """The segment bears the effective parameters in proportion to its exposed cells."""
        exposed = fit.experience.exposed
        return fit.graduation.effective_parameters * exposed[self.cells].sum() / exposed.sum()


def write_fit(
    run: FitRun, data: FitData, segment_fit: SegmentFit, rate: Rate, altered: bool, until_age: float
) -> None:
    """The chosen candidate is tested as published, after any blend, extension or constraint."""
    for number, candidate in enumerate(segment_fit.comparison.candidates):
        chosen = number == segment_fit.comparison.chosen
        settings = dump_settings(candidate)
        write_candidate(run.rows, run.segment, segment_fit.comparison, number, settings)
        if (fit := candidate.fit) is None:
            continue
        write_estimates(run.rows, run.segment, number, fit.graduation.estimates)
        experience = replace(data.experience, variance_factor=fit.experience.variance_factor)
        expected = fit.graduation.expected[segment_fit.cells]
        if chosen and altered:
            published = data.expected(rate, data.totals.used)
            expected = np.where(np.isfinite(published), published, expected)
        deviations = Deviations.of(experience, expected, run.entry.group_expected)
        tests = run_tests(deviations, segment_fit.parameters(fit))
        tests["smoothness"] = assess_smoothness(
            segment_fit.curve(fit, run).mu(_list_single_years(experience, expected))
        )
        _write_tests(run, number, tests, experience, chosen)
        if chosen:
            _write_experience(run, data, experience, rate, expected, deviations)
            note_choice(run.rows, run.segment, segment_fit.comparison)
            _note_cautions(run, data, segment_fit, fit, until_age)
    if data.standard is not None:
        _write_actual_to_standard(run, data, segment_fit)


def _list_single_years(experience: Experience, expected: Array) -> Points:
    """The centres of single years of age, at each duration and year, where the fit has values."""
    parts = experience.parts[(experience.exposed & ~np.isnan(expected))[experience.part_cell]]
    others = {axis: np.unique(values) for axis, values in parts.axes.items() if axis != "age"}
    return Points.mesh({"age": np.arange(parts.age.min(), parts.age.max() + 0.5)} | others)


def _write_tests(
    run: FitRun, number: int, tests: dict[str, FitTest], experience: Experience, chosen: bool
) -> None:
    if run.entry.variance_factor == "estimate" and experience.variance_factor > 1:
        tests |= {name: replace(tests[name], passed=None) for name in ("chi_square", "deviance")}
    write_tests(run.rows, run.segment, number, tests, run.entry.require if chosen else ())


def _write_experience(
    run: FitRun,
    data: FitData,
    experience: Experience,
    rate: Rate,
    fitted: Array,
    deviations: Deviations,
) -> None:
    totals, used = data.totals, data.totals.used
    expected, group = np.full((2, len(used)), np.nan)
    expected[used], group[used] = fitted, deviations.cell_group
    if not used.all():
        expected[~used] = data.expected(rate, ~used)
    expected[np.isinf(expected)] = np.nan
    exposure = np.where(totals.exposure > 0, totals.exposure, np.nan)
    lives = exposure * totals.to_counts if experience.initial else np.inf
    variance = experience.variance_factor * expected * (1 - expected / lives)
    starts = {axis: start for axis, (start, _) in totals.labels.items()}
    ends = {f"{axis}_to": end for axis, (_, end) in totals.labels.items() if axis != "year"}
    run.add(
        "experience",
        **starts,
        **ends,
        exposure=totals.exposure,
        events=totals.events,
        crude=totals.events / exposure,
        fitted=expected / totals.to_counts / exposure,
        expected=expected / totals.to_counts,
        z=standardise_deviations(totals.events * totals.to_counts - expected, variance),
        used=used,
        test_group=np.where(group < 0, np.nan, group),
    )


def _note_cautions(
    run: FitRun, data: FitData, segment_fit: SegmentFit, fit: Fit, until_age: float
) -> None:
    experience = data.experience if run.entry.fitted_across else fit.experience
    expected = fit.graduation.expected[segment_fit.cells]
    found = find_cautions(segment_fit.curve(fit, run), experience, expected, until_age)
    for text in filter(None, (fit.graduation.caution, *found)):
        run.note("caution", text)


def _write_actual_to_standard(run: FitRun, data: FitData, segment_fit: SegmentFit) -> None:
    """By five-year band of each cell's first age, and over all ages, where `age` is NULL."""
    totals, scale = data.totals, data.totals.to_counts[data.totals.used]
    starts, band = np.unique(
        totals.labels["age"][0][totals.used] // _BAND_YEARS, return_inverse=True
    )
    as_fitted = segment_fit.comparison.best.experience
    standard = as_fitted.exposure_years[segment_fit.cells] / scale
    sums = [np.bincount(band, v) for v in (totals.events[totals.used], standard, standard / scale)]
    actual, standard, variance = (np.append(v, v.sum()) for v in sums)
    known = standard > 0
    ages = np.append(starts * _BAND_YEARS, np.nan)[known]
    actual, standard, variance = actual[known], standard[known], variance[known]
    overall = actual[-1] / standard[-1]
    items = {
        "actual_events": actual,
        "standard_events": standard,
        "actual_to_standard": actual / standard,
        "actual_to_standard_se": np.sqrt(as_fitted.variance_factor * overall * variance) / standard,
    }
    for item, values in items.items():
        run.add("metrics", age=ages, item=item, value=values)
    run.note("choice", f"Actual events are {overall:.1%} of those that the standard expects.")
