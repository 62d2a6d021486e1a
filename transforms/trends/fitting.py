"""Fitting any sum of terms by penalised likelihood, under its constraints."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from ...errors import FitError
from ..arrays import Array
from ..numerics.likelihood import Likelihood
from ..numerics.scoring import ScoringStep, Trial, minimise_by_scoring
from ..rates.domain import describe_ages
from .likelihood import TermLikelihood, Values
from .terms import convert_to_log_m

_MOST_STEPS = 300
_SETTLED = 1e-9
"""The search ends with the step that would lower the deviance by less than this."""
_RIDGE = 1e-12
"""Lets a step be taken where an effect has no information yet, as b has none while k is zero."""
_LEAST_PIVOT = 1e-5
_LOWEST_PREDICTOR = -25


class NoConvergenceError(FitError):
    """The search ended before it found a maximum."""


class ConstrainedSolver:
    """Solves with an information matrix, among the moves that the constraints allow.

    Adding the constraints' squares makes the matrix invertible, and changes nothing for such moves.
    Raises `LinAlgError` if it is still not positive definite.
    """

    def __init__(self, information: Array, constraints: Array, ridge: float = 0.0) -> None:
        diagonal = np.diagonal(information)
        self._scale = 1 / np.sqrt(np.where(diagonal > 1e-16, diagonal, 1))
        self._bound = np.linalg.qr((constraints * self._scale).T)[0]
        matrix = information * np.outer(self._scale, self._scale) + self._bound @ self._bound.T
        self._factor = np.linalg.cholesky(matrix + ridge * np.eye(len(matrix)))

    @property
    def least_pivot(self) -> float:
        """Near zero if some combination of the parameters is not determined."""
        return float(np.diagonal(self._factor).min())

    def solve(self, score: Array) -> Array:
        return self._scale * self._constrain(self._solve(self._scale * score))

    def find_covariance_root(self) -> Array:
        """R, for which R R' is the inverse of the information under the constraints."""
        root = scipy.linalg.solve_triangular(self._factor, np.eye(len(self._factor)), lower=True).T
        return self._scale[:, None] * self._constrain(root)

    def _solve(self, values: Array) -> Array:
        return scipy.linalg.cho_solve((self._factor, True), values, check_finite=False)

    def _constrain(self, moves: Array) -> Array:
        if not self._bound.size:
            return moves
        pulled = self._solve(self._bound)
        return moves - pulled @ np.linalg.solve(self._bound.T @ pulled, self._bound.T @ moves)


def maximise_likelihood(problem: TermLikelihood, start: Values | None = None) -> Array:
    """The parameters, by Newton's method where the likelihood is concave and Fisher's elsewhere."""
    likelihood = problem.likelihood
    rounding = 1e-12 * (likelihood.exposure if likelihood.binomial else likelihood.events).sum()

    def propose(trial: Trial[Array]) -> ScoringStep:
        parameters, residuals = trial.parameters, likelihood.events - trial.detail
        loadings, constraints = (
            problem.find_loadings(parameters),
            problem.list_constraints(parameters),
        )
        score = problem.sum_scores(loadings, residuals)
        score -= problem.roughness.T @ (problem.roughness @ parameters)
        variances = likelihood.compute_variances(trial.detail)
        expected = problem.sum_information(loadings, variances) + problem.penalty
        observed = expected + problem.sum_product_curvature(residuals)
        try:
            move = ConstrainedSolver(observed, constraints, _RIDGE).solve(score)
        except np.linalg.LinAlgError:
            move = ConstrainedSolver(expected, constraints, _RIDGE).solve(score)
        return ScoringStep(move, last=float(score @ move) < _SETTLED, slack=rounding)

    try:
        first = problem.join(start) if start else _regress_crude_rates(problem)
        descent = minimise_by_scoring(
            problem.evaluate, propose, problem.evaluate(first), _MOST_STEPS
        )
    except np.linalg.LinAlgError:
        raise NoConvergenceError("the fit does not converge.") from None
    if not descent.converged:
        raise NoConvergenceError("the fit does not converge.")
    values = problem.split(descent.trial.parameters)
    for loading, effect in problem.products:
        total = values[loading].sum()
        values |= {loading: values[loading] / total, effect: values[effect] * total}
    return problem.join(values)


def _regress_crude_rates(problem: TermLikelihood) -> Array:
    """A start: weighted least squares on the crude rates, with any fitted loading held level."""
    likelihood, parameters = problem.likelihood, problem.join({})
    deaths, exposure = likelihood.events, likelihood.exposure
    average = deaths.sum() / exposure.sum()
    rate = (deaths + 0.1) / (exposure + 0.1 / min(average, 0.5))
    crude = scipy.special.logit(rate) if likelihood.binomial else np.log(rate)
    loadings, weights = problem.find_loadings(parameters), deaths + 0.1
    information = problem.sum_information(loadings, weights) + problem.penalty
    solver = ConstrainedSolver(information, problem.list_constraints(parameters), _RIDGE)
    return parameters + solver.solve(
        problem.sum_scores(loadings, weights * (crude - problem.offset))
    )


