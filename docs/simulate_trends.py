"""Write data/pensioner_deaths.csv: a simulated country at ages 55 to 94, from 1980 to 2021.

Mortality falls by about 2% a year, on a random walk. Those born around 1932 are favoured, and a
pandemic raises 2020 by 16% and 2021 by 10%.
"""

from pathlib import Path

import numpy as np
import pandas as pd

DATA = Path(__file__).parent.parent / "data"
AGES, YEARS = np.arange(55, 95), np.arange(1980, 2022)
PANDEMIC = {2020: 1.16, 2021: 1.10}

if __name__ == "__main__":
    random = np.random.default_rng(1980)
    age, year = np.meshgrid(AGES, YEARS)
    walk = np.cumsum(random.normal(-0.02, 0.015, len(YEARS)))[:, None]
    cohort = -0.08 * np.exp(-(((year - age - 1932) / 9) ** 2))
    pandemic = np.array([PANDEMIC.get(each, 1) for each in YEARS])[:, None]
    mu = np.exp(-4.6 + 0.095 * (age - 55) + walk * (1.2 - 0.015 * (age - 55)) + cohort)
    exposure = (120_000 * np.exp(mu / 2 - np.cumsum(mu, axis=1))).round()
    deaths = random.poisson(exposure * mu * pandemic)
    cells = {"year": year, "age": age, "deaths": deaths, "exposure": exposure.astype(int)}
    frame = pd.DataFrame({name: values.ravel() for name, values in cells.items()})
    frame.to_csv(DATA / "pensioner_deaths.csv", index=False, lineterminator="\n")
