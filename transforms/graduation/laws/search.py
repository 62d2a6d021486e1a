"""The search for a law's best parameters: damped Fisher scoring from several starts."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Array
from .objectives import Objective

Model = Callable[[Array], tuple[Array, Array]]
"""Parameters -> values, and their derivatives in the parameters along a further last axis."""

_SCOUTING_STEPS = 25
_FINALISTS = 2
_MOST_STEPS = 400
_EXACT = 1e-18
"""The squared distance from the optimum, in standard errors, at which the search stops."""
_CLOSE = 1e-7
"""The same distance, at which a search that can get no further has still converged."""


@dataclass(frozen=True)
class Optimum:
    parameters: Array
    loss: float
    converged: bool


@dataclass(frozen=True)
class Search:
    objective: Objective
    expected: Model
    """Expected events in the cells that the objective uses."""
    lower: Array | float = -np.inf
    upper: Array | float = np.inf

    def best(self, starts: Iterable[Array]) -> Optimum | None:
        """Scout from every start, and finish from the first and the best.

        In a tie the earlier start wins. None if no start has a value.
        """
        scouted = [self.descend(start, _SCOUTING_STEPS) for start in starts]
        if not (scouted := [each for each in scouted if np.isfinite(each.loss)]):
            return None
        cut = sorted(each.loss for each in scouted)[:_FINALISTS][-1]
        finished = [
            each if each.converged else self.descend(each.parameters)
            for each in scouted
            if each.loss <= cut or each is scouted[0]
        ]
        least = min(each.loss for each in finished)
        tied = [each for each in finished if each.loss <= least + 10 * _CLOSE]
        best = next((each for each in tied if each.converged), tied[0])
        return best if best.converged else self._finish_by_simplex(best)

    def descend(self, start: Array, steps: int = _MOST_STEPS) -> Optimum:
        """Levenberg and Marquardt's method, with the expected information as curvature."""
        parameters = np.clip(np.asarray(start, float), self.lower, self.upper)
        loss, expected, slopes = self._at(parameters)
        damping, distance, closest = 0.0, np.inf, np.inf
        for _ in range(steps if np.isfinite(loss) else 0):
            directions, curvatures, pulls = self._local(parameters, expected, slopes)
            distance = float(np.sum(pulls**2 / curvatures))
            if distance < _EXACT or closest <= distance < _CLOSE:
                return Optimum(parameters, loss, True)
            closest = min(closest, distance)
            # So near the optimum, rounding in the loss can hide a real gain.
            allowance = 1e-14 * abs(loss) + 1e-13 if distance < 100 * _CLOSE else 0
            while damping < 1e8:
                step = directions @ (pulls / (curvatures + damping))
                trial = np.clip(parameters + step, self.lower, self.upper)
                if (outcome := self._at(trial))[0] < loss + allowance:
                    parameters, (loss, expected, slopes) = trial, outcome
                    damping /= 5
                    break
                damping = max(4 * damping, curvatures.min(), 1e-9)
            else:
                return Optimum(parameters, loss, distance < _CLOSE)
        return Optimum(parameters, loss, steps == _MOST_STEPS and distance < _CLOSE)

    def _at(self, parameters: Array) -> tuple[float, Array, Array]:
        expected, slopes = self.expected(parameters)
        loss = self.objective.loss(expected) if np.isfinite(slopes.sum()) else np.inf
        return loss, expected, slopes

    def _local(self, parameters: Array, expected: Array, slopes: Array) -> tuple[Array, ...]:
        """The principal directions that are free to move, with the curvature and pull on each."""
        pull = -self.objective.slope(expected) @ slopes
        held = ((parameters <= self.lower) & (pull <= 0)) | (
            (parameters >= self.upper) & (pull >= 0)
        )
        weighted = slopes * np.sqrt(self.objective.weight(expected))[:, None]
        information = weighted.T @ weighted
        sizes = np.sqrt(np.diag(information))
        scales = np.where(held | ~(sizes > 0) | np.isinf(sizes), 0, 1 / np.maximum(sizes, 1e-150))
        curvatures, directions = np.linalg.eigh(
            np.nan_to_num(information * np.outer(scales, scales))
        )
        kept = curvatures > 1e-14
        directions = scales[:, None] * directions[:, kept]
        return directions, curvatures[kept], pull @ directions

    def _finish_by_simplex(self, stalled: Optimum) -> Optimum:
        """Nelder and Mead's method needs no slope, and an optimum on a floor's corner has none."""
        from scipy.optimize import minimize

        for _ in range(4):
            _, expected, slopes = self._at(stalled.parameters)
            padded = np.where(self.objective.events > 0, expected, np.maximum(expected, 0.01))
            directions, curvatures, _ = self._local(stalled.parameters, padded, slopes)
            axes, count = directions / np.sqrt(curvatures), len(curvatures)

            def moved(by: Array, origin: Array = stalled.parameters, axes: Array = axes) -> Array:
                return np.clip(origin + axes @ by, self.lower, self.upper)

            simplex = np.vstack([np.zeros(count), 0.05 * np.eye(count)])
            options = {"initial_simplex": simplex, "xatol": 1e-6, "fatol": 1e-9, "adaptive": True}
            found = minimize(
                lambda by: self._at(moved(by))[0], simplex[0], method="Nelder-Mead", options=options
            )
            gain = stalled.loss - found.fun
            stalled = Optimum(moved(found.x), float(found.fun), False)
            if gain < 10 * _CLOSE:
                return replace(stalled, converged=True)
        return stalled
