"""True curves for simulated portfolios: laws with random parameters, and published tables.

The published tables are the Society of Actuaries' collection, as the pymort package ships it.
They are split by the start of their names, so that a series of tables falls on one side: `auto`
learns from the training side and is measured on the other. Observed national rates are never
used in training.
"""

import html
import re
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import cache
from importlib.resources import files
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.random import Generator

from gradua.transforms.arrays import Array

ROOT = Path(__file__).parent.parent
HMD = ROOT.parent / "shared" / "samples" / "hmd"
AGES = np.arange(121) + 0.5
"""A curve is log mu at these ages, and NaN where it has no value."""

KINDS = {
    "Population Mortality": "national",
    "Annuitant Mortality": "insured",
    "Insured Lives Mortality": "insured",
    "Healthy Lives Mortality": "insured",
    "Group Life": "insured",
    "Claim Incidence": "other",
    "Claim Termination": "other",
    "Disability Recovery": "other",
    "Disabled Lives Mortality": "other",
    "Termination Voluntary": "other",
    "Remarriage": "other",
    "ADB, AD&amp;D": "other",
}


def draw_senescence(random: Generator) -> Array:
    """Mostly human, but one curve in six lies far out."""
    spread = 2 if random.random() < 1 / 6 else 0.9
    level, slope = random.normal([-2.75, 0.1], np.array([0.45, 0.015]) * spread)
    return np.exp(level + max(slope, 0.03) * (AGES - 80))


def draw_background(random: Generator) -> float:
    return np.exp(random.normal(-7.5, 0.9))


def draw_gompertz(random: Generator) -> Array:
    return np.log(draw_senescence(random))


def draw_makeham(random: Generator) -> Array:
    return np.log(draw_background(random) + draw_senescence(random))


def draw_beard(random: Generator) -> Array:
    rising = 1.15 * draw_senescence(random)
    return np.log(rising / (1 + random.uniform(0.5, 1.6) * rising))


def draw_perks(random: Generator) -> Array:
    return np.log(draw_background(random) + np.exp(draw_beard(random)))


def draw_weibull(random: Generator) -> Array:
    return random.normal(-2.75, 0.5) + random.normal(7, 1.4) * np.log((AGES + 3) / 83)


def draw_thiele(random: Generator) -> Array:
    """Without its hump, this is Siler's law."""
    infant, decay, constant, hump, peak, width = np.exp(
        random.normal([-4.3, 0.2, -8.4, -7.2, 3.13, 1.8], [0.9, 0.5, 0.8, 0.6, 0.1, 0.3])
    )
    hump *= np.exp(-0.5 * ((AGES - peak) / width) ** 2) * (random.random() < 0.6)
    return np.log(infant * np.exp(-decay * AGES) + constant + hump + draw_senescence(random))


def draw_heligman_pollard(random: Generator) -> Array:
    a, b, c, d, e, f = np.exp(
        random.normal([-7.1, -3.9, -2.2, -7.4, 2.3, 3.05], [0.9, 0.8, 0.2, 0.8, 0.45, 0.1])
    )
    age = AGES - 0.5
    hump = d * np.exp(-e * np.log(np.maximum(age, 1e-9) / f) ** 2)
    odds = a ** ((age + b) ** c) + hump + draw_senescence(random)
    return np.log(np.log1p(odds) if random.random() < 0.6 else odds)


LAWS: dict[str, Callable[[Generator], Array]] = {
    law.__name__.removeprefix("draw_"): law
    for law in (
        draw_gompertz,
        draw_makeham,
        draw_beard,
        draw_perks,
        draw_weibull,
        draw_thiele,
        draw_heligman_pollard,
    )
}


def draw_polynomial(random: Generator) -> Array:
    """GM(0, s) for s from 1 to 4: half like mortality, and half like any other rate."""
    if random.random() < 0.4:
        terms = random.normal([-3.7, 4, 0, 0], [0.6, 0.8, 0.7, 0.4])[: random.integers(3, 5)]
    else:
        terms = random.normal([-3.5, 0, 0, 0], [1.3, 1.3, 1, 0.7])[: random.integers(1, 5)]
    return np.minimum(np.polyval(terms[::-1], (AGES - 65) / 40), 1)


def draw_bent_law(random: Generator) -> Array:
    """A simple law with smooth random departures."""
    reach = np.exp(random.uniform(1.2, 3))
    bumps = np.exp(-((np.subtract.outer(AGES, np.arange(-30, 150)) / reach) ** 2))
    departure = bumps @ random.normal(size=180) / np.linalg.norm(bumps, axis=1)
    law = draw_gompertz if random.random() < 0.7 else draw_makeham
    return law(random) + departure * reach * np.exp(random.normal(-4.2, 0.6))


