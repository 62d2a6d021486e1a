"""A smoothed curve or surface whose uncertainty is kept as a banded matrix."""

from dataclasses import dataclass, replace

from ...arrays import Array
from ...rates.domain import Points
from ...variation import standard_normals
from ..grid_curve import GridCurve
from .cholesky import Cholesky
from .margins import Tensor
from .rows import Pairs


@dataclass(frozen=True)
class BandedCurve(GridCurve):
    """To the uncertainty in `root` it adds that of coefficients with covariance φ H⁻¹."""

    tensor: Tensor
    factor: Cholesky
    inverse_band: Array
    variance_factor: float

    def drawn(self, seed: str, draws: int | Array) -> GridCurve:
        normals = standard_normals(f"{seed}/coefficients", draws, self.tensor.size)
        moves = self.tensor.on_knots(self.factor.correlated(normals)) * self.variance_factor**0.5
        return replace(self, log_mu=super().drawn(seed, draws).log_mu + moves)

    def _variance(self, at: Points) -> Array:
        rows = self.tensor.at(at)
        pairs = Pairs(rows.index, (self.tensor.size, self.inverse_band.shape[1]))
        own = pairs.quadratic(rows.weight, self.inverse_band)
        return super()._variance(at) + self.variance_factor * own
