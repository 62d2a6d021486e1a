"""Learn a recipe for `auto` from the training side of the known curves.

    make recipe NUMBER=2

A released recipe never changes, since stored versions are verified with it.
"""

import json
import re
import sys
from dataclasses import replace
from importlib.metadata import version
from itertools import product
from pathlib import Path

import numpy as np
from known_curves import AGES, LAWS, list_series, pick
from numpy.random import Generator
from portfolios import Portfolio, simulate_portfolios
from scipy.optimize import minimize
from scipy.special import softmax

from gradua.transforms.arrays import Array
from gradua.transforms.graduation.auto.averaging import Averaging
from gradua.transforms.graduation.auto.priors import (
    GENERAL_SHAPES,
    Prior,
    Recipe,
    build_mixture,
    choose_mixture,
    evaluate_shape_basis,
)
from gradua.transforms.graduation.experience import Experience
from gradua.transforms.graduation.penalised.whittaker import Whittaker

RECIPES = Path(__file__).parents[1] / "transforms/graduation/auto"
BASIS = evaluate_shape_basis(AGES)
CLUSTERS = {
    "gompertz": 1,
    "makeham": 2,
    "beard": 1,
    "perks": 2,
    "weibull": 1,
    "thiele": 3,
    "heligman_pollard": 3,
    "national": 3,
    "insured": 3,
}
MOST_FACTORS = 14
PILOT = Prior("trend", (1.5, 1, 0.1), 1)
RATE_SHARES = {
    "gompertz": 3.5, "makeham": 1, "beard": 0.5, "perks": 0.5, "weibull": 0.3, "thiele": 0.4,
    "heligman_pollard": 0.8, "national": 2, "insured": 2, "observed": 1, "other": 1.5,
    "polynomial": 2.5, "bent": 1.5,
}  # fmt: skip
"""How much each family counts. Straight lines count for more than their share of real tables,
because a plain smoother is at its best on them, and `auto` should lose little there."""
RATIO_SHARES = {"ratio": 1, "other": 0.1}
LEAST_WEIGHT = 0.002
POWER = 6
RIDGE = 5e-5
"""See `reweigh_priors`. A higher power or a lighter ridge trades mean error for the worst cases."""
SHAPE_SEED, CURVES_PER_FAMILY = 1, 900
PORTFOLIO_SEED, REPEATS = 3, 70
RATE_PRIORS, RATIO_PRIORS = 72, 16
ABOUT = [
    "A recipe for `auto`, written by benchmarks/train_auto.py. Once released it never changes.",
    "The shapes summarise laws of mortality and tables in the Society of Actuaries' collection "
    "(mort.soa.org). Each is a mean and its ways of varying, in ten-thousandths.",
    "A prior is a shape, its broad, medium and fine departures, and its weight. The first prior "
    "gives the pilot curve.",
]


def learn_shapes(random: Generator) -> dict[str, Array]:
    shapes = {}
    for family, clusters in CLUSTERS.items():
        curves = np.array([pick(family, random, held_out=False) for _ in range(CURVES_PER_FAMILY)])
        for number, (mean, covariance) in enumerate(
            _fit_clusters(curves, clusters, family, random), 1
        ):
            shapes[f"{family}_{number}"] = np.r_[[mean], _extract_factors(covariance)].round(4)
    return shapes


def _fit_clusters(
    curves: Array, count: int, family: str, random: Generator
) -> list[tuple[Array, Array]]:
    """A mixture of normals by EM, which fills in the ages that a table lacks."""
    law = family in LAWS
    curves, repeats = np.unique(np.nan_to_num(curves), axis=0, return_counts=True)
    noise = 0.004 if law else 0.015 + 0.05 * np.exp(-AGES / 25) + 0.05 * (AGES > 97)
    weights = (curves != 0) / noise**2
    information = np.einsum("ai,na,aj->nij", BASIS, weights, BASIS, optimize=True)
    data = (weights * curves) @ BASIS
    start = _guess_normal(random)
    means, covariances, _ = _compute_posteriors(information, data, *start)
    key = means @ (BASIS[30] - BASIS[80])
    groups = np.searchsorted(np.quantile(key, np.arange(1, count) / count), key)
    shares, posteriors = np.eye(count)[groups].T * repeats, [(means, covariances)] * count
    for _ in range(6 if law else 15):
        normals = [
            _match_moments(share, *posterior, start[1], 0 if law else 0.01 * share.sum())
            for share, posterior in zip(shares, posteriors, strict=True)
        ]
        fitted = [_compute_posteriors(information, data, *normal) for normal in normals]
        posteriors = [fit[:2] for fit in fitted]
        shares = (
            softmax([fit[2] for fit in fitted] + np.log(shares.sum(axis=1))[:, None], 0) * repeats
        )
    return normals


