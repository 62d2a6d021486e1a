"""Carrying a rate into other calendar years, by a given scale or by a Lee-Carter fit."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...errors import InputError, located
from ...transforms.rates.domain import SLACK, Points, Span, age_ranges
from ...transforms.rates.improvement import ImprovedRate, LeeCarterRate, reduction_factors
from ...transforms.rates.lee_carter import MOST_YEARS_AHEAD, LeeCarter
from ...transforms.rates.rate import Rate
from ...transforms.rates.step_table import OLDEST_AGE
from .formula import formula_rate, names_columns
from .nested_settings import Improvement
from .settings import FittedEntry, RateEntry
from .work import Work

_LARGEST_LIKELY = 0.2
_VAGUEST_TREND = 0.005


def improved(work: Work[RateEntry], rate: Rate) -> Rate:
    if (improvement := work.entry.improvement) is None:
        return rate
    with located("improvement"):
        years, own = Span.of(work.entry.grids["year"]), rate.domain.year
        base_year = improvement.base_year
        if own is not None:
            base_year = _own_base_year(own, years, base_year)
        project = _by_scale if improvement.method is None else _by_lee_carter
        return project(work, rate, improvement, base_year)


def _own_base_year(own: Span, years: Span, stated: int | None) -> float:
    last = np.ceil(own.end - SLACK) - 1 if stated is None else stated
    if not (np.isfinite(last) and own.start < last + 1 and last < own.end):
        raise InputError(f"the rate covers years {own}. Give a `base_year` among them.")
    if years.start < np.floor(own.start):
        raise InputError(f"the rate has no year before {own.start:g}. Start `years` there.")
    return float(last)


def _by_scale(
    work: Work[Any], rate: Rate, improvement: Improvement, base_year: float | None
) -> Rate:
    if base_year is None:
        raise InputError("say which year the rate applies to, with `base_year`.")
    published = Span.of(work.entry.grids["year"])
    first, end = min(np.floor(published.start), base_year), max(published.end, base_year + 1)
    if end - first > MOST_YEARS_AHEAD:
        raise InputError(f"base_year = {base_year:g} is too far from the `years`, {published}.")
    years = np.arange(first, np.ceil(end))
    factors = reduction_factors(_improvements(work, improvement, years), years, base_year)
    if rate.domain.year is not None:
        factors[:, years <= base_year] = 1
    domain, factors = replace(rate.domain, year=published), factors[:, years + 1 > published.start]
    return ImprovedRate.on(rate, domain, base_year=float(base_year), factors=factors)


def _improvements(work: Work[Any], improvement: Improvement, years: Any) -> Any:
    """The yearly fall in q, by whole age from 0 and by year."""
    assert improvement.scale is not None
    reads = names_columns(work, improvement.scale)
    if improvement.source is not None and not reads:
        raise InputError(f"`scale` names no column of '{improvement.source}'. Name one.")
    source = improvement.source or (work.entry.source if reads else None)
    scale = formula_rate(work, improvement.scale, "mu", source)
    if scale.domain.duration is not None:
        raise InputError("a `scale` is by age and year, and cannot depend on duration.")
    if (own := scale.domain.year) is not None and years[-1] >= own.end:
        years = np.minimum(years, np.ceil(own.end) - 1)
        work.note("assumption", f"After {years[-1]:g}, the scale's last year goes on unchanged.")
    at = Points.mesh({"age": np.arange(OLDEST_AGE + 1), "year": years})
    values = np.where(at.age < scale.domain.age.end, scale.raw_mu(at), np.nan)
    asked = Span.of(work.entry.ages or (0, work.entry.closing_age or 110)).holds(at.age + 0.5)
    if (wrong := asked & (np.abs(values) >= 1)).any():
        raise InputError(
            f"the scale is {values[wrong][0]:g} at {at.describe(wrong)}, but it is the share by "
            "which q falls in a year. Write 1.5% as 0.015."
        )
    if (asked & (np.abs(values) > _LARGEST_LIKELY)).any():
        work.note("caution", "The improvement scale moves q by over 20% a year. Is it in per cent?")
    return np.where(np.abs(values) < 1, values, np.nan)


def _by_lee_carter(
    work: Work[Any], rate: Rate, improvement: Improvement, base_year: float | None
) -> Rate:
    entry = work.entry
    own = isinstance(entry, FittedEntry) and improvement.source in (None, entry.source)
    if not own and improvement.source is None:
        raise InputError("lee_carter needs a `source` of events and exposure by age and year.")
    if base_year is None and not (own and entry.fit_years == improvement.fit_years):
        raise InputError("say which year the rate applies to, with `base_year`.")
    model = work.kept("improvement", lambda: _fit(work, improvement, own), LeeCarter.restore)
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
    _record(work, model)
    domain, seed = replace(rate.domain, year=years), work.seed("improvement")
    return LeeCarterRate.on(rate, domain, base_year=base_year, model=model, seed=seed)


def _fit(work: Work[Any], improvement: Improvement, own: bool) -> LeeCarter:
    from ...transforms.rates.tally import Choice, centres
    from .data import choice_of, tally_of

    choice = choice_of(work) if own else Choice()
    # Where years are summed out, the rate's `fit_years` are its base period and not the trend's.
    grids = {a: grid for a, grid in choice.grids.items() if a != "year" or a in choice.axes}
    stated = {"age": improvement.fit_ages, "year": improvement.fit_years}
    grids |= {axis: grid for axis, grid in stated.items() if grid}
    choice = replace(choice, axes=("age", "year"), grids=grids, select_years=None)
    tally = tally_of(work, improvement.source or work.entry.source, choice)
    experience = tally.experience(tally.used).converted(initial=False)
    if np.any(experience.bounds["year"][0] % 1):
        raise InputError("lee_carter needs whole calendar years.")
    cells = experience.exposed
    ages, age = np.unique(centres(*experience.bounds["age"])[cells], return_inverse=True)
    years, year = np.unique(experience.bounds["year"][0][cells], return_inverse=True)
    events, exposure = np.zeros((2, len(ages), len(years)))
    np.add.at(events, (age, year), experience.events[cells])
    np.add.at(exposure, (age, year), experience.exposure_years[cells])
    model = LeeCarter.fit(ages, years, events, exposure)
    if (vague := model.trend_se(events) > _VAGUEST_TREND).any():
        work.note(
            "caution",
            f"At {age_ranges(np.floor(ages[vague]))} the yearly improvement has a standard error "
            f"over {_VAGUEST_TREND:.1%}, which the bands leave out. Narrow the improvement's "
            "`fit_ages`, or use a larger source.",
        )
    return model


def _record(work: Work[Any], model: LeeCarter) -> None:
    work.add("metrics", age=model.ages, item="lee_carter_a", value=model.a)
    work.add("metrics", age=model.ages, item="lee_carter_b", value=model.b)
    work.add("metrics", year=model.years, item="lee_carter_k", value=model.k)
    work.add("metrics", item="lee_carter_drift", value=model.drift)
    work.add("metrics", item="lee_carter_volatility", value=model.volatility)
    work.note(
        "assumption",
        f"After {model.years[-1]:g}, mu falls by {-np.expm1(model.drift * model.b.mean()):.2%} a "
        f"year on average over ages, as it did from {model.years[0]:g} (Lee-Carter).",
    )
