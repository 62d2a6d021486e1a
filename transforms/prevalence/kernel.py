"""Kernel graduation of shares, from single ages or from bands."""

from typing import Literal

import numpy as np

from ...errors import FitError
from ..arrays import Array
from .curve import KernelWeights, ShareCurve, prepend_healthy
from .regression import compute_symmetric_root
from .survey import Survey

Estimator = Literal["copas_haberman", "nadaraya_watson"]
_MOST_ROUNDS = 5_000
_NUDGE = 1e-6


def build_kernel_weights(
    survey: Survey, estimator: Estimator, kernel: Literal["normal", "laplace"], bandwidth: float
) -> KernelWeights:
    """Copas-Haberman counts each age by its people, and Nadaraya-Watson counts all alike."""
    people = survey.counts.sizes[survey.part_cell] * survey.part_weights
    masses = people if estimator == "copas_haberman" else np.ones(len(people))
    return KernelWeights(
        tuple(survey.part_ages.tolist()), tuple(masses.tolist()), bandwidth, kernel
    )


def score_left_out_cells(survey: Survey, weights: KernelWeights) -> float:
    """The deviance when each cell is foretold from the others. Half a person keeps it finite."""
    own = survey.part_cell[:, None] == survey.part_cell
    crude = survey.counts.crude[survey.part_cell]
    foretold = survey.cell_means(weights(survey.part_ages, own) @ crude)
    return survey.deviance(np.maximum(foretold, 0.5 / survey.counts.sizes.sum()))


def smooth_shares(survey: Survey, weights: KernelWeights) -> tuple[ShareCurve, float]:
    """The curve, and the trace of the smoother from crude to fitted shares."""
    smoother, crude = weights(survey.part_ages), survey.counts.crude
    cells, grades = crude.shape[0], crude.shape[1] - 1
    nudges = np.eye(cells * grades).reshape(-1, cells, grades).transpose(1, 0, 2)
    if survey.banded:
        steps = _NUDGE * (prepend_healthy(nudges) - np.eye(grades + 1)[0])
        spread = _spread_over_bands(
            survey, smoother, np.hstack([crude[:, None], crude[:, None] + steps])
        )
        shares, slopes = spread[:, 0], (spread[:, 1:, 1:] - spread[:, :1, 1:]) / _NUDGE
    else:
        shares, slopes = crude, nudges
    to_cells = survey.cell_means(smoother)
    trace = float(np.sum(np.tensordot(to_cells, slopes, axes=1) * nudges))
    noise = survey.find_residual_covariance(to_cells @ shares).reshape(cells * grades, -1)
    root = slopes.swapaxes(1, 2) @ compute_symmetric_root(noise)
    return ShareCurve(weights, "identity", shares[:, 1:], root), trace


def _spread_over_bands(survey: Survey, smoother: Array, crude: Array) -> Array:
    """Share each band's people among its ages in the shape of the curve, until that settles.

    This is the smoothed EM algorithm of Silverman, Jones, Wilson and Nychka (1990). `crude` is
    cells by cases by states, and the result has parts in place of cells.
    """
    shares = crude[survey.part_cell]
    for _ in range(_MOST_ROUNDS):
        curve = np.maximum(np.tensordot(smoother, shares, axes=1), 1e-9)
        moved = curve * (crude / survey.cell_means(curve))[survey.part_cell]
        moved /= moved.sum(axis=-1, keepdims=True)
        shares, change = moved, np.abs(moved - shares).max()
        if change < 1e-11:
            return shares
    raise FitError(
        "the kernel does not settle within the age bands. Widen `bandwidth`, or use the "
        "multinomial method."
    )
