"""The speed of `auto` beside mgcv: many segments by age, and one surface by age and year."""

from collections.abc import Iterator
from pathlib import Path
from time import process_time

import numpy as np
import pandas as pd
from harness import Comparison, has_r, run
from known_curves import AGES, HMD, draw_heligman_pollard, read_hmd
from portfolios import fit_with_gam

from gradua.transforms.arrays import Array
from gradua.transforms.graduation.auto import Auto
from gradua.transforms.graduation.bands import build_experience
from gradua.transforms.graduation.experience import Experience

SEGMENTS = 1_000
BAM = """
library(mgcv)
cells <- read.csv("surface.csv")
time <- system.time(fit <- bam(
  events ~ te(age, year, k = c(%d, %d)) + offset(log(exposure)), poisson, cells[!cells$held, ],
  discrete = TRUE
))
write.csv(data.frame(expected = predict(fit, cells, type = "response")), "bam.csv")
cat(sum(time[1:2]))
"""


def compare(folder: Path) -> Iterator[Comparison]:
    yield from _compare_segments(folder)
    yield from _compare_surface(folder)


def _compare_segments(folder: Path) -> Iterator[Comparison]:
    work = f"auto on {SEGMENTS:,} segments × 100 ages, of 300 to 100,000 deaths"
    random = np.random.default_rng(0)
    truths = [draw_heligman_pollard(random)[:100] for _ in range(SEGMENTS)]
    segments = [_simulate_segment(truth, random) for truth in truths]
    start = process_time()
    curves = [Auto().graduate(segment).curve for segment in segments]
    seconds = process_time() - start
    mine = _measure_error(
        [np.log(c.mu(s.parts)) for c, s in zip(curves, segments, strict=True)], truths
    )
    for basis in (10, 20):
        peer, target = f"mgcv::gam, REML, k = {basis}", "10 times as fast"
        if not has_r("mgcv"):
            yield Comparison(work, peer, f"{seconds:.1f} s; peer missing", target, None)
            continue
        fits, theirs = fit_with_gam(segments, folder, basis)
        error = mine / _measure_error([fit[0] for fit in fits], truths)
        measured = (
            f"{theirs / seconds:.1f} times as fast ({seconds:.1f} s), {error:.2f} of its error"
        )
        yield Comparison(work, peer, measured, target, theirs >= 10 * seconds and error <= 1)


def _simulate_segment(log_mu: Array, random: np.random.Generator) -> Experience:
    mu = np.exp(log_mu)
    exposure = np.exp(mu / 2 - np.cumsum(mu))
    exposure *= 10 ** random.uniform(2.5, 5) / (exposure @ mu)
    return Experience.by_age(AGES[:100], random.poisson(exposure * mu), exposure)


def _measure_error(fitted: list[Array], truths: list[Array]) -> float:
    return float(np.sqrt(np.mean(np.subtract(fitted, truths) ** 2, axis=1)).mean())


def _compare_surface(folder: Path) -> Iterator[Comparison]:
    origin, cells = (
        ("UK males", _read_national_surface())
        if HMD.exists()
        else ("simulated", _simulate_surface())
    )
    cells["held"] = np.random.default_rng(1).random(len(cells)) < 0.1
    bounds = {
        axis: (cells[axis].to_numpy(), cells[axis].to_numpy() + 1) for axis in ("age", "year")
    }
    whole = build_experience(bounds, cells.events.to_numpy(), cells.exposure.to_numpy())
    held = cells.held.to_numpy()
    start = process_time()
    curve = Auto().graduate(whole.without(held)).curve
    seconds = process_time() - start
    mine = whole.likelihood.compute_deviances(whole.expected(curve.mu(whole.parts)))[held].sum()
    work = f"auto on 100 ages × 70 years ({origin})"
    target = "5 times as fast, and no worse on held-out cells"
    cells.assign(held=np.where(held, "TRUE", "FALSE")).to_csv(folder / "surface.csv")
    for basis in ((20, 10), (30, 15)):
        peer = f"mgcv::bam, discrete, te with k = {basis[0]} × {basis[1]}"
        if not has_r("mgcv"):
            yield Comparison(work, peer, f"{seconds:.2f} s; peer missing", target, None)
            continue
        theirs = float(run(["Rscript", "-e", BAM % basis], folder).output)
        error = (
            mine
            / whole.likelihood.compute_deviances(
                pd.read_csv(folder / "bam.csv").expected.to_numpy()
            )[held].sum()
        )
        measured = (
            f"{theirs / seconds:.1f} times as fast ({seconds:.2f} s), {error:.2f} of its deviance"
        )
        yield Comparison(work, peer, measured, target, bool(theirs >= 5 * seconds and error <= 1))


def _read_national_surface() -> pd.DataFrame:
    deaths, exposure = read_hmd("GBR_Deaths"), read_hmd("GBR_Exposures")
    ages = deaths.Age.str.rstrip("+").astype(int)
    cells = {
        "age": ages,
        "year": deaths.index,
        "events": deaths.Male.round(),
        "exposure": exposure.Male,
    }
    return pd.DataFrame(cells).query("age < 100 and year < 2020").reset_index(drop=True)


def _simulate_surface() -> pd.DataFrame:
    """Improvement that is quickest in youth, with a favoured cohort and good and bad years."""
    random = np.random.default_rng(2)
    log_mu, (year, age) = draw_heligman_pollard(random)[:100], np.indices((70, 100)).reshape(2, -1)
    cohort = 0.1 * np.tanh((year - age + 20) / 5)
    change = (35 - year) * (0.035 - 0.0003 * age) - cohort + random.normal(0, 0.02, 70)[year]
    exposure = 4e5 * np.exp(-np.cumsum(np.exp(log_mu)))[age]
    events = random.poisson(exposure * np.exp(log_mu[age] + change))
    return pd.DataFrame({"age": age, "year": 1950 + year, "events": events, "exposure": exposure})
