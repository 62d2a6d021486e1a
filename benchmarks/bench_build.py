"""Whole commands: start-up, a build's cost over its fits, and its growth with segments."""

import os
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from harness import GRADUA, Comparison, Run, run, time_best_call, time_side_by_side

import gradua
from gradua.transforms.graduation.experience import Experience
from gradua.transforms.graduation.fitting import fit_method
from gradua.transforms.graduation.registry import load_method

AGES = np.arange(100)
EMPTY_FLOW = [sys.executable, "-c", "from prefect import flow; flow(lambda: None)()"]
_STUDY = (
    '[sources.s]\npath = "{0}.csv"\nby = ["area"]\n[rates.r]\nsource = "s"\nlife_table = true\n'
)


def compare(folder: Path) -> Iterator[Comparison]:
    os.environ.pop("PREFECT_API_URL", None)
    os.environ |= {"PREFECT_HOME": str(folder / "prefect"), "DO_NOT_TRACK": "1"}
    os.environ["PREFECT_SERVER_ANALYTICS_ENABLED"] = "false"
    run([*GRADUA, "init", "--example", "cmi_deaths"], folder)
    run([*GRADUA, "build", "cmi_deaths.toml"], folder)
    yield from _start_up(folder)
    yield from _compare_segments(folder)
    yield _compare_workers(folder)


def _start_up(folder: Path) -> Iterator[Comparison]:
    for work, arguments, libraries, most in (
        ("`gradua sql`", ["sql", "select count(*) from rates"], "pandas, duckdb", 1.5),
        ("An unchanged `build`", ["build", "cmi_deaths.toml"], "pandas, duckdb", 1.5),
        (
            "`check` of the CMI study",
            ["check", "cmi_deaths.toml"],
            "numpy, scipy.stats, pandas, duckdb",
            1.3,
        ),
    ):
        imports = [sys.executable, "-c", f"import {libraries}"]
        ours, peer = time_side_by_side([*GRADUA, *arguments], imports, folder, 7)
        measured = f"{ours / peer:.2f} times ({ours:.2f} s)"
        met = ours < most * peer
        yield Comparison(work, f"Importing {libraries}", measured, f"under {most}", met)
    forced = [*GRADUA, "build", "cmi_deaths.toml", "--force"]
    ours, empty = time_side_by_side(forced, EMPTY_FLOW, folder, 3)
    added = ours - empty
    peer = f"An empty Prefect flow ({empty:.1f} s)"
    yield Comparison("`build` of the CMI study", peer, f"{added:+.1f} s", "under 3 s", added < 3)


def write_portfolio(folder: Path, name: str, segments: int, keys: str = "") -> pd.DataFrame:
    generator = np.random.default_rng(segments)
    level = generator.lognormal(0, 0.2, (segments, 1))
    mu = level * (0.004 * np.exp(-2.0 * AGES) + 0.0003 + 2.5e-5 * np.exp(0.098 * (AGES + 0.5)))
    exposure = generator.uniform(2_000, 20_000, (segments, 1)) * np.exp(-np.cumsum(mu, axis=1))
    frame = pd.DataFrame(
        {
            "area": np.repeat([f"a{number}" for number in range(segments)], len(AGES)),
            "age": np.tile(AGES, segments),
            "exposure": exposure.round(2).ravel(),
            "deaths": generator.poisson(exposure * mu).ravel(),
        }
    )
    frame.to_csv(folder / f"{name}.csv", index=False)
    (folder / f"{name}.toml").write_text(_STUDY.format(name) + keys)
    return frame


def _build(folder: Path, name: str, *options: str) -> Run:
    warehouse = f"{name}{len(options)}.duckdb"
    return run([*GRADUA, "build", f"{name}.toml", "--warehouse", warehouse, *options], folder)


def _compare_segments(folder: Path) -> Iterator[Comparison]:
    cells = [
        (own["deaths"].to_numpy(), own["exposure"].to_numpy())
        for _, own in write_portfolio(folder, "thousand", 1_000).groupby("area")
    ]
    auto = load_method("auto")()
    fitting = time_best_call(
        lambda: [fit_method(Experience.by_age(AGES + 0.5, *c), auto) for c in cells], 2
    )
    forced = [*GRADUA, "build", "thousand.toml", "--force"]
    small, empty = time_side_by_side(forced, EMPTY_FLOW, folder, 3)
    ratio, peer = (
        small / (fitting + empty),
        f"Its fits ({fitting:.1f} s) and an empty flow ({empty:.1f} s)",
    )
    measured = f"{ratio:.2f} times ({small:.1f} s)"
    yield Comparison("`build` of 1,000 segments", peer, measured, "under 1.5", ratio < 1.5)
    write_portfolio(folder, "large", 10_000)
    large = _build(folder, "large")
    measured = (
        f"{large.seconds / small:.1f} times ({large.seconds:.0f} s); {large.peak_megabytes:,.0f} MB"
    )
    met = large.seconds < 11 * small and large.peak_megabytes < 2_000
    yield Comparison(
        "`build` of 10,000 segments", "1,000 segments", measured, "under 11; 2 GB", met
    )


def _compare_workers(folder: Path) -> Comparison:
    write_portfolio(
        folder,
        "heavy",
        1_000,
        'candidates = [{ method = "heligman_pollard" }, { method = "auto" }]',
    )
    serial, parallel = (
        _build(folder, "heavy").seconds,
        _build(folder, "heavy", "--workers", "2").seconds,
    )
    one, two = (gradua.open(folder / f"heavy{n}.duckdb").show("heavy.r")["q"] for n in (0, 2))
    np.testing.assert_allclose(one, two, rtol=1e-10)
    measured, met = f"{serial / parallel:.2f} times as fast", serial > 1.7 * parallel
    return Comparison(
        "`--workers 2` on 1,000 Heligman-Pollard fits",
        f"Serial ({serial:.0f} s)",
        measured,
        "1.7",
        met,
    )
