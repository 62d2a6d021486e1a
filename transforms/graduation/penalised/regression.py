"""Minimise deviance + Σ λ |D θ|² by Fisher scoring on banded matrices."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce

import numpy as np

from ....errors import FitError
from ...arrays import Array
from ...numerics.banded import BandLayout, Cholesky, SparseRows
from ...numerics.scoring import ScoringStep, Trial, limit_move, minimise_by_scoring
from .margins import Tensor
from .misfit import Misfit, Tangent

MOST_STEPS = 500
LONGEST_STEP = 3.0
"""In log mu."""
EXACT = 1e-10
"""The last step of a final fit moves log mu by less than this."""
STIFFEST = 1e11
"""The most by which the penalty may outweigh the data before rounding spoils the determinant."""


@dataclass(frozen=True)
class PenalisedFit:
    """The coefficients that minimise the penalised deviance, for one choice of smoothing."""

    smoothing: Array
    coefficients: Array
    tangent: Tangent
    penalised: float
    """Deviance plus penalty."""
    factor: Cholesky
    """Of the information plus the penalty."""


class PenalisedRegression:
    """One experience, basis and penalty. Its methods raise `LinAlgError` if no fit exists."""

    def __init__(self, misfit: Misfit, tensor: Tensor, offset: Array | float = 0.0) -> None:
        """`offset` is added to log mu at each part."""
        self.misfit, self.offset = misfit, offset
        layouts = {False, len(tensor.margins) > 1}
        self.tensor = min(
            (replace(tensor, age_fastest=f) for f in layouts), key=self._measure_reach
        )
        self.design = self.tensor.evaluate_at(misfit.experience.parts)
        self._columns, self._slots = _merge_parts(
            self.design, misfit.experience.part_cell, tensor.size
        )
        shape = (tensor.size, min(self._measure_reach(self.tensor) + 1, tensor.size))
        self._pairs = BandLayout(self._columns, shape)
        self._contrasts = [self.tensor.make_contrasts(axis) for axis in tensor.margins]
        bands = [BandLayout(c.index, shape).compute_gram(c.weight).ravel() for c in self._contrasts]
        self._penalised_places = np.flatnonzero(np.any(bands, axis=0))
        self._penalties = np.array([band[self._penalised_places] for band in bands])

    def solve(
        self, smoothing: Array, near: PenalisedFit | None = None, tolerance: float = EXACT
    ) -> PenalisedFit:
        """The fit with this smoothing, starting from a `near` one if there is one."""
        start = self._guess_coefficients() if near is None else near.coefficients
        factor = None if near is None or _is_far(smoothing, near.smoothing) else near.factor
        evaluate = partial(self._evaluate, smoothing=smoothing)
        propose = _BandedSteps(self, smoothing, tolerance, factor).propose
        descent = minimise_by_scoring(evaluate, propose, evaluate(start), MOST_STEPS)
        if not descent.converged:
            raise np.linalg.LinAlgError
        best = descent.trial
        factor = self.factorise_curvature(best.detail, smoothing)
        return PenalisedFit(smoothing, best.parameters, best.detail, float(best.loss), factor)

    def compute_reml(self, solution: PenalisedFit) -> float:
        """Minus twice the log restricted likelihood, by Laplace's method, up to a constant."""
        margins, data = self.tensor.margins.values(), self.misfit.experience
        spectra = [w * m.eigenvalues for w, m in zip(solution.smoothing, margins, strict=True)]
        spectrum = reduce(np.add.outer, spectra)
        volume = solution.factor.log_determinant - np.log(spectrum[spectrum > 0]).sum()
        if self.misfit.known_scale:
            return solution.penalised / data.variance_factor + volume
        freedom = np.count_nonzero(data.exposure_years) - np.count_nonzero(spectrum == 0)
        return freedom * np.log(solution.penalised + 1e-30) + volume

    def find_smoothing_limits(self) -> tuple[Array, Array]:
        """For each axis, from a curve that follows every cell to one that ignores them all."""
        weight = self._compute_mean_information()
        spectra = [m.eigenvalues[m.eigenvalues > 0] for m in self.tensor.margins.values()]
        least, most = np.array([(s.min(), s.max()) if len(s) else (1, 1) for s in spectra]).T
        return min(weight, 1) * 1e-3 / most, weight * np.minimum(1e5 / least, STIFFEST / most)

    def check_smoothing(self, smoothing: Sequence[float]) -> Array:
        """Refuse a given smoothing so large that rounding would swamp the data."""
        for weight, margin in zip(smoothing, self.tensor.margins.values(), strict=True):
            limit = 1e3 * STIFFEST * self._compute_mean_information()
            if weight * margin.eigenvalues.max() > limit:
                raise FitError(
                    f"smoothing of {weight:g} is too large to compute with on these data. Keep it "
                    f"below {limit / margin.eigenvalues.max():.1g}, or for a polynomial use gm."
                )
        return np.array(smoothing, float)

    def compute_jacobian(self, slopes: Array) -> SparseRows:
        """Cells by coefficients. Its Gram matrix is the information."""
        entries = (self.design.weight * slopes[:, None]).ravel()
        weight = np.bincount(self._slots, entries, self._columns.size)
        return SparseRows(self._columns, weight.reshape(self._columns.shape))

    def count_effective_parameters(self, solution: PenalisedFit, inverse_band: Array) -> float:
        weight = self.compute_jacobian(solution.tangent.slopes).weight
        return float(self._pairs.compute_quadratic_forms(weight, inverse_band).sum())

    def _compute_mean_information(self) -> float:
        slopes = self.misfit.compute_tangent(
            self.design @ self._guess_coefficients() + self.offset
        ).slopes
        return float(
            np.sum(self.compute_jacobian(slopes).weight.sum(axis=1) ** 2) / self.tensor.size
        )

    def _guess_coefficients(self) -> Array:
        return np.full(
            self.tensor.size, 0.0 if np.ndim(self.offset) else self.misfit.estimate_level()
        )

    def _evaluate(self, theta: Array, smoothing: Array) -> Trial[Tangent]:
        tangent = self.misfit.compute_tangent(self.design @ theta + self.offset)
        roughness = [np.sum((contrasts @ theta) ** 2) for contrasts in self._contrasts]
        return Trial(theta, float(tangent.deviance + smoothing @ roughness), tangent)

    def compute_score(self, theta: Array, tangent: Tangent, smoothing: Array) -> Array:
        by_part = tangent.slopes * tangent.residuals[self.misfit.experience.part_cell]
        score = self.design.multiply_transposed(by_part, len(theta))
        for weight, contrasts in zip(smoothing, self._contrasts, strict=True):
            score -= weight * contrasts.multiply_transposed(contrasts @ theta, len(theta))
        return score

    def factorise_curvature(self, tangent: Tangent, smoothing: Array) -> Cholesky:
        band = self._pairs.compute_gram(self.compute_jacobian(tangent.slopes).weight)
        band.ravel()[self._penalised_places] += smoothing @ self._penalties
        return Cholesky.factorise(band)

    def _measure_reach(self, tensor: Tensor) -> int:
        """How far from the diagonal the information and the penalty extend, in this layout."""
        data = self.misfit.experience
        index = tensor.evaluate_at(data.parts).index
        firsts = np.flatnonzero(np.diff(data.part_cell, prepend=-1))
        spans = np.maximum.reduceat(index[:, -1], firsts) - np.minimum.reduceat(index[:, 0], firsts)
        return max(tensor.reach, int(spans.max()))


