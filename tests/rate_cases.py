"""Studies and exact data that the tests of rates share."""

import numpy as np
import pandas as pd

SOURCE = '[sources.data]\npath = "d.csv"\n'
RATE = '[rates.a]\nsource = "data"\n'
GOMPERTZ = RATE + 'method = "gompertz"\n'
WHITTAKER = RATE + 'method = "whittaker"\nsmoothing = 100\n'


def law(age):
    return np.exp(-10 + 0.1 * age)


def counts(mu=lambda d: law(d.age + 0.5), exposure=1e4, seed=None, **axes):
    """A file whose deaths are exactly those expected or, with a seed, drawn about them."""
    axes = {"age": range(60, 90)} | axes
    frame = pd.MultiIndex.from_product(axes.values(), names=axes).to_frame(index=False)
    frame = frame.assign(exposure=exposure)
    deaths = frame.exposure * mu(frame)
    deaths = deaths if seed is None else np.random.default_rng(seed).poisson(deaths)
    return {"d.csv": frame.assign(deaths=deaths).to_csv(index=False)}


def rows(result, name="a", table="rates", index="age"):
    frame = result[table]
    return frame[frame.name == name].set_index(index)
