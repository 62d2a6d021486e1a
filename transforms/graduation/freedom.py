"""A smoother's degrees of freedom: those that a test can see, and those left for the variance."""

from dataclasses import replace

import numpy as np
import scipy

from ..arrays import Array
from ..variation import Z_95
from .fitting import Fit
from .grid_curve import GridCurve


def count_unseen_parameters(fit: Fit, cell_group: Array) -> float:
    """The effective parameters that a smoother spends within test groups, beyond one for each.

    A group has one deviation, so it can lose one degree of freedom at most, however the curve
    bends inside it. `cell_group` is -1 for a cell that is in none. A law's parameters all count.
    """
    curve, grouped = fit.graduation.curve, cell_group >= 0
    if not isinstance(curve, GridCurve) or np.bincount(cell_group[grouped]).max(initial=0) < 2:
        return 0.0
    leverages = fit.graduation.leverages
    if leverages is None:
        leverages = _share_parameters(fit, curve)
    return float(np.maximum(np.bincount(cell_group[grouped], leverages[grouped]) - 1, 0).sum())


def _share_parameters(fit: Fit, curve: GridCurve) -> Array:
    """A cell's leverage is in proportion to its expected events times the variance of log mu."""
    experience, expected = fit.experience, np.nan_to_num(fit.graduation.expected)
    errors = experience.expected(np.sqrt(curve.log_variance(experience.parts)))
    shares = expected * (errors / np.where(experience.exposed, experience.exposure_years, 1)) ** 2
    return fit.effective_parameters * shares / max(shares.sum(), 1e-300)


def allow_for_estimated_variance(fit: Fit) -> Fit:
    """Widen a smoother's errors so that its 95% band is Student's, on the freedom that is left.

    A law keeps the usual errors of a quasi-likelihood.
    """
    if not isinstance(curve := fit.graduation.curve, GridCurve):
        return fit
    freedom = max(np.count_nonzero(fit.experience.exposed) - fit.effective_parameters, 1)
    wider = curve.scale_errors(float(scipy.special.stdtrit(freedom, 0.975)) / Z_95)
    return replace(fit, graduation=replace(fit.graduation, curve=wider))
