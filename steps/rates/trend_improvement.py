"""A rate's improvement from a `[trends]` entry, or from a Lee-Carter fit of its own."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...errors import InputError
from ...transforms.arrays import Array
from ...transforms.rates.data_choice import DataChoice
from ...transforms.rates.domain import Span, describe_ages
from ...transforms.rates.improvement import MOST_YEARS_AHEAD, FittedTrend, TrendedRate
from ...transforms.rates.rate import Rate
from ...transforms.trends.lee_carter import LeeCarter
from ...transforms.trends.population import Population
from ...transforms.trends.shocks import find_shocks
from ...transforms.trends.trend import StressedTrend, Trend
from .fit_data import choose_data, total_source_cells
from .nested_settings import Improvement
from .segment_run import SegmentRun
from .settings import FittedEntry

_VAGUEST_TREND = 0.005
_NO_BASE_YEAR = "say which year the rate applies to, with `base_year`."


def project_by_trend(
    run: SegmentRun[Any], rate: Rate, improvement: Improvement, base_year: float | None
) -> Rate:
    years = Span.of(run.entry.grids["year"])
    needed = Span(years.start if rate.domain.year is None else base_year or 0, years.end)
    if base_year is not None:
        needed |= Span.of([base_year])
    find_trend = _take_named_trend if improvement.trend else _take_lee_carter
    trend = find_trend(run, rate, improvement, base_year, needed)
    return TrendedRate.on(rate, replace(rate.domain, year=years), base_year=base_year, trend=trend)


def _check_years_covered(name: str, years: Array, needed: Span) -> None:
    first, last = years[0], years[-1]
    if needed.start < first or needed.end > last + MOST_YEARS_AHEAD:
        raise InputError(
            f"{name} runs from its first year, {first:g}, to {MOST_YEARS_AHEAD} years after its "
            "last. Keep `years` and `base_year` within those."
        )


def _take_named_trend(
    run: SegmentRun[Any],
    rate: Rate,
    improvement: Improvement,
    base_year: float | None,
    needed: Span,
) -> FittedTrend:
    if base_year is None:
        raise InputError(_NO_BASE_YEAR)
    trend: Trend = run.get(improvement.trend or "")
    population = trend.population
    _check_years_covered(f"'{trend.name}'", population.years, needed)
    fitted, own = Span(population.age_starts[0], population.age_ends[-1]), rate.domain.age
    if own.start >= fitted.end or own.end <= fitted.start:
        raise InputError(
            f"'{trend.name}' is fitted at ages {fitted}, and this rate has none of them. "
            "Widen the trend's `fit_ages`."
        )
    if not fitted.covers(own):
        run.note(
            "assumption",
            f"'{trend.name}' is fitted at ages {fitted}. Others improve as the nearest of those.",
        )
    if base_year in population.years[population.year_weights < 1]:
        run.note(
            "assumption",
            f"'{trend.name}' discounts {base_year:g}, the base year. Any shock that this rate "
            "holds from that year is not taken out of it.",
        )
    trend = replace(trend, last_year=np.ceil(needed.end))
    if improvement.percentile is None:
        return trend
    return StressedTrend.at_percentile(trend, improvement.percentile)


def _take_lee_carter(
    run: SegmentRun[Any],
    rate: Rate,
    improvement: Improvement,
    base_year: float | None,
    needed: Span,
) -> FittedTrend:
    entry = run.entry
    own = isinstance(entry, FittedEntry) and improvement.source in (None, entry.source)
    if not own and improvement.source is None:
        raise InputError("lee_carter needs a `source` of events and exposure by age and year.")
    if base_year is None and not (own and entry.fit_years == improvement.fit_years):
        raise InputError(_NO_BASE_YEAR)
    model = run.store_or_restore(
        "improvement", lambda: _fit_lee_carter(run, improvement, own), LeeCarter.restore
    )
    _check_years_covered("lee_carter", model.years, needed)
    _record_lee_carter(run, model)
    return replace(model, seed=run.seed("improvement"))


def _fit_lee_carter(run: SegmentRun[Any], improvement: Improvement, own: bool) -> LeeCarter:
    choice = choose_data(run) if own else DataChoice()
    # Where years are summed out, the rate's `fit_years` are its base period and not the trend's.
    grids = {a: grid for a, grid in choice.grids.items() if a != "year" or a in choice.axes}
    stated = {"age": improvement.fit_ages, "year": improvement.fit_years}
    grids |= {axis: grid for axis, grid in stated.items() if grid}
    choice = replace(choice, axes=("age", "year"), grids=grids, select_years=None)
    totals = total_source_cells(run, improvement.source or run.entry.source, choice)
    population = Population.tabulate(totals.experience(totals.used))
    model = LeeCarter.fit(population)
    if (vague := model.trend_se(population.deaths) > _VAGUEST_TREND).any():
        run.note(
            "caution:trend_vague",
            f"At {describe_ages(np.floor(model.ages[vague]))} the yearly improvement has a "
            f"standard error over {_VAGUEST_TREND:.1%}, which the bands leave out. Narrow the "
            "improvement's `fit_ages`, or use a larger source.",
        )
    if shocks := find_shocks(population):
        run.note(
            "caution:shock_year",
            f"{shocks.describe()} If it will not last, leave it out of `fit_years`, or fit a "
            "[trends] entry with `year_weights`.",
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