def check_deaths_everywhere(problem: TermLikelihood) -> None:
    """An age, year or cohort that has its own parameter, and no deaths, has no finite estimate."""
    fixes = {
        "age": "Narrow `fit_ages`",
        "year": "Give it no weight in `year_weights`, or leave it out of `fit_years`",
        "cohort": "Raise `clip_cohorts`, narrow `fit_ages`, or use a model with no cohort term",
    }
    for effect in (effect for effect in problem.predictor.effects if not effect.penalty):
        labels = problem.labels[effect.name]
        deaths = np.bincount(problem.places[effect.name], problem.likelihood.events, len(labels))
        empty = labels[deaths == 0]
        if effect.axis == "cohort":
            empty = np.setdiff1d(np.arange(labels[0], labels[-1] + 1), labels[deaths > 0])
        if len(empty):
            where = describe_ages(np.floor(empty)).replace("age", effect.axis)
            raise FitError(
                f"the data cannot determine the {effect.axis} term, as there are no deaths for "
                f"{where}. {fixes[effect.axis]}."
            )


@dataclass(frozen=True)
class FittedTerms:
    """A predictor's estimates, their errors, and how well they fit."""

    problem: TermLikelihood
    parameters: Array

    @property
    def values(self) -> dict[str, Array]:
        return self.problem.split(self.parameters)

    @cached_property
    def deviance(self) -> float:
        """Under the model's own likelihood, and without any penalty."""
        return float(self.problem.likelihood.compute_deviances(self._expected).sum())

    @cached_property
    def poisson_log_likelihood(self) -> float:
        """On central exposure whatever the link, so that every model can be compared."""
        problem, population = self.problem, self.problem.population
        log_m = convert_to_log_m(problem.predict(self.parameters), problem.predictor.logit)
        cells = Likelihood(population.deaths[problem.cells], population.exposure[problem.cells])
        by_cell = cells.compute_log_probabilities(cells.exposure * np.exp(log_m))
        return float(population.weights[problem.cells] @ by_cell)

    @cached_property
    def effective_parameters(self) -> float:
        free = self.problem.size - len(self.problem.list_constraints(self.parameters))
        return free - float(np.sum((self.problem.roughness @ self._unit_root) ** 2))

    @cached_property
    def dispersion(self) -> float:
        """How much more deaths vary about the fit than chance explains. It is at least 1."""
        spare = np.count_nonzero(self.problem.cells) - self.effective_parameters
        return max(self.deviance / max(spare, 1), 1.0)

    @cached_property
    def covariance_root(self) -> Array:
        """Turns independent standard normals into errors of the parameters."""
        return np.sqrt(self.dispersion) * self._unit_root

    @property
    def standard_errors(self) -> Array:
        """Of the parameters as they are published, with each loading summing to 1."""
        constraints = self.problem.list_constraints(self.parameters, keep_sums=True)
        root = ConstrainedSolver(self._information, constraints, _RIDGE).find_covariance_root()
        return np.sqrt(self.dispersion * np.sum(root**2, axis=1))

    def check_determined(self) -> None:
        try:
            least_pivot = self._solver.least_pivot
        except np.linalg.LinAlgError:
            least_pivot = 0.0
        if least_pivot < _LEAST_PIVOT:
            raise FitError(
                "the data cannot tell the model's terms apart. Fit more ages or years, or use a "
                "model with fewer terms."
            )
        if self.problem.predict(self.parameters).min() < _LOWEST_PREDICTOR:
            raise FitError(
                "the fit takes some rates to zero, as too many cells have no deaths. Narrow "
                "`fit_ages`, or use a model with fewer terms."
            )

    @cached_property
    def _expected(self) -> Array:
        return self.problem.evaluate(self.parameters).detail

    @cached_property
    def _information(self) -> Array:
        problem = self.problem
        variances = problem.likelihood.compute_variances(self._expected)
        loadings = problem.find_loadings(self.parameters)
        return problem.sum_information(loadings, variances) + problem.penalty

    @cached_property
    def _solver(self) -> ConstrainedSolver:
        constraints = self.problem.list_constraints(self.parameters)
        return ConstrainedSolver(self._information, constraints, _RIDGE)

    @cached_property
    def _unit_root(self) -> Array:
        return self._solver.find_covariance_root()
