"""Laws that are linear in their parameters on the scale of a link: generalised linear models."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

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
_LONGEST_SUM = 40
"""Longer sums are bracketed in parts, to stay within the depth that a formula may have."""


def write_linear_sum(names: Sequence[str], columns: Sequence[str]) -> str:
    """The sum of each parameter times its column, of which "1" is the constant."""
    pairs = zip(names, columns, strict=True)
    terms = [name if column == "1" else f"{name} * {column}" for name, column in pairs]
    sums = [" + ".join(terms[n : n + _LONGEST_SUM]) for n in range(0, len(terms), _LONGEST_SUM)]
    return " + ".join(sums if len(sums) < 2 else [f"({each})" for each in sums])


def evaluate_columns(columns: Iterable[str], at: Points) -> Array:
    """The value of each formula at the points, along a further last axis."""
    values = []
    for text in columns:
        values.append(Formula(text).evaluate(at.axes) + np.zeros(at.age.shape))
        if (undefined := ~np.isfinite(values[-1])).any():
            raise FitError(
                f"the term {text} has no value at {at.describe(undefined)}. "
                "Shift it away from zero, or leave that cell out."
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

    def solve(self, *, by_statsmodels: bool = False) -> LawSolution:
        """The fit, in the coefficients of the design.

        statsmodels takes each cell at one point. Scoring then allows for bands, for the integral
        of mu under initial exposure, and for other objectives; otherwise it confirms the optimum.
        """
        self.problem.check_enough_cells(len(self.names))
        start = self._glm_estimate() if by_statsmodels else self.rough_estimate()
        to_named = np.linalg.norm(self.design, axis=(0, 1))[:, None] * self.to_design
        solution = self.problem.solve(self.law, [start], self.names, to_named=to_named)
        return solution.reparameterise(self.to_design)

    def law(self, parameters: Array) -> tuple[Array, Array]:
        value, slope = self.inverse_link(self.orthonormal @ parameters)
        return value, slope[..., None] * self.orthonormal

    def inverse_link(self, predictor: Array) -> tuple[Array, Array]:
        """The law's value, and its slope in the predictor."""
        match self.link:
            case "identity":
                return predictor, np.ones(predictor.shape)
            case "log":
                return np.exp(predictor), np.exp(predictor)
            case "logit":
                return scipy.special.expit(predictor), scipy.special.expit(
                    predictor
                ) * scipy.special.expit(-predictor)
            case "cloglog":
                return -np.expm1(-np.exp(predictor)), np.exp(predictor - np.exp(predictor))

    @cached_property
    def to_design(self) -> Array:
        """From coefficients of the orthonormal columns to those of the design."""
        means = self.problem.cell_means(self.design)
        sizes = np.maximum(np.linalg.norm(means, axis=0), 1e-300)
        triangle = np.linalg.qr(means / sizes, mode="r")
        if (repeated := np.abs(np.diag(triangle)) < 1e-11).any():
            raise self.problem.undetermined([self.names[int(np.argmax(repeated))]])
        return np.linalg.inv(triangle) / sizes[:, None]

    @cached_property
    def orthonormal(self) -> Array:
        return self.design @ self.to_design

    def rough_estimate(self) -> Array:
        """Weighted least squares on the link of the crude rates, moved off zero."""
        objective = self.problem.objective
        events = objective.events + 0.5 * min(objective.events.mean(), 1)
        rates = events / (objective.exposure + events - objective.events)
        target = (
            scipy.special.logit(np.minimum(rates, 0.9)) if self.link == "logit" else np.log(rates)
        )
        target = rates if self.link == "identity" else target
        columns, weights = self.problem.cell_means(self.orthonormal), np.sqrt(events)
        return np.linalg.lstsq(columns * weights[:, None], target * weights)[0]

    def _glm_estimate(self) -> Array:
        from statsmodels.genmod import families
        from statsmodels.genmod.generalized_linear_model import GLM

        objective, columns = self.problem.objective, self.problem.cell_means(self.orthonormal)
        events, exposure = objective.events, objective.exposure
        with warnings.catch_warnings(action="ignore"):  # The search judges convergence itself.
            if objective.experience.initial or self.link == "logit":
                link = families.links.Logit() if self.link == "logit" else families.links.CLogLog()
                lives = exposure if objective.experience.initial else exposure + events / 2
                shares = np.minimum(events / lives, 1)
                model = GLM(shares, columns, families.Binomial(link), var_weights=lives)
            else:
                model = GLM(events, columns, families.Poisson(), exposure=exposure)
            try:
                estimate = np.asarray(model.fit(maxiter=30).params)
            except ValueError:
                return self.rough_estimate()
        valid = np.isfinite(
            objective.compute_loss(self.problem.search(self.law).expected(estimate)[0])
        )
        return estimate if valid else self.rough_estimate()
