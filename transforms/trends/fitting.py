"""Fitting any sum of terms by penalised likelihood, under its constraints."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np
import scipy

from ...errors import FitError
from ..arrays import Array
from ..numerics.likelihood import Likelihood
from ..numerics.scoring import ScoringStep, Trial, minimise_by_scoring
from ..rates.domain import age_ranges
from .population import Population
from .terms import Effect, Predictor, convert_to_log_m

Values = Mapping[str, Array]
"""An effect's name -> its parameters, on the last axis."""
_MOST_STEPS = 300
_SETTLED = 1e-9
"""The search ends with the step that would lower the deviance by less than this."""
_RIDGE = 1e-12
"""Lets a step be taken where an effect has no information yet, as b has none while k is zero."""
_LEAST_PIVOT = 1e-5
_LOWEST_PREDICTOR = -25


class NoConvergenceError(FitError):
    """The search ended before it found a maximum."""


class TermLikelihood:
    """A predictor laid over the weighted cells of a population, and its parameters as one vector.

    `offset`, by age and year, is a part of the predictor that is already known.
    """

    def __init__(
        self, predictor: Predictor, population: Population, offset: Array | float = 0.0
    ) -> None:
        self.predictor, self.population = predictor, population
        self.cells = cells = population.weights > 0
        self.offset = np.broadcast_to(offset, cells.shape)[cells]
        age, year = (axis[cells] for axis in population.mesh)
        weights, deaths = population.weights[cells], population.deaths[cells]
        exposure = population.exposure[cells]
        if predictor.logit:
            exposure = np.maximum(exposure + deaths / 2, deaths)
        self.likelihood = Likelihood(weights * deaths, weights * exposure, predictor.logit)
        self.labels = {e.name: self._list_labels(e, age, year) for e in predictor.effects}
        self.places = {
            e.name: np.searchsorted(self.labels[e.name], e.locate(age, year))
            for e in predictor.effects
        }
        ends = np.cumsum([len(labels) for labels in self.labels.values()]).tolist()
        self.slices = dict(zip(self.labels, map(slice, [0, *ends], ends), strict=False))
        self.size = ends[-1]
        self.products: list[tuple[str, str]] = []
        """The loading and the effect of each term in which both are fitted."""
        self._fixed: dict[str, Array] = {}
        for term in predictor.terms:
            if isinstance(term.loading, Effect):
                self.products.append((term.loading.name, term.effect.name))
            else:
                self._fixed[term.effect.name] = term.loading(population, age, year)

    def _list_labels(self, effect: Effect, age: Array, year: Array) -> Array:
        """A penalty carries an effect over places that have no weight. Otherwise it has none."""
        if effect.penalty or effect.axis == "age":
            return np.unique(effect.locate(*self.population.mesh))
        return np.unique(effect.locate(age, year))

    def split(self, parameters: Array) -> dict[str, Array]:
        return {name: parameters[..., part] for name, part in self.slices.items()}

    def join(self, values: Values) -> Array:
        """An effect that is not given is 0, or level if it is a loading."""
        defaults = {name: np.zeros(len(labels)) for name, labels in self.labels.items()}
        defaults |= {loading: defaults[loading] + 1 for loading, _ in self.products}
        return np.concatenate([values.get(name, defaults[name]) for name in self.slices])

    def find_loadings(self, parameters: Array) -> dict[str, Array]:
        """For each effect, the derivative of each cell's predictor in its parameter there."""
        values, loadings = self.split(parameters), dict(self._fixed)
        for pair in self.products:
            for own, other in (pair, pair[::-1]):
                loadings[own] = values[other][self.places[other]]
        return loadings

    def predict(self, parameters: Array) -> Array:
        values, loadings = self.split(parameters), self.find_loadings(parameters)
        names = (term.effect.name for term in self.predictor.terms)
        return self.offset + sum(values[n][self.places[n]] * loadings[n] for n in names)

    def evaluate(self, parameters: Array) -> Trial[Array]:
        """The penalised deviance, with each cell's expected deaths."""
        link = scipy.special.expit if self.predictor.logit else np.exp
        with np.errstate(all="ignore"):
            expected = self.likelihood.exposure * link(self.predict(parameters))
            deviance = self.likelihood.sum_deviances(expected)
        return Trial(parameters, deviance + np.sum((self.roughness @ parameters) ** 2), expected)

    def sum_scores(self, loadings: Values, residuals: Array) -> Array:
        return np.concatenate(
            [
                np.bincount(self.places[name], loadings[name] * residuals, len(labels))
                for name, labels in self.labels.items()
            ]
        )

    def sum_information(self, loadings: Values, variances: Array) -> Array:
        """X'WX, with no X: each cell adds to one element of the block for each pair of effects."""
        information = np.empty((self.size, self.size))
        for one, other in combinations_with_replacement(self.slices, 2):
            block = self._cross_tabulate(one, other, variances * loadings[one] * loadings[other])
            information[self.slices[one], self.slices[other]] = block
            information[self.slices[other], self.slices[one]] = block.T
        return information

    def sum_product_curvature(self, residuals: Array) -> Array:
        """What the observed information has beyond the expected."""
        curvature = np.zeros((self.size, self.size))
        for pair in self.products:
            curvature[self.slices[pair[0]], self.slices[pair[1]]] = self._cross_tabulate(
                *pair, -residuals
            )
        return curvature + curvature.T

    def _cross_tabulate(self, one: str, other: str, values: Array) -> Array:
        rows, columns = len(self.labels[one]), len(self.labels[other])
        codes = self.places[one] * columns + self.places[other]
        return np.bincount(codes, values, rows * columns).reshape(rows, columns)

    @cached_property
    def roughness(self) -> Array:
        """The matrix R for which the penalty is |R parameters|^2."""
        identity = np.eye(self.size)
        rows = [
            np.sqrt(e.penalty) * np.diff(identity[self.slices[e.name]], e.penalty_order, axis=0)
            for e in self.predictor.effects
            if e.penalty
        ]
        return np.vstack([identity[:0], *rows])

    @cached_property
    def penalty(self) -> Array:
        return self.roughness.T @ self.roughness

    def list_constraints(self, parameters: Array, *, keep_sums: bool = False) -> Array:
        """Rows to which every move is orthogonal.

        A fitted loading keeps its length, which is safe even if it sums to nearly zero. With
        `keep_sums` it keeps its sum, as the published parameters do.
        """
        rows = []
        for effect in self.predictor.effects:
            labels, part = self.labels[effect.name], self.slices[effect.name]
            shapes = [(labels - labels.mean()) ** power for power in range(effect.zero_moments)]
            if effect.name in dict(self.products):
                shapes.append(np.ones(len(labels)) if keep_sums else parameters[part])
            for shape in shapes:
                rows.append(np.zeros(self.size))
                rows[-1][part] = shape
        return np.reshape(rows, (-1, self.size))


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
            where = age_ranges(np.floor(empty)).replace("age", effect.axis)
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
