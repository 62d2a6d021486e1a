"""Write data/disability_spells.csv, the simulated portfolio behind data/disability.toml."""

from pathlib import Path

import numpy as np
import pandas as pd

from gradua.transforms.formulas import Formula
from gradua.transforms.multistate.from_rates import build_continuous_model
from gradua.transforms.multistate.lives import Lives
from gradua.transforms.multistate.simulation import simulate
from gradua.transforms.rates.given import GivenRate

LIVES, YEARS, SEED = 5_000, 10, 2024
TRUE_INTENSITIES = {
    ("active", "disabled"): "exp(-5.2 + 0.04 * age)",
    ("active", "dead"): "exp(-10 + 0.09 * age)",
    ("disabled", "active"): "exp(1.4 - 0.02 * age - 1.5 * sqrt(duration))",
    ("disabled", "dead"): "exp(-5.5 + 0.05 * age)",
}


def simulate_spells() -> pd.DataFrame:
    """One row for each stay in a state. A stay that is still open has no event."""
    rates = {m: GivenRate.of(".".join(m), Formula(f), "mu") for m, f in TRUE_INTENSITIES.items()}
    model = build_continuous_model("true", rates)
    ages = np.random.default_rng(SEED).uniform(25, 55, LIVES)
    moves = simulate(model, Lives.of(ages), YEARS, 0, LIVES, SEED + 1)
    life = np.append(np.arange(LIVES), moves.life)
    frame = pd.DataFrame(
        {
            "id": life + 1,
            "state": np.array(model.states)[np.append(np.zeros(LIVES, int), moves.reached)],
            "entry_age": ages[life] + np.append(np.zeros(LIVES), moves.time),
            "last_age": ages[life] + YEARS,
        }
    ).sort_values(["id", "entry_age"])
    following = frame.groupby("id").shift(-1)
    frame["exit_age"] = following["entry_age"].fillna(frame.pop("last_age"))
    frame["event"] = following["state"]
    return frame.loc[frame["state"] != "dead"]


if __name__ == "__main__":
    path = Path(__file__).parent.parent / "data" / "disability_spells.csv"
    simulate_spells().to_csv(path, index=False, float_format="%.3f")