def _guess_normal(random: Generator) -> tuple[Array, Array]:
    curves = [
        LAWS[law](random) for law in ("heligman_pollard",) * 3 + ("perks",) for _ in range(300)
    ]
    gaps = np.subtract.outer(AGES, AGES)
    project = np.linalg.pinv(BASIS)
    covariance = (
        np.cov(np.transpose(curves)) + 0.05 * np.exp(-((gaps / 12) ** 2)) + 1e-3 * (gaps == 0)
    )
    return project @ np.mean(curves, axis=0), project @ covariance @ project.T


def _compute_posteriors(
    information: Array, data: Array, mean: Array, covariance: Array
) -> tuple[Array, ...]:
    precision = np.linalg.inv(covariance + 1e-9 * np.eye(len(mean)))
    covariances, pull = np.linalg.inv(information + precision), data - information @ mean
    moves = np.einsum("nij,nj->ni", covariances, pull)
    volume = np.linalg.slogdet(covariances)[1] + np.linalg.slogdet(precision)[1]
    return (
        mean + moves,
        covariances,
        ((data + pull) @ mean + (pull * moves).sum(axis=1) + volume) / 2,
    )


def _match_moments(
    shares: Array, means: Array, covariances: Array, wide: Array, doubt: float
) -> tuple[Array, Array]:
    mean = shares @ means / shares.sum()
    scatter = np.tensordot(shares, covariances, 1) + ((means - mean).T * shares) @ (means - mean)
    return mean, (scatter + doubt * wide) / (shares.sum() + doubt)


def _extract_factors(covariance: Array) -> Array:
    """The main ways of varying, with room for a portfolio's own level and slope."""
    room = np.array([np.full(len(AGES), 0.4), 0.006 * (AGES - 80)])
    values, vectors = np.linalg.eigh(BASIS @ covariance @ BASIS.T + room.T @ room)
    kept = np.flatnonzero(values > 1e-4)[::-1][:MOST_FACTORS]
    return (np.linalg.pinv(BASIS) @ vectors[:, kept] * np.sqrt(values[kept])).T


def list_candidate_priors(shapes: list[str]) -> list[Prior]:
    """Every prior that may be chosen."""
    about_mortality = product((0, 0.1, 0.5), (0, 0.03, 0.1, 0.3), (0, 0.005, 0.015, 0.04))
    general = product((0, 0.15, 0.6, 2.5), (0, 0.03, 0.1, 0.3, 1), (0, 0.01, 0.03, 0.1, 0.3))
    pairs = [*product(about_mortality, shapes), *product(general, GENERAL_SHAPES)]
    return [PILOT, *(Prior(shape, sizes, 1) for sizes, shape in pairs)]


def measure_evidence(recipe: Recipe, experiences: list[Experience]) -> Array:
    """Portfolios by priors: log marginal likelihoods."""
    found = np.empty((len(experiences), len(recipe.priors)))
    grids = [(e.parts.age[0], len(e.events), e.events.sum()) for e in experiences]
    for row in sorted(range(len(grids)), key=grids.__getitem__):
        if build_mixture.cache_info().currsize > 4:
            build_mixture.cache_clear()
        experience = experiences[row]
        found[row] = (
            Averaging(experience, choose_mixture(recipe, experience)).screen_priors().log_evidence
        )
    return found


def choose_priors(log_evidence: Array, shares: Array, count: int) -> dict[int, float]:
    """Add the prior that helps most, until there are enough; weights are fitted by EM."""
    likelihood = np.exp(np.maximum(log_evidence - log_evidence.max(axis=1, keepdims=True), -30))
    chosen = [0]
    while True:
        weights = np.full(len(chosen), 1 / len(chosen))
        for _ in range(60):
            weights *= (shares / (likelihood[:, chosen] @ weights)) @ likelihood[:, chosen]
        if len(chosen) == count:
            return dict(zip(chosen, weights, strict=True))
        mixed = (likelihood[:, chosen] @ weights)[:, None]
        gains = shares @ np.log(mixed * (1 - 1 / count) + likelihood / count)
        gains[chosen] = -np.inf
        chosen = [*chosen, int(gains.argmax())]


def learn_priors(
    candidates: list[Prior],
    sample: list[Portfolio],
    log_evidence: Array,
    shares: dict[str, float],
    count: int,
) -> list[Prior]:
    rows = np.array([shares.get(portfolio.family, 0) for portfolio in sample])
    allowed = [
        i for i, p in enumerate(candidates) if "ratio" not in shares or p.shape in GENERAL_SHAPES
    ]
    weights = choose_priors(log_evidence[rows > 0][:, allowed], rows[rows > 0] / rows.sum(), count)
    return [
        replace(candidates[allowed[i]], weight=max(w, LEAST_WEIGHT)) for i, w in weights.items()
    ]


