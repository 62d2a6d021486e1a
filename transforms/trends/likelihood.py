"""The penalised likelihood of a sum of terms, over a population's cells."""

from collections.abc import Mapping
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np
import scipy

from ..arrays import Array
from ..numerics.likelihood import Likelihood
from ..numerics.scoring import Trial
from .population import Population
from .terms import Effect, Predictor

Values = Mapping[str, Array]
"""An effect's name -> its parameters, on the last axis."""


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
