"""The search for a law's best parameters: damped Fisher scoring from several starts."""

import math
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import scipy

from ...arrays import Array
from ...numerics.scoring import MarquardtDamping, ScoringStep, Trial, minimise_by_scoring
from .objectives import Objective

Model = Callable[[Array], tuple[Array, Array]]
"""Parameters -> values, and their derivatives in the parameters along a further last axis."""
_LawTrial = Trial[tuple[Array, Array]]
"""Its detail is the expected events, and their derivatives in the parameters."""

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
    """Finds the parameters, within limits, whose expected events best meet an objective."""

    objective: Objective
    expected: Model
    """Expected events in the cells that the objective uses."""
    lower: Array | float = -np.inf
    upper: Array | float = np.inf
    unfloored: Model | None = None
    """For a law that is floored at zero, its values without the floor, at every node."""

    def find_best(self, starts: Iterable[Array]) -> Optimum | None:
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
        first = self._evaluate(np.asarray(start, float))
        if np.isinf(first.loss):
            return Optimum(first.parameters, np.inf, False)
        damping, distances = MarquardtDamping(), [np.inf]

        def propose(trial: _LawTrial) -> ScoringStep:
            directions, curvatures, pulls = self._find_directions(trial.parameters, *trial.detail)
            distance = float(pulls @ (pulls / curvatures))
            no_nearer = distance < _CLOSE and min(distances) <= distance
            distances.append(distance)
            if distance < _EXACT or no_nearer:
                return ScoringStep(np.zeros_like(trial.parameters), settled=True)
            # So near the optimum, rounding in the loss can hide a real gain.
            slack = 1e-14 * abs(float(trial.loss)) + 1e-13 if distance < 100 * _CLOSE else 0
            return damping.propose_step(directions, curvatures, pulls, slack)

        descent = minimise_by_scoring(self._evaluate, propose, first, steps)
        cut_short = descent.ending == "out_of_steps" and steps < _MOST_STEPS
        return Optimum(
            descent.trial.parameters,
            float(descent.trial.loss),
            converged=distances[-1] < _CLOSE and not cut_short,
            exact=distances[-1] < _EXACT,
        )

    def _evaluate(self, parameters: Array) -> _LawTrial:
        """A move that crosses a limit stops on it."""
        parameters = np.minimum(np.maximum(parameters, self.lower), self.upper)
        expected, slopes = self.expected(parameters)
        loss = self.objective.compute_loss(expected) if math.isfinite(slopes.sum()) else np.inf
        return Trial(parameters, loss, (expected, slopes))

    def _find_directions(
        self, parameters: Array, expected: Array, slopes: Array
    ) -> tuple[Array, Array, Array]:
        """The principal directions that are free to move, with the curvature and pull on each."""
        loss_slopes, weights = self.objective.differentiate_loss(expected)
        pull = -loss_slopes @ slopes
        held = np.where(pull > 0, parameters >= self.upper, parameters <= self.lower)
        information = (slopes.T * weights) @ slopes
        sizes = np.sqrt(information.diagonal())
        free = ~held & (sizes > 0) & (sizes < np.inf)
        scales = np.where(free, 1 / np.maximum(sizes, 1e-150), 0)
        correlation = information * scales * scales[:, None]
        correlation[~np.isfinite(correlation)] = 0
        curvatures, directions = np.linalg.eigh(correlation)
        flat = curvatures.searchsorted(1e-14, "right")
        directions = scales[:, None] * directions[:, flat:]
        return directions, curvatures[flat:], pull @ directions

    def _find_unit_moves(self, parameters: Array) -> Array:
        """A column for each free direction, about one standard error long."""
        expected, slopes = self.expected(parameters)
        padded = np.where(self.objective.events > 0, expected, np.maximum(expected, 0.01))
        directions, curvatures, _ = self._find_directions(parameters, padded, slopes)
        return directions / np.sqrt(curvatures)

    def _polish(self, near: Optimum) -> Optimum:
        """Newton's method on the conditions of an optimum, so that every processor finds the same.

        The slope is zero, except across a corner of the floor, where the law is held at zero.
        """
        if near.exact and self.unfloored is None:
            return near
        axes = self._find_unit_moves(near.parameters)
        corners = np.abs(self._measure_heights(near.parameters, axes)[0]) < _ON_CORNER

        def measure_conditions(by: Array) -> Array:
            parameters = near.parameters + axes @ by
            expected, slopes = self.expected(parameters)
            slope = self.objective.differentiate_loss(expected)[0] @ slopes @ axes
            heights, normals = (part[corners] for part in self._measure_heights(parameters, axes))
            return slope + np.linalg.pinv(normals) @ (heights + _PAST_CORNER - normals @ slope)

        by = np.zeros(axes.shape[1])
        with suppress(np.linalg.LinAlgError):
            nudged = [
                measure_conditions(nudge) - measure_conditions(by)
                for nudge in _NUDGE * np.eye(len(by))
            ]
            for _ in range(_NEWTON_STEPS if nudged else 0):
                by = by - _NUDGE * np.linalg.solve(np.transpose(nudged), measure_conditions(by))
        parameters = np.clip(near.parameters + axes @ by, self.lower, self.upper)
        loss = (
            float(self._evaluate(parameters).loss)
            if np.linalg.norm(by) < _FARTHEST_POLISH
            else np.inf
        )
        return Optimum(parameters, loss, True, True) if loss < near.loss + _CLOSE / 10 else near

    def _measure_heights(self, parameters: Array, axes: Array) -> tuple[Array, Array]:
        """Each node's height above the floor in standard errors, and the way in which it rises."""
        if self.unfloored is None:
            return np.zeros(0), np.zeros((0, axes.shape[1]))
        values, slopes = self.unfloored(parameters)
        normals = slopes.reshape(values.size, -1) @ axes
        errors = np.linalg.norm(normals, axis=1)
        return values.ravel() / errors, normals / errors[:, None]

    def _finish_by_simplex(self, stalled: Optimum) -> Optimum:
        """Nelder and Mead's method needs no slope, and an optimum on a floor's corner has none."""
        for _ in range(4):
            axes = self._find_unit_moves(stalled.parameters)
            count = axes.shape[1]

            def move(by: Array, origin: Array = stalled.parameters, axes: Array = axes) -> Array:
                return np.clip(origin + axes @ by, self.lower, self.upper)

            simplex = np.vstack([np.zeros(count), 0.05 * np.eye(count)])
            options = {"initial_simplex": simplex, "xatol": 1e-6, "fatol": 1e-9, "adaptive": True}
            found = scipy.optimize.minimize(
                lambda by: self._evaluate(move(by)).loss,
                simplex[0],
                method="Nelder-Mead",
                options=options,
            )
            gain = stalled.loss - found.fun
            stalled = Optimum(move(found.x), float(found.fun), False)
            if gain < 10 * _CLOSE:
                return replace(stalled, converged=True)
        return stalled
