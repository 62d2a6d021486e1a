"""Lives that fall ill, recover and die at known intensities, and are seen only at visits.

Moves are drawn by thinning, so nothing here shares code with the estimator.
"""

import numpy as np
import pandas as pd

from gradua.transforms.arrays import Array

Truth = dict[tuple[int, int], tuple[float, float]]
STATES = np.array(["well", "ill", "dead"])
TRUTH = {(0, 1): (0.08, 0.06), (0, 2): (0.02, 0.09), (1, 0): (0.3, -0.04), (1, 2): (0.12, 0.05)}
"""Move -> its intensity at 70, and its growth a year."""


def compute_intensity(move: tuple[int, int], age: Array, truth: Truth = TRUTH) -> Array:
    level, growth = truth[move]
    return level * np.exp(growth * (age - 70))


def simulate_visits(people: int, seed: int, visits: int = 5, truth: Truth = TRUTH) -> pd.DataFrame:
    """Rows of id, age and state. Visits are 1.5 to 2.5 years apart, and deaths have their ages."""
    random = np.random.default_rng(seed)
    age, state = random.uniform(60, 85, people), (random.random(people) < 0.15).astype(int)
    ids, rows = np.arange(people), []
    for _ in range(visits):
        rows.append(pd.DataFrame({"id": ids, "age": age.round(4), "state": STATES[state]}))
        ids, age, state = (values[state != 2] for values in (ids, age, state))
        age, state = _follow_lives(
            random, age, state, age + random.uniform(1.5, 2.5, len(age)), truth
        )
    return pd.concat(rows).sort_values(["id", "age"], kind="stable")


def _follow_lives(
    random: np.random.Generator, age: Array, state: Array, until: Array, truth: Truth
) -> tuple[Array, Array]:
    """Each life's age and state at its next visit, or at its death."""
    age, state, moving = age.copy(), state.copy(), np.arange(len(age))
    ceiling = sum(
        np.maximum(*(compute_intensity(m, a, truth) for a in (age, until))) for m in truth
    )
    while len(moving):
        age[moving] += random.exponential(1 / ceiling[moving])
        moving = moving[age[moving] < until[moving]]
        draw, before = random.random(len(moving)) * ceiling[moving], state[moving]
        for move in truth:
            intensity = compute_intensity(move, age[moving], truth) * (before == move[0])
            state[moving[(draw >= 0) & (draw < intensity)]] = move[1]
            draw -= intensity
        moving = moving[state[moving] != 2]
    return np.minimum(age, until), state
