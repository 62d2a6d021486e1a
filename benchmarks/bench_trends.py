"""Trend models: their speed beside R's gnm and glm, their memory, and their forecasts of nations.

The data are from the Human Mortality Database, and are read in place where they are present.
"""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from harness import GRADUA, Comparison, has_r, run, time_best_call
from known_curves import HMD, read_hmd

from gradua.transforms.trends.estimation import fit_model
from gradua.transforms.trends.models import MODELS, TrendModel
from gradua.transforms.trends.population import Population
from gradua.transforms.trends.selection import choose_trend, score_forecast
from gradua.transforms.trends.trend import Trend

PEERS = HMD.parent.parent / "peers" / "stochastic"
SEVEN = ("lee_carter", "cbd", "apc", "renshaw_haberman", "m6", "m7", "plat")
R_FITS = """
library(gnm)
d <- subset(read.csv("%s"), age >= 55 & age <= 89)
d <- subset(d, year - age >= min(year - age) + 3 & year - age <= max(year - age) - 3)
d <- transform(d, x = factor(age), t = factor(year), g = factor(year - age), u = age - 72,
               lives = exposure + deaths / 2, o = log(exposure))
d$u2 <- d$u^2 - mean((55:89 - 72)^2)
logit <- function(f) suppressWarnings(glm(f, binomial, d, weights = lives))
set.seed(1)
time <- system.time({
  lc <- gnm(deaths ~ Mult(x, t) + offset(o), eliminate = x, family = poisson, data = d,
            verbose = FALSE)
  start <- c(rep(0, nlevels(d$g) - 1), coef(lc))
  fits <- list(
    lc, logit(deaths / lives ~ 0 + t + t:u), glm(deaths ~ x + t + g + offset(o), poisson, d),
    gnm(deaths ~ g + Mult(x, t) + offset(o), eliminate = x, family = poisson, data = d,
        start = start, verbose = FALSE),
    logit(deaths / lives ~ 0 + t + t:u + g), logit(deaths / lives ~ 0 + t + t:u + t:u2 + g),
    glm(deaths ~ x + t + t:u + g + offset(o), poisson, d))
})
cat(sum(time[1:2]), sapply(fits, deviance))
"""
LARGE_STUDY = """
[sources.hmd]
path = { events = "%s/GBR_Deaths_1x1.txt", exposure = "%s/GBR_Exposures_1x1.txt" }
by = ["sex"]

[trends.nation]
source = "hmd"
candidates = %s
select = "backtest"
fit_ages = "0-99"
fit_years = "1950-2019"
"""
HORIZON = 10


def compare(folder: Path) -> Iterator[Comparison]:
    if not (PEERS.exists() and HMD.exists()):
        yield Comparison("Trend models", "National data", "data missing", "", None)
        return
    yield _compare_speed()
    yield _measure_memory(folder)
    yield from _compare_forecasts()


def _tabulate(cells: pd.DataFrame) -> Population:
    """Ages 55 to 89, with three cohorts clipped at each end."""
    sums = cells.query("55 <= age <= 89").groupby(["age", "year"])[["deaths", "exposure"]].sum()
    deaths, exposure = sums["deaths"].unstack(), sums["exposure"].unstack()
    ages, years = deaths.index.to_numpy(float), deaths.columns.to_numpy(float)
    return Population(
        age_starts=ages,
        age_ends=ages + 1,
        years=years,
        deaths=deaths.to_numpy(float),
        exposure=exposure.to_numpy(float),
        year_weights=np.ones(len(years)),
        clip_cohorts=3,
    )


def _compare_speed() -> Comparison:
    work, peer = "Seven trend models on England and Wales", "R's gnm and glm"
    target = "5 times as fast, with no higher deviance"
    population = _tabulate(pd.read_csv(PEERS / "ew_males.csv"))

    def fit_all() -> list[float]:
        return [fit_model(TrendModel(method=name), population).deviance for name in SEVEN]

    seconds = time_best_call(fit_all)
    if not has_r("gnm"):
        return Comparison(work, peer, f"{seconds:.2f} s; peer missing", target, None)
    theirs, *deviances = map(
        float, run(["Rscript", "-e", R_FITS % (PEERS / "ew_males.csv")]).output.split()
    )
    excess = np.max(np.subtract(fit_all(), deviances))
    measured = (
        f"{theirs / seconds:.0f} times as fast ({seconds:.2f} s); deviance {excess:+.3f} at most"
    )
    return Comparison(work, peer, measured, target, theirs >= 5 * seconds and excess < 0.01)


