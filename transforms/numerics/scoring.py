"""The damped scoring loop, by which every estimator in Gradua finds its optimum.

An estimator brings two functions. `evaluate` turns parameters into a `Trial`, whose loss includes
any penalty. `propose` turns a trial into the `Step` that Newton's or Fisher's method would take
from it. The loop shortens a step until it lowers the loss, and says how the search ended.

Parameters run along the last axis. Axes before it make a batch of independent fits, with a loss
for each, and a step is then shortened only for the fits that it would harm.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Generic, Literal, TypeVar

import numpy as np

from ..arrays import Array

Detail = TypeVar("Detail")
_MOST_HALVINGS = 30
_MOST_RIDGE = 1e8


@dataclass(slots=True)
class Trial(Generic[Detail]):
    """A set of parameters, and how well they fit."""

    parameters: Array
    loss: float | Array
    """Infinite or NaN where the parameters are not allowed."""
    detail: Detail
    """Whatever `propose` or the caller needs from the evaluation, such as expected events."""


@dataclass(slots=True)
class ScoringStep:
    """The move that an estimator proposes from a trial."""

    move: Array
    settled: bool = False
    """The trial is near enough to the optimum, so the loop ends without making the move."""
    last: bool = False
    """The loop ends once it has made this move."""
    slack: float | Array = 0.0
    """A rise in the loss smaller than this is put down to rounding."""
    negligible: float = 0.0
    """A move that changes no parameter by this much is made whatever it does to the loss."""
    fallbacks: Iterable[Array] | None = None
    """The moves to try in turn if this one is refused. By default it is halved."""


@dataclass(slots=True)
class Descent(Generic[Detail]):
    """Where the loop ended, and why."""

    trial: Trial[Detail]
    step: ScoringStep
    """The last that was proposed."""
    ending: Literal["converged", "stalled", "out_of_steps"]
    """A search has stalled if no shortening of its step lowers the loss."""

    @property
    def converged(self) -> bool:
        return self.ending == "converged"


def minimise_by_scoring(
    evaluate: Callable[[Array], Trial[Detail]],
    propose: Callable[[Trial[Detail]], ScoringStep],
    start: Trial[Detail],
    most_steps: int,
) -> Descent[Detail]:
    """Step downhill from `start` until `propose` is content, or no progress can be made."""
    trial, step = start, ScoringStep(np.zeros_like(start.parameters))
    for _ in range(most_steps):
        step = propose(trial)
        if step.settled:
            return Descent(trial, step, "converged")
        better = search_along_step(evaluate, trial, step)
        if better is None:
            return Descent(trial, step, "stalled")
        trial = better
        if step.last:
            return Descent(trial, step, "converged")
    return Descent(trial, step, "out_of_steps")


def search_along_step(
    evaluate: Callable[[Array], Trial[Detail]], origin: Trial[Detail], step: ScoringStep
) -> Trial[Detail] | None:
    """The first of a step's moves that does no harm to any fit, or None if there is none."""
    move, ceiling = step.move, origin.loss + step.slack
    fallbacks = iter(_halve_move(move) if step.fallbacks is None else step.fallbacks)
    while True:
        trial = evaluate(origin.parameters + move)
        accepted = np.less(trial.loss, ceiling)
        if accepted.all():
            return trial
        accepted = accepted | (np.abs(move).max(axis=-1) < step.negligible)
        if accepted.all():
            return trial
        if (shorter := next(fallbacks, None)) is None:
            return None
        move = np.where(accepted[..., None], move, shorter)


def limit_move(move: Array, longest: float) -> Array:
    """Scale each fit's move down, so that it changes no parameter by more than `longest`."""
    return move / np.maximum(1, np.abs(move).max(axis=-1, keepdims=True) / longest)


def _halve_move(move: Array) -> Iterator[Array]:
    for _ in range(_MOST_HALVINGS - 1):
        move = move / 2
        yield move


class MarquardtDamping:
    """Levenberg and Marquardt's damping, for a loss with long curved valleys.

    Halving keeps a step's direction. This adds a ridge to the curvature instead, which also turns
    the step downhill. The ridge is remembered between steps, so make one of these for each search.
    """

    def __init__(self) -> None:
        self._ridge = 0.0

    def propose_step(
        self, directions: Array, curvatures: Array, pulls: Array, slack: float = 0.0
    ) -> ScoringStep:
        """From the information's eigenvectors (as columns), its eigenvalues, and the score."""
        self._ridge /= 5
        moves = self._stiffen_move(directions, curvatures, pulls)
        return ScoringStep(next(moves), slack=slack, fallbacks=moves)

    def _stiffen_move(self, directions: Array, curvatures: Array, pulls: Array) -> Iterator[Array]:
        while self._ridge < _MOST_RIDGE:
            yield directions @ (pulls / (curvatures + self._ridge))
            self._ridge = max(4 * self._ridge, curvatures.min(), 1e-9)