@dataclass
class _BandedSteps:
    """Fisher steps that factorise again only when the last factor stops giving quick progress."""

    problem: PenalisedRegression
    smoothing: Array
    tolerance: float
    factor: Cholesky | None
    last_length: float = np.inf
    last_move: Array | float = 0.0

    def propose(self, trial: Trial[Tangent]) -> ScoringStep:
        problem, last_length = self.problem, self.last_length
        factor = self.factor or problem.factorise_curvature(trial.detail, self.smoothing)
        move = factor.solve(problem.compute_score(trial.parameters, trial.detail, self.smoothing))
        length = float(np.abs(move).max())
        # On bands that fit badly, scoring can overshoot back and forth.
        if length > last_length / 2 and np.dot(move, self.last_move) < 0:
            move = move / 2
        self.factor = factor if length < min(last_length / 3, 0.3) else None
        self.last_length, self.last_move = length, move
        if length > LONGEST_STEP and problem.misfit.known_scale:
            move = limit_move(move, LONGEST_STEP)
        only_rounding_left = last_length < length < 1e-7
        return ScoringStep(
            move,
            last=length < self.tolerance or only_rounding_left,
            slack=1e-9 * abs(trial.loss),
            negligible=1e-5,
        )


def _is_far(smoothing: Array, other: Array) -> bool:
    return bool(np.abs(np.log(smoothing / other)).max() > 0.35)


def _merge_parts(design: SparseRows, part_cell: Array, size: int) -> tuple[Array, Array]:
    """The columns that each cell touches, and the slot among them of each entry of its parts."""
    keys, key = np.unique((part_cell[:, None] * size + design.index).ravel(), return_inverse=True)
    cell, column = np.divmod(keys, size)
    firsts = np.searchsorted(cell, np.arange(part_cell[-1] + 1))
    position = np.arange(len(keys)) - firsts[cell]
    # Spare slots repeat a cell's first column, and keep a weight of zero.
    columns = column[firsts][:, None].repeat(position.max() + 1, axis=1)
    columns[cell, position] = column
    return columns, (cell * columns.shape[1] + position)[key]
