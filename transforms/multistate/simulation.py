"""Seeded life histories, drawn from a model's forces with none of its solvers."""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from .annual import AnnualModel
from .collocation import FASTEST
from .lives import Lives
from .model import Model

_LONGEST_STEP = 1 / 8
_MOST_HAZARD_A_STEP = 0.1
_SHORTEST_STEP = 1e-7


@dataclass(frozen=True)
class Histories:
    """Every move made, sorted by life and time. States are positions in the model's `states`."""

    life: Array
    time: Array
    left: Array
    reached: Array

    def states_at(self, time: float, start: int, count: int) -> Array:
        """The state of each of `count` lives, after any move at that very time."""
        states, past = np.full(count, start), self.time <= time
        states[self.life[past]] = self.reached[past]
        return states


def simulate(
    model: Model,
    lives: Lives,
    years: float,
    start: int,
    count: int,
    seed: int,
    duration: float = 0.0,
) -> Histories:
    """Follow `count` lives for some years. `lives` is one life, or a row of `count`.

    In continuous time each life advances by short steps that end at whole years, and meets the
    intensities of mid-step. On a chain, moves fall at the end of its step.
    """
    generator = np.random.default_rng(seed)
    lives = model.check_lives(lives, years).map_clocks(lambda clock: np.broadcast_to(clock, count))
    time, entered, state = np.zeros(count), np.full(count, -duration), np.full(count, start)
    advance = _draw_chain_step if isinstance(model, AnnualModel) else _draw_short_step
    parts = model.steps_per_year
    birthday = np.array(getattr(model, "birthday", None) or range(len(model.states)))
    found = [(np.empty(0, int), np.empty(0), np.empty(0, int), np.empty(0, int))]
    while len(going := np.flatnonzero(time < years - 1e-12)):
        for left in np.unique(state[going]):
            own = going[(state[going] == left) & (time[going] < years - 1e-12)]
            at = replace(lives[own].later(time[own]), in_state=time[own] - entered[own])
            exits = model.exits(left)
            if not exits:
                rest = _count_years_to_step(at.age, parts) if birthday[left] != left else np.inf
                waited, chosen = rest + np.zeros(len(own)), np.full(len(own), -1)
            else:
                waited, chosen = advance(model, exits, at, years - time[own], generator)
            time[own] += waited
            movers = own[chosen >= 0]
            state[movers] = np.array([model.moves[m][1] for m in exits], int)[chosen[chosen >= 0]]
            entered[movers] = time[movers]
            found.append((movers, time[movers], np.full(len(movers), left), state[movers]))
            turning = own[_count_years_to_step(at.age, parts) <= waited + 1e-12]
            state[turning] = birthday[state[turning]]
    life, time, left, reached = map(np.concatenate, zip(*found, strict=True))
    order = np.lexsort((time, life))
    return Histories(life[order], time[order], left[order], reached[order])


def _count_years_to_step(age: Array, steps_per_year: int) -> Array:
    return (np.floor((age + 1e-12) * steps_per_year) + 1) / steps_per_year - age


def _draw_chain_step(
    model: Model, exits: list[int], at: Lives, left: Array, generator: np.random.Generator
) -> tuple[Array, Array]:
    """The time that passes, and the exit taken at its end, or -1."""
    below = np.cumsum(model.forces.of_exits(exits, at), axis=0)
    chosen = (generator.random(at.shape) >= below).sum(axis=0)
    return np.full(at.shape, 1 / model.steps_per_year), np.where(chosen < len(exits), chosen, -1)


def _draw_short_step(
    model: Model, exits: list[int], at: Lives, left: Array, generator: np.random.Generator
) -> tuple[Array, Array]:
    def forces(years: Array | float) -> Array:
        return np.minimum(model.forces.of_exits(exits, at.later(years)), FASTEST).cumsum(axis=0)

    step = np.minimum(
        left, _count_years_to_step(at.age, model.steps_per_year).clip(max=_LONGEST_STEP)
    )
    for clock in at.clocks.values():
        step = np.minimum(step, np.floor(clock + 1e-12) + 1 - clock)
    quick = _MOST_HAZARD_A_STEP / np.maximum(forces(step * 1e-6)[-1], 1e-9)
    if model.semi_markov and at.in_state is not None:
        quick = np.minimum(quick, 0.002 + at.in_state / 4)
    step = np.minimum(step, np.maximum(quick, _SHORTEST_STEP))
    below = forces(step / 2)
    wait = generator.exponential(size=at.shape) / np.maximum(below[-1], 1e-300)
    chosen = (generator.random(at.shape) * below[-1] >= below).sum(axis=0)
    return np.minimum(wait, step), np.where(wait < step, chosen, -1)
