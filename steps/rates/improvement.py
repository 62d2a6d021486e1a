"""Carrying a rate into other calendar years, by a given scale or by a fitted trend."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...errors import InputError, locate_faults
from ...transforms.rates.domain import SLACK, Points, Span
from ...transforms.rates.improvement import MOST_YEARS_AHEAD, ImprovedRate, cumulate_improvements
from ...transforms.rates.rate import Rate
from ...transforms.rates.step_table import OLDEST_AGE
from .formula import build_formula_rate, names_columns
from .nested_settings import Improvement
from .segment_run import SegmentRun
from .settings import RateEntry

_LARGEST_LIKELY = 0.2


def apply_improvement(run: SegmentRun[RateEntry], rate: Rate) -> Rate:
    if (improvement := run.entry.improvement) is None:
        return rate
    with locate_faults("improvement"):
        years, own = Span.of(run.entry.grids["year"]), rate.domain.year
        base_year = improvement.base_year
        if own is not None:
            base_year = _choose_base_year(own, years, base_year)
        if improvement.scale is not None:
            return _project_by_scale(run, rate, improvement, base_year)
        from . import trend_improvement  # Most studies need no trend model, so it loads late.

        return trend_improvement.project_by_trend(run, rate, improvement, base_year)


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
    scale = build_formula_rate(run, improvement.scale, "mu", source, rates_as_given=True)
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
        text = "The improvement scale moves q by over 20% a year. Is it in per cent?"
        run.note("caution:scale_in_per_cent", text)
    return np.where(np.abs(values) < 1, values, np.nan)