def reweigh_priors(recipe: Recipe, sample: list[Portfolio]) -> list[Prior]:
    """Move the weights so that losing to a plain smoother costs more than beating it gains.

    The loss is a power mean of a / (a + w), where a is the error of `auto` on a portfolio and w
    that of Whittaker-Henderson. A ridge holds each log weight near the one found by likelihood.
    """
    evidences, misses, plain = map(
        np.array, zip(*(_try_priors(recipe, p) for p in sample), strict=True)
    )
    shares = np.array([RATE_SHARES[portfolio.family] for portfolio in sample])

    def loss(moves: Array) -> tuple[float, Array]:
        weights = softmax(evidences + moves, axis=1)
        miss = np.einsum("nk,nka->na", weights, misses)
        errors = np.linalg.norm(miss, axis=1)
        costs = shares * (errors / (errors + plain)) ** POWER
        pulls = np.einsum("nka,na->nk", misses, miss) / errors[:, None] ** 2 - 1
        slope = (costs * plain / (errors + plain)) @ (weights * pulls) / costs.sum()
        return np.log(costs.sum()) / POWER + RIDGE * moves @ moves, slope + 2 * RIDGE * moves

    moves = minimize(loss, np.zeros(len(recipe.priors)), jac=True, tol=1e-6).x
    weights = softmax(np.log([prior.weight for prior in recipe.priors]) + moves)
    return [replace(p, weight=w) for p, w in zip(recipe.priors, weights, strict=True)]


def _try_priors(recipe: Recipe, portfolio: Portfolio) -> tuple[Array, Array, float]:
    """Each prior's log evidence and misses at 20 ages, and the length of a plain smoother's."""
    data, ages = portfolio.experience, np.arange(1, 40, 2) * len(portfolio.log_mu) // 40
    averaging = Averaging(data, choose_mixture(recipe, data))
    fits, plain = averaging.screen_priors(), Whittaker(free_infant=False).graduate(data).curve
    misses = fits.coefficients @ averaging.design[ages].T - portfolio.log_mu[ages]
    plain_misses = (np.log(plain.mu(data.parts)) - portfolio.log_mu)[ages]
    return fits.log_evidence, misses, float(np.linalg.norm(plain_misses))


def name_typical_tables(shapes: dict[str, Array]) -> dict[str, list[str]]:
    """For each shape learnt from published tables, a table from each of three near series."""
    typical = {}
    for shape, rows in shapes.items():
        if (kind := shape.rstrip("_0123456789")) not in LAWS:
            mean = BASIS @ rows[0]
            nearest = [
                min((np.nanmean((curve - mean) ** 2), name) for name, curve in tables)
                for tables in list_series(kind, held_out=False)
            ]
            typical[shape] = [" ".join(name.split()) for _, name in sorted(nearest)[:3]]
    return typical


def describe_inputs() -> dict[str, object]:
    """All that the training depends on, apart from its own code."""
    return {
        "published_tables": f"the training side of pymort {version('pymort')}",
        "shape_seed": SHAPE_SEED,
        "curves_per_family": CURVES_PER_FAMILY,
        "clusters": CLUSTERS,
        "most_factors": MOST_FACTORS,
        "portfolio_seed": PORTFOLIO_SEED,
        "portfolios_per_class": REPEATS,
        "rate_shares": RATE_SHARES,
        "ratio_shares": RATIO_SHARES,
        "least_weight": LEAST_WEIGHT,
        "power": POWER,
        "ridge": RIDGE,
    }


def format_recipe(shapes: dict[str, Array], priors: dict[str, list[Prior]]) -> str:
    """JSON, with each row of numbers on one line."""
    recipe = {"about": ABOUT, "inputs": describe_inputs()}
    recipe["typical_tables"] = name_typical_tables(shapes)
    recipe["shapes"] = {
        name: (rows * 1e4).round().astype(int).tolist() for name, rows in shapes.items()
    }
    for name, chosen in priors.items():
        recipe[name] = [
            [prior.shape, *(float(f"{value:.3g}") for value in (*prior.departures, prior.weight))]
            for prior in chosen
        ]
    text = json.dumps(recipe, indent=1)
    return re.sub(r"\[[^][]*\d\s*]", lambda row: json.dumps(json.loads(row[0])), text)


def main(number: str) -> None:
    if not number.isdigit():
        sys.exit("Give the new recipe a number, as in `make recipe NUMBER=2`.")
    if (path := RECIPES / f"recipe_{number}.json").exists():
        sys.exit(f"Recipe {number} exists, and a released recipe never changes. Take the next.")
    shapes = learn_shapes(np.random.default_rng(SHAPE_SEED))
    candidates, sample = (
        list_candidate_priors(list(shapes)),
        list(simulate_portfolios(REPEATS, held_out=False, seed=PORTFOLIO_SEED)),
    )
    found = measure_evidence(Recipe(shapes, tuple(candidates)), [p.experience for p in sample])
    likeliest = Recipe(
        shapes, tuple(learn_priors(candidates, sample, found, RATE_SHARES, RATE_PRIORS))
    )
    priors = {
        "rate_priors": reweigh_priors(likeliest, [p for p in sample if p.family in RATE_SHARES]),
        "ratio_priors": learn_priors(candidates, sample, found, RATIO_SHARES, RATIO_PRIORS),
    }
    path.write_text(format_recipe(shapes, priors) + "\n", "utf-8")
    print(f"Wrote {path}. Add {number} to the choices of `Auto.recipe` to use it.")


if __name__ == "__main__":
    main("".join(sys.argv[1:]))
