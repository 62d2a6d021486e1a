"""Life tables: survivors, deaths and the complete expectation of life."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from ..arrays import Array
from .domain import SLACK, Points
from .rate import Rate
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


def build_life_table(rate: Rate, grids: Mapping[str, Array]) -> LifeTable:
    """The rows that lie on the published grids.

    Each line of the table follows one life: age and duration run on, and the calendar year stands
    still, which makes it a period table. e is the exact integral of survival along that line.
    """
    at = _trace_lives(rate, grids)
    present = np.full(at.age.shape, True) if at.duration is None else ~rate.gaps(at)
    q = at.where(present, lambda some: rate.lookup("q", some))
    begun = np.logical_or.accumulate(~np.isnan(q), axis=1)
    known = begun & ~np.logical_or.accumulate(begun & np.isnan(q), axis=1)
    surviving, lived = np.where(known, 1 - q, 1), at.where(known, rate.years_lived, 0)
    survivors = RADIX * np.cumprod(np.hstack([np.ones((len(q), 1)), surviving[:, :-1]]), axis=1)
    _close_open_band(rate, at, known, surviving, lived)
    closes = np.cumprod(surviving[:, ::-1], axis=1)[:, ::-1] < CLOSED
    expectation = np.where(closes, _accumulate_expectation(surviving, lived), np.nan)
    for axis, grid in grids.items():
        known &= _flag_on_grid(at.axes[axis], grid)
    return LifeTable(at[known], q[known], survivors[known], expectation[known])


def _trace_lives(rate: Rate, grids: Mapping[str, Array]) -> Points:
    """A row of points a year apart, from each published point that no other leads to."""
    if len(grids) == 1 and not np.any(np.diff(ages := grids["age"]) % 1):
        end = min(rate.domain.age.end, ages[0] + OLDEST_AGE + 1)
        return Points(ages[0] + np.arange(np.floor(end - ages[0] + SLACK))[None])
    age_runs = rate.clocks.age_is != "entry" and not rate.ageless
    if not (running := [a for a in grids if a == "duration" or (a == "age" and age_runs)]):
        raise InputError("life_table: the rate has neither ages nor durations to follow a life by.")
    mesh = Points.mesh(grids)[np.ones([len(grid) for grid in grids.values()], bool)]
    back = np.min([np.floor(mesh.axes[a] - grids[a][0] + SLACK) for a in running], axis=0)
    firsts = {a: v - back if a in running else v for a, v in mesh.axes.items()}
    starts = np.unique(np.column_stack(list(firsts.values())).round(9), axis=0)
    length = min(OLDEST_AGE + 1, *(rate.domain.axes[a].end - grids[a][0] for a in running))
    steps = np.arange(max(np.floor(length + SLACK), back.max() + 1))
    return Points.of(**{a: starts[:, [i]] + steps * (a in running) for i, a in enumerate(grids)})


def _close_open_band(rate: Rate, at: Points, known: Array, surviving: Array, lived: Array) -> None:
    """An open band goes on for ever at its level mu, so its last year holds all 1 / mu years."""
    clock = at.axes["duration"] if rate.ageless else rate.clocks.attained_age(at)
    level = np.isclose(surviving, np.roll(surviving, 1, axis=1), rtol=1e-12, atol=0)
    last = known & (clock > OLDEST_AGE - 2) & (clock <= OLDEST_AGE - 1) & level & (surviving < 1)
    lived[last] /= 1 - surviving[last]
    surviving[last] = 0


def _accumulate_expectation(surviving: Array, lived: Array) -> Array:
    """e(x) = lived(x) + p(x) e(x + 1), by doubling, which also holds after nobody is left."""
    surviving, expectation, step = surviving.copy(), lived.copy(), 1
    while step < lived.shape[1]:
        expectation[:, :-step] += surviving[:, :-step] * expectation[:, step:]
        surviving[:, :-step] *= surviving[:, step:]
        step *= 2
    return expectation


def _flag_on_grid(values: Array, grid: Array) -> Array:
    nearest = np.minimum(np.searchsorted(grid, values - 2 * SLACK), len(grid) - 1)
    return np.abs(grid[nearest] - values) <= 2 * SLACK
