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
from .adjustments import Adjustment, misses, points_where
from .curve import with_healthy
from .derivation import (
    Balance,
    MortalityRule,
    deaths_by_state,
    is_valid,
    nearest,
    solve,
)
from .diagnosis import invalid_matrices
from .prevalence import Prevalence
from .terms import Term
from .trends import Trends

Terms = Mapping[Any, Term]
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
    mortality_terms: Terms = field(default_factory=dict)
    progression_loadings: Terms = field(default_factory=dict)
    given_moves: Terms = field(default_factory=dict)
    prevalence_trends: Terms = field(default_factory=dict)
    """The yearly relative rise of each grade's share, at a fixed age."""
    trends: Trends | None = None
    take_nearest: bool = False
    """Take the nearest valid matrix where there is none."""

    @property
    def terms(self) -> Iterator[Term]:
        for name in _HOLDING_TERMS:
            yield from getattr(self, name).values()

    @property
    def uncertain(self) -> bool:
        return any(part.uncertain for part in (self.prevalence, self.mortality, *self.terms))

    def matrices_under(self, variation: Variation) -> Array:
        """A draw may have no valid matrix where the best estimate has, and takes the nearest."""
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
        ).derive()[0]

    def derive(self) -> tuple[Array, list[Adjustment]]:
        balance = self.balance()
        matrices, adjustments = solve(balance), []
        if (invalid := ~is_valid(balance, matrices)).any():
            at = points_where(self.at, invalid)
            failed, states = balance.only(invalid), self.prevalence.states
            if not self.take_nearest:
                faults = invalid_matrices(at.age, failed, matrices[invalid], states, self.rule)
                raise InputError(*faults)
            matrices[invalid] = mended = nearest(failed)
            adjustments = list(misses(at, failed, mended, states))
        matrices = np.clip(matrices, 0, 1)
        if self.trends is None:
            return matrices, adjustments
        projected, moved = self.trends.applied(matrices, balance, self.at, self.take_nearest)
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
        rises = self._laid_out(self.prevalence_trends, (size,), 0, least=-1)
        shares = self.prevalence.lookup(at)
        neutral = float(self.rule == "relative_risk")
        values = self._laid_out(self.mortality_terms, (size,), neutral, _LEAST[self.rule])
        loadings = self._laid_out(self.progression_loadings, (size, size), 0, least=-1)
        solved = np.triu(np.ones((size, size)), 1)
        for move in self.given_moves:
            solved[move] = 0
        return Balance.of(
            shares=shares,
            later_shares=with_healthy((later * (1 + rises))[..., 1:]),
            q=q,
            deaths=deaths_by_state(self.rule, values[..., 1:], shares, q),
            given=self._laid_out(self.given_moves, (size, size), 0, least=0),
            multiples=solved * (1 + loadings),
        )

    def _laid_out(
        self, terms: Terms, shape: tuple[int, ...], default: float, least: float
    ) -> Array:
        values = {key: term.at_least(least, self.at) for key, term in terms.items()}
        points = np.broadcast_shapes(self.at.age.shape, *(v.shape for v in values.values()))
        table = np.full((*points, *shape), float(default))
        for key, value in values.items():
            table[..., *np.atleast_1d(key)] = value
        return table
