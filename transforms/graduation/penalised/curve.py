"""A smoothed curve or surface whose uncertainty is kept as a banded matrix."""

from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Array
from ...rates.domain import Points
from ...variation import standard_normals
from ..grid_curve import GridCurve
from .cholesky import Cholesky
from .margins import Tensor
from .rows import Pairs

POINTS_AT_ONCE = 5_000


@dataclass(frozen=True)
class BandedCurve(GridCurve):
    """To the uncertainty in `root` it adds that of coefficients with covariance φ H⁻¹."""

    tensor: Tensor
    factor: Cholesky
    inverse_band: Array
    variance_factor: float

    def log_variance(self, at: Points) -> Array:
        rows, variance = self.tensor.at(at), np.empty(at.age.size)
        width = self.inverse_band.shape[1]
        for start in range(0, len(variance), POINTS_AT_ONCE):
            some = slice(start, start + POINTS_AT_ONCE)
            pairs = Pairs(rows.index[some], (self.tensor.size, width))
            variance[some] = pairs.quadratic(rows.weight[some], self.inverse_band)
        return super().log_variance(at) + self.variance_factor * variance.reshape(at.age.shape)

    def drawn(self, seed: str, draws: int | Array) -> GridCurve:
        normals = standard_normals(f"{seed}/coefficients", draws, self.tensor.size)
        moves = self.tensor.on_knots(self.factor.correlated(normals)) * self.variance_factor**0.5
        return replace(self, log_mu=super().drawn(seed, draws).log_mu + moves)
