"""From a fitted ratio and its standard table to a rate."""

from dataclasses import replace

import numpy as np

from ...transforms.graduation.grid_curve import GridCurve
from ...transforms.rates.domain import Domain, Span
from ...transforms.rates.fitted import FittedRate, RelativeRate, round_to_whole_ages
from ...transforms.rates.rate import Rate
from .fit_data import FitData, choose_data
from .segment_run import SegmentRun
from .settings import FittedEntry


def apply_ratio_to_standard(
    run: SegmentRun[FittedEntry], data: FitData, ratio: FittedRate, standard: Rate
) -> Rate:
    """The rate keeps any axis that only the standard has."""
    _note_unstated_clock(run)
    _note_pooled_data(run)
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
    elif clocks.age_is == "attained":
        ages &= standard.domain.age
    return RelativeRate(
        name=ratio.name,
        domain=replace(ratio.domain, age=ages, **spans),
        clocks=clocks,
        base=ratio,
        standard=standard,
        held=_find_ratio_range(ratio),
        credibility=_weigh_credibility(run, data),
    )


def _find_ratio_range(ratio: FittedRate) -> Domain:
    """A smoothed ratio keeps its last value beyond its data, and a law goes on."""
    if not isinstance(ratio.curve, GridCurve):
        return Domain(**dict.fromkeys(ratio.domain.axes, Span()))
    return Domain(
        **{a: span | ratio.fitted_range.data.axes[a] for a, span in ratio.domain.axes.items()}
    )


def _weigh_credibility(run: SegmentRun[FittedEntry], data: FitData) -> float:
    if (full := run.entry.full_credibility_events) is None:
        return 1.0
    credibility = min(1.0, float(np.sqrt(data.experience.events.sum() / full)))
    run.add("metrics", item="credibility", value=credibility)
    run.note("choice", f"The fit has weight {credibility:.3f}, and the standard the rest.")
    return credibility


def _note_pooled_data(run: SegmentRun[FittedEntry]) -> None:
    entry, upstream = run.entry, run.job.upstream
    assert entry.standard is not None
    if extra := sorted({*upstream[entry.standard].by} - {*upstream[entry.source].by}):
        run.note(
            "caution",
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
            "caution",
            f"'{entry.standard}' is by age at entry, and the data's ages are taken as attained. "
            'Say which they are, with age_is = "entry" or "attained".',
        )
