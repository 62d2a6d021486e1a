"""Writes data/care_waves.csv: a simulated panel survey of ageing, with five waves two years apart.

Deaths up to the next wave have their exact ages. Some people drop out at random between waves.
"""

from pathlib import Path

import numpy as np

PEOPLE, WAVES, DROP_OUT = 4_000, 5, 0.06
TRUTH = {
    "independent": {"limited": (0.07, 0.07), "dead": (0.018, 0.10)},
    "limited": {"independent": (0.25, -0.04), "dependent": (0.14, 0.06), "dead": (0.06, 0.07)},
    "dependent": {"limited": (0.12, -0.05), "dead": (0.20, 0.05)},
}
"""State -> state reached -> the intensity at 75, and its growth a year."""
MALE_MORTALITY = 1.5
"""The factor on the mortality of independent men."""
random = np.random.default_rng(2024)


def follow_life(sex: str, state: str, age: float, until: float) -> tuple[str, float]:
    """The state at a later age, or the age at death. Moves are drawn by thinning."""
    ceiling = 6.0
    while state != "dead" and (age := age + random.exponential(1 / ceiling)) < until:
        draw = random.uniform(0, ceiling)
        for reached, (level, growth) in TRUTH[state].items():
            loaded = (sex, state, reached) == ("male", "independent", "dead")
            draw -= level * np.exp(growth * (age - 75)) * (MALE_MORTALITY if loaded else 1)
            if draw < 0:
                state = reached
                break
    return state, min(age, until)


def simulate_person(number: int) -> list[str]:
    state = "dead"
    while state == "dead":  # The first wave samples the living.
        sex = str(random.choice(["female", "male"]))
        state, age = follow_life(sex, "independent", 55, random.uniform(60, 92))
    rows = [f"{number},{age:.2f},{state},{sex}"]
    while len(rows) < WAVES and state != "dead" and random.random() > DROP_OUT:
        state, reached = follow_life(sex, state, age, age + random.uniform(1.75, 2.25))
        age = max(reached, age + 0.01)
        rows.append(f"{number},{age:.2f},{state},{sex}")
    return rows


if __name__ == "__main__":
    rows = [row for number in range(1, PEOPLE + 1) for row in simulate_person(number)]
    path = Path(__file__).parent.parent / "data" / "care_waves.csv"
    path.write_text("\n".join(["id,age,state,sex", *rows, ""]), encoding="utf-8")
