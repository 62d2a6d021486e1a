"""From a solution to a curve with its uncertainty, and its effective parameters."""

import numpy as np

from ....errors import FitError
from ...rates.domain import Points
from ..grid_curve import GridCurve
from .curve import BandedCurve
from .problem import Problem, Solution

MOST_SQUARES_ENTRIES = 10_000_000
"""Knots times cells. The classical form keeps a dense matrix of this size for its errors."""


def likelihood_fit(problem: Problem, solution: Solution) -> tuple[BandedCurve, float]:
    """The covariance is Bayesian, φ (information + penalty)⁻¹, so it allows for smoothing bias."""
    tensor, inverse = problem.tensor, solution.factor.inverse_band()
    log_mu = tensor.on_knots(solution.coefficients)
    root, phi = np.zeros((len(log_mu), 0)), problem.misfit.experience.variance_factor
    curve = BandedCurve(tensor.knots, log_mu, root, tensor, solution.factor, inverse, phi)
    return curve, problem.effective_parameters(solution, inverse)


def squares_fit(problem: Problem, solution: Solution) -> tuple[GridCurve, float]:
    """The rates are linear in the events, whose Poisson or binomial variance they inherit."""
    tensor, data, tangent = problem.tensor, problem.misfit.experience, solution.tangent
    rates = tensor.on_knots(solution.coefficients)
    _check_rates(problem, rates)
    mu = -np.log1p(-rates) if data.initial else rates
    crude = tangent.expected / np.where(data.exposure_years > 0, data.exposure_years, 1)
    variance = (
        crude * (1 - crude * data.initial) * data.variance_factor / data.exposure_years.mean()
    )
    jacobian = problem.jacobian(tangent.slopes).dense(tensor.size)
    influence = solution.factor.solve(jacobian.T).T
    root = tensor.on_knots(influence * np.sqrt(variance)[:, None]).T
    root /= (mu * (1 - rates * data.initial))[:, None]
    return GridCurve(tensor.knots, np.log(mu), root), float(np.sum(influence * jacobian))


def _check_rates(problem: Problem, rates: np.ndarray) -> None:
    data, knots = problem.misfit.experience, problem.tensor.knots
    instead = "Remove the key objective, to smooth log mu by likelihood."
    if len(rates) * len(data.events) > MOST_SQUARES_ENTRIES:
        raise FitError(f"{len(data.events):,} cells are too many for least squares. {instead}")
    invalid = (rates <= 0) | (data.initial & (rates >= 1))
    if invalid.any():
        grid = np.meshgrid(*knots.values(), indexing="ij")
        place = Points(**{a: g.ravel() for a, g in zip(knots, grid, strict=True)}).describe(invalid)
        fault = "is zero or negative" if rates[invalid][0] <= 0 else "reaches 1"
        raise FitError(f"the least-squares curve {fault} at {place}. {instead}")
