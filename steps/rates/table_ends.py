"""What follows a rate's curve: its ultimate rate, improvement, closing age, range and rows."""

from dataclasses import replace
from typing import Any

from ...errors import InputError, locate_faults
from ...transforms.formulas import Formula, Use
from ...transforms.rates.domain import SLACK, Clocks, Span
from ...transforms.rates.rate import Rate
from ...transforms.rates.step_table import OLDEST_AGE
from ...transforms.rates.tails import ClosedRate, SelectRate
from .formula import build_formula_rate, names_columns
from .improvement import apply_improvement
from .publish import publish_rate, publish_ultimate
from .segment_run import SegmentRun
from .settings import GivenEntry, RateEntry


def apply_tail_and_publish(run: SegmentRun[RateEntry], rate: Rate) -> Rate:
    entry = run.entry
    _check_axes(entry, rate)
    joined = _join_ultimate(run, limit_to_ranges(entry, rate))
    rate = _close_table(entry, apply_improvement(run, joined))
    rate = _limit_axes(entry, rate, set(rate.domain.axes))
    if not run.job.values_only:
        publish_rate(run.rows, run.segment, rate, entry)
        if isinstance(joined, SelectRate) and "year" not in rate.domain.axes:
            closed = replace(joined, ultimate=_close_table(entry, joined.ultimate))
            publish_ultimate(run.rows, run.segment, closed, entry)
    return rate


def limit_to_ranges(entry: RateEntry, rate: Rate) -> Rate:
    """The rate over the entry's ranges, on the axes that nothing later will add to."""
    later = {"duration": entry.ultimate, "year": entry.improvement}
    if entry.ultimate is not None and rate.clocks.age_is == "attained":
        later["age"] = entry.ultimate
    return _limit_axes(entry, rate, {axis for axis in rate.domain.axes if later.get(axis) is None})


def _limit_axes(entry: RateEntry, rate: Rate, axes: set[str]) -> Rate:
    spans = rate.domain.axes
    for axis in axes & entry.grids.keys():
        grid, own = entry.grids[axis], spans[axis]
        spans[axis] = Span.of(grid)
        if grid[-1] % 1 and grid[-1] <= own.end:
            spans[axis] &= Span(end=own.end)
    if entry.closing_age is not None and "age" in axes and rate.clocks.age_is == "attained":
        spans["age"] = Span(max(spans["age"].start, 0), entry.closing_age + 1.0)
    if spans["age"].start >= spans["age"].end:
        raise InputError(f"closing_age: the rate starts at age {spans['age'].start:g}. Raise it.")
    return (
        rate if spans == rate.domain.axes else replace(rate, domain=replace(rate.domain, **spans))
    )


def _check_axes(entry: RateEntry, rate: Rate) -> None:
    """Refuse the keys that need an axis which the rate lacks."""
    given = isinstance(entry, GivenEntry)
    fix = "Use it in the formula" if given else "Put it in `over`"
    needs = dict.fromkeys(("durations", "duration_since", "ultimate"), "duration")
    needs |= {"age_is": "duration"} if given else {}
    needs |= {} if entry.improvement else {"years": "year"}
    if faults := [
        f"{key}: this rate does not depend on {axis}. {fix}, or remove the key."
        for key, axis in needs.items()
        if getattr(entry, key) is not None and axis not in rate.domain.axes
    ]:
        raise InputError(*faults)


def _join_ultimate(run: SegmentRun[Any], select: Rate) -> Rate:
    entry, durations = run.entry, select.domain.duration
    if entry.ultimate is None or durations is None:
        return select
    with locate_faults("ultimate"):
        join = entry.select_years or durations.end
        if not durations.start < join <= min(durations.end + SLACK, OLDEST_AGE - 1):
            raise InputError(
                f"the select rate covers durations {durations}. Give `select_years` among them."
            )
        ultimate = _build_ultimate(run, entry.ultimate, select)
    age = select.domain.age
    if select.clocks.age_is == "attained" and ultimate.domain.age.bounded:
        age |= ultimate.domain.age
    first = max(durations.start, 0)
    select = replace(select, domain=replace(select.domain, duration=Span(first, join)))
    domain = replace(select.domain, age=age, duration=Span(first, OLDEST_AGE))
    return SelectRate.on(select, domain, join=float(join), ultimate=ultimate)


def _build_ultimate(run: SegmentRun[Any], formula: Formula, select: Rate) -> Rate:
    entry, clocks = run.entry, Clocks("attained", select.clocks.duration_since)
    if isinstance(entry, GivenEntry):
        key = "q" if entry.scale == "l" and not names_columns(run, formula) else entry.scale
        rate = build_formula_rate(run, formula, key, entry.source, entry.fractional, clocks)
    else:
        rate = build_formula_rate(run, formula, "mu", stated=clocks)
    if rate.domain.duration is not None or rate.domain.axes.keys() - select.domain.axes.keys():
        raise InputError("it must be by attained age, with no duration, and no year of its own.")
    return rate.rates.get(Use(formula.text.strip()), rate)


def _close_table(entry: RateEntry, rate: Rate) -> Rate:
    if entry.closing_age is None:
        return rate
    evenly = isinstance(entry, GivenEntry) and entry.fractional == "udd"
    return ClosedRate.on(rate, join=float(entry.closing_age), evenly=evenly)