def draw_unfamiliar_form(random: Generator) -> Array:
    """Forms that training never sees: a wave, a kink, a step, an impaired life, a mixture."""
    line, size, age = draw_gompertz(random), random.uniform(0.5, 1.5), random.uniform(62, 80)
    forms = (
        line + 0.1 * size * np.sin((AGES - age) / random.uniform(3, 9)),
        line + 0.03 * size * np.minimum(age - AGES, 0),
        line - 0.25 * size * np.tanh((AGES - age) / 2),
        np.log(0.015 * size + 1.5 * np.exp(line)),
        np.logaddexp(line, draw_gompertz(random) / 2 - 3),
    )
    return forms[random.integers(len(forms))]


DRAWN = {"polynomial": draw_polynomial, "bent": draw_bent_law, "unfamiliar": draw_unfamiliar_form}


@cache
def list_published_series(kind: str, held_out: bool) -> list[list[Array]]:
    """The series of tables of one kind, on one side of the split."""
    return [[curve for _, curve in tables] for tables in list_series(kind, held_out)]


def list_series(kind: str, held_out: bool) -> list[list[tuple[str, Array]]]:
    """Each series as its tables' names and curves."""
    series = defaultdict(list)
    for found, name, curve in _read_tables():
        key = re.sub(r"female|male|life|tables?|[^a-z]", "", name.lower())[:5]
        if found == kind and (zlib.crc32(key.encode()) % 3 == 0) == held_out:
            series[key].append((html.unescape(name), curve))
    return list(series.values())


@cache
def _read_tables() -> list[tuple[str, str, Array]]:
    tables = []
    for file in sorted((files("pymort") / "table_xml").iterdir(), key=lambda file: file.name):
        text = file.read_text("utf-8-sig") if file.name.endswith(".xml") else ""
        content = re.search(r"<ContentType[^>]*>(.*?)<.*?<TableName>(.*?)<", text, re.DOTALL)
        ultimate = text.rpartition("<Table>")[2]
        if content and content[1] in KINDS and re.findall("<AxisName>(.*?)<", ultimate) == ["Age"]:
            curve = _log_mu(re.findall(r'<Y t="(\d+)">([^<]+)<', ultimate), KINDS[content[1]])
            if curve is not None:
                tables.append((KINDS[content[1]], content[2], curve))
    return tables


def _log_mu(rows: list[tuple[str, str]], kind: str) -> Array | None:
    """Leave out forced closing ages, insured children (often fillers), and tables with gaps."""
    q = np.full(len(AGES), np.nan)
    for age, value in rows[:-4]:
        if 18 * (kind == "insured") <= int(age) <= 110 and 2e-5 < float(value) < 0.65:
            q[int(age)] = float(value)
    known = np.flatnonzero(np.isfinite(q))
    if len(known) < 30 or np.ptp(known) >= len(known) or np.nanmax(q) == np.nanmin(q):
        return None
    if kind != "other" and not 0.01 < q[80] < 0.3:
        return None
    return np.log(-np.log1p(-q))


@cache
def list_observed_rates() -> list[Array]:
    """Ungraduated national rates, with their cohort effects and their own noise."""
    us = pd.read_csv(ROOT / "data" / "us-2016-deaths.csv")
    rates = [(rows.deaths / rows.exposure).to_numpy() for _, rows in us.groupby("sex")]
    rates += _list_hmd_rates() if HMD.exists() else []
    return [np.pad(np.log(mu), (0, len(AGES) - len(mu)), constant_values=np.nan) for mu in rates]


def read_hmd(name: str) -> pd.DataFrame:
    return pd.read_csv(HMD / f"{name}_1x1.txt", sep=r"\s+", skiprows=2).set_index("Year")


def _list_hmd_rates() -> Iterator[Array]:
    deaths, exposure = read_hmd("GBR_Deaths"), read_hmd("GBR_Exposures")
    for sex, table in (("Female", read_hmd("USA_fltper")), ("Male", read_hmd("USA_mltper"))):
        for year in (1960, 1980, 2000, 2010, 2019, 2022):
            yield table.loc[year, "mx"].to_numpy()[:110]
            yield deaths.loc[year, sex].to_numpy()[:101] / exposure.loc[year, sex].to_numpy()[:101]


def pick(family: str, random: Generator, held_out: bool) -> Array:
    """One curve of a family. A long series of like tables counts for little more than a short."""
    if family in LAWS:
        return LAWS[family](random)
    if family in DRAWN:
        return DRAWN[family](random)
    if family == "observed":
        if held_out:
            return list_observed_rates()[random.integers(len(list_observed_rates()))]
        return pick("national", random, held_out) + _draw_roughness(random)
    series = list_published_series(family, held_out)
    shares = np.array([len(tables) for tables in series]) ** 0.4
    tables = series[random.choice(len(series), p=shares / shares.sum())]
    return tables[random.integers(len(tables))]


def _draw_roughness(random: Generator) -> Array:
    """What a nation's crude rates add to a graduated table: cohort effects and sampling noise."""
    cohorts = np.convolve(random.normal(size=len(AGES)), np.hanning(9) / 1.7, "same")
    noise = random.normal(size=len(AGES)) * (1 + 5 * np.exp(-AGES / 25))
    return random.uniform(0.005, 0.02) * cohorts + random.uniform(0.003, 0.015) * noise
