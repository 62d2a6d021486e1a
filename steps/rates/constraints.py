"""Applying an entry's constraints to the segments that they bind together."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from ...errors import InputError, suggest
from ...transforms.rates.constraints import ConstrainedRate, ConstraintMoves, solve_constraints
from ...transforms.rates.domain import Points, Span
from ...transforms.rates.rate import Rate
from ...transforms.segments import Segment
from .segment_run import SegmentRun
from .settings import FittedEntry


def apply_constraints(
    group: Sequence[SegmentRun[FittedEntry]], rates: Sequence[Rate]
) -> dict[Segment, Rate]:
    """`group` holds the segments that differ only in the column of `rising_with`."""
    entry = group[0].entry
    if not (entry.rising_with or entry.rising_with_age):
        return {}
    ordered = _order_segments(group)
    chains = [ordered, *([n] for n in range(len(group)) if n not in ordered)]
    found: dict[Segment, Rate] = {}
    for chain in chains:
        found |= _constrain_chain([group[n] for n in chain], [rates[n] for n in chain])
    return found


def _order_segments(group: Sequence[SegmentRun[FittedEntry]]) -> list[int]:
    for column, values in group[0].entry.rising_with.items():
        if column not in (by := dict(group[0].segment.pairs)):
            raise InputError(f"rising_with: '{column}' is not a `by` column. {suggest(column, by)}")
        known = [dict(run.segment.pairs)[column] for run in group]
        if unknown := [value for value in values if value not in known]:
            rest = group[0].segment.without([column]).label
            raise InputError(
                f"rising_with: there is no {column} '{unknown[0]}'{rest and f' in {rest}'}. "
                + suggest(unknown[0], known)
            )
        return [known.index(value) for value in values]
    return [0]


def _constrain_chain(
    runs: Sequence[SegmentRun[FittedEntry]], rates: Sequence[Rate]
) -> dict[Segment, Rate]:
    rising = runs[0].entry.rising_with_age
    ages = Span.of(rising) if isinstance(rising, tuple) else Span() if rising else None
    moves, found = cache(lambda: solve_constraints(rates, ages)), {}
    for n, (run, rate) in enumerate(zip(runs, rates, strict=True)):
        own = run.store_or_restore("constraints", lambda n=n: moves()[n], ConstraintMoves.restore)
        if own.touched.log_mu.any():
            found[run.segment] = ConstrainedRate.on(rate, moves=own, best=rate)
            _record_adjustments(run, rate, found[run.segment])
    return found


def _record_adjustments(run: SegmentRun[FittedEntry], before: Rate, after: Rate) -> None:
    at = Points.mesh({axis: before.grid(axis) for axis in before.domain.axes})
    with np.errstate(invalid="ignore"):
        mu = before.lookup("mu", at)
        size = after.lookup("mu", at) - mu
    if (moved := np.abs(size) > 1e-12 * mu).any():
        keys = [key for key in ("rising_with_age", "rising_with") if getattr(run.entry, key)]
        places = before.label_points(at[moved])
        run.add("adjustments", **places, kind=" and ".join(keys), size=size[moved])
        axis, values = next(iter(places.items()))
        span = f"from {values.min():g} to {values.max():g}"
        run.note("choice", f"Constraints move mu at some {axis}s {span}.")
