"""Matrices carried into later years by trends in incidence and mortality."""

from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from ..arrays import Array
from ..rates.domain import Points
from .adjustments import Adjustment, points_where
from .derivation import Balance, with_deaths
from .prevalence import ROUNDING
from .terms import Term


@dataclass(frozen=True)
class Trends:
    """Yearly relative changes in incidence and in mortality, after Rickayzen and Walsh (2002)."""

    years: Array
    base_year: float
    incidence_trend: Term
    """Applies to every move that was solved for."""
    mortality_trend: Term

    def applied(
        self, matrices: Array, balance: Balance, at: Points, take_nearest: bool
    ) -> tuple[Array, list[Adjustment]]:
        """Matrices by age become matrices by age and year."""
        incidence, mortality = (
            (1 + trend.at_least(-0.5, at))[:, None] ** (self.years - self.base_year)
            for trend in (self.incidence_trend, self.mortality_trend)
        )
        solved = (balance.multiples > 0)[..., None, :, :]
        moves = matrices[..., None, :-1, :-1] * (1 - np.eye(solved.shape[-1]))
        moves = moves * np.where(solved, incidence[..., None, None], 1)
        factors = np.where(balance.q[..., None] < 1, mortality, 1)
        deaths = matrices[..., None, :-1, -1] * factors[..., None]
        leaving = deaths + moves.sum(axis=-1)
        excess = leaving.max(axis=-1) - 1
        over = points_where(Points.of(at.age[:, None], year=self.years), excess > ROUNDING)
        if over.age.size and not take_nearest:
            raise InputError(
                f"no valid matrix exists at {over.describe(over.age >= 0)}: under the trends, the "
                "probabilities of leaving a state add to more than 1. Lower the trends at these "
                'ages, narrow `years`, or set on_invalid = "nearest" to scale them down.'
            )
        scale = 1 / np.maximum(leaving, 1)
        projected = np.clip(with_deaths(moves * scale[..., None], deaths * scale), 0, 1)
        return projected, [Adjustment("trend_scaled_down", over, excess[excess > ROUNDING])]
