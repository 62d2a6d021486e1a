"""Minimise deviance + Σ λ |D θ|² by Fisher scoring on banded matrices."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from ....errors import FitError
from ...arrays import Array
from .cholesky import Cholesky
from .margins import Tensor
from .misfit import Likelihood, Tangent
from .rows import Pairs, Rows

MOST_STEPS = 500
LONGEST_STEP = 3.0
"""In log mu."""
EXACT = 1e-10
"""The last step of a final fit moves log mu by less than this."""
STIFFEST = 1e11
"""The most by which the penalty may outweigh the data before rounding spoils the determinant."""


@dataclass(frozen=True)
class Solution:
    smoothing: Array
    coefficients: Array
    tangent: Tangent
    penalised: float
    """Deviance plus penalty."""
    factor: Cholesky
    """Of the information plus the penalty."""


class Problem:
    """One experience, basis and penalty. Its methods raise `LinAlgError` if no fit exists."""

    def __init__(self, misfit: Likelihood, tensor: Tensor, offset: Array | float = 0.0) -> None:
        """`offset` is added to log mu at each part."""
        self.misfit, self.offset = misfit, offset
        layouts = {False, len(tensor.margins) > 1}
        self.tensor = min((replace(tensor, age_fastest=f) for f in layouts), key=self._reach)
        self.design = self.tensor.at(misfit.experience.parts)
        self._columns, self._slots = _merged(self.design, misfit.experience.part_cell, tensor.size)
        shape = (tensor.size, min(self._reach(self.tensor) + 1, tensor.size))
        self._pairs = Pairs(self._columns, shape)
        self._contrasts = [self.tensor.differences(axis) for axis in tensor.margins]
        bands = [Pairs(c.index, shape).gram(c.weight).ravel() for c in self._contrasts]
        self._penalised_places = np.flatnonzero(np.any(bands, axis=0))
        self._penalties = np.array([band[self._penalised_places] for band in bands])

    def solve(
        self, smoothing: Array, near: Solution | None = None, tolerance: float = EXACT
    ) -> Solution:
        """Factorise again only when the last factor stops giving quick progress."""
        theta = self._start() if near is None else near.coefficients
        tangent, penalised = self._evaluate(theta, smoothing)
        factor = None if near is None or _far(smoothing, near.smoothing) else near.factor
        last, last_step = np.inf, np.zeros(len(theta))
        for _ in range(MOST_STEPS):
            factor = factor or self._factor(tangent, smoothing)
            step = factor.solve(self._score(theta, tangent, smoothing))
            length = float(np.abs(step).max())
            # On bands that fit badly, scoring can overshoot back and forth.
            last_step = step / 2 if length > last / 2 and step @ last_step < 0 else step
            theta, tangent, penalised = self._descend(theta, last_step, penalised, smoothing)
            if length < tolerance or (length < 1e-7 and length > last):
                return Solution(
                    smoothing, theta, tangent, penalised, self._factor(tangent, smoothing)
                )
            factor, last = factor if length < min(last / 3, 0.3) else None, length
        raise np.linalg.LinAlgError

    def reml(self, solution: Solution) -> float:
        """Minus twice the log restricted likelihood, by Laplace's method, up to a constant."""
        margins, data = self.tensor.margins.values(), self.misfit.experience
        spectra = [w * m.eigenvalues for w, m in zip(solution.smoothing, margins, strict=True)]
        spectrum = reduce(np.add.outer, spectra)
        volume = solution.factor.log_determinant - np.log(spectrum[spectrum > 0]).sum()
        if self.misfit.known_scale:
            return solution.penalised / data.variance_factor + volume
        freedom = np.count_nonzero(data.exposure_years) - np.count_nonzero(spectrum == 0)
        return freedom * np.log(solution.penalised + 1e-30) + volume

    def smoothing_limits(self) -> tuple[Array, Array]:
        """For each axis, from a curve that follows every cell to one that ignores them all."""
        weight = self._mean_information()
        spectra = [m.eigenvalues[m.eigenvalues > 0] for m in self.tensor.margins.values()]
        least, most = np.array([(s.min(), s.max()) if len(s) else (1, 1) for s in spectra]).T
        return min(weight, 1) * 1e-3 / most, weight * np.minimum(1e5 / least, STIFFEST / most)

    def checked(self, smoothing: Sequence[float]) -> Array:
        """Refuse a given smoothing so large that rounding would swamp the data."""
        for weight, margin in zip(smoothing, self.tensor.margins.values(), strict=True):
            limit = 1e3 * STIFFEST * self._mean_information()
            if weight * margin.eigenvalues.max() > limit:
                raise FitError(
                    f"smoothing of {weight:g} is too large to compute with on these data. Keep it "
                    f"below {limit / margin.eigenvalues.max():.1g}, or for a polynomial use gm."
                )
        return np.array(smoothing, float)

    def jacobian(self, slopes: Array) -> Rows:
        """Cells by coefficients. Its Gram matrix is the information."""
        entries = (self.design.weight * slopes[:, None]).ravel()
        weight = np.bincount(self._slots, entries, self._columns.size)
        return Rows(self._columns, weight.reshape(self._columns.shape))

    def effective_parameters(self, solution: Solution, inverse_band: Array) -> float:
        weight = self.jacobian(solution.tangent.slopes).weight
        return float(self._pairs.quadratic(weight, inverse_band).sum())

    def _mean_information(self) -> float:
        slopes = self.misfit.tangent(self.design @ self._start() + self.offset).slopes
        return float(np.sum(self.jacobian(slopes).weight.sum(axis=1) ** 2) / self.tensor.size)

    def _start(self) -> Array:
        return np.full(self.tensor.size, 0.0 if np.ndim(self.offset) else self.misfit.start())

    def _evaluate(self, theta: Array, smoothing: Array) -> tuple[Tangent, float]:
        tangent = self.misfit.tangent(self.design @ theta + self.offset)
        roughness = [np.sum((contrasts @ theta) ** 2) for contrasts in self._contrasts]
        return tangent, float(tangent.deviance + smoothing @ roughness)

    def _score(self, theta: Array, tangent: Tangent, smoothing: Array) -> Array:
        by_part = tangent.slopes * tangent.residuals[self.misfit.experience.part_cell]
        score = self.design.transposed_times(by_part, len(theta))
        for weight, contrasts in zip(smoothing, self._contrasts, strict=True):
            score -= weight * contrasts.transposed_times(contrasts @ theta, len(theta))
        return score

    def _factor(self, tangent: Tangent, smoothing: Array) -> Cholesky:
        band = self._pairs.gram(self.jacobian(tangent.slopes).weight)
        band.ravel()[self._penalised_places] += smoothing @ self._penalties
        return Cholesky.of(band)

    def _descend(
        self, theta: Array, step: Array, penalised: float, smoothing: Array
    ) -> tuple[Array, Tangent, float]:
        """Halve the step until it does no harm."""
        if self.misfit.known_scale:
            step = step / max(1, np.abs(step).max() / LONGEST_STEP)
        rounding = 1e-9 * abs(penalised)
        for _ in range(30):
            tangent, reached = self._evaluate(theta + step, smoothing)
            if reached <= penalised + rounding or np.abs(step).max() < 1e-5:
                return theta + step, tangent, reached
            step = step / 2
        raise np.linalg.LinAlgError

    def _reach(self, tensor: Tensor) -> int:
        data = self.misfit.experience
        index, firsts = (
            tensor.at(data.parts).index,
            np.flatnonzero(np.diff(data.part_cell, prepend=-1)),
        )
        spans = np.maximum.reduceat(index[:, -1], firsts) - np.minimum.reduceat(index[:, 0], firsts)
        return max(tensor.reach, int(spans.max()))


def _far(smoothing: Array, other: Array) -> bool:
    return bool(np.abs(np.log(smoothing / other)).max() > 0.35)


def _merged(design: Rows, part_cell: Array, size: int) -> tuple[Array, Array]:
    """The columns that each cell touches, and the slot among them of each entry of its parts."""
    keys, key = np.unique((part_cell[:, None] * size + design.index).ravel(), return_inverse=True)
    cell, column = np.divmod(keys, size)
    firsts = np.searchsorted(cell, np.arange(part_cell[-1] + 1))
    position = np.arange(len(keys)) - firsts[cell]
    # Spare slots repeat a cell's first column, and keep a weight of zero.
    columns = column[firsts][:, None].repeat(position.max() + 1, axis=1)
    columns[cell, position] = column
    return columns, (cell * columns.shape[1] + position)[key]
