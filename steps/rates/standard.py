"""From a fitted ratio and its standard table to a rate."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...errors import InputError
from ...transforms.credibility import weigh_by_limited_fluctuation
from ...transforms.formulas import Formula
from ...transforms.graduation.laws.curve import LawCurve
from ...transforms.rates.cell_totals import measure_amount_spread
from ...transforms.rates.domain import Domain, Span
from ...transforms.rates.fitted import FittedRate, RelativeRate, round_to_whole_ages
from ...transforms.rates.rate import Rate
from .fit_data import FitData, choose_data
from .segment_run import SegmentRun
from .settings import FittedEntry

NEUTRAL_RATIO = LawCurve(Formula("1"), "mu", {}, np.zeros((0, 0)))
"""Stands in for the fit of a segment that has no events, and has no weight."""


def weigh_credibility(entry: FittedEntry, datas: Sequence[FitData]) -> float:
    """The weight of one fit. It rests on the events of all the segments behind it."""
    if entry.full_credibility_events is None:
        return 1.0
    if not (totals := [data.totals for data in datas]):
        return 0.0
    events = sum(own.counted_events[own.used].sum() for own in totals)
    spread = measure_amount_spread(totals)
    return float(weigh_by_limited_fluctuation(events, entry.full_credibility_events, spread))


def apply_ratio_to_standard(
    run: SegmentRun[FittedEntry], data: FitData, ratio: FittedRate, credibility: float
) -> Rate:
    """The rate keeps any axis that only the standard has."""
    standard = data.standard
    assert standard is not None
    _note_unstated_clock(run)
    _note_pooled_data(run)
    _note_credibility(run, credibility)
    spans = {
        axis: span if span.bounded else span & Span.of(np.floor(data.totals.member_centres[axis]))
        for axis, span in standard.domain.axes.items()
        if axis not in ratio.domain.axes
    }
    clocks, ages = ratio.clocks, ratio.domain.age
    if "duration" in spans and choose_data(run).entry_ages:
        start, end = run.get(run.entry.source).exact_ages()
        clocks = replace(clocks, age_is="entry")
        ages = round_to_whole_ages(Span(start.min(), min(end.max(), ages.end)))
    elif clocks.age_is == "attained" or ratio.ageless:
        ages &= standard.domain.age
    if ratio.ageless and standard.depends_on_age and not ages.bounded:
        ages = Span.of(np.floor(data.totals.member_centres["age"]))
    return RelativeRate(
        name=ratio.name,
        domain=replace(ratio.domain, age=ages, **spans),
        clocks=clocks,
        base=ratio,
        standard=standard,
        held=_find_ratio_range(ratio),
        credibility=credibility,
    )


def _find_ratio_range(ratio: FittedRate) -> Domain:
    """A smoothed ratio keeps its last value beyond its data, and a law goes on."""
    if not ratio.curve.is_smoothed:
        return Domain(**dict.fromkeys(ratio.domain.axes, Span()))
    return Domain(
        **{a: span | ratio.fitted_range.data.axes[a] for a, span in ratio.domain.axes.items()}
    )


def _note_credibility(run: SegmentRun[FittedEntry], credibility: float) -> None:
    if run.entry.full_credibility_events is None:
        return
    run.add("metrics", item="credibility", value=credibility)
    if credibility:
        run.note("choice", f"The fit has weight {credibility:.3f}, and the standard the rest.")
    else:
        run.note("choice", "There are no events to fit, so the rate is the standard's.")


def _note_pooled_data(run: SegmentRun[FittedEntry]) -> None:
    entry, upstream = run.entry, run.job.upstream
    assert entry.standard is not None
    if extra := sorted({*upstream[entry.standard].by} - {*upstream[entry.source].by}):
        if entry.by is not None:
            raise InputError(
                f"by: '{entry.standard}' differs by {extra[0]}, so that cannot be summed out. Keep "
                f"{extra[0]} in `by`, or use a standard that fixes it, as in "
                f'mu = "{entry.standard}({extra[0]}=...)".'
            )
        run.note(
            "caution:standard_by_more",
            f"'{entry.standard}' is by {extra[0]}, and the data are not, so each {extra[0]} is "
            f"fitted to all the data. Add {extra[0]} to the source's `by`, or use a standard that "
            f'fixes it, as in mu = "{entry.standard}({extra[0]}=...)".',
        )


def _note_unstated_clock(run: SegmentRun[FittedEntry]) -> None:
    entry = run.entry
    assert entry.standard is not None
    stated = entry.age_is or run.get(entry.source).conventions.age_is
    if stated is None and run.get(entry.standard).clocks.age_is == "entry":
        run.note(
            "caution:unstated_clock",
            f"'{entry.standard}' is by age at entry, and the data's ages are taken as attained. "
            'Say which they are, with age_is = "entry" or "attained".',
        )
