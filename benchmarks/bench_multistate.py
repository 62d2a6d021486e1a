"""One-year matrices against a loop over scipy's solver, and semi-Markov against Markov."""

import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from harness import Comparison, time_best_call
from scipy.integrate import solve_ivp

from gradua.transforms.arrays import Array
from gradua.transforms.formulas import Formula
from gradua.transforms.multistate.cohorts import Start, follow
from gradua.transforms.multistate.continuous import ContinuousModel
from gradua.transforms.multistate.from_rates import build_continuous_model
from gradua.transforms.multistate.lives import Lives
from gradua.transforms.rates.given import GivenRate

AGES = np.arange(10.0, 110.0)
SEGMENTS = 200
SAMPLED = 10
STATES = ("well", "moderate", "severe", "total", "dead")
# State left, state reached, and a, b, c in the intensity a + b exp(c age).
MOVES = np.array(
    [
        (0, 1, 4e-4, 2e-5, 0.085),
        (0, 2, 1e-4, 4e-6, 0.095),
        (0, 3, 5e-5, 1e-6, 0.105),
        (0, 4, 5e-4, 3e-5, 0.088),
        (1, 0, 0.05, 0.4, -0.02),
        (1, 2, 0.01, 4e-4, 0.065),
        (1, 4, 2e-3, 6e-5, 0.085),
        (2, 1, 0.02, 0.2, -0.02),
        (2, 3, 0.02, 6e-4, 0.065),
        (2, 4, 0.01, 1e-4, 0.083),
        (3, 4, 0.04, 3e-4, 0.076),
    ]
)
SICKNESS = {
    ("active", "sick"): "exp(-1.798 + 0.080844 * age - 0.002686 * age**2 + 0.000025 * age**3)",
    ("active", "dead"): "0.0005 + 10**(0.038 * age - 4.12)",
    ("sick", "active"): "(51.0578 - 2.686334 * (1 + 1.41934 * max(4 - 52.18 * duration, 0))"
    " * sqrt(duration) * (age - duration - 50)) * exp(-4.914 * sqrt(duration))",
    ("sick", "dead"): "0.05 * exp(-duration) + 10**(0.038 * age - 4.12)",
}


def compare(folder: Path) -> Iterator[Comparison]:
    yield _compare_markov("RK45")
    yield _compare_markov("DOP853")
    yield _compare_semi_markov()


def _build_model(formulas: dict[tuple[str, str], str]) -> ContinuousModel:
    rates = {move: GivenRate.of("rate", Formula(text), "mu") for move, text in formulas.items()}
    return build_continuous_model("benchmark", rates)


def _build_segment(factor: float) -> ContinuousModel:
    return _build_model(
        {
            (STATES[int(j)], STATES[int(k)]): f"{a} + {b * factor} * exp({c} * age)"
            for j, k, a, b, c in MOVES
        }
    )


def _solve_by_scipy(factor: float, method: str, tolerance: float) -> Array:
    """With the intensities written in numpy. RK45 is scipy's default, and DOP853 its quickest."""
    left, reached = MOVES[:, :2].astype(int).T
    pattern = np.eye(5)[left][:, :, None] * (np.eye(5)[reached] - np.eye(5)[left])[:, None, :]
    pattern, a, b, c = pattern.reshape(-1, 25), MOVES[:, 2], MOVES[:, 3] * factor, MOVES[:, 4]

    def slope(age: float, p: Array) -> Array:
        return (p.reshape(5, 5) @ ((a + b * np.exp(c * age)) @ pattern).reshape(5, 5)).ravel()

    start = np.eye(5).ravel()
    ends = [
        solve_ivp(slope, (x, x + 1), start, method, rtol=tolerance, atol=tolerance) for x in AGES
    ]
    return np.array([end.y[:, -1].reshape(5, 5) for end in ends])


def _compare_markov(method: str) -> Comparison:
    factors = np.linspace(0.6, 1.6, SEGMENTS)
    models, lives = [_build_segment(factor) for factor in factors], Lives.of(AGES)
    seconds = time_best_call(lambda: [model.matrix(lives) for model in models])
    exact = _solve_by_scipy(factors[-1], "DOP853", 1e-13)
    error = max(np.abs(models[-1].matrix(lives) - exact).max(), 1e-12)
    sample = factors[::SAMPLED]

    def ratio_at(accuracy: float) -> tuple[float, Array]:
        """The peer takes the loosest tolerance at which it is that accurate."""
        tolerance = next(
            tried
            for tried in 10.0 ** -np.arange(6, 14)
            if np.abs(_solve_by_scipy(factors[-1], method, tried) - exact).max() <= accuracy
        )
        start = time.perf_counter()
        theirs = np.array([_solve_by_scipy(factor, method, tolerance) for factor in sample])
        return (time.perf_counter() - start) * SEGMENTS / len(sample) / seconds, theirs

    ratio, theirs = ratio_at(error)
    ours = np.array([model.matrix(lives) for model in models[::SAMPLED]])
    return Comparison(
        f"One-year matrices of five states, {len(AGES)} ages x {SEGMENTS} segments",
        f"a loop over solve_ivp with {method}, timed on one segment in {SAMPLED}",
        f"{ratio:.0f} times as fast ({seconds:.2f} s), both within {error:.0e}; "
        f"{ratio_at(1e-8)[0]:.0f} times if the peer holds only 1e-8",
        "at least 30 times as fast, at equal accuracy",
        bool(ratio >= 30 and np.abs(ours - theirs).max() < 1e-10),
    )


def _compare_semi_markov() -> Comparison:
    lives, starts = Lives.of(np.arange(20, 65)), [Start(0), Start(1)]
    semi = _build_model(SICKNESS)
    markov = _build_model(
        {move: text.replace("duration", "0.5") for move, text in SICKNESS.items()}
    )

    def table(times: Array) -> Array:
        return follow(semi, lives, times, starts).occupancy([0, 1])[..., -1, :]

    year = np.array([0.0, 1.0])
    seconds = time_best_call(lambda: table(year), repeats=7)
    ratio = seconds / time_best_call(lambda: markov.matrix(lives), repeats=7)
    error = np.abs(table(year) - table(np.linspace(0, 1, 41))).max()
    return Comparison(
        "Semi-Markov one-year table, entry ages 20 to 64",
        "the same model with duration fixed at half a year",
        f"{ratio:.0f} times the cost ({seconds:.3f} s), within {error:.0e} of a far finer grid",
        "under 100 times the cost, to 1e-5",
        bool(ratio < 100 and error < 1e-5),
    )
