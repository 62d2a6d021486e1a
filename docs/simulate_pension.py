"""Write data/pension_members.csv: a simulated scheme's pensioners, 2015 to 2019.

Nobody in it exists. Each dies at 85% of the rate for their sex and age in the United States in
2016 (data/us-2016-deaths.csv), whatever their pension. Those rates stop at 84, and are carried on
by a straight line through the logarithms of ages 75 to 84.
"""

from pathlib import Path

import numpy as np
import pandas as pd

DATA = Path(__file__).parent.parent / "data"
MULTIPLE = 0.85
MEMBERS = 24_000
SEED = 2016
FIRST_DAY, LAST_DAY = np.datetime64("2015-01-01"), np.datetime64("2019-12-31")
AGES = np.arange(131)


def accumulate_hazard(sex: str) -> np.ndarray:
    """From birth to each whole age."""
    nation = pd.read_csv(DATA / "us-2016-deaths.csv")
    nation = nation[nation["sex"] == sex].sort_values("age")
    mu = (nation["deaths"] / nation["exposure"]).to_numpy()
    line = np.polyfit(AGES[75:85], np.log(mu[75:85]), 1)
    mu = np.append(mu, np.exp(np.polyval(line, AGES[85:-1])))
    return np.append(0, np.cumsum(MULTIPLE * mu))


def convert_to_days(years: np.ndarray) -> np.ndarray:
    return np.floor(years * 365.25).astype("timedelta64[D]")


def simulate_pensioners(
    sex: str, typical_pension: float, random: np.random.Generator
) -> pd.DataFrame:
    """Those who retired from 1975 on and were alive on some day of the study."""
    count = MEMBERS // 2
    retirement_age = random.triangular(55, 63, 68, count)
    start = LAST_DAY - convert_to_days(random.triangular(0, 0, 45, count))
    birth = start - convert_to_days(retirement_age)
    hazard = accumulate_hazard(sex)
    at_death = np.interp(retirement_age, AGES, hazard) + random.exponential(size=count)
    death = birth + convert_to_days(np.interp(at_death, hazard, AGES))
    members = {
        "sex": sex,
        "birth": birth,
        "start": start,
        "end": np.where(death <= LAST_DAY, death, np.datetime64("NaT")),
        "died": (death <= LAST_DAY).astype(int),
        "pension": random.lognormal(np.log(typical_pension), 0.8, count).round().astype(int),
    }
    return pd.DataFrame(members)[death >= FIRST_DAY]


def simulate_members() -> pd.DataFrame:
    random = np.random.default_rng(SEED)
    both = pd.concat(
        [simulate_pensioners("female", 7_000, random), simulate_pensioners("male", 11_000, random)]
    )
    both = both.sort_values(["start", "birth"], kind="stable")
    both.insert(0, "id", np.arange(1, len(both) + 1))
    return both


if __name__ == "__main__":
    simulate_members().to_csv(DATA / "pension_members.csv", index=False, lineterminator="\n")
