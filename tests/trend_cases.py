"""Simulated nations, and studies of their trends."""

import numpy as np
import pandas as pd

SOURCE = '[sources.d]\npath = "d.csv"\n'
TREND = '[trends.land]\nsource = "d"\n'


def steady(age, year):
    """Gompertz's law at the middle of each age, falling by 2% a year."""
    return np.exp(-4.6 + 0.095 * (age - 60) - 0.02 * (year - 2000))


def simulate(m=steady, ages=range(60, 85), years=range(1995, 2020), lives=1e5, seed=0):
    year, age = (axis.ravel() for axis in np.meshgrid(years, ages, indexing="ij"))
    deaths = np.random.default_rng(seed).poisson(lives * m(age, year))
    return pd.DataFrame({"age": age, "year": year, "deaths": deaths, "exposure": lives})


def wander(seed, volatility=0.02):
    """The steady law on a random walk, from 1950 to 2100."""
    walk = np.cumsum(np.random.default_rng([seed, 1]).normal(0, volatility, 151))
    return lambda age, year: steady(age, year) * np.exp(walk[year - 1950] - walk[50])


def as_file(cells):
    return {"d.csv": cells.to_csv(index=False)}


def by_cell(result, table="trends", name="land"):
    rows = result[table]
    return rows[rows.name == name].set_index(["age", "year"])


def topics(result):
    return set(result["notes"].query("kind == 'caution'").topic)
