"""Laws that are linear in their parameters on the scale of a link: generalised linear models."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
import scipy

from ....errors import FitError
from ...arrays import Array
from ...formulas import Formula
from ...rates.domain import Points
from ...rates.rate import Scale
from .estimation import LawProblem, LawSolution

Link = Literal["log", "logit", "cloglog"]
LINK_SCALE: dict[str, Scale] = {"log": "mu", "logit": "q", "cloglog": "q"}
LINK_FORMULA = {"log": "exp({})", "logit": "1 / (1 + exp(-({})))", "cloglog": "1 - exp(-exp({}))"}
_IRLS: dict[str, Any] = {"maxiter": 50, "tol_criterion": "params", "atol": 1e-10, "rtol": 1e-11}
_LONGEST_SUM = 40
"""Longer sums are bracketed in parts, to stay within the depth that a formula may have."""


def write_linear_sum(names: Sequence[str], columns: Sequence[str]) -> str:
    """The sum of each parameter times its column, of which "1" is the constant."""
    pairs = zip(names, columns, strict=True)
    terms = [name if column == "1" else f"{name} * {column}" for name, column in pairs]
    sums = [" + ".join(terms[n : n + _LONGEST_SUM]) for n in range(0, len(terms), _LONGEST_SUM)]
    return " + ".join(sums if len(sums) < 2 else [f"({each})" for each in sums])


def evaluate_columns(
    columns: Iterable[str], at: Points, numbers: Mapping[str, Array] | None = None
) -> Array:
    """The value of each formula at the points, along a further last axis."""
    values, numbers = [], numbers or {}
    for formula in map(Formula, columns):
        values.append(formula.evaluate({**at.axes, **numbers}) + np.zeros(at.age.shape))
        if (undefined := ~np.isfinite(values[-1])).any():
            places = [
                f"{name} {np.broadcast_to(numbers[name], undefined.shape)[undefined][0]:g}"
                for name in formula.names
                if name in numbers
            ]
            raise FitError(
                f"the term {formula.text} has no value at "
                f"{', '.join(places) or at.describe(undefined)}. "
                "Shift it away from zero, or leave those data out."
            )
    return np.stack(values, axis=-1)


@dataclass(frozen=True)
class LinearLaw:
    """It is fitted on orthonormal columns, so powers of an unscaled age lose no accuracy."""

    problem: LawProblem
    design: Array
    """The columns, along a last axis, at the problem's nodes."""
    names: Sequence[str]
    link: Link | Literal["identity"] = "log"

    def solve(self) -> LawSolution:
        """The fit by scoring, in the coefficients of the design."""
        self.problem.check_enough_cells(len(self.names))
        starts = [self.estimate_roughly()]
        solution = self.problem.solve(self.law, starts, self.names, to_named=self._to_named)
        return solution.reparameterise(self.to_design)

    def fit_as_glm(self) -> LawSolution:
        """statsmodels' estimates and covariance where the cells are plain, and else `solve`'s."""
        self.problem.check_enough_cells(len(self.names))
        if (result := self._run_statsmodels()) is None:
            return self.solve()
        # This also refuses a fit that has run off to infinity, which statsmodels lets pass.
        solution = self.problem.describe_optimum(
            self.law, result.params, self.names, to_named=self._to_named
        )
        experience = self.problem.experience
        if experience.dispersions is None:
            # The root is the one nearest to scoring's, so that draws do not depend on the route.
            root = solution.root
            covariance = result.cov_params() * experience.variance_factor
            inner = np.linalg.solve(root, np.linalg.solve(root, covariance).T)
            solution = replace(solution, root=root @ np.linalg.cholesky(inner))
        return solution.reparameterise(self.to_design)

    @cached_property
    def _to_named(self) -> Array:
        return np.linalg.norm(self.design, axis=(0, 1))[:, None] * self.to_design

    def law(self, parameters: Array) -> tuple[Array, Array]:
        value, slope = self.invert_link(self.orthonormal @ parameters)
        return value, slope[..., None] * self.orthonormal

    def invert_link(self, predictor: Array) -> tuple[Array, Array]:
        """The law's value, and its slope in the predictor."""
        match self.link:
            case "identity":
                return predictor, np.ones(predictor.shape)
            case "log":
                return np.exp(predictor), np.exp(predictor)
            case "logit":
                q = scipy.special.expit(predictor)
                return q, q * scipy.special.expit(-predictor)
            case "cloglog":
                return -np.expm1(-np.exp(predictor)), np.exp(predictor - np.exp(predictor))

    @cached_property
    def to_design(self) -> Array:
        """From coefficients of the orthonormal columns to those of the design."""
        means = self.problem.average_by_cell(self.design)
        sizes = np.maximum(np.linalg.norm(means, axis=0), 1e-300)
        triangle = np.linalg.qr(means / sizes, mode="r")
        if (repeated := np.abs(np.diag(triangle)) < 1e-11).any():
            raise self.problem.report_undetermined([self.names[int(np.argmax(repeated))]])
        return np.linalg.inv(triangle) / sizes[:, None]

    @cached_property
    def orthonormal(self) -> Array:
        return self.design @ self.to_design

    def estimate_roughly(self) -> Array:
        """Weighted least squares on the link of the crude rates, moved off zero."""
        objective = self.problem.objective
        events = objective.events + 0.5 * min(objective.events.mean(), 1)
        rates = events / (objective.exposure + events - objective.events)
        target = (
            scipy.special.logit(np.minimum(rates, 0.9)) if self.link == "logit" else np.log(rates)
        )
        target = rates if self.link == "identity" else target
        columns, weights = self.problem.average_by_cell(self.orthonormal), np.sqrt(events)
        return np.linalg.lstsq(columns * weights[:, None], target * weights)[0]

    def _run_statsmodels(self) -> Any:
        """Its result, or None unless the cells are plain and it converges.

        Cells are plain if each is read at one point, under the likelihood of a standard family.
        """
        objective = self.problem.objective
        experience = objective.experience
        if experience.banded or self.design.shape[1] > 1:
            return None
        if objective.name not in ("poisson", "binomial"):
            return None
        if self.link == "logit" and not experience.initial:
            return None
        from statsmodels.genmod import families
        from statsmodels.genmod.generalized_linear_model import GLM

        columns = self.orthonormal[objective.used, 0]
        events, exposure = objective.events, objective.exposure
        with warnings.catch_warnings(action="ignore"):  # Its doubts become errors of our own.
            if experience.initial:
                link = families.links.Logit() if self.link == "logit" else families.links.CLogLog()
                family = families.Binomial(link)
                model = GLM(events / exposure, columns, family, var_weights=exposure)
            else:
                model = GLM(events, columns, families.Poisson(), exposure=exposure)
            try:
                result = model.fit(self.estimate_roughly(), **_IRLS)
            except ValueError:
                return None
        return result if result.converged else None
