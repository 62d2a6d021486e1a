"""From a penalised fit to a curve or surface with its uncertainty."""

from dataclasses import dataclass, replace

import numpy as np

from ....errors import FitError
from ...arrays import Array
from ...numerics.banded import BandLayout, Cholesky
from ...rates.domain import Points
from ...variation import draw_standard_normals
from ..grid_curve import GridCurve
from .margins import Tensor
from .regression import PenalisedFit, PenalisedRegression

MOST_SQUARES_ENTRIES = 10_000_000
"""Knots times cells. The classical form keeps a dense matrix of this size for its errors."""


@dataclass(frozen=True)
class BandedCurve(GridCurve):
    """To the uncertainty in `root` it adds that of coefficients with covariance φ H⁻¹."""

    tensor: Tensor
    factor: Cholesky
    inverse_band: Array
    variance_factor: float

    def scale_errors(self, factor: float) -> GridCurve:
        variance_factor = self.variance_factor * factor**2
        return replace(self, root=self.root * factor, variance_factor=variance_factor)

    def drawn(self, seed: str, draws: int | Array) -> GridCurve:
        normals = draw_standard_normals(f"{seed}/coefficients", draws, self.tensor.size)
        moves = (
            self.tensor.evaluate_on_knots(self.factor.correlate_normals(normals))
            * self.variance_factor**0.5
        )
        return replace(self, log_mu=super().drawn(seed, draws).log_mu + moves)

    def _compute_variance(self, at: Points) -> Array:
        rows = self.tensor.evaluate_at(at)
        pairs = BandLayout(rows.index, (self.tensor.size, self.inverse_band.shape[1]))
        own = pairs.compute_quadratic_forms(rows.weight, self.inverse_band)
        return super()._compute_variance(at) + self.variance_factor * own


def make_likelihood_curve(
    problem: PenalisedRegression, solution: PenalisedFit
) -> tuple[BandedCurve, float]:
    """The covariance is Bayesian, φ (information + penalty)⁻¹, so it allows for smoothing bias."""
    tensor, inverse = problem.tensor, solution.factor.invert_within_band()
    log_mu = tensor.evaluate_on_knots(solution.coefficients)
    root, phi = np.zeros((len(log_mu), 0)), problem.misfit.experience.variance_factor
    curve = BandedCurve(tensor.knots, log_mu, root, tensor, solution.factor, inverse, phi)
    return curve, problem.count_effective_parameters(solution, inverse)


def make_squares_curve(
    problem: PenalisedRegression, solution: PenalisedFit
) -> tuple[GridCurve, float]:
    """The rates are linear in the events, whose Poisson or binomial variance they inherit."""
    tensor, data, tangent = problem.tensor, problem.misfit.experience, solution.tangent
    rates = tensor.evaluate_on_knots(solution.coefficients)
    _check_rates(problem, rates)
    mu = -np.log1p(-rates) if data.initial else rates
    crude = tangent.expected / np.where(data.exposure_years > 0, data.exposure_years, 1)
    variance = (
        crude * (1 - crude * data.initial) * data.variance_factor / data.exposure_years.mean()
    )
    jacobian = problem.compute_jacobian(tangent.slopes).to_dense(tensor.size)
    influence = solution.factor.solve(jacobian.T).T
    root = tensor.evaluate_on_knots(influence * np.sqrt(variance)[:, None]).T
    root /= (mu * (1 - rates * data.initial))[:, None]
    return GridCurve(tensor.knots, np.log(mu), root), float(np.sum(influence * jacobian))


def _check_rates(problem: PenalisedRegression, rates: np.ndarray) -> None:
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
