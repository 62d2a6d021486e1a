"""The search for a law's best parameters: damped Fisher scoring from several starts."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Array
from .objectives import Objective

Model = Callable[[Array], tuple[Array, Array]]
"""Parameters -> values, and their derivatives in the parameters along a further last axis."""

_SCOUTING_STEPS = 25
_FINALISTS = 2
_MOST_STEPS = 400
_NEWTON_STEPS = 4
_EXACT = 1e-18
"""The squared distance from the optimum, in standard errors, at which the search stops."""
_CLOSE = 1e-7
"""The same distance, at which a search that can get no further has still converged."""
_ON_CORNER = 1e-3
_PAST_CORNER = 1e-11
_NUDGE = 1e-5
_FARTHEST_POLISH = 0.05
"""These four are in standard errors too."""


@dataclass(frozen=True)
class Optimum:
    parameters: Array
    loss: float
    converged: bool
    exact: bool = False
    """Whether it is the optimum to the last digits, and not just near it."""


@dataclass(frozen=True)
class ParameterSearch:
    objective: Objective
    expected: Model
    """Expected events in the cells that the objective uses."""
    lower: Array | float = -np.inf
    upper: Array | float = np.inf
    unfloored: Model | None = None
    """For a law that is floored at zero, its values without the floor, at every node."""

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
        best = best if best.converged else self._finish_by_simplex(best)
        return self._polish(best) if best.converged else best

    def descend(self, start: Array, steps: int = _MOST_STEPS) -> Optimum:
        """Levenberg and Marquardt's method, with the expected information as curvature."""
        parameters = np.clip(np.asarray(start, float), self.lower, self.upper)
        loss, expected, slopes = self._at(parameters)
        damping, distance, closest = 0.0, np.inf, np.inf
        for _ in range(steps if np.isfinite(loss) else 0):
            directions, curvatures, pulls = self._local(parameters, expected, slopes)
            distance = float(np.sum(pulls**2 / curvatures))
            if distance < _EXACT or closest <= distance < _CLOSE:
                return Optimum(parameters, loss, True, distance < _EXACT)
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

    def _axes(self, parameters: Array) -> Array:
        """A column for each free direction, about one standard error long."""
        _, expected, slopes = self._at(parameters)
        padded = np.where(self.objective.events > 0, expected, np.maximum(expected, 0.01))
        directions, curvatures, _ = self._local(parameters, padded, slopes)
        return directions / np.sqrt(curvatures)

    def _polish(self, near: Optimum) -> Optimum:
        """Newton's method on the conditions of an optimum, so that every processor finds the same.

        The slope is zero, except across a corner of the floor, where the law is held at zero.
        """
        if near.exact and self.unfloored is None:
            return near
        axes = self._axes(near.parameters)
        corners = np.abs(self._heights(near.parameters, axes)[0]) < _ON_CORNER

        def conditions(by: Array) -> Array:
            parameters = near.parameters + axes @ by
            expected, slopes = self.expected(parameters)
            slope = self.objective.slope(expected) @ slopes @ axes
            heights, normals = (part[corners] for part in self._heights(parameters, axes))
            return slope + np.linalg.pinv(normals) @ (heights + _PAST_CORNER - normals @ slope)

        by = np.zeros(axes.shape[1])
        with suppress(np.linalg.LinAlgError):
            nudged = [conditions(nudge) - conditions(by) for nudge in _NUDGE * np.eye(len(by))]
            for _ in range(_NEWTON_STEPS if nudged else 0):
                by = by - _NUDGE * np.linalg.solve(np.transpose(nudged), conditions(by))
        parameters = np.clip(near.parameters + axes @ by, self.lower, self.upper)
        loss = self._at(parameters)[0] if np.linalg.norm(by) < _FARTHEST_POLISH else np.inf
        return Optimum(parameters, loss, True, True) if loss < near.loss + _CLOSE / 10 else near

    def _heights(self, parameters: Array, axes: Array) -> tuple[Array, Array]:
        """Each node's height above the floor in standard errors, and the way in which it rises."""
        if self.unfloored is None:
            return np.zeros(0), np.zeros((0, axes.shape[1]))
        values, slopes = self.unfloored(parameters)
        normals = slopes.reshape(values.size, -1) @ axes
        errors = np.linalg.norm(normals, axis=1)
        return values.ravel() / errors, normals / errors[:, None]

    def _finish_by_simplex(self, stalled: Optimum) -> Optimum:
        """Nelder and Mead's method needs no slope, and an optimum on a floor's corner has none."""
        from scipy.optimize import minimize

        for _ in range(4):
            axes = self._axes(stalled.parameters)
            count = axes.shape[1]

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
