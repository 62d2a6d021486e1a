"""Life tables: survivors, deaths and the complete expectation of life."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..quadrature import integrate_survival
from .domain import SLACK, Points
from .rate import Rate, bends
from .step_table import OLDEST_AGE

RADIX = 100_000.0
CLOSED = 1e-9
"""A table closes for a life whose chance of outliving it is below this."""


@dataclass(frozen=True)
class LifeTable:
    at: Points
    q: Array
    survivors: Array
    expectation_years: Array


def life_table(rate: Rate, grids: Mapping[str, Array]) -> LifeTable:
    """The rows that lie on the published grids.

    Each line of the table follows one life: age and duration run on, and the calendar year stands
    still, which makes it a period table. e is the exact integral of survival along that line.
    """
    at = _lines(rate, grids)
    q = rate.lookup("q", at)
    if at.duration is not None:
        q[rate.gaps(at)] = np.nan
    begun = np.logical_or.accumulate(~np.isnan(q), axis=1)
    known = begun & ~np.logical_or.accumulate(begun & np.isnan(q), axis=1)
    surviving, lived = np.where(known, 1 - q, 1), np.zeros(q.shape)
    column = at[known][..., None]
    with np.errstate(all="ignore"):
        lived[known] = integrate_survival(
            lambda years: rate.raw_mu(rate.clocks.later(column, years)), bends(at[known], 1.0)
        )
    survivors = RADIX * np.cumprod(np.hstack([np.ones((len(q), 1)), surviving[:, :-1]]), axis=1)
    closes = np.cumprod(surviving[:, ::-1], axis=1)[:, ::-1] < CLOSED
    expectation = np.where(closes, _expectation(surviving, lived), np.nan)
    for axis, grid in grids.items():
        known &= _on_grid(at.axes[axis], grid)
    return LifeTable(at[known], q[known], survivors[known], expectation[known])


def _lines(rate: Rate, grids: Mapping[str, Array]) -> Points:
    """A row of points a year apart, from each published point that no other leads to."""
    running = [
        a for a in grids if a == "duration" or (a == "age" and rate.clocks.age_is != "entry")
    ]
    mesh = Points.mesh(grids)[np.ones([len(grid) for grid in grids.values()], bool)]
    back = np.min([np.floor(mesh.axes[a] - grids[a][0] + SLACK) for a in running], axis=0)
    firsts = {a: v - back if a in running else v for a, v in mesh.axes.items()}
    starts = np.column_stack(list(firsts.values())).round(9)
    starts = np.unique(starts, axis=0) if np.ptp(starts, axis=0).any() else starts[:1]
    length = min(OLDEST_AGE + 1, *(rate.domain.axes[a].end - grids[a][0] for a in running))
    steps = np.arange(max(np.floor(length + SLACK), back.max() + 1))
    return Points.of(**{a: starts[:, [i]] + steps * (a in running) for i, a in enumerate(grids)})


def _expectation(surviving: Array, lived: Array) -> Array:
    """e(x) = lived(x) + p(x) e(x + 1), by doubling, which also holds after nobody is left."""
    surviving, expectation, step = surviving.copy(), lived.copy(), 1
    while step < lived.shape[1]:
        expectation[:, :-step] += surviving[:, :-step] * expectation[:, step:]
        surviving[:, :-step] *= surviving[:, step:]
        step *= 2
    return expectation


def _on_grid(values: Array, grid: Array) -> Array:
    nearest = np.minimum(np.searchsorted(grid, values - 2 * SLACK), len(grid) - 1)
    return np.abs(grid[nearest] - values) <= 2 * SLACK
