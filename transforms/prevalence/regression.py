"""Fisher scoring of a curve of shares on the means of a survey's bands."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ...errors import FitError
from ..arrays import Array
from ..numerics.scoring import ScoringStep, Trial, limit_move, minimise_by_scoring
from .curve import Basis, ShareCurve, apply_link
from .survey import Survey, multinomial_covariance

Objective = Literal["multinomial", "binomial", "least_squares"]
_MOST_STEPS = 200
_TINY = 1e-300


@dataclass(frozen=True)
class _ShareRegression:
    """Coefficients are a flat vector, by term and then by grade, on an orthonormal design."""

    survey: Survey
    design: Array
    objective: Objective

    @property
    def link(self) -> Literal["logit", "log"]:
        return "logit" if self.objective == "multinomial" else "log"

    def part_shares(self, coefficients: Array) -> Array:
        return apply_link(self.link, self.design @ coefficients.reshape(self.design.shape[1], -1))

    def fitted(self, coefficients: Array) -> Array:
        return self.survey.cell_means(self.part_shares(coefficients))

    def loss(self, coefficients: Array) -> float:
        """Minus the log-likelihood, or half the sum of squares."""
        counts, fitted = self.survey.counts, self.fitted(coefficients)
        if self.objective == "multinomial":
            return -float(np.sum(counts.people * np.log(np.maximum(fitted, _TINY))))
        crude, grades = counts.crude[:, 1:], fitted[:, 1:]
        if self.objective == "least_squares":
            return float(np.sum(np.minimum(grades - crude, 1e100) ** 2) / 2)
        if grades.max() >= 1:
            return np.inf
        each = crude * np.log(np.maximum(grades, _TINY)) + (1 - crude) * np.log1p(-grades)
        return -float(counts.sizes @ each.sum(axis=1))

    def equations(self, coefficients: Array) -> tuple[Array, Array]:
        """How each cell's residuals weigh in the score, and the information matrix."""
        grades = self.part_shares(coefficients)[:, 1:]
        identity = np.eye(grades.shape[1])
        own = (
            multinomial_covariance(grades) if self.link == "logit" else grades[..., None] * identity
        )
        slopes = self.survey.cell_means(own[:, :, None, :] * self.design[:, None, :, None])
        slopes = slopes.reshape(*slopes.shape[:2], -1)
        weighted = self._weights(np.maximum(self.fitted(coefficients), 1e-100)) @ slopes
        return weighted, np.tensordot(weighted, slopes, axes=([0, 1], [0, 1]))

    def _weights(self, fitted: Array) -> Array:
        grades, sizes = fitted[:, 1:, None], self.survey.counts.sizes[:, None, None]
        identity = np.eye(grades.shape[1])
        if self.objective == "multinomial":
            return sizes * (identity / grades + 1 / fitted[:, :1, None])
        return identity * (sizes / (grades * (1 - grades)) if self.objective == "binomial" else 1)


def regress_shares(survey: Survey, basis: Basis, objective: Objective) -> tuple[ShareCurve, float]:
    """The fitted curve, and its log-likelihood or sum of squares.

    The covariance is the sandwich on the survey's design, or else on multinomial sampling, which
    for the multinomial likelihood is the inverse information.
    """
    columns, cells = basis(survey.part_ages), len(survey.mean_ages)
    norms = np.linalg.norm(columns, axis=0)
    if not norms.all() or np.linalg.matrix_rank(survey.cell_means(columns / norms)) < len(norms):
        raise FitError(
            f"{cells} cell(s) cannot fix {len(norms)} terms for each state. Use fewer terms."
        )
    design, triangle = np.linalg.qr(columns)
    problem = _ShareRegression(survey, design, objective)
    best = _minimise_loss(problem)
    root = _find_covariance_root(problem, best).reshape(len(norms), -1)
    coefficients = np.linalg.solve(triangle, best.reshape(len(norms), -1))
    root = np.linalg.solve(triangle, root).reshape(*coefficients.shape, -1)
    value = problem.loss(best) * (2 if objective == "least_squares" else -1)
    return ShareCurve(basis, problem.link, coefficients, root), value


def _minimise_loss(problem: _ShareRegression) -> Array:
    counts = problem.survey.counts
    overall = counts.people.sum(axis=0) / counts.sizes.sum()
    level = np.log(overall[1:] / (overall[0] if problem.link == "logit" else 1))

    def evaluate(coefficients: Array) -> Trial[None]:
        return Trial(coefficients, problem.loss(coefficients), None)

    def propose(trial: Trial[None]) -> ScoringStep:
        weighted, information = problem.equations(trial.parameters)
        score = np.tensordot((counts.crude - problem.fitted(trial.parameters))[:, 1:], weighted)
        move = np.linalg.solve(information, score)
        # A gain too small to measure must not be refused for rounding.
        slack = 1e-13 * abs(trial.loss) if score @ move < 1e-11 * abs(trial.loss) else 0
        settled = np.abs(move).max() < 1e-9
        return ScoringStep(limit_move(move, 50), settled, slack=slack, negligible=1e-7)

    start = evaluate(np.outer(problem.design.sum(axis=0), level).ravel())
    with suppress(np.linalg.LinAlgError), np.errstate(invalid="ignore"):
        descent = minimise_by_scoring(evaluate, propose, start, _MOST_STEPS)
        if descent.converged:
            return descent.trial.parameters + descent.step.move
    raise FitError(
        "the fit does not converge, as happens when nobody, or everybody, is in a state over a "
        "long run of ages. Use fewer terms, narrow `fit_ages`, or merge the state with the next."
    )


def _find_covariance_root(problem: _ShareRegression, best: Array) -> Array:
    weighted, information = problem.equations(best)
    noise = problem.survey.find_residual_covariance(problem.fitted(best))
    score_variance = np.tensordot(weighted, np.tensordot(noise, weighted), axes=([0, 1], [0, 1]))
    return np.linalg.solve(information, symmetric_root(score_variance))


def symmetric_root(covariance: Array) -> Array:
    """The one square root that does not depend on how eigenvectors are signed or ordered."""
    values, vectors = np.linalg.eigh(covariance)
    # With few clusters some are 0, and the root of their rounding would differ between machines.
    values = np.where(values > 1e-14 * values.max(axis=-1, keepdims=True), values, 0)
    return (vectors * np.sqrt(values)[..., None, :]) @ vectors.mT
