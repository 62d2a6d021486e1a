"""Projection of a population by age and state, with new entrants."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from .cohorts import Start, follow
from .lives import Lives
from .model import Model

_ROUNDING = 1e-30


@dataclass(frozen=True)
class ProjectedLives:
    """Expected numbers at each whole time from 0."""

    living: Array
    """(times, ages, live states). The last age is the model's end, where lives leave."""
    absorbed: Array
    """(times, states): all who have so far reached each state that cannot be left."""


def project(
    model: Model, first_age: float, joining: Array, first_year: float | None
) -> ProjectedLives:
    """Carry forward the lives `joining` at each (time, whole age from the first, state).

    They join at duration 0. Each cohort meets the rates of its own calendar years.
    """
    times, ages, size = joining.shape
    numbers = np.zeros((times, ages + 1, size))
    absorbed = np.zeros((times, size))
    time, age, state = np.nonzero(joining)
    cohort = (age - time) * times + (time if model.select is not None else 0)
    for members in (np.flatnonzero(cohort == each) for each in np.unique(cohort)):
        t, x = time[members[0]], age[members[0]]
        years = min(times - 1 - t, ages - x)
        life = Lives.of(first_age + x, None if first_year is None else first_year + t)
        added = np.zeros((years + 1, size))
        added[time[members] - t, state[members]] = joining[time, age, state][members]
        path = _carry_forward(model, life, added) if years else added
        numbers[t + np.arange(years + 1), x + np.arange(years + 1)] += path
        absorbed[t:] += np.pad(path, ((0, times - t - len(path)), (0, 0)), mode="edge")
    absorbed[:, model.live] = 0
    # The cohort scheme leaves a trace of lives beyond a closing age.
    numbers[numbers < _ROUNDING * joining.sum()] = 0
    return ProjectedLives(numbers[..., model.live], absorbed)


def _carry_forward(model: Model, life: Lives, added: Array) -> Array:
    """The numbers in one cohort at each time, from those added at each: (times, states)."""
    times = np.arange(len(added), dtype=float)
    if model.semi_markov:
        time, state = np.nonzero(added)
        starts = [Start(*start) for start in zip(state.tolist(), time.tolist(), strict=True)]
        paths = follow(model, life, times, starts).occupancy(range(len(starts)))
        return np.tensordot(added[time, state], paths, 1)
    numbers = added.copy()
    for step, matrix in enumerate(model.steps(life, times).matrices):
        numbers[step + 1] += numbers[step] @ matrix
    return numbers
