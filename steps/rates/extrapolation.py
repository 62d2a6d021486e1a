"""A fitted rate where it is published beyond its data: what is refused, and what is doubted."""

import numpy as np

from ...errors import InputError
from ...transforms.arrays import Array
from ...transforms.rates.domain import SLACK, Points, Span, describe_ages
from ...transforms.rates.fitted import FittedRate
from ...transforms.rates.rate import Rate
from .fit_data import FitData
from .segment_run import SegmentRun
from .settings import FittedEntry

_SEQUELS = {
    "age": 'extension = "kannisto"',
    "duration": "`select_years` or an `ultimate`",
    "year": "an `improvement`",
}


def check_smoother_range(entry: FittedEntry, data: FitData, rate: FittedRate) -> None:
    """A smoother says nothing beyond its data."""
    asked = {axis: (f"{axis}s", grid[0], grid[-1]) for axis, grid in entry.grids.items()}
    spans, attained = rate.domain.axes, rate.clocks.age_is == "attained"
    labels_end = np.nan if rate.ageless else data.totals.labels["age"][1][data.totals.used].max()
    if labels_end == spans["age"].end + 1:  # By age next birthday, the last label is a year on.
        spans["age"] = Span(spans["age"].start, float(labels_end))
    if entry.closing_age is not None and attained:
        first = entry.ages[0] if entry.ages else spans["age"].start
        key = "ages" if first < spans["age"].start else "closing_age"
        asked["age"] = (key, first, entry.closing_age - 1)
    goes_on = {
        "age": entry.extension or (attained and entry.ultimate),
        "duration": entry.ultimate,
        "year": entry.improvement,
    }
    for axis in sorted(asked.keys() & spans.keys()):
        (key, first, last), span = asked[axis], spans[axis]
        end = span.end + SLACK if last % 1 else span.end - SLACK
        if first < span.start - SLACK:
            fix = f"Start `{key}` there, or use a law or a `standard`"
        elif last > end and not goes_on[axis]:
            fix = f"Add {_SEQUELS[axis]}, narrow `{key}`, or use a law"
        else:
            continue
        raise InputError(
            f"{key}: a smoother stays within its data, which cover {axis}s {span}. {fix}."
        )


def check_law_is_finite(law: FittedRate, final: Rate, below_age: float) -> None:
    """Far from its data a law may overflow, which would pass for a table that closes."""
    spans = {axis: final.domain.axes[axis] for axis in law.domain.axes}
    if all(law.domain.axes[axis].covers(span) for axis, span in spans.items()):
        return
    spans |= {"age": Span(0, 1)} if law.ageless else {}
    at = Points.mesh({axis: np.arange(span.start, span.end) for axis, span in spans.items()})
    with np.errstate(all="ignore"):
        wrong = ~np.isfinite(law.raw_mu(at)) & (at.age < below_age)
    if wrong.any():
        raise InputError(
            f"the law has no finite value at {at.describe(wrong)}, beyond its data. "
            "Narrow the range, or add an `extension`."
        )


def note_wild_ends(run: SegmentRun[FittedEntry], fitted: FittedRate, final: Rate) -> None:
    """Looks at all of the first axis, in the first and last place on the others."""
    own = fitted.domain.axes
    within = all(span.covers(final.domain.axes[axis]) for axis, span in own.items())
    if within and run.entry.extension is None:
        return
    grids = {axis: final.grid(axis) for axis in final.domain.axes}
    if not all(len(grid) for grid in grids.values()):
        return
    axis = list(grids)[final.ageless]
    at = Points.mesh({a: grid if a == axis else grid[[0, -1]] for a, grid in grids.items()})
    with np.errstate(all="ignore"):
        mu, se = final.lookup("mu", at), final.raw_se(at)
        beyond = ~fitted.domain.holds(at) | (final.origin(at) == "extrapolated")
    beyond &= at.age < (run.entry.closing_age or np.inf)
    falls = _flag_downturn(mu, grids["age"], fitted.fitted_range.data.age)
    doubts = {
        "the rate is zero": mu == 0,
        "the rate turns and falls by over half": falls & (mu > 0),
        "the standard error exceeds the rate": (se > mu) & (mu > 0) & ~falls,
    }
    for doubt, flagged in doubts.items():
        if (flagged := flagged & beyond).any():
            run.note(
                "caution:beyond_data",
                f"Beyond the data, {doubt} at {describe_ages(at.axes[axis][flagged], axis)}. "
                "Narrow the range published, or use a simpler law.",
            )


def _flag_downturn(mu: Array, ages: Array, data: Span) -> Array:
    """Flags where a rate that doubles over its data, as mortality does, is under half its peak."""
    first, end = np.searchsorted(ages, [data.start, data.end])
    falls = np.zeros(mu.shape, bool)
    if first < end:
        peak = np.fmax.accumulate(mu[first:], axis=0)
        falls[first:] = (mu[first:] < peak / 2) & (mu[end - 1] > 2 * mu[first])
    return falls
