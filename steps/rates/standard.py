"""From a fitted ratio and its standard table to a rate."""

from dataclasses import replace

import numpy as np

from ...transforms.graduation.grid_curve import GridCurve
from ...transforms.rates.domain import Domain, Span
from ...transforms.rates.fitted import FittedRate, RelativeRate
from ...transforms.rates.rate import Rate
from ...transforms.rates.reach import whole_ages
from .data import Data, choice_of
from .settings import FittedEntry
from .work import Work


def on_standard(work: Work[FittedEntry], data: Data, ratio: FittedRate, standard: Rate) -> Rate:
    """The rate keeps any axis that only the standard has."""
    _note_unstated_clock(work)
    _note_pooled_data(work)
    spans = {
        axis: span if span.bounded else span & Span.of(np.floor(data.tally.member_centres[axis]))
        for axis, span in standard.domain.axes.items()
        if axis not in ratio.domain.axes
    }
    clocks, ages = ratio.clocks, ratio.domain.age
    if "duration" in spans and choice_of(work).entry_ages:
        start, end = work.get(work.entry.source).exact_ages()
        clocks = replace(clocks, age_is="entry")
        ages = whole_ages(Span(start.min(), min(end.max(), ages.end)))
    elif clocks.age_is == "attained":
        ages &= standard.domain.age
    return RelativeRate(
        name=ratio.name,
        domain=replace(ratio.domain, age=ages, **spans),
        clocks=clocks,
        base=ratio,
        standard=standard,
        held=_held(ratio),
        credibility=_credibility(work, data),
    )


def _held(ratio: FittedRate) -> Domain:
    """A smoothed ratio keeps its last value beyond its data, and a law goes on."""
    if not isinstance(ratio.curve, GridCurve):
        return Domain(**dict.fromkeys(ratio.domain.axes, Span()))
    return Domain(**{a: span | ratio.reach.data.axes[a] for a, span in ratio.domain.axes.items()})


def _credibility(work: Work[FittedEntry], data: Data) -> float:
    if (full := work.entry.full_credibility_events) is None:
        return 1.0
    credibility = min(1.0, float(np.sqrt(data.experience.events.sum() / full)))
    work.add("metrics", item="credibility", value=credibility)
    work.note("choice", f"The fit has weight {credibility:.3f}, and the standard the rest.")
    return credibility


def _note_pooled_data(work: Work[FittedEntry]) -> None:
    entry, upstream = work.entry, work.job.upstream
    assert entry.standard is not None
    if extra := sorted({*upstream[entry.standard].by} - {*upstream[entry.source].by}):
        work.note(
            "caution",
            f"'{entry.standard}' is by {extra[0]}, and the data are not, so each {extra[0]} is "
            f"fitted to all the data. Add {extra[0]} to the source's `by`, or use a standard that "
            f'fixes it, as in mu = "{entry.standard}({extra[0]}=...)".',
        )


def _note_unstated_clock(work: Work[FittedEntry]) -> None:
    entry = work.entry
    assert entry.standard is not None
    stated = entry.age_is or work.get(entry.source).conventions.age_is
    if stated is None and work.get(entry.standard).clocks.age_is == "entry":
        work.note(
            "caution",
            f"'{entry.standard}' is by age at entry, and the data's ages are taken as attained. "
            'Say which they are, with age_is = "entry" or "attained".',
        )