def _measure_memory(folder: Path) -> Comparison:
    (folder / "large.toml").write_text(LARGE_STUDY % (HMD, HMD, list(MODELS)), encoding="utf-8")
    done = run([*GRADUA, "check", "large.toml"], folder)
    work = "`check` of nine trend models with backtests, on 100 ages × 70 years × 2 sexes"
    measured = f"{done.peak_megabytes:,.0f} MB, {done.seconds:.0f} s"
    return Comparison(work, "None", measured, "under 1 GB", done.peak_megabytes < 1024)


def _read_populations() -> dict[str, Population]:
    """Each has the group that Li-Lee needs: the other sex, or the other countries."""
    deaths, exposure = read_hmd("GBR_Deaths"), read_hmd("GBR_Exposures")
    common = {"age": deaths.Age.str.rstrip("+").astype(int), "year": deaths.index}
    british = pd.concat(
        pd.DataFrame(common | {"deaths": deaths[sex], "exposure": exposure[sex]})
        .reset_index(drop=True)
        .assign(name=f"UK {sex.lower()}s")
        for sex in ("Male", "Female")
    ).query("year < 2020")
    others = pd.read_csv(PEERS / "three_countries_females.csv").rename(columns={"country": "name"})
    return {
        str(name): replace(_tabulate(own), group=_tabulate(cells))
        for cells in (british, others)
        for name, own in cells.groupby("name")
    }


def _score_forecasts() -> pd.DataFrame:
    """Ten years ahead, from every fifth year that has twenty years of data behind it.

    A choice or an average is made from the earlier years alone, by a backtest within them.
    """
    models, rows = [TrendModel(method=name) for name in MODELS], []
    for name, population in _read_populations().items():
        for origin in np.arange(population.years[-1] - HORIZON, population.years[19], -5):
            choice = choose_trend(models, population.cut_after(origin), "average")
            fits = {n: c.fit for n, c in enumerate(choice.comparison.candidates) if c.fit}
            ways = {models[number].name: {number: 1.0} for number in fits}
            ways["chosen by BIC"] = {min(fits, key=lambda number: fits[number].bic): 1.0}
            ways["chosen by backtest"] = {choice.comparison.chosen: 1.0}
            ways["average"] = choice.weights
            for way, weights in ways.items():
                trend = Trend(
                    forecasts=tuple(fits[number].forecast for number in weights),
                    weights=tuple(weights.values()),
                    last_year=origin + HORIZON,
                )
                score = score_forecast(trend, population.cut_after(origin + HORIZON), origin)
                rows.append({"population": name, "way": way} | vars(score))
    return pd.DataFrame(rows)


def _compare_forecasts() -> Iterator[Comparison]:
    """Each population counts once, however many forecasts it gives."""
    scores = _score_forecasts()
    by_population = scores.groupby(["way", "population"])[["error", "bias", "cover"]].mean()
    means = by_population.groupby("way").mean().sort_values("error")
    best = means.loc[list(MODELS), "error"].idxmin()
    for way, mean in means.iterrows():
        each = ", ".join(f"{name} {e:.1%}" for name, e in by_population.loc[way, "error"].items())
        measured = (
            f"error {mean['error']:.1%} ({each}); bias {mean['bias']:+.1%}; cover "
            f"{mean['cover']:.0%}; {scores['way'].eq(way).sum()} forecasts"
        )
        work = f"{way}: ten-year forecasts at ages 55-89"
        if way == "average":
            wins = by_population.loc[way, "error"] < by_population.loc[best, "error"]
            peer, target = f"The best single model, {best}", "less error in most populations"
            yield Comparison(work, peer, measured, target, wins.mean() > 0.5)
        else:
            yield Comparison(work, "None", measured, "none", True)
