"""Fisher scoring of a curve of shares on the means of a survey's bands."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal

import numpy as np
import scipy

from ...errors import FitError
from ..arrays import Array
from ..graduation.experience import Experience
from ..graduation.laws import objectives
from ..graduation.laws.search import ParameterSearch
from ..numerics.scoring import ScoringStep, Trial, limit_move, minimise_by_scoring
from .curve import Basis, GompertzMakeham, ShareCurve, apply_link, evaluate_gm, prepend_healthy
from .survey import Survey, compute_multinomial_covariance

Objective = Literal["multinomial", "binomial", "least_squares"]
_MOST_STEPS = 200
_TINY = 1e-300
_ON_FLOOR = 1e-9
_WORST_CONDITION = 1e14


@dataclass(frozen=True)
class _ShareRegression:
    """Coefficients are a flat vector, by term and then by grade, on an orthonormal design."""

    survey: Survey
    design: Array
    objective: Objective
    outside: int = 0
    """The first columns of the design, which GM(r, s) adds to its exponential."""

    @property
    def link(self) -> Literal["logit", "log"]:
        return "logit" if self.objective == "multinomial" else "log"

    def part_shares(self, coefficients: Array) -> Array:
        by_grade = coefficients.reshape(self.design.shape[1], -1)
        if self.outside:
            grades = evaluate_gm(self.design, self.outside, by_grade)[0]
            return prepend_healthy(np.maximum(grades, 0))
        return apply_link(self.link, self.design @ by_grade)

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
        slopes = self.survey.cell_means(self._differentiate_shares(coefficients))
        slopes = slopes.reshape(*slopes.shape[:2], -1)
        weighted = self._weights(np.maximum(self.fitted(coefficients), 1e-100)) @ slopes
        return weighted, np.tensordot(weighted, slopes, axes=([0, 1], [0, 1]))

    def _differentiate_shares(self, coefficients: Array) -> Array:
        """By part and grade, in each term of each grade."""
        grades = self.part_shares(coefficients)[:, 1:]
        identity = np.eye(grades.shape[1])
        if self.outside:
            by_grade = coefficients.reshape(self.design.shape[1], -1)
            slopes = evaluate_gm(self.design, self.outside, by_grade)[1]
            return (slopes * (grades > _ON_FLOOR)[..., None])[..., None] * identity[:, None]
        own = (
            compute_multinomial_covariance(grades)
            if self.link == "logit"
            else grades[..., None] * identity
        )
        return own[:, :, None, :] * self.design[:, None, :, None]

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
    outside = basis.outside if isinstance(basis, GompertzMakeham) else 0
    blocks = [block for block in np.split(np.arange(len(norms)), [outside]) if len(block)]
    if (
        cells < len(norms)
        or not norms.all()
        or any(
            np.linalg.matrix_rank(survey.cell_means(columns[:, b] / norms[b])) < len(b)
            for b in blocks
        )
    ):
        raise FitError(
            f"{cells} cell(s) cannot fix {len(norms)} terms for each state. Use fewer terms."
        )
    designs, triangles = zip(*(np.linalg.qr(columns[:, block]) for block in blocks), strict=True)
    triangle = scipy.linalg.block_diag(*triangles)
    problem = _ShareRegression(survey, np.hstack(designs), objective, outside)
    best = _search_gm(problem) if outside else _minimise_loss(problem)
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


def _search_gm(problem: _ShareRegression) -> Array:
    """Each grade alone, by the search that fits the same formula to mortality."""
    grades = range(1, problem.survey.counts.people.shape[1])
    with np.errstate(all="ignore"):
        found = [_build_gm_search(problem, g).find_best(_guess_gm(problem, g)) for g in grades]
        if len(optima := [o.parameters for o in found if o and o.converged]) == len(grades):
            best = np.column_stack(optima).ravel()
            information = problem.equations(best)[1]
            sizes = np.sqrt(information.diagonal())
            correlation = np.nan_to_num(information / np.outer(sizes, sizes))
            if np.linalg.cond(correlation) < _WORST_CONDITION:
                return best
    raise FitError(
        "the survey cannot determine every term of gm, as happens when a share runs straight or "
        "nears 1. Lower `r` or `s`, or use the multinomial method."
    )


def _build_gm_search(problem: _ShareRegression, grade: int) -> ParameterSearch:
    """People in the grade stand as events. Least squares gives every cell one person."""
    survey, by_likelihood = problem.survey, problem.objective == "binomial"
    sizes = survey.counts.sizes if by_likelihood else np.ones(len(survey.mean_ages))
    cells = Experience.by_age(
        np.arange(len(sizes)) + 0.5, survey.counts.crude[:, grade] * sizes, sizes, initial=True
    )

    def evaluate_without_floor(coefficients: Array) -> tuple[Array, Array]:
        values, slopes = evaluate_gm(problem.design, problem.outside, coefficients[:, None])
        return values[:, 0], slopes[:, 0]

    def expect_people(coefficients: Array) -> tuple[Array, Array]:
        values, slopes = evaluate_without_floor(coefficients)
        shares = survey.cell_means(np.maximum(values, 0))
        slopes = survey.cell_means(slopes * (values > 0)[:, None])
        return np.where(shares < 1, shares, np.nan) * sizes, slopes * sizes[:, None]

    objective = objectives.Objective("binomial" if by_likelihood else "least_squares", cells)
    return ParameterSearch(objective, expect_people, unfloored=evaluate_without_floor)


def _guess_gm(problem: _ShareRegression, grade: int) -> Iterator[Array]:
    """A constant is taken out of the crude shares, and the exponential is fitted to the rest."""
    counts = problem.survey.counts
    people = counts.people[:, grade] + 0.5
    overall = counts.people[:, grade].sum() / counts.sizes.sum()
    outer, inner = np.split(problem.design, [problem.outside], axis=1)
    if not inner.size:
        yield outer.sum(axis=0) * overall
        return
    shares, weights = people / (counts.sizes + 1), np.sqrt(people)
    means = problem.survey.cell_means(inner) * weights[:, None]
    low, usual = np.quantile(shares, [0.05, 0.5])
    for constant in (0, 0.8 * low, 0.7 * usual, -usual, -5 * usual):
        rest = np.log(np.maximum(shares - constant, shares / 20))
        yield np.append(outer.sum(axis=0) * constant, np.linalg.lstsq(means, rest * weights)[0])
    yield np.append(np.zeros(problem.outside), inner.sum(axis=0) * np.log(overall))


def _find_covariance_root(problem: _ShareRegression, best: Array) -> Array:
    weighted, information = problem.equations(best)
    noise = problem.survey.find_residual_covariance(problem.fitted(best))
    score_variance = np.tensordot(weighted, np.tensordot(noise, weighted), axes=([0, 1], [0, 1]))
    return np.linalg.solve(information, compute_symmetric_root(score_variance))


def compute_symmetric_root(covariance: Array) -> Array:
    """The one square root that does not depend on how eigenvectors are signed or ordered."""
    values, vectors = np.linalg.eigh(covariance)
    # With few clusters some are 0, and the root of their rounding would differ between machines.
    values = np.where(values > 1e-14 * values.max(axis=-1, keepdims=True), values, 0)
    return (vectors * np.sqrt(values)[..., None, :]) @ vectors.mT
