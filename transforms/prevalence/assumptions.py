"""From prevalence, mortality and the actuary's assumptions to a table of matrices."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...errors import InputError
from ..arrays import Array
from ..rates.domain import Points
from ..rates.rate import Rate
from ..variation import Variation
from .curve import prepend_healthy
from .matrices import (
    Adjustment,
    Balance,
    MortalityRule,
    assemble_matrices,
    explain_invalid_matrices,
    find_nearest_matrices,
    is_valid,
    measure_misses,
    select_points,
    solve_matrices,
    split_deaths,
)
from .prevalence import DEAD, ROUNDING, Prevalence
from .setting_formula import SettingFormula
from .stresses import fit_among_survivors, follow_population, scale_moves

Formulas = Mapping[Any, SettingFormula]
"""Keyed by a state's position, or by a pair of them for a move."""
_HOLDING_TERMS = ("mortality_terms", "progression_loadings", "given_moves", "prevalence_trends")
_LEAST = {"mortality_loading": -1, "relative_risk": 0, "excess_mortality": -1}


@dataclass(frozen=True, kw_only=True)
class Assumptions:
    """Matrices have the shape of `at`, after a leading axis of draws under a `Variation`."""

    prevalence: Prevalence
    mortality: Rate
    """Of the whole population."""
    mortality_year: float | None = None
    """The year in which mortality is read, if it has only one and the prevalence has several."""
    at: Points
    """The whole ages, and the years if any, at which the derivation's years start."""
    rule: MortalityRule = "mortality_loading"
    mortality_terms: Formulas = field(default_factory=dict)
    progression_loadings: Formulas = field(default_factory=dict)
    given_moves: Formulas = field(default_factory=dict)
    prevalence_trends: Formulas = field(default_factory=dict)
    """The yearly relative rise of each grade's share, at a fixed age."""
    trends: "IncidenceTrends | None" = None
    take_nearest: bool = False
    """Take the nearest valid matrix where there is none."""

    @property
    def terms(self) -> Iterator[SettingFormula]:
        for name in _HOLDING_TERMS:
            yield from getattr(self, name).values()

    @property
    def uncertain(self) -> bool:
        return any(part.uncertain for part in (self.prevalence, self.mortality, *self.terms))

    def matrices_under(self, variation: Variation) -> Array:
        """A draw may have no valid matrix where the best estimate has, and takes the nearest.

        A stressed rate enters the derivation, and so moves incidence, unless incidence is held.
        Stresses on moves come after it.
        """
        varied = self._vary(Variation(variation.draws) if variation.holds_incidence else variation)
        matrices, states = varied.derive()[0], (*self.prevalence.states, DEAD)
        ages = self.at.age if self.trends is None else self.at.age[:, None]
        if variation.holds_incidence:
            stages = Variation(variation.draws), replace(variation, q_scales={}), variation
            q = [replace(self, mortality=self.mortality.under(v)).population_q() for v in stages]
            matrices = follow_population(
                matrices, *(v if self.trends is None else v[..., None] for v in q)
            )
        matrices = scale_moves(matrices, states, variation)
        return fit_among_survivors(matrices, states, ages, varied.take_nearest)

    def _vary(self, variation: Variation) -> "Assumptions":
        varied = {
            name: {key: term.under(variation) for key, term in getattr(self, name).items()}
            for name in _HOLDING_TERMS
        }
        return replace(
            self,
            prevalence=self.prevalence.under(variation),
            mortality=self.mortality.under(variation),
            take_nearest=self.take_nearest or variation.draws is not None,
            **varied,
        )

    def derive(self) -> tuple[Array, list[Adjustment]]:
        balance = self.balance()
        matrices, adjustments = solve_matrices(balance), []
        if (invalid := ~is_valid(balance, matrices)).any():
            at = select_points(self.at, invalid)
            failed, states = balance.select(invalid), self.prevalence.states
            if not self.take_nearest:
                faults = explain_invalid_matrices(
                    at.age, failed, matrices[invalid], states, self.rule
                )
                raise InputError(*faults)
            matrices[invalid] = mended = find_nearest_matrices(failed)
            adjustments = list(measure_misses(at, failed, mended, states))
        matrices = np.clip(matrices, 0, 1)
        if self.trends is None:
            return matrices, adjustments
        projected, moved = self.trends.project_matrices(
            matrices, balance, self.at, self.take_nearest
        )
        return projected, adjustments + moved

    def population_q(self) -> Array:
        year = self.at.year if self.mortality_year is None else self.mortality_year
        return self.mortality.q(Points.of(self.at.age, year=year))

    def balance(self) -> Balance:
        at, size = self.at, len(self.prevalence.states)
        q = self.population_q()
        # Nobody outlives a year in which q is 1, so no later shares are asked for.
        step = (q < 1).reshape(-1, *at.age.shape).any(axis=0)
        later = self.prevalence.lookup(Points(**{a: v + step for a, v in at.axes.items()}))
        rises = self._tabulate_terms(self.prevalence_trends, (size,), 0, least=-1)
        shares = self.prevalence.lookup(at)
        neutral = float(self.rule == "relative_risk")
        values = self._tabulate_terms(self.mortality_terms, (size,), neutral, _LEAST[self.rule])
        loadings = self._tabulate_terms(self.progression_loadings, (size, size), 0, least=-1)
        solved = np.triu(np.ones((size, size)), 1)
        for move in self.given_moves:
            solved[move] = 0
        return Balance.of(
            shares=shares,
            later_shares=prepend_healthy((later * (1 + rises))[..., 1:]),
            q=q,
            deaths=split_deaths(self.rule, values[..., 1:], shares, q),
            given=self._tabulate_terms(self.given_moves, (size, size), 0, least=0),
            multiples=solved * (1 + loadings),
        )

    def _tabulate_terms(
        self, terms: Formulas, shape: tuple[int, ...], default: float, least: float
    ) -> Array:
        values = {key: term.at_least(least, self.at) for key, term in terms.items()}
        points = np.broadcast_shapes(self.at.age.shape, *(v.shape for v in values.values()))
        table = np.full((*points, *shape), float(default))
        for key, value in values.items():
            table[..., *np.atleast_1d(key)] = value
        return table


@dataclass(frozen=True)
class IncidenceTrends:
    """Yearly relative changes in incidence and in mortality, after Rickayzen and Walsh (2002)."""

    years: Array
    base_year: float
    incidence_trend: SettingFormula
    """Applies to every move that was solved for."""
    mortality_trend: SettingFormula

    def project_matrices(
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
        over = select_points(Points.of(at.age[:, None], year=self.years), excess > ROUNDING)
        if over.age.size and not take_nearest:
            raise InputError(
                f"no valid matrix exists at {over.describe(over.age >= 0)}: under the trends, the "
                "probabilities of leaving a state add to more than 1. Lower the trends at these "
                'ages, narrow `years`, or set on_invalid = "nearest" to scale them down.'
            )
        scale = 1 / np.maximum(leaving, 1)
        projected = np.clip(assemble_matrices(moves * scale[..., None], deaths * scale), 0, 1)
        return projected, [Adjustment("trend_scaled_down", over, excess[excess > ROUNDING])]
