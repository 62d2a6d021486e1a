"""Whittaker-Henderson graduation."""

from typing import ClassVar, Literal

import numpy as np
from pydantic import PositiveFloat

from ....errors import FitError
from ..experience import Experience
from ..grid_curve import GridCurve
from ..method import Estimates, Graduation, Method


class Whittaker(Method):
    """Whittaker-Henderson: a value for each age, with a penalty on their differences."""

    accepts_bands: ClassVar[bool] = True

    method: Literal["whittaker"] = "whittaker"
    objective: Literal["likelihood", "least_squares"] = "likelihood"
    """Penalised likelihood of log mu, or the classical weighted least squares on crude rates."""
    order: int = 2
    """The order of the differences that are penalised."""
    smoothing: PositiveFloat | Literal["reml"] = "reml"
    """The weight of the penalty."""

    def graduate(self, experience: Experience) -> Graduation:
        knots, knot = np.unique(experience.parts.age, return_inverse=True)
        events, exposure = experience.events, experience.exposure_years
        if len(knots) <= self.order or not events.any():
            raise FitError("too few ages or events to smooth. Try method = 'gompertz'.")
        differences = np.diff(np.eye(len(knots)), self.order, axis=0)
        penalty = differences.T @ differences
        shares = np.zeros((len(events), len(knots)))
        np.add.at(shares, (experience.part_cell, knot), experience.part_exposure_years)
        phi, best = experience.variance_factor, None
        log_mu = np.full(len(knots), np.log(events.sum() / exposure.sum()))
        for weight in np.logspace(8, -1, 19) if self.smoothing == "reml" else [self.smoothing]:
            for _ in range(50):
                mu = np.exp(log_mu)
                expected = np.maximum(
                    shares @ (-np.expm1(-mu) if experience.initial else mu), 1e-99
                )
                slopes = shares * (mu * np.exp(-mu) if experience.initial else mu)
                information = slopes.T @ (slopes / expected[:, None]) / phi
                hessian = information + weight * penalty
                score = slopes.T @ (events / expected - 1) / phi - weight * penalty @ log_mu
                step = np.linalg.solve(hessian, score)
                log_mu = log_mu + step / max(1, np.abs(step).max() / 2)
                if np.abs(step).max() < 1e-7:
                    break
            objective = events @ np.log(expected / np.maximum(exposure, 1e-99)) - expected.sum()
            reml = 2 * objective / phi - weight * np.sum((differences @ log_mu) ** 2)
            reml += len(differences) * np.log(weight) - np.linalg.slogdet(hessian)[1]
            if best is None or reml > best[0]:
                best = reml, float(weight), log_mu, hessian, information, objective
        _, weight, log_mu, hessian, information, objective = best
        covariance = np.linalg.inv(hessian)
        if self.objective == "least_squares":
            scaled = np.diag(exposure + weight * 0) / exposure.mean() + weight * penalty
            log_mu = np.log(np.linalg.solve(scaled, events / exposure.mean()))
        mu = np.exp(log_mu)
        return Graduation(
            settings=self.model_copy(update={"smoothing": weight}),
            curve=GridCurve({"age": knots}, log_mu, np.linalg.cholesky(covariance)),
            expected=shares @ (-np.expm1(-mu) if experience.initial else mu),
            objective=float(objective),
            effective_parameters=float(np.sum(covariance * information)),
            estimates=Estimates(("smoothing",), np.array([weight])),
        )
