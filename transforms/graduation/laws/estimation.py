"""Fitting any law: from its value at points to expected events, parameters and their errors."""

from abc import ABC
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from ....errors import FitError
from ...arrays import Array
from ...formulas import Formula
from ...rates.domain import Points
from ...rates.rate import Scale
from ..experience import Experience, place_year_nodes
from ..method import Estimates, Graduation, Method
from .curve import LawCurve
from .derivatives import differentiate_formula
from .objectives import Objective, ObjectiveName
from .search import Model, ParameterSearch

_LEAST_SINGULAR_VALUE = 1e-7
_NO_EVIDENCE = 1e-5
"""Expected events below which a cell with none tells nothing, as at the corner of a floor."""
_WILDEST_LOG_ERROR = 1e3


class Law(Method, ABC):
    """The settings that every graduation by formula shares."""

    accepts_bands: ClassVar[bool] = True
    fewest_ages: ClassVar[int] = 1

    objective: ObjectiveName | None = None
    """What the fit optimises. The default is poisson on central exposure, binomial on initial."""


@dataclass(frozen=True)
class LawSolution:
    parameters: Array
    root: Array
    """Such that root @ root.T is the parameters' covariance, variance factor included."""
    loss: float
    objective: float
    expected: Array
    """In every cell, on the experience's own exposure."""

    def reparameterise(self, matrix: Array) -> "LawSolution":
        """The same fit, in parameters that are a linear function of these."""
        return replace(self, parameters=matrix @ self.parameters, root=matrix @ self.root)


