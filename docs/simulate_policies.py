"""Write data/policies.csv: a simulated book of deferred annuities, sold from 2008 to 2019.

Nobody in it exists. Each holder dies at 80% of the United States' rates of 2016. Each year 3%
surrender. The surrender charge ends on the seventh anniversary, and 30% of `bonus` policies and 10%
of `plain` ones then leave as well. Those exits are recorded up to 20 days late.
"""

import numpy as np
import pandas as pd
from simulate_pension import AGES, DATA, LAST_DAY, MULTIPLE, accumulate_hazard, convert_to_days

POLICIES, SEED = 16_000, 7
MORTALITY, SURRENDERS, SHOCKS = 0.8, 0.03, {"bonus": 0.3, "plain": 0.1}
CHARGE_YEARS, DAYS_LATE = 7, 20


def simulate_policies(sex: str, random: np.random.Generator) -> pd.DataFrame:
    count = POLICIES // 2
    issued = LAST_DAY - convert_to_days(random.uniform(0, 12, count))
    age, product = random.integers(55, 76, count), random.choice(list(SHOCKS), count)
    hazard = accumulate_hazard(sex) * MORTALITY / MULTIPLE
    death_age = np.interp(hazard[age] + random.exponential(size=count), hazard, AGES)
    death = issued + 1 + convert_to_days(death_age - age)
    surrender = issued + 1 + convert_to_days(random.exponential(-1 / np.log1p(-SURRENDERS), count))
    charge_ends = (pd.DatetimeIndex(issued) + pd.DateOffset(years=CHARGE_YEARS)).to_numpy("M8[D]")
    shock = charge_ends + random.integers(0, DAYS_LATE + 1, count) * (random.random(count) < 0.5)
    leaves = random.random(count) < pd.Series(product).map(SHOCKS).to_numpy()
    surrender = np.where(leaves, np.minimum(surrender, shock), surrender)
    ended = np.minimum(death, surrender)
    status = np.where(ended > LAST_DAY, "active", np.where(ended == death, "death", "surrender"))
    return pd.DataFrame(
        {
            "sex": sex,
            "product": product,
            "issue_age": age,
            "premium": random.lognormal(np.log(40), 0.7, count).round().astype(int) * 1000,
            "issue_date": issued,
            "end_date": np.where(ended > LAST_DAY, np.datetime64("NaT"), ended),
            "status": status,
        }
    )


if __name__ == "__main__":
    generator = np.random.default_rng(SEED)
    book = pd.concat([simulate_policies(sex, generator) for sex in ("female", "male")])
    book = book.sort_values("issue_date", kind="stable")
    book.to_csv(DATA / "policies.csv", index=False, lineterminator="\n")
