"""The accuracy of `auto` on portfolios simulated from curves that it did not learn from.

A class is a family of curves, or a number of deaths. The error of a fit is the root mean square
error of log mu over the ages, and a class's ratio is to whichever peer has the lower mean error
in it. Run this file to see every family at every size: `python benchmarks/bench_auto.py 60`.
"""

import sys
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from harness import Comparison, has_r
from portfolios import Portfolio, fit_with_gam, simulate_portfolios

from gradua.errors import FitError
from gradua.transforms.arrays import Array
from gradua.transforms.graduation.auto import Auto
from gradua.transforms.graduation.fitting import fit_method
from gradua.transforms.graduation.freedom import allow_for_estimated_variance
from gradua.transforms.graduation.method import Method
from gradua.transforms.graduation.penalised.whittaker import Whittaker
from gradua.transforms.graduation.smoothers.dynamic import Dynamic
from gradua.transforms.variation import Z_95

REPEATS, DUPLICATE_REPEATS = 40, 8
UNSEEN = ["national", "insured", "observed", "other", "unfamiliar"]
"""The families that are not drawn from a generator used in training."""


def compare(folder: Path) -> Iterator[Comparison]:
    scores = measure(folder, REPEATS)
    complete = "gam" in scores["error"]
    peer = "the better of mgcv::gam (REML, k = 20) and Whittaker-Henderson (REML)"
    peer = peer if complete else "Whittaker-Henderson alone: mgcv is missing"
    cells = compute_error_ratios(scores, ["family", "size"])
    overall = np.exp(np.log(cells).mean())
    unseen = np.exp(np.log(cells[UNSEEN]).mean())
    families, sizes = (
        compute_error_ratios(scores, ["family"]),
        compute_error_ratios(scores, ["size"]),
    )
    cover = scores["cover"].mean()
    others = ", ".join(f"{name} {share:.1%}" for name, share in cover.drop("auto").items())
    for work, measured, target, met in (
        (
            f"error in log mu, over {len(scores):,} portfolios",
            f"{overall:.2f}",
            "at most 0.9",
            overall <= 0.9,
        ),
        (
            "the same, on real tables and forms that training never saw",
            f"{unseen:.2f}",
            "at most 0.9",
            unseen <= 0.9,
        ),
        (
            "error in its worst family of curves",
            f"{families.max():.2f} ({families.idxmax()})",
            "at most 1.05",
            families.max() <= 1.05,
        ),
        (
            "error at its worst size",
            f"{sizes.max():.2f} ({sizes.idxmax():,} deaths)",
            "at most 1.05",
            sizes.max() <= 1.05,
        ),
        (
            f"error in its worst family at one size ({REPEATS} portfolios each)",
            f"{cells.max():.2f}; {(cells > 1.05).sum()} of {len(cells)} are over 1.05",
            "at most 1.05",
            cells.max() <= 1.05,
        ),
        (
            "cover of 95% bands",
            f"{cover['auto']:.1%} ({others})",
            "93% to 97%",
            0.93 <= cover["auto"] <= 0.97,
        ),
    ):
        yield Comparison(f"auto: {work}", peer, measured, target, bool(met) if complete else None)
    yield from _measure_cover_under_duplicates()


def _measure_cover_under_duplicates() -> Iterator[Comparison]:
    """Events vary two or four times as much as Poisson's, and the factor is estimated."""
    random, covers = np.random.default_rng(1), {Auto(): [], Dynamic(): []}
    for portfolio in simulate_portfolios(DUPLICATE_REPEATS, held_out=True):
        experience, factor = portfolio.experience, random.choice([2, 4])
        expected = experience.exposure_years * np.exp(portfolio.log_mu)
        events = random.negative_binomial(expected / (factor - 1) + 1e-12, 1 / factor)
        for method, found in covers.items():
            with suppress(FitError):
                fit = fit_method(
                    replace(experience, events=events * 1.0), method, estimate_variance=True
                )
                curve = allow_for_estimated_variance(fit).graduation.curve
                mu, se = curve.mu(experience.parts), curve.se(experience.parts)
                found.append(np.mean(np.abs(np.log(mu) - portfolio.log_mu) < Z_95 * se / mu))
    for method, found in covers.items():
        work = f"{method.name}: cover under an estimated variance factor"
        measured = f"{np.mean(found):.1%} of {len(found)} portfolios"
        yield Comparison(work, "None", measured, "93% to 97%", bool(0.93 <= np.mean(found) <= 0.97))


def measure(folder: Path, repeats: int) -> pd.DataFrame:
    """A row for each portfolio, with each method's error and the cover of its band."""
    sample = list(simulate_portfolios(repeats, held_out=True))
    fits = {
        "auto": [_fit(Auto(), portfolio) for portfolio in sample],
        "whittaker": [_fit(Whittaker(free_infant=False), portfolio) for portfolio in sample],
    }
    if has_r("mgcv"):
        fits["gam"] = fit_with_gam([portfolio.experience for portfolio in sample], folder, 20)[0]
    scores = {}
    for name, found in fits.items():
        misses = [(log_mu - p.log_mu, se) for p, (log_mu, se) in zip(sample, found, strict=True)]
        scores["error", name] = [np.sqrt(np.mean(miss**2)) for miss, _ in misses]
        scores["cover", name] = [np.mean(np.abs(miss) < Z_95 * se) for miss, se in misses]
    classes = [(portfolio.family, portfolio.size) for portfolio in sample]
    return pd.DataFrame(scores, pd.MultiIndex.from_tuples(classes, names=["family", "size"]))


def compute_error_ratios(scores: pd.DataFrame, by: list[str]) -> pd.Series:
    """Sizes differ a hundredfold in error, so their means are combined geometrically."""
    means = np.log(scores["error"].groupby(["family", "size"]).mean()).groupby(by).mean()
    return np.exp(means["auto"] - means.drop(columns="auto").min(axis=1))


def _fit(method: Method, portfolio: Portfolio) -> Array:
    curve, at = method.graduate(portfolio.experience).curve, portfolio.experience.parts
    return np.array([np.log(curve.mu(at)), curve.se(at) / curve.mu(at)])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        found = measure(Path(scratch), int(sys.argv[1]) if sys.argv[1:] else REPEATS)
    cells = compute_error_ratios(found, ["family", "size"])
    print(cells.unstack().assign(all=compute_error_ratios(found, ["family"])).round(2))
    print(
        f"Overall: {np.exp(np.log(cells).mean()):.3f}",
        compute_error_ratios(found, ["size"]).round(2),
        sep="\n",
    )
    print(
        found["cover"].groupby("family").mean().round(3), found["cover"].mean().round(3), sep="\n"
    )
