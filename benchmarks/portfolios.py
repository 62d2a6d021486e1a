"""Portfolios simulated from known curves, and mgcv's graduation of them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from harness import run
from known_curves import AGES, DRAWN, LAWS, pick
from numpy.random import Generator

from gradua.transforms.arrays import Array
from gradua.transforms.graduation.experience import Experience

FAMILIES = (*LAWS, *DRAWN, "national", "insured", "observed", "other", "ratio")
SIZES = (100, 1_000, 10_000, 100_000, 1_000_000)
WHOLE_LIFE = ((0, 100), (0, 110))
ADULT = ((20, 90), (30, 100), (50, 100), (60, 90))

GAM = """
library(mgcv)
cells <- read.csv("cells.csv")
seconds <- 0
fits <- lapply(split(cells, cells$portfolio), function(d) {
  start <- proc.time()
  fit <- gam(events ~ s(age, k = %d) + offset(log(exposure)), poisson, d, method = "REML")
  seconds <<- seconds + sum((proc.time() - start)[1:2])
  with(predict(fit, transform(d, exposure = 1), se.fit = TRUE), cbind(log_mu = fit, se = se.fit))
})
write.csv(do.call(rbind, fits), "gam.csv", row.names = FALSE)
cat(seconds)
"""


@dataclass(frozen=True)
class Portfolio:
    family: str
    size: int
    """Expected events."""
    log_mu: Array
    experience: Experience


def simulate_portfolios(repeats: int, held_out: bool, seed: int = 0) -> Iterator[Portfolio]:
    random = np.random.default_rng([seed, held_out])
    for _, family, size in product(range(repeats), FAMILIES, SIZES):
        yield simulate(family, size, random, held_out)


def simulate(family: str, size: int, random: Generator, held_out: bool) -> Portfolio:
    ages, log_mu = _draw_true_curve("insured" if family == "ratio" else family, random, held_out)
    exposure = _draw_exposure_shape(
        ages, np.exp(log_mu) * (family not in ("other", "polynomial")), random
    )
    if family == "ratio":
        exposure, log_mu = exposure * np.exp(log_mu), _log_ratio(ages, log_mu, random, held_out)
    exposure *= size / (exposure @ np.exp(log_mu))
    experience = Experience.by_age(ages, random.poisson(exposure * np.exp(log_mu)), exposure)
    return Portfolio(family, size, log_mu, replace(experience, relative=family == "ratio"))


def _draw_true_curve(family: str, random: Generator, held_out: bool) -> tuple[Array, Array]:
    from_birth = family in ("thiele", "heligman_pollard", "national", "observed")
    spans = ADULT + WHOLE_LIFE * 2 if from_birth else ADULT * 2 + WHOLE_LIFE[:1] * (family in LAWS)
    spans = ((0, 110),) if family == "other" else spans
    while True:
        curve, (first, last) = pick(family, random, held_out), spans[random.integers(len(spans))]
        kept = np.isfinite(curve) & (first < AGES) & (last + 1 > AGES)
        if kept.sum() >= 25:
            return AGES[kept], curve[kept]


def _draw_exposure_shape(ages: Array, mu: Array, random: Generator) -> Array:
    """Even exposure, a stationary population, or an insured one that thins out about a peak."""
    survivors, form = np.maximum(np.exp(mu / 2 - np.cumsum(mu)), 1e-5), random.random()
    if form < 0.55:
        return np.ones(len(ages)) if form < 0.1 else survivors
    peak = ages[0] + np.ptp(ages) * random.uniform(0.2, 0.6)
    return survivors * np.exp(-0.5 * ((ages - peak) / np.ptp(ages) / random.uniform(0.2, 0.4)) ** 2)


def _log_ratio(ages: Array, standard: Array, random: Generator, held_out: bool) -> Array:
    """A constant, a gap that closes with age, or another table over the standard."""
    level, form = random.normal(0, 0.25), random.random()
    if form < 0.5:
        return level * (np.ones(len(ages)) if form < 0.25 else (110 - ages) / 40)
    while True:
        ratio = pick("insured", random, held_out)[ages.astype(int)] - standard
        if np.isfinite(ratio).all():
            return ratio


def fit_with_gam(
    experiences: list[Experience], folder: Path, basis: int
) -> tuple[list[Array], float]:
    """Each portfolio's log mu and its standard error by `mgcv::gam`, and the seconds of fitting."""
    frames = [
        pd.DataFrame({"age": e.parts.age, "events": e.events, "exposure": e.exposure_years})
        for e in experiences
    ]
    pd.concat(dict(enumerate(frames)), names=["portfolio", "row"]).to_csv(folder / "cells.csv")
    seconds = float(run(["Rscript", "-e", GAM % basis], folder).output)
    ends = np.cumsum([len(frame) for frame in frames])[:-1]
    return np.split(pd.read_csv(folder / "gam.csv").to_numpy().T, ends, axis=1), seconds
