"""From a survey's cells to graduated prevalence."""

import json
import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd

from ...errors import FitError, InputError
from ...transforms.arrays import Array
from ...transforms.cells import Cells
from ...transforms.prevalence.curve import GompertzMakeham, KernelWeights, Polynomial, ShareCurve
from ...transforms.prevalence.methods import ShareMethod
from ...transforms.prevalence.prevalence import FittedPrevalence
from ...transforms.prevalence.selection import (
    ShareCandidate,
    ShareComparison,
    compare_share_fits,
    try_method,
)
from ...transforms.prevalence.sullivan import Survivors
from ...transforms.prevalence.survey import Survey, SurveyCounts
from ...transforms.rates.domain import Domain, Span, describe_ages, flag_cells_within
from ...transforms.segments import Segment
from ...warehouse.rows import Rows
from ..candidate_rows import note_choice
from ..job import Job
from .rows import add_comparison
from .settings import GraduatedShares, parse_share_method

_NEARLY_CLOSED = 0.02


def graduate_prevalence(
    job: Job[GraduatedShares], segment: Segment, rows: Rows
) -> tuple[FittedPrevalence, dict[float | None, SurveyCounts]]:
    """The prevalence, and each survey's counts by its date."""
    entry, cells = job.entry, job.get(job.entry.source, segment)
    counts = dict(_count_by_survey(entry, cells))
    tables = {year: _read_population(job, segment, own, year) for year, own in counts.items()}
    surveys = [Survey.of(own, tables[year]) for year, own in counts.items()]
    years: list[float | None] = list(counts) if len(counts) > 1 else [None]
    if job.replay is not None and job.values_only:
        stored = dict(
            _select_segment(job.replay.curves, segment)[["part", "definition"]].to_numpy()
        )
        curves = [ShareCurve.restore(json.loads(stored[_name_part(year)])) for year in years]
    else:
        curves = _fit_curves(job, segment, rows, surveys, years)
    prevalence = FittedPrevalence(
        name=job.name,
        states=entry.states,
        domain=_find_domain(entry, surveys, years),
        curves=dict(zip(years, curves, strict=True)),
        seed=f"{job.name} {segment.label}",
    )
    for survey, table in zip(surveys, tables.values(), strict=True):
        for kind, text in (
            *_list_band_notes(survey, table),
            *_list_range_notes(survey, prevalence),
        ):
            rows.note(segment, kind, text)
    for text in _describe_floors(prevalence):
        rows.note(segment, "caution:share_is_zero", text)
    if len(counts) == 1 and cells.year is not None and np.ptp(cells.year):
        text = 'Surveys of several years are pooled. over = ["age", "year"] keeps them apart.'
        rows.note(segment, "assumption", text)
    return prevalence, counts


def _count_by_survey(
    entry: GraduatedShares, cells: Cells
) -> Iterator[tuple[float | None, SurveyCounts]]:
    if cells.conventions.kind != "survey":
        raise InputError(
            f"source: '{entry.source}' is of kind {cells.conventions.kind}, but prevalence is "
            'graduated from a survey. Give it kind = "survey", or read a table with `shares`.'
        )
    used = _flag_fitted_cells(entry, cells)
    dates = [] if cells.year is None else np.unique(cells.year[used]).tolist()
    if "year" not in entry.over:
        waves = {float(np.mean(dates)) if dates else None: used}
    elif len(dates) > 1:
        waves = {date: used & (cells.year == date) for date in dates}
    else:
        raise InputError(f"over: '{entry.source}' does not hold two years. Remove `over`.")
    for date, kept in waves.items():
        counts = SurveyCounts.of(cells, entry.states, kept)
        if empty := np.array(entry.states)[counts.people.sum(axis=0) == 0].tolist():
            when = f" in {date:g}" if len(waves) > 1 else ""
            raise InputError(
                f"nobody is in the state '{empty[0]}'{when} at the ages used. Merge it with the "
                "next state, or pool the segments."
            )
        yield date, counts


def _flag_fitted_cells(entry: GraduatedShares, cells: Cells) -> Array:
    if entry.fit_ages is None:
        return np.ones(len(cells.age_from), bool)
    used = flag_cells_within(cells.age_from, cells.age_to, entry.fit_ages)
    if not used.any():
        raise InputError(f"fit_ages: no whole cell of '{entry.source}' lies in them. Widen them.")
    return used


def _read_population(
    job: Job[GraduatedShares], segment: Segment, counts: SurveyCounts, year: float | None
) -> Survivors | None:
    if job.entry.population is None:
        return None
    ages = Span(math.floor(counts.starts[0]))
    return Survivors.of(job.get(job.entry.population, segment), ages, year)