@dataclass(frozen=True)
class LawProblem:
    """A law for mu or for q, to be fitted to an experience."""

    experience: Experience
    scale: Scale
    objective_name: ObjectiveName | None
    label: str
    """The law's name in messages."""
    simpler: str = "Use gompertz or auto."
    """What to try if the fit fails."""

    @property
    def advice(self) -> str:
        if len(np.unique(self.experience.first_bounds[0][self.experience.events > 0])) > 1:
            return self.simpler
        axis = self.experience.first_axis
        return f"All events are at one {axis}. Use gm with s = 1, which is a constant rate."

    @cached_property
    def objective(self) -> Objective:
        return Objective.of(self.objective_name, self.experience)

    @cached_property
    def nodes(self) -> Points:
        """Where the law is evaluated: a row of points for each part."""
        parts = self.experience.parts
        if self.scale == "q":
            self._check_whole_years()
            starts = {axis: np.floor(values) for axis, values in parts.axes.items()}
            starts["age"] = np.maximum(parts.age - 0.5, 0)
            return Points(**{axis: values[:, None] for axis, values in starts.items()})
        if self.experience.initial or self.objective.experience.initial:
            return place_year_nodes(parts)[0]
        return Points(**{axis: values[:, None] for axis, values in parts.axes.items()})

    def _check_whole_years(self) -> None:
        for axis, (starts, ends) in self.experience.bounds.items():
            if axis != "age" and (np.append(starts, ends[np.isfinite(ends)]) % 1).any():
                raise FitError(
                    f"{self.label} models q for a whole year, and the cells cut {axis} more "
                    'finely. Model mu: use `mu` in a law, or link = "log" in a glm.'
                )

    def average_by_cell(self, at_nodes: Array) -> Array:
        """Columns given at the nodes, averaged by exposure in each cell that the fit uses."""
        objective = self.objective
        totals = objective.experience.expected(at_nodes.mean(axis=1).T).T
        return totals[objective.used] / objective.exposure[:, None]

    def build_search(
        self, law: Model, lower: Array | float = -np.inf, upper: Array | float = np.inf
    ) -> ParameterSearch:
        def expected(parameters: Array) -> tuple[Array, Array]:
            values, slopes = self._expect_events(self.objective.experience, *law(parameters))
            return values[self.objective.used], slopes[self.objective.used]

        return ParameterSearch(self.objective, expected, lower, upper)

    def check_enough_cells(self, parameters: int) -> None:
        if (cells := len(self.objective.events)) < parameters:
            raise FitError(
                f"{self.label} has {parameters} parameters, and too few ages to fit them: the "
                f"data have {cells} cell(s). {self.advice}"
            )

    def solve(
        self,
        law: Model,
        starts: Iterable[Array],
        names: Sequence[str],
        lower: Array | float = -np.inf,
        upper: Array | float = np.inf,
        *,
        to_named: Array | None = None,
        unfloored: Model | None = None,
    ) -> LawSolution:
        """The best optimum from these starts. A parameter that ends on a bound has no error.

        `to_named` turns a direction in the law's parameters into each name's part in it.
        """
        self.check_enough_cells(len(names))
        search = replace(self.build_search(law, lower, upper), unfloored=unfloored)
        if (optimum := search.find_best(starts)) is None:
            raise FitError(
                f"{self.label} has no valid value at its starting parameters: it must be positive "
                f"and finite wherever there are events. {self.advice}"
            )
        free = (optimum.parameters > lower) & (optimum.parameters < upper)
        solution = self.describe_optimum(law, optimum.parameters, names, free, to_named=to_named)
        if not optimum.converged:
            raise FitError(f"the fit of {self.label} does not converge. {self.advice}")
        return solution

    def describe_optimum(
        self,
        law: Model,
        parameters: Array,
        names: Sequence[str],
        free: Array | None = None,
        *,
        to_named: Array | None = None,
    ) -> LawSolution:
        """The errors and the expected events at the best parameters, of which some are `free`."""
        free = np.ones(len(names), bool) if free is None else free
        expected, slopes = self.build_search(law).expected(parameters)
        root = np.zeros((len(names), free.sum()))
        root[free] = self._find_root(expected, slopes[:, free], np.asarray(names)[free], to_named)
        return LawSolution(
            parameters,
            root * np.sqrt(self.experience.variance_factor),
            self.objective.compute_loss(expected),
            self.objective.compute_value(expected),
            self._expect_events(self.experience, *law(parameters))[0],
        )

    def build_graduation(
        self, settings: Law, formula: str, names: Sequence[str], solution: LawSolution
    ) -> Graduation:
        """The result, for a solution in the parameters of `formula`."""
        return Graduation(
            settings=settings.model_copy(update={"objective": self.objective.name}),
            curve=self.build_curve(formula, names, solution.parameters, solution.root),
            expected=solution.expected,
            objective=solution.objective,
            effective_parameters=float(len(names)),
            estimates=Estimates(tuple(names), solution.parameters, solution.root @ solution.root.T),
        )

    def build_curve(
        self, formula: str, names: Sequence[str], values: Array, root: Array
    ) -> LawCurve:
        parameters = dict(zip(names, values.tolist(), strict=True))
        by_age_alone = list(self.experience.bounds) == ["age"]
        return LawCurve(Formula(formula), self.scale, parameters, root, by_age_alone)

    def report_undetermined(self, names: Iterable[str]) -> FitError:
        return FitError(
            f"the data cannot determine {', '.join(names)} in {self.label}. {self.advice}"
        )

    @cached_property
    def _node_weights(self) -> Array:
        return place_year_nodes(self.experience.parts)[1]

    def _expect_events(
        self, experience: Experience, values: Array, slopes: Array
    ) -> tuple[Array, Array]:
        """Expected events and their derivatives, from the law's at the nodes."""
        if values.shape[1] == 1:
            rates, slopes = values[:, 0], slopes[:, 0]
        else:
            rates, slopes = values @ self._node_weights, self._node_weights @ slopes
        if self.scale == "q" and not experience.initial:
            rates, slopes = -np.log1p(-rates), slopes / (1 - rates)[:, None]
        elif self.scale == "mu" and experience.initial:
            rates, slopes = -np.expm1(-rates), slopes * np.exp(-rates)[:, None]
        return experience.expected(rates), experience.expected(slopes.T).T

    def _find_root(
        self, expected: Array, slopes: Array, names: Array, to_named: Array | None
    ) -> Array:
        """A root of the sandwich covariance. For a likelihood it is the inverse information."""
        objective = self.objective
        telling = (objective.events > 0) | (expected > _NO_EVIDENCE)
        weights = objective.differentiate_loss(expected)[1] * telling
        weighted = slopes * np.sqrt(weights)[:, None]
        sizes = np.linalg.norm(weighted, axis=0)
        if not (usable := np.isfinite(sizes) & (sizes > 0)).all():
            raise self.report_undetermined(names[~usable])
        left, values, right = np.linalg.svd(weighted / sizes, full_matrices=False)
        inverse = right.T / np.maximum(values, 1e-100) / sizes[:, None]
        # Where every event lies at one end, the best curve is a cliff, and its errors run away.
        errors = np.linalg.norm(slopes @ inverse, axis=1)[expected > 0] / expected[expected > 0]
        if values.min(initial=1) < _LEAST_SINGULAR_VALUE or np.median(errors) > _WILDEST_LOG_ERROR:
            parts = np.abs(right[-1] if to_named is None else to_named @ inverse[:, -1])
            raise self.report_undetermined(names[parts > 0.01 * parts.max()])
        dispersions = self.experience.dispersions
        if objective.name != "least_squares" and dispersions is None:
            return inverse
        variances = np.abs(objective.likelihood.compute_variances(expected))
        if dispersions is not None:
            variances = variances * dispersions[objective.used]
        spread = left * np.sqrt(weights * variances)[:, None]
        return inverse @ np.linalg.qr(spread).R.T


def build_formula_model(formula: Formula, names: Sequence[str], axes: Mapping[str, Array]) -> Model:
    """The formula at these points as a function of its parameters, floored at zero."""

    def model(parameters: Array) -> tuple[Array, Array]:
        value, slopes = differentiate_formula(
            formula, dict(zip(names, parameters, strict=True)), axes
        )
        return np.maximum(value, 0), np.where((value < 0)[..., None], 0, slopes)

    return model


def restate_parameters(
    solution: LawSolution, names: Sequence[str], definitions: Iterable[str]
) -> LawSolution:
    """The same fit in new parameters, each a formula in `names`; errors by the delta method."""
    working = dict(zip(names, solution.parameters, strict=True))
    new = [
        differentiate_formula(Formula(text), working, {"age": np.zeros(())}) for text in definitions
    ]
    values, slopes = (np.array(part) for part in zip(*new, strict=True))
    return replace(solution, parameters=values, root=slopes @ solution.root)


def note_limits(graduation: Graduation, solution: LawSolution) -> Graduation:
    """Say which parameters the search left on a limit."""
    estimates = zip(graduation.estimates.names, solution.parameters, solution.root, strict=True)
    held = [f"{name} = {value:.6g}" for name, value, errors in estimates if not errors.any()]
    if not held:
        return graduation
    remark = f"On a limit, and so without a standard error: {', '.join(held)}."
    return replace(graduation, remark=remark)
