"""Carrying a rate into other calendar years, by a given scale or by a Lee-Carter fit."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...errors import InputError, located
from ...transforms.rates.domain import SLACK, Points, Span, age_ranges
from ...transforms.rates.improvement import ImprovedRate, LeeCarterRate, cumulate_improvements
from ...transforms.rates.lee_carter import MOST_YEARS_AHEAD, LeeCarter
from ...transforms.rates.rate import Rate
from ...transforms.rates.step_table import OLDEST_AGE
from .formula import build_formula_rate, names_columns
from .nested_settings import Improvement
from .segment_run import SegmentRun
from .settings import FittedEntry, RateEntry

_LARGEST_LIKELY = 0.2
_VAGUEST_TREND = 0.005


def apply_improvement(run: SegmentRun[RateEntry], rate: Rate) -> Rate:
    if (improvement := run.entry.improvement) is None:
        return rate
    with located("improvement"):
        years, own = Span.of(run.entry.grids["year"]), rate.domain.year
        base_year = improvement.base_year
        if own is not None:
            base_year = _choose_base_year(own, years, base_year)
        project = _project_by_scale if improvement.method is None else _project_by_lee_carter
        return project(run, rate, improvement, base_year)


def _choose_base_year(own: Span, years: Span, stated: int | None) -> float:
    last = np.ceil(own.end - SLACK) - 1 if stated is None else stated
    if not (np.isfinite(last) and own.start < last + 1 and last < own.end):
        raise InputError(f"the rate covers years {own}. Give a `base_year` among them.")
    if years.start < np.floor(own.start):
        raise InputError(f"the rate has no year before {own.start:g}. Start `years` there.")
    return float(last)


def _project_by_scale(
    run: SegmentRun[Any], rate: Rate, improvement: Improvement, base_year: float | None
) -> Rate:
    if base_year is None:
        raise InputError("say which year the rate applies to, with `base_year`.")
    published = Span.of(run.entry.grids["year"])
    first, end = min(np.floor(published.start), base_year), max(published.end, base_year + 1)
    if end - first > MOST_YEARS_AHEAD:
        raise InputError(f"base_year = {base_year:g} is too far from the `years`, {published}.")
    years = np.arange(first, np.ceil(end))
    factors = cumulate_improvements(_tabulate_scale(run, improvement, years), years, base_year)
    if rate.domain.year is not None:
        factors[:, years <= base_year] = 1
    domain, factors = replace(rate.domain, year=published), factors[:, years + 1 > published.start]
    return ImprovedRate.on(rate, domain, base_year=float(base_year), factors=factors)


def _tabulate_scale(run: SegmentRun[Any], improvement: Improvement, years: Any) -> Any:
    """The yearly fall in q, by whole age from 0 and by year."""
    assert improvement.scale is not None
    reads = names_columns(run, improvement.scale)
    if improvement.source is not None and not reads:
        raise InputError(f"`scale` names no column of '{improvement.source}'. Name one.")
    source = improvement.source or (run.entry.source if reads else None)
    scale = build_formula_rate(run, improvement.scale, "mu", source)
    if scale.domain.duration is not None:
        raise InputError("a `scale` is by age and year, and cannot depend on duration.")
    if (own := scale.domain.year) is not None and years[-1] >= own.end:
        years = np.minimum(years, np.ceil(own.end) - 1)
        run.note("assumption", f"After {years[-1]:g}, the scale's last year goes on unchanged.")
    at = Points.mesh({"age": np.arange(OLDEST_AGE + 1), "year": years})
    values = np.where(at.age < scale.domain.age.end, scale.raw_mu(at), np.nan)
    asked = Span.of(run.entry.ages or (0, run.entry.closing_age or 110)).holds(at.age + 0.5)
    if (wrong := asked & (np.abs(values) >= 1)).any():
        raise InputError(
            f"the scale is {values[wrong][0]:g} at {at.describe(wrong)}, but it is the share by "
            "which q falls in a year. Write 1.5% as 0.015."
        )
    if (asked & (np.abs(values) > _LARGEST_LIKELY)).any():
        run.note("caution", "The improvement scale moves q by over 20% a year. Is it in per cent?")
    return np.where(np.abs(values) < 1, values, np.nan)


def _project_by_lee_carter(
    run: SegmentRun[Any], rate: Rate, improvement: Improvement, base_year: float | None
) -> Rate:
    entry = run.entry
    own = isinstance(entry, FittedEntry) and improvement.source in (None, entry.source)
    if not own and improvement.source is None:
        raise InputError("lee_carter needs a `source` of events and exposure by age and year.")
    if base_year is None and not (own and entry.fit_years == improvement.fit_years):
        raise InputError("say which year the rate applies to, with `base_year`.")
    model = run.store_or_restore(
        "improvement", lambda: _fit_lee_carter(run, improvement, own), LeeCarter.restore
    )
    years = Span.of(entry.grids["year"])
    needed = years | Span.of([years.start if base_year is None else base_year])
    first = years.start if rate.domain.year is None else base_year
    if min(first or 0, base_year or np.inf) < model.years[0] or (
        needed.end > model.years[-1] + MOST_YEARS_AHEAD
    ):
        raise InputError(
            f"lee_carter runs from its first year, {model.years[0]:g}, to {MOST_YEARS_AHEAD} years "
            "after its last. Keep `years` and `base_year` within those."
        )
    _record_lee_carter(run, model)
    domain, seed = replace(rate.domain, year=years), run.seed("improvement")
    return LeeCarterRate.on(rate, domain, base_year=base_year, model=model, seed=seed)


def _fit_lee_carter(run: SegmentRun[Any], improvement: Improvement, own: bool) -> LeeCarter:
    from ...transforms.rates.cell_totals import DataChoice, locate_centres
    from .fit_data import choose_data, total_source_cells

    choice = choose_data(run) if own else DataChoice()
    # Where years are summed out, the rate's `fit_years` are its base period and not the trend's.
    grids = {a: grid for a, grid in choice.grids.items() if a != "year" or a in choice.axes}
    stated = {"age": improvement.fit_ages, "year": improvement.fit_years}
    grids |= {axis: grid for axis, grid in stated.items() if grid}
    choice = replace(choice, axes=("age", "year"), grids=grids, select_years=None)
    totals = total_source_cells(run, improvement.source or run.entry.source, choice)
    experience = totals.experience(totals.used).convert_exposure(initial=False)
    if np.any(experience.bounds["year"][0] % 1):
        raise InputError("lee_carter needs whole calendar years.")
    cells = experience.exposed
    ages, age = np.unique(locate_centres(*experience.bounds["age"])[cells], return_inverse=True)
    years, year = np.unique(experience.bounds["year"][0][cells], return_inverse=True)
    events, exposure = np.zeros((2, len(ages), len(years)))
    np.add.at(events, (age, year), experience.events[cells])
    np.add.at(exposure, (age, year), experience.exposure_years[cells])
    model = LeeCarter.fit(ages, years, events, exposure)
    if (vague := model.trend_se(events) > _VAGUEST_TREND).any():
        run.note(
            "caution",
            f"At {age_ranges(np.floor(ages[vague]))} the yearly improvement has a standard error "
            f"over {_VAGUEST_TREND:.1%}, which the bands leave out. Narrow the improvement's "
            "`fit_ages`, or use a larger source.",
        )
    return model


def _record_lee_carter(run: SegmentRun[Any], model: LeeCarter) -> None:
    run.add("metrics", age=model.ages, item="lee_carter_a", value=model.a)
    run.add("metrics", age=model.ages, item="lee_carter_b", value=model.b)
    run.add("metrics", year=model.years, item="lee_carter_k", value=model.k)
    run.add("metrics", item="lee_carter_drift", value=model.drift)
    run.add("metrics", item="lee_carter_volatility", value=model.volatility)
    run.note(
        "assumption",
        f"After {model.years[-1]:g}, mu falls by {-np.expm1(model.drift * model.b.mean()):.2%} a "
        f"year on average over ages, as it did from {model.years[0]:g} (Lee-Carter).",
    )
