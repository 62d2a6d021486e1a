"""How often the checks of sense speak on sound portfolios, and on the same ones with a slip."""

from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from harness import Comparison

import gradua

SOUND, WITH_A_SLIP = 400, 60
TOPICS = {
    *("events_out_of_proportion", "events_by_year", "events_by_segment", "identical_files"),
    *("select_jump", "total_not_reproduced", "negative_reserve"),
}
STUDY = {
    "sources": {"deaths": {"by": ["group"]}},
    "rates": {"mortality": {"source": "deaths", "ages": "50-90"}},
}
Slip = Callable[[pd.DataFrame], pd.DataFrame]


def simulate_portfolio(random: np.random.Generator, least_deaths: float) -> pd.DataFrame:
    """One to six groups over 3 to 15 years, with a trend, noisy years and perhaps a pandemic."""
    groups, years = random.integers(1, 7), random.integers(3, 16)
    first_age = random.choice([20, 40, 50])
    axes = {"group": range(groups), "year": range(2024 - years, 2024), "age": range(first_age, 96)}
    cells = pd.MultiIndex.from_product(axes.values(), names=list(axes)).to_frame(index=False)
    by_year = random.normal(0, 0.025, years) - random.uniform(0, 0.03) * np.arange(years)
    by_year[random.integers(years)] += np.log(1.2) * (random.random() < 0.3)
    level = (
        by_year[cells["year"] - cells["year"].min()] + random.normal(0, 0.3, groups)[cells.group]
    )
    mu = random.lognormal(0, 0.4) * np.exp(level) * (3e-4 + 2e-5 * np.exp(0.098 * cells["age"]))
    lives = random.lognormal(0, 0.7, groups)[cells.group] * np.exp(-(((cells.age - 62) / 20) ** 2))
    lives *= 10 ** random.uniform(np.log10(least_deaths), 6) / (lives * mu).sum()
    return cells.assign(exposure=lives, deaths=random.poisson(lives * mu))


def cut_last_year(share: float) -> Slip:
    return lambda cells: cells.assign(
        deaths=cells["deaths"].mask(cells["year"] == 2023, lambda deaths: deaths * share)
    )


SLIPS: dict[str, Slip] = {
    "exposure in thousands": lambda cells: cells.assign(exposure=cells["exposure"] / 1000),
    "a last year with no deaths": cut_last_year(0),
    "a last year half reported": cut_last_year(0.5),
    "a last year three quarters reported": cut_last_year(0.75),
}


def draws_a_caution(cells: pd.DataFrame, study: dict) -> bool:
    topics = gradua.check(study, "absent.duckdb", data={"deaths": cells})["notes"]["topic"]
    return bool(topics.isin(TOPICS).any())


def compare(folder: Path) -> Iterator[Comparison]:
    random = np.random.default_rng(2024)
    alarms = sum(draws_a_caution(simulate_portfolio(random, 500), STUDY) for _ in range(SOUND))
    work = "False alarms, on portfolios of 500 to a million deaths"
    yield Comparison(work, "none", f"{alarms} of {SOUND}", "under 1 in 20", alarms < SOUND / 20)
    for name, slip in SLIPS.items():
        portfolios = (slip(simulate_portfolio(random, 5000)) for _ in range(WITH_A_SLIP))
        found = sum(draws_a_caution(cells, {"sources": STUDY["sources"]}) for cells in portfolios)
        work = f"Found, from 5,000 deaths up: {name}"
        yield Comparison(work, "none", f"{found} of {WITH_A_SLIP}", "none", True)
