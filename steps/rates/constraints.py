"""Applying an entry's constraints to the segments that they bind together."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from ...errors import InputError, suggest
from ...transforms.rates.constraints import ConstrainedRate, Moves, constrained
from ...transforms.rates.domain import Points, Span
from ...transforms.rates.rate import Rate
from ...transforms.segments import Segment
from .settings import FittedEntry
from .work import Work


def with_constraints(
    group: Sequence[Work[FittedEntry]], rates: Sequence[Rate]
) -> dict[Segment, Rate]:
    """`group` holds the segments that differ only in the column of `rising_with`."""
    entry = group[0].entry
    if not (entry.rising_with or entry.rising_with_age):
        return {}
    ordered = _ordered(group)
    chains = [ordered, *([n] for n in range(len(group)) if n not in ordered)]
    found: dict[Segment, Rate] = {}
    for chain in chains:
        found |= _chain([group[n] for n in chain], [rates[n] for n in chain])
    return found


def _ordered(group: Sequence[Work[FittedEntry]]) -> list[int]:
    for column, values in group[0].entry.rising_with.items():
        if column not in (by := dict(group[0].segment.pairs)):
            raise InputError(f"rising_with: '{column}' is not a `by` column. {suggest(column, by)}")
        known = [dict(work.segment.pairs)[column] for work in group]
        if unknown := [value for value in values if value not in known]:
            rest = group[0].segment.without([column]).label
            raise InputError(
                f"rising_with: there is no {column} '{unknown[0]}'{rest and f' in {rest}'}. "
                + suggest(unknown[0], known)
            )
        return [known.index(value) for value in values]
    return [0]


def _chain(works: Sequence[Work[FittedEntry]], rates: Sequence[Rate]) -> dict[Segment, Rate]:
    rising = works[0].entry.rising_with_age
    ages = Span.of(rising) if isinstance(rising, tuple) else Span() if rising else None
    moves, found = cache(lambda: constrained(rates, ages)), {}
    for n, (work, rate) in enumerate(zip(works, rates, strict=True)):
        own = work.kept("constraints", lambda n=n: moves()[n], Moves.restore)
        if own.touched.log_mu.any():
            found[work.segment] = ConstrainedRate.on(rate, moves=own, best=rate)
            _record(work, rate, found[work.segment])
    return found


def _record(work: Work[FittedEntry], before: Rate, after: Rate) -> None:
    at = Points.mesh({axis: before.grid(axis) for axis in before.domain.axes})
    with np.errstate(invalid="ignore"):
        mu = before.lookup("mu", at)
        size = after.lookup("mu", at) - mu
    if (moved := np.abs(size) > 1e-12 * mu).any():
        keys = [key for key in ("rising_with_age", "rising_with") if getattr(work.entry, key)]
        work.add("adjustments", **at[moved].axes, kind=" and ".join(keys), size=size[moved])
        first, last = at.age[moved].min(), at.age[moved].max()
        work.note("choice", f"Constraints move mu at some ages from {first:g} to {last:g}.")
