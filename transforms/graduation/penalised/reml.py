"""Choose smoothing parameters by restricted maximum likelihood (Wood, 2011)."""

from collections.abc import Sequence
from contextlib import suppress
from itertools import combinations

import numpy as np

from ...arrays import Array
from .problem import Problem, Solution

NUDGE = 0.1
"""The step of the finite differences, in log smoothing."""
LONGEST_MOVE = 3.0
MOST_MOVES = 40
SEARCH_TOLERANCE = 1e-3
"""In log mu. The error that it leaves in the criterion is far smaller."""


def solve(problem: Problem, smoothing: Sequence[float] | None, least: float = 0) -> Solution:
    """The exact fit with the given smoothing, or else with the best that is at least `least`."""
    if smoothing:
        return problem.solve(problem.checked(smoothing))
    best = _choose(problem, least)
    return problem.solve(best.smoothing, best)


def _choose(problem: Problem, least: float) -> Solution:
    """Scan from stiff to supple, then refine the best by Newton's method on log smoothing."""
    low, high = np.log(np.maximum(problem.smoothing_limits(), least))
    best = _scan(problem, low, high)
    for _ in range(MOST_MOVES):
        move, gain = _newton_move(problem, best, low, high)
        better = _along(problem, best, move) if gain > 1e-6 else None
        best = better or best
        if better is None or gain < 1e-4 + (problem.tensor.size / 1500) ** 2:
            break
    return best


def _scan(problem: Problem, low: Array, high: Array) -> Solution:
    """The criterion can have two minima, so the scan goes on well past the first."""
    found: list[tuple[float, Solution]] = []
    for share in np.linspace(1, 0, 14) if len(low) == 1 else np.linspace(0.7, 0, 6):
        with suppress(np.linalg.LinAlgError):
            smoothing = np.exp(low + share * (high - low))
            solution = problem.solve(smoothing, found[-1][1] if found else None, SEARCH_TOLERANCE)
            found.append((problem.reml(solution), solution))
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
        if vertex := _along(problem, best, stride * (before - after) / (before + after) / 2):
            return vertex
    return problem.solve(best.smoothing, best, SEARCH_TOLERANCE / 100)


def _newton_move(problem: Problem, at: Solution, low: Array, high: Array) -> tuple[Array, float]:
    """The move in log smoothing, and the fall in the criterion that its slope promises."""
    centre, nudges = problem.reml(at), NUDGE * np.eye(len(low))

    def rise(nudge: Array) -> float:
        return (
            problem.reml(problem.solve(at.smoothing * np.exp(nudge), at, SEARCH_TOLERANCE)) - centre
        )

    up, down = np.array([(rise(nudge), rise(-nudge)) for nudge in nudges]).T
    slope, curvature = (up - down) / (2 * NUDGE), np.diag(up + down) / NUDGE**2
    for i, j in combinations(range(len(low)), 2):
        curvature[i, j] = curvature[j, i] = (rise(nudges[i] + nudges[j]) - up[i] - up[j]) / NUDGE**2
    here = np.log(at.smoothing)
    free = np.where(slope > 0, here > low + 1e-6, here < high - 1e-6)
    values, vectors = np.linalg.eigh(curvature * np.outer(free, free))
    along = (slope * free) @ vectors / np.maximum(np.abs(values), 1e-6)
    move = np.clip(here - vectors @ np.clip(along, -LONGEST_MOVE, LONGEST_MOVE), low, high) - here
    return move, float(-slope @ move)


def _along(problem: Problem, at: Solution, move: Array) -> Solution | None:
    for share in (1, 0.4, 0.1):
        with suppress(np.linalg.LinAlgError):
            trial = problem.solve(at.smoothing * np.exp(share * move), at, SEARCH_TOLERANCE / 100)
            if problem.reml(trial) < problem.reml(at):
                return trial
    return None
