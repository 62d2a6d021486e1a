"""Changes in an intensity so brief that they fall between a solver's points."""

from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..numerics.panels import Panels
from ..rates.domain import SLACK, Span
from ..rates.step_table import OLDEST_AGE
from .collocation import smooth_panels
from .continuous import ContinuousModel
from .kolmogorov_step import WEIGHTS
from .lives import Lives

_SHORT_PANEL = 1 / 32
"""Years. No two of its nodes are three days apart."""
_TOLERANCE = 1e-8


def shorten_panels_for_spikes(model: ContinuousModel) -> ContinuousModel:
    """The model on short panels, if those meet a hazard that whole years miss."""
    missed = any(_has_missed_spike(model, state) for state in model.live)
    return replace(model, longest_panel=_SHORT_PANEL) if missed else model


def estimate_first_instant_hazard(model: ContinuousModel, state: int, lives: Lives) -> Array:
    """The hazard before duration 1e-9, if exits go as a power z^(k-1) with k below 1; else 0."""
    early, late = (
        model.forces.of_exits(model.exits(state), at, strict=False).sum(axis=0)
        for at in (replace(lives, in_state=np.full(lives.shape, z)) for z in (SLACK / 10, SLACK))
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        shape = 1 - np.log10(early / late)
        return np.where(shape < 0.999, late * SLACK / np.maximum(shape, 0), 0.0)


def _has_missed_spike(model: ContinuousModel, state: int) -> bool:
    """Along a life that stays in the state from the start of every range."""
    ages = model.ages if model.ages.bounded else model.ages & Span(0.0, OLDEST_AGE)
    year = None if model.years is None else max(model.years.start, 0.0)
    life = Lives.of(ages.start, year, 0.0, 0.0)
    whole = Panels.between(np.array([ages.end - ages.start]), [life.age[None], np.zeros(1)])

    def sample(panels: Panels, shares: Array) -> Array:
        mu = model.forces.of_exits(model.exits(state), life.later(panels.times(shares)), False)
        return np.where(np.isfinite(mu) & (mu > 0), mu, 0.0)

    def hazards(panels: Panels) -> Array:
        panels, mu = smooth_panels(sample, panels, _TOLERANCE)
        year = np.searchsorted(whole.start, panels.start + panels.width / 2) - 1
        return np.bincount(year, mu.sum(axis=0) @ WEIGHTS * panels.width)

    usual, close = hazards(whole), hazards(whole.divide(_SHORT_PANEL))
    # Survival is compared, since the hazard has no limit where q is 1.
    return bool((np.abs(np.exp(-usual) - np.exp(-close)) > 100 * _TOLERANCE).any())