def _fit_curves(
    job: Job[GraduatedShares],
    segment: Segment,
    rows: Rows,
    surveys: list[Survey],
    years: list[float | None],
) -> list[ShareCurve]:
    entry = job.entry
    ages = np.array(entry.ages or _find_domain(entry, surveys, years).age.whole_years())
    attempt = partial(try_method, surveys=surveys, ages=ages, states=entry.states)
    if job.replay is not None:
        stored = _select_segment(job.replay.fits, segment).sort_values("candidate")["settings"]
        candidates = [attempt(parse_share_method(json.loads(settings))) for settings in stored]
    elif entry.candidates:
        candidates = [_choose_shape(method, surveys, attempt) for method in entry.candidates]
    else:
        candidates = [attempt(shape) for shape in entry.graduation.resolve_settings(surveys)]
    if entry.candidates:
        remark = f"It has the lowest {entry.select.upper()}."
        comparison = compare_share_fits(candidates, entry.select).remark_on_choice(remark)
        note_choice(rows, segment, comparison)
    else:
        if not any(candidate.fit for candidate in candidates):
            raise FitError(candidates[0].message)
        comparison = compare_share_fits(candidates, "bic")
        if remark := _describe_shape(entry.graduation, comparison):
            comparison = comparison.remark_on_choice(remark)
            rows.note(segment, "choice", remark)
    add_comparison(rows, segment, entry, comparison, years)
    curves = [fit.curve for fit in comparison.best.fits]
    for curve, year in zip(curves, years, strict=True):
        rows.add(
            "curves", segment, part=_name_part(year), definition=json.dumps(curve.definition())
        )
    return curves


def _choose_shape(
    method: ShareMethod, surveys: list[Survey], attempt: Callable[[ShareMethod], ShareCandidate]
) -> ShareCandidate:
    """The method at its best by BIC or, if none of its shapes fits, at its simplest."""
    shapes = [attempt(shape) for shape in method.resolve_settings(surveys)]
    return min(shapes, key=lambda shape: shape.fit.bic if shape.fit else np.inf)


def _select_segment(frame: pd.DataFrame, segment: Segment) -> pd.DataFrame:
    return frame.loc[frame["segment"] == segment.label]


def _name_part(year: float | None) -> str:
    return "shares" if year is None else f"shares {year!r}"


def _describe_shape(asked: ShareMethod, comparison: ShareComparison) -> str:
    basis, compared = comparison.best.fits[0].curve.basis, len(comparison.candidates)
    if isinstance(basis, KernelWeights):
        chosen = asked != comparison.candidates[comparison.chosen].method
        return f"Leaving each cell out chose a bandwidth of {basis.bandwidth:g}." if chosen else ""
    if compared == 1:
        return ""
    if isinstance(basis, Polynomial):
        return f"BIC chose s = {basis.terms}, from {compared} tried."
    terms = len(basis.labels)
    shape = "straight lines" if terms == 2 else f"natural splines with {terms} knots"
    return f"BIC chose {shape} for the log odds, from {compared} shapes tried."


def _find_domain(
    entry: GraduatedShares, surveys: list[Survey], years: list[float | None]
) -> Domain:
    dates = [year for year in years if year is not None]
    if entry.ages:
        ages = Span.of(entry.ages)
    else:
        first = max(survey.counts.starts[0] for survey in surveys)
        last = min(survey.part_ages.max() for survey in surveys)
        if math.ceil(first) > last:
            raise InputError("the surveys share no whole age. Give `ages`.")
        ages = Span(max(math.ceil(first), 0), math.floor(last) + 1)
    return Domain(ages, year=Span(dates[0], dates[-1]) if dates else None)


def _list_band_notes(survey: Survey, table: Survivors | None) -> Iterator[tuple[str, str]]:
    counts = survey.counts
    if survey.banded:
        weights = "equally" if table is None else f"by the life table of '{table.rate.name}'"
        yield "assumption", f"Ages within a band are weighted {weights}."
    if table is not None and np.isinf(counts.ends[-1]):
        start, end = counts.starts[-1], table.edges[-1]
        text = (
            f"The band {start:g}+ is spread over ages {Span(start, end)}. The survey fixes only "
            "its mean, and the curve's form gives the slope within it."
        )
        yield "assumption", text
        if (left := table.alive[-1] / table.alive_at(start)) > _NEARLY_CLOSED:
            text = (
                f"'{table.rate.name}' stops at {end:g}, with {left:.0%} of those who reach "
                f"{start:g} still alive. The band {start:g}+ is therefore taken as too young: "
                "extend the rate to a closing age."
            )
            yield "caution:population_not_closed", text


def _describe_floors(prevalence: FittedPrevalence) -> Iterator[str]:
    ages = prevalence.domain.age.whole_years()
    curves = [c for c in prevalence.curves.values() if isinstance(c.basis, GompertzMakeham)]
    for number, state in enumerate(prevalence.states[1:], 1):
        if np.any(zero := np.any([c.shares(ages)[:, number] == 0 for c in curves], axis=0)):
            yield (
                f"The share of '{state}' is zero at {describe_ages(ages[zero])}, where its "
                "formula is negative. With r = 0 it stays positive."
            )


def _list_range_notes(survey: Survey, prevalence: FittedPrevalence) -> Iterator[tuple[str, str]]:
    ages, first, last = prevalence.domain.age, survey.counts.starts[0], survey.part_ages.max()
    beyond = [f"below age {first:g}"] * int(ages.start <= first - 1)
    beyond += [f"from age {math.floor(last) + 1}"] * int(ages.end - 1 > last)
    if beyond:
        text = f"The survey has no data {' or '.join(beyond)}, so the curve is extrapolated there."
        yield "caution:beyond_the_data", text
