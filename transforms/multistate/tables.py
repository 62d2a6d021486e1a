"""Probabilities and expectancies, for a row of lives on any kind of model.

Results have the shape (*draws, lives, starts, states), and are NaN where the rates do not cover a
start, as for a duration that would put its onset before the first age of a table.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..numerics.panels import INSET
from ..rates.domain import SLACK
from .annual import AnnualModel
from .cohort_payments import Due, SpellAnnuity
from .cohorts import Spells, Start, follow
from .distinct import find_distinct_rows
from .lives import Lives
from .model import Model

_INSIDE = 1e-6
"""Years by which a point is moved off the end of a range, which a rate would count as covered."""
_MOST_LIFE_YEARS_A_CALL = 48


def flag_covered(model: Model, lives: Lives, starts: Sequence[Start]) -> Array:
    """(lives, starts): whether the exits from the starting state are known for the next year."""
    found = np.ones((len(lives.age), len(starts)), dtype=bool)
    if model.select is None and not model.semi_markov:
        return found
    for column, start in enumerate(starts):
        at = replace(lives, in_state=np.full(lives.shape, start.duration))
        for state in model.live:
            if model.select is not None or state == start.state:
                found[:, column] &= flag_known_exits(model, state, at, 1.0)
    return found


def flag_known_exits(model: Model, state: int, lives: Lives, years: Array | float) -> Array:
    """Whether a state's rates cover both ends of a period; on an annual chain, of one year."""
    ends = [lives]
    if not isinstance(model, AnnualModel):
        # An intensity may be infinite at the very start of a spell, as Weibull's can be.
        lives = replace(lives, in_state=np.maximum(lives.clocks["in_state"], INSET))
        ends = [lives, replace(lives, age=lives.age + _INSIDE), lives.later(years - _INSIDE)]
    elif model.steps_per_year > 1:
        ends.append(lives.later(years - 1 / model.steps_per_year))
    return np.all([model.forces.flag_defined(model.exits(state), at) for at in ends], axis=0)


def compute_probabilities(
    model: Model, lives: Lives, starts: Sequence[Start], known: Array, fine: bool, years: float = 1
) -> Array:
    """The probability of each state some years on."""
    if not model.semi_markov:
        return model.matrix(lives, years)[..., [start.state for start in starts], :]
    parts = []
    for rows, columns, spells in follow_cohort(model, lives, starts, known, fine=fine, years=years):
        found = spells.occupancy(range(len(columns)))[..., -1, :]
        parts.append((*np.ix_(rows, columns), found))
    return _assemble_table(parts, known)


def follow_cohort(
    model: Model,
    lives: Lives,
    starts: Sequence[Start],
    known: Array,
    durations: Sequence[float] = (),
    fine: bool = True,
    years: float = 1,
) -> Iterator[tuple[Array, Array, Spells]]:
    """Batches of lives that can share a grid: their rows, the columns known, and their spells."""
    for group in _group_equal_rows([*known.T, *(clock % 1 for clock in lives.clocks.values())]):
        columns = np.flatnonzero(known[group[0]])
        batches = math.ceil(len(group) * max(years, 1) / _MOST_LIFE_YEARS_A_CALL)
        for rows in np.array_split(group, min(batches, len(group))):
            own = [starts[column] for column in columns.tolist()]
            yield rows, columns, follow(model, lives[rows], [0, years], own, durations, fine)


def count_years_left(model: Model, lives: Lives, to_age: float) -> Array:
    """How long each life can be followed, before it reaches an age or the end of a range."""
    left = to_age - lives.age
    for span, clock in ((model.years, lives.year), (model.select, lives.since_issue)):
        if span is not None and clock is not None:
            left = np.minimum(left, span.end - clock)
    return left


def compute_expected_years(
    model: Model, lives: Lives, starts: Sequence[Start], known: Array, fine: bool, to_age: float
) -> Array:
    """The expected years in each live state. An annual chain takes the trapezium rule."""
    if not model.semi_markov:
        return _expect_years_by_recursion(model, lives, to_age)[
            ..., [start.state for start in starts], :
        ]
    parts = []
    for group in _group_into_cohorts(lives):
        first = lives[group[np.argmin(lives.age[group])]]
        rows, columns = np.nonzero(known[group])
        entry = (lives.age[group[rows]] - first.age).round(9)
        own = [replace(starts[c], time=t) for c, t in zip(columns.tolist(), entry, strict=True)]
        horizon = float(count_years_left(model, first, to_age))
        times = np.union1d(np.arange(horizon - SLACK), [*entry, horizon])
        spells = follow(model, first, times, own, fine=fine)
        found = np.stack([_sum_years_in_state(spells, state) for state in model.live], axis=-1)
        parts.append((group[rows], columns, np.maximum(found, 0)))
    return _assemble_table(parts, known)


def _sum_years_in_state(spells: Spells, state: int) -> Array:
    if not isinstance(spells.model, AnnualModel):
        return spells.value([SpellAnnuity(state, lambda time, duration: 1.0)])
    end = spells.times[-1]
    later = spells.value([Due(state, spells.times, lambda time, _: np.where(time < end, 1, 0.5))])
    return later + np.array([start.state == state for start in spells.starts]) / 2


def _expect_years_by_recursion(model: Model, lives: Lives, to_age: float) -> Array:
    """E(x) = sojourns(x) + P(x) E(x + 1), along each cohort."""
    groups = _group_into_cohorts(lives)
    firsts = lives[np.array([group[np.argmin(lives.age[group])] for group in groups])]
    left = count_years_left(model, firsts, to_age)[:, None] - np.arange(
        np.ceil(to_age - lives.age.min())
    )
    running = left > SLACK
    at = firsts[:, None].later(np.arange(left.shape[1]))
    steps = model.over(at[running], np.minimum(left[running], 1), interest=0.0)
    assert steps.sojourns is not None
    place = np.cumsum(running).reshape(running.shape) - 1
    years = steps.sojourns[..., model.live]
    for step in reversed(range(1, running.shape[1])):
        later = place[running[:, step], step]
        years[..., later - 1, :, :] += (
            steps.matrices[..., later - 1, :, :] @ years[..., later, :, :]
        )
    cohort = np.empty(lives.shape, dtype=int)
    for number, group in enumerate(groups):
        cohort[group] = number
    return years[..., place[cohort, np.round(lives.age - firsts.age[cohort]).astype(int)], :, :]


def _group_into_cohorts(lives: Lives) -> list[Array]:
    """Groups of lives that are one life seen at different birthdays."""
    return _group_equal_rows([clock - np.floor(lives.age) for clock in lives.clocks.values()])


def _group_equal_rows(columns: Sequence[Array]) -> list[Array]:
    source = find_distinct_rows(*np.stack(columns).astype(float).round(11))[1]
    return np.split(np.argsort(source, kind="stable"), np.cumsum(np.bincount(source))[:-1])


def _assemble_table(parts: list[tuple[Array, Array, Array]], known: Array) -> Array:
    rows, _, first = parts[0]
    table = np.full((*first.shape[: -1 - rows.ndim], *known.shape, first.shape[-1]), np.nan)
    for rows, columns, values in parts:
        table[..., rows, columns, :] = values
    return table
