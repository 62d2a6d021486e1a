"""Choose smoothing parameters by restricted maximum likelihood (Wood, 2011)."""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from itertools import combinations

import numpy as np

from ...arrays import Array
from ...numerics.scoring import ScoringStep, Trial, minimise_by_scoring, search_along_step
from .regression import PenalisedFit, PenalisedRegression

NUDGE = 0.1
"""The step of the finite differences, in log smoothing."""
LONGEST_MOVE = 3.0
MOST_MOVES = 40
SEARCH_TOLERANCE = 1e-3
"""In log mu. The error that it leaves in the criterion is far smaller."""


def fit_penalised(
    problem: PenalisedRegression, smoothing: Sequence[float] | None, least: float = 0
) -> PenalisedFit:
    """The exact fit with the given smoothing, or else with the best that is at least `least`."""
    if smoothing:
        return problem.solve(problem.check_smoothing(smoothing))
    best = _choose_smoothing(problem, least)
    return problem.solve(best.smoothing, best)


def _choose_smoothing(problem: PenalisedRegression, least: float) -> PenalisedFit:
    """Scan from stiff to supple, then refine the best by Newton's method on log smoothing."""
    low, high = np.log(np.maximum(problem.find_smoothing_limits(), least))
    near = _scan_smoothing(problem, low, high)

    def evaluate(log_smoothing: Array) -> Trial[PenalisedFit]:
        return _try_smoothing(problem, near, log_smoothing)

    def propose(trial: Trial[PenalisedFit]) -> ScoringStep:
        nonlocal near
        near = trial.detail
        move, gain = _compute_newton_move(problem, near, low, high)
        # On a large surface each move is costly, and the last of them change little.
        enough = 1e-4 + (problem.tensor.size / 1500) ** 2
        return ScoringStep(move, gain <= 1e-6, gain < enough, fallbacks=_shorten_move(move))

    return minimise_by_scoring(
        evaluate, propose, _score_fit(problem, near), MOST_MOVES
    ).trial.detail


def _scan_smoothing(problem: PenalisedRegression, low: Array, high: Array) -> PenalisedFit:
    """The criterion can have two minima, so the scan goes on well past the first."""
    found: list[tuple[float, PenalisedFit]] = []
    for share in np.linspace(1, 0, 14) if len(low) == 1 else np.linspace(0.7, 0, 6):
        with suppress(np.linalg.LinAlgError):
            smoothing = np.exp(low + share * (high - low))
            solution = problem.solve(smoothing, found[-1][1] if found else None, SEARCH_TOLERANCE)
            found.append((problem.compute_reml(solution), solution))
            if found[-1][0] > min(score for score, _ in found) + 20:
                break
    if not found:
        raise np.linalg.LinAlgError
    scores = [score for score, _ in found]
    place = scores.index(min(scores))
    best = found[place][1]
    if 0 < place < len(found) - 1:
        # The lowest point of a parabola through the best and its neighbours saves Newton steps.
        before, after = scores[place - 1] - scores[place], scores[place + 1] - scores[place]
        stride = np.log(found[place + 1][1].smoothing / best.smoothing)
        move = stride * (before - after) / (before + after) / 2
        step = ScoringStep(move, fallbacks=_shorten_move(move))
        evaluate = partial(_try_smoothing, problem, best)
        if vertex := search_along_step(evaluate, _score_fit(problem, best), step):
            return vertex.detail
    return problem.solve(best.smoothing, best, SEARCH_TOLERANCE / 100)


def _compute_newton_move(
    problem: PenalisedRegression, at: PenalisedFit, low: Array, high: Array
) -> tuple[Array, float]:
    """The move in log smoothing, and the fall in the criterion that its slope promises."""
    centre, nudges = problem.compute_reml(at), NUDGE * np.eye(len(low))

    def measure_rise(nudge: Array) -> float:
        nudged = problem.solve(at.smoothing * np.exp(nudge), at, SEARCH_TOLERANCE)
        return problem.compute_reml(nudged) - centre

    up, down = np.array([(measure_rise(nudge), measure_rise(-nudge)) for nudge in nudges]).T
    slope, curvature = (up - down) / (2 * NUDGE), np.diag(up + down) / NUDGE**2
    for i, j in combinations(range(len(low)), 2):
        both = measure_rise(nudges[i] + nudges[j])
        curvature[i, j] = curvature[j, i] = (both - up[i] - up[j]) / NUDGE**2
    here = np.log(at.smoothing)
    free = np.where(slope > 0, here > low + 1e-6, here < high - 1e-6)
    values, vectors = np.linalg.eigh(curvature * np.outer(free, free))
    along = (slope * free) @ vectors / np.maximum(np.abs(values), 1e-6)
    move = np.clip(here - vectors @ np.clip(along, -LONGEST_MOVE, LONGEST_MOVE), low, high) - here
    return move, float(-slope @ move)


def _try_smoothing(
    problem: PenalisedRegression, near: PenalisedFit, log_smoothing: Array
) -> Trial[PenalisedFit]:
    try:
        fit = problem.solve(np.exp(log_smoothing), near, SEARCH_TOLERANCE / 100)
    except np.linalg.LinAlgError:
        return Trial(log_smoothing, np.inf, near)
    return _score_fit(problem, fit)


def _score_fit(problem: PenalisedRegression, fit: PenalisedFit) -> Trial[PenalisedFit]:
    return Trial(np.log(fit.smoothing), problem.compute_reml(fit), fit)


def _shorten_move(move: Array) -> tuple[Array, Array]:
    """Each try is a whole fit, so there are fewer than halving would make."""
    return 0.4 * move, 0.1 * move
