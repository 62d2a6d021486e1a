"""Claims-difference cover when entrants join. The gain from pooling goes to the members.

Every value is at the date of joining. Source: Pociello (2000), chapter 12.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import Literal

import numpy as np

from ...errors import InputError
from ..arrays import Array
from .closed_group import ClosedGroup, split_into_batches
from .estimate import SimulatedValue
from .fund import Fund
from .simulation import simulate_group_years
from .yearly_policy import YearlyPolicy

_FOUNDERS_STREAM = 2
_MOST_INCREASE = 1e6


@dataclass(frozen=True, kw_only=True)
class Founders:
    """The theoretical group some years on, so that it is not charged for its past experience."""

    group: ClosedGroup
    members: int
    years: int
    theoretical: Literal["projected", "simulated"]

    @cached_property
    def policy(self) -> YearlyPolicy:
        return self.group.policy.after(self.years)

    @cached_property
    def fund(self) -> Fund:
        return self.group.fund.after(self.years)

    @cached_property
    def heads(self) -> Array:
        expected = self.members * self.policy.start
        return expected if self.theoretical == "simulated" else round_to_whole_members(expected)

    @cached_property
    def accounts(self) -> tuple[Array, Array]:
        """The fund's shortfall, and its slope in the size of the benefits, as times by paths."""
        rng = np.random.default_rng([self.group.seed, _FOUNDERS_STREAM, self.members])
        shortfalls, benefits = [], []
        for size in split_into_batches(self.group.paths):
            if self.theoretical == "simulated":
                chances = self.policy.start / self.policy.start.sum()
                counts = rng.multinomial(self.members, chances, size).T.copy()
            else:
                counts = np.repeat(self.heads[:, None], size, axis=1)
            years = simulate_group_years(self.policy, counts, rng)
            ledger = self.fund.ledger(self.policy, counts, years, new=False)
            shortfalls.append(ledger.shortfall(self.group.loadings[0]))
            benefits.append(ledger.benefits)
        return np.hstack(shortfalls), np.hstack(benefits)

    @cached_property
    def basic_value(self) -> SimulatedValue:
        """B_s: the value of their remaining basic premiums."""
        annuities = self.policy.annuities(self.fund.reinsurer_discounts)[0]
        return self.group.basic_premiums()[0] * float(self.heads @ annuities)

    @cached_property
    def coefficient(self) -> SimulatedValue:
        return _coefficient(self.group, self.members)


def _coefficient(group: ClosedGroup, members: int) -> SimulatedValue:
    coefficient = group.coefficients(members)[0]
    if coefficient is None or not coefficient.value:
        raise InputError(
            f"on no path does the fund of {members:,} member(s) need a top-up, so there is no "
            "premium to adjust for entrants. Lower `loading`, or raise `paths` if claims are rare."
        )
    return coefficient


def round_to_whole_members(expected: Array) -> Array:
    """Round by largest remainder, which keeps the head count."""
    whole = np.floor(expected + 1e-9).astype(np.int64)
    whole[np.argsort(whole - expected, kind="stable")[: round(expected.sum()) - whole.sum()]] += 1
    return whole


@dataclass(frozen=True)
class PoolingTerms:
    """What one criterion gives each cohort."""

    founders_coefficient: SimulatedValue
    entrants_coefficient: SimulatedValue
    cut: SimulatedValue | None = None
    """κ: the share taken off every coefficient."""
    benefit_increase: SimulatedValue | None = None
    """γ: the relative rise in the founders' benefits."""


@dataclass(frozen=True)
class OpenGroup:
    founders: Founders
    newcomers: ClosedGroup
    entrants: int

    @cached_property
    def cost_without(self) -> SimulatedValue:
        """C⁻."""
        return self._cost(self.founders.accounts[0])

    @cached_property
    def cost_with(self) -> SimulatedValue:
        """C⁺."""
        return self._cost(self._shortfall)

    @cached_property
    def basic_value(self) -> SimulatedValue:
        """B_n: the value of the entrants' basic premiums."""
        return self.newcomers.costs(1)[0] * self.entrants

    @cached_property
    def coefficient(self) -> SimulatedValue:
        """δ_n: the entrants' coefficient as a closed group."""
        return _coefficient(self.newcomers, self.entrants)

    @cached_property
    def loss(self) -> SimulatedValue:
        """L: the reinsurer's expected loss on the founders, which every criterion preserves."""
        return self.cost_without - self.founders.coefficient * self.founders.basic_value

    def criteria(self) -> dict[str, PoolingTerms | None]:
        """None where no size of the founders' benefits meets the criterion."""
        old, new, needed = self.founders.coefficient, self.coefficient, self.cost_with - self.loss
        common = needed / (self.founders.basic_value + self.basic_value)
        kept = needed / (old * self.founders.basic_value + new * self.basic_value)
        entrants_pay = (old, new, common, new * kept)
        return {
            "benefits_fixed_1": PoolingTerms(common, common),
            "benefits_fixed_2": PoolingTerms(old * kept, new * kept, cut=SimulatedValue(1) - kept),
            **{
                f"premiums_fixed_{n}": self._solve_benefit_increase(d)
                for n, d in enumerate(entrants_pay, 1)
            },
            "old_terms": PoolingTerms(old, (self.cost_with - self.cost_without) / self.basic_value),
        }

    @cached_property
    def _shortfall(self) -> Array:
        loading = self.newcomers.loadings[0]
        theirs = np.hstack([a.shortfall(loading) for a in self.newcomers.ledgers(self.entrants)])
        return _add_accounts(theirs, self.founders.accounts[0])

    def _cost(self, shortfall: Array) -> SimulatedValue:
        """Path by path, these are paired with the entrants' own as a closed group."""
        paths = (self.newcomers.stream, self.entrants) if self.entrants > 1 else "open"
        return SimulatedValue.mean(paths, self.founders.fund.top_ups(shortfall))

    def _solve_benefit_increase(self, entrants_pay: SimulatedValue) -> PoolingTerms | None:
        """Solve C⁺(γ) = C⁻ + δ_e B_n on the same paths."""
        from scipy.optimize import brentq

        target = self.cost_without + entrants_pay * self.basic_value

        def excess(increase: float) -> SimulatedValue:
            return (
                self._cost(_add_accounts(self._shortfall, increase * self.founders.accounts[1]))
                - target
            )

        gap = cache(lambda increase: excess(increase).value)
        lower, upper = (0.0, 0.25) if gap(0.0) < 0 else (-1.0, 0.0)
        while gap(upper) < 0 and upper < _MOST_INCREASE:
            lower, upper = upper, upper * 4
        if not gap(lower) < 0 <= gap(upper):
            return None
        root = float(brentq(gap, lower, upper, xtol=1e-9))  # pyright: ignore[reportArgumentType]
        step = 1e-4 * (1 + root)
        slope = (gap(root + step) - gap(root - step)) / (2 * step)
        increase = SimulatedValue(root) - excess(root) / slope
        return PoolingTerms(self.founders.coefficient, entrants_pay, benefit_increase=increase)


def _add_accounts(first: Array, second: Array) -> Array:
    """Sum two cohorts' accounts. The one that ends sooner keeps its last balance."""
    short, long = sorted((first, second), key=len)
    total = long + short[-1]
    np.add(long[: len(short)], short, out=total[: len(short)])
    return total
