"""Laws that are linear in their parameters on the scale of a link: generalised linear models."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from scipy.special import expit, logit

from ...arrays import Array
from ...rates.rate import Scale
from .problem import Problem, Solution

Link = Literal["log", "logit", "cloglog"]
LINK_SCALE: dict[str, Scale] = {"log": "mu", "logit": "q", "cloglog": "q"}
LINK_FORMULA = {"log": "exp({})", "logit": "1 / (1 + exp(-({})))", "cloglog": "1 - exp(-exp({}))"}


def linear_text(names: Sequence[str], columns: Sequence[str]) -> str:
    """The sum of each parameter times its column, of which "1" is the constant."""
    pairs = zip(names, columns, strict=True)
    return " + ".join(name if column == "1" else f"{name} * {column}" for name, column in pairs)


@dataclass(frozen=True)
class LinearLaw:
    """It is fitted on orthonormal columns, so powers of an unscaled age lose no accuracy."""

    problem: Problem
    design: Array
    """The columns, along a last axis, at the problem's nodes."""
    names: Sequence[str]
    link: Link = "log"

    def solve(self, *, by_statsmodels: bool = False) -> Solution:
        """The fit, in the coefficients of the design.

        statsmodels takes each cell at one point. Scoring then allows for bands, for the integral
        of mu under initial exposure, and for other objectives; otherwise it confirms the optimum.
        """
        self.problem.check_enough_cells(len(self.names))
        start = self._glm_estimate() if by_statsmodels else self.rough_estimate()
        return self.problem.solve(self.law, [start], self.names).transformed(self.to_design)

    def law(self, parameters: Array) -> tuple[Array, Array]:
        predictor = self.orthonormal @ parameters
        if self.link == "log":
            value = slope = np.exp(predictor)
        elif self.link == "logit":
            value = expit(predictor)
            slope = value * (1 - value)
        else:
            value = -np.expm1(-np.exp(predictor))
            slope = np.exp(predictor - np.exp(predictor))
        return value, slope[..., None] * self.orthonormal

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
        target = logit(np.minimum(rates, 0.9)) if self.link == "logit" else np.log(rates)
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
        valid = np.isfinite(objective.loss(self.problem.search(self.law).expected(estimate)[0]))
        return estimate if valid else self.rough_estimate()
