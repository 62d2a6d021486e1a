"""Claims-difference cover when entrants join. The gain from pooling goes to the members.

Every value is at the date of joining. Source: Pociello (2000), chapter 12.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, reduce
from typing import Literal

import numpy as np

from ...errors import InputError
from ..arrays import Array
from .closed_group import ClosedGroup
from .cohort import Cohort, add_by_time
from .estimate import SimulatedValue
from .fund import Fund, FundLedger
from .simulation import simulate_group_years

CRITERIA = (
    *(f"benefits_fixed_{number}" for number in (1, 2)),
    *(f"premiums_fixed_{number}" for number in (1, 2, 3, 4)),
    "old_terms",
)
_THEORETICAL_STREAM = 2
_MOST_INCREASE = 1e6
_NUDGE = 1e-4
_ONE = SimulatedValue(1)


def find_coefficient(group: ClosedGroup) -> SimulatedValue:
    """δ as a closed group, which every criterion starts from."""
    coefficient = group.coefficients[0]
    if coefficient is None or not coefficient.value:
        raise InputError(
            f"on no path does the fund of {group.members:,} member(s) need a top-up, so there is "
            "no premium to adjust for entrants. Lower `loading`, or raise `paths` if claims are "
            "rare."
        )
    return coefficient


@dataclass(frozen=True, kw_only=True)
class TheoreticalGroup:
    """Those who joined at one date, as they are expected to stand some years on.

    So they are not charged for their past. Their fund opens at its minimum.
    """

    group: ClosedGroup
    years: int
    heads_are: Literal["projected", "simulated"]
    stream: tuple[int, ...] = ()
    """Keeps these paths independent of those of other members, and of other dates."""

    @cached_property
    def fund(self) -> Fund:
        return self.group.simulation.fund.after(self.years)

    @cached_property
    def running(self) -> list[Cohort]:
        """The cohorts whose contracts have not ended."""
        return [cohort for cohort in self.group.cohorts if cohort.policy.term > self.years]

    @cached_property
    def _remainders(self) -> list[Cohort]:
        return [replace(c, policy=c.policy.after(self.years)) for c in self.running]

    def _count_heads(self, cohort: Cohort) -> Array:
        expected = cohort.count * cohort.policy.start
        return expected if self.heads_are == "simulated" else round_to_whole_members(expected)

    @property
    def miscount(self) -> float:
        """The lives that rounding adds to the cohorts' likeliest states. Small cohorts add up."""
        gaps = (
            (self._count_heads(c) - c.count * c.policy.start)[c.policy.start.argmax()]
            for c in self._remainders
        )
        return float(sum(gaps))

    @cached_property
    def basic_value(self) -> SimulatedValue:
        """B_s: the value of their remaining basic premiums."""
        value = SimulatedValue(0)
        for cohort, rest in zip(self.running, self._remainders, strict=True):
            annuity = (
                self._count_heads(rest) @ rest.policy.annuities(self.fund.reinsurer_discounts)[0]
            )
            value += self.group.basic_premiums(cohort)[0] * float(annuity)
        return value

    def simulate_accounts(self) -> tuple[Array, Array]:
        """The fund's shortfall, and its slope in the size of the benefits, as times by paths."""
        loading = self.group.simulation.loadings[0]
        batches = [
            (ledger.shortfall(loading), ledger.benefits) for ledger in self._simulate_ledgers()
        ]
        shortfall, benefits = map(np.hstack, zip(*batches, strict=True))
        return shortfall, benefits

    def _simulate_ledgers(self) -> Iterator[FundLedger]:
        simulation = self.group.simulation
        rng = np.random.default_rng(
            [simulation.seed, _THEORETICAL_STREAM, self.group.members, *self.stream]
        )
        for size in simulation.batches:
            total = FundLedger.empty(size)
            for cohort in self._remainders:
                policy = cohort.policy
                if self.heads_are == "simulated":
                    chances = policy.start / policy.start.sum()
                    counts = rng.multinomial(cohort.count, chances, size).T.copy()
                else:
                    counts = np.repeat(self._count_heads(cohort)[:, None], size, axis=1)
                years = simulate_group_years(policy, counts, rng)
                total = total.add(self.fund.ledger(policy, counts, years, new=False), cohort.size)
            yield total


def round_to_whole_members(expected: Array) -> Array:
    """Round by largest remainder, which keeps the head count."""
    whole = np.floor(expected + 1e-9).astype(np.int64)
    whole[np.argsort(whole - expected, kind="stable")[: round(expected.sum()) - whole.sum()]] += 1
    return whole


@dataclass(frozen=True)
class PoolingTerms:
    """What the members have, by the date at which they joined. The founders come first."""

    coefficients: tuple[SimulatedValue, ...]
    benefit_factors: tuple[SimulatedValue, ...]
    """Their benefits, as a multiple of those that they joined with."""
    cut: SimulatedValue | None = None
    """κ: the share that the last entrants took off every coefficient."""
    benefit_increase: SimulatedValue | None = None
    """γ: the relative rise that they brought to the benefits of all before them."""

    @classmethod
    def of_founders(cls, group: ClosedGroup) -> "PoolingTerms":
        return cls((find_coefficient(group),), (_ONE,))


@dataclass(frozen=True)
class EarlierMembers:
    """The fund's futures from one date, before anybody joins. They serve every criterion."""

    groups: Sequence[TheoreticalGroup]

    @cached_property
    def accounts(self) -> tuple[Array, list[Array]]:
        """The shortfall on the original benefits, and its slope in each group's benefits."""
        shortfall, slopes = np.zeros((1, self.groups[0].group.simulation.paths)), []
        for group in self.groups:
            own, slope = group.simulate_accounts()
            shortfall = add_by_time(shortfall, own)
            slopes.append(slope)
        return shortfall, slopes


@dataclass(frozen=True)
class Intake:
    """Entrants at one date."""

    earlier: EarlierMembers
    entrants: ClosedGroup

    @cached_property
    def shortfall(self) -> Array:
        """That of the entrants alone, on the paths that they have as a closed group."""
        loading = self.entrants.simulation.loadings[0]
        return np.hstack([a.shortfall(loading) for a, _ in self.entrants.simulate_ledgers()])


@dataclass(frozen=True)
class Admission:
    """An intake, into a group that has some terms already."""

    intake: Intake
    before: PoolingTerms

    @property
    def groups(self) -> Sequence[TheoreticalGroup]:
        return self.intake.earlier.groups

    @cached_property
    def cost_without(self) -> SimulatedValue:
        """C⁻."""
        return self._cost(self._earlier_shortfall)

    @cached_property
    def cost_with(self) -> SimulatedValue:
        """C⁺."""
        return self._cost(self._pooled_shortfall)

    @cached_property
    def income(self) -> SimulatedValue:
        """Σ δ_s B_s: the value of what the earlier members will pay."""
        pairs = zip(self.before.coefficients, self.groups, strict=True)
        return sum((d * group.basic_value for d, group in pairs), SimulatedValue(0))

    @cached_property
    def loss(self) -> SimulatedValue:
        """L: the reinsurer's expected loss just before they join, which every criterion keeps."""
        return self.cost_without - self.income

    def apply(self, criterion: str) -> PoolingTerms | None:
        """None if no size of the earlier members' benefits meets the criterion."""
        old, factors = self.before.coefficients, (*self.before.benefit_factors, _ONE)
        own, basic = find_coefficient(self.intake.entrants), self.intake.entrants.basic_values[0]
        needed = self.cost_with - self.loss
        common = needed / sum((group.basic_value for group in self.groups), basic)
        kept = needed / (self.income + own * basic)
        if criterion == "benefits_fixed_1":
            return PoolingTerms((common,) * len(factors), factors)
        if criterion == "benefits_fixed_2":
            return PoolingTerms(tuple(d * kept for d in (*old, own)), factors, cut=_ONE - kept)
        if criterion == "old_terms":
            return PoolingTerms((*old, (self.cost_with - self.cost_without) / basic), factors)
        pay = (old[0], own, common, own * kept)[int(criterion.removeprefix("premiums_fixed_")) - 1]
        if (increase := self._solve_benefit_increase(self.cost_without + pay * basic)) is None:
            return None
        raised = (factor * (increase + 1) for factor in self.before.benefit_factors)
        return PoolingTerms((*old, pay), (*raised, _ONE), benefit_increase=increase)

    def leaves_worse_off(self, terms: PoolingTerms) -> bool:
        """Whether some earlier members, still covered, would pay more or get less."""
        if terms.benefit_increase is not None:
            return terms.benefit_increase.value < 0
        changes = zip(self.groups, self.before.coefficients, terms.coefficients, strict=False)
        return any(group.running and new.value > old.value for group, old, new in changes)

    @property
    def _slopes(self) -> list[tuple[SimulatedValue, Array]]:
        return list(zip(self.before.benefit_factors, self.intake.earlier.accounts[1], strict=True))

    @cached_property
    def _earlier_shortfall(self) -> Array:
        """Earlier increases are already in the reserves that the fund opens with."""
        shortfall = self.intake.earlier.accounts[0]
        for factor, slope in self._slopes:
            if factor.value != 1:
                shortfall = add_by_time(shortfall, (factor.value - 1) * (slope - slope[0]))
        return shortfall

    @cached_property
    def _pooled_shortfall(self) -> Array:
        return add_by_time(self.intake.shortfall, self._earlier_shortfall)

    def _cost(self, shortfall: Array, increase: float = 0.0) -> SimulatedValue:
        """With the errors of these paths, and those that the earlier increases bring with them."""
        top_ups = self.groups[0].fund.top_ups
        cost = mean = SimulatedValue.mean(self.intake.entrants.paths_key, top_ups(shortfall))
        for factor, slope in self._slopes:
            if factor.errors:
                nudged = add_by_time(shortfall, _NUDGE * ((1 + increase) * slope - slope[0]))
                cost += (factor - factor.value) * ((top_ups(nudged).mean() - mean.value) / _NUDGE)
        return cost

    def _solve_benefit_increase(self, target: SimulatedValue) -> SimulatedValue | None:
        """Solve C⁺(γ) = C⁻ + δ_e B_n on the same paths. The higher reserves count in C⁺."""
        from scipy.optimize import brentq

        benefits = reduce(add_by_time, (factor.value * slope for factor, slope in self._slopes))

        def raise_benefits(increase: float) -> Array:
            return add_by_time(self._pooled_shortfall, increase * benefits)

        @cache
        def gap(increase: float) -> float:
            return self.groups[0].fund.top_ups(raise_benefits(increase)).mean() - target.value

        lower, upper = (0.0, 0.25) if gap(0.0) < 0 else (-1.0, 0.0)
        while gap(upper) < 0 and upper < _MOST_INCREASE:
            lower, upper = upper, upper * 4
        if not gap(lower) < 0 <= gap(upper):
            return None
        root = float(brentq(gap, lower, upper, xtol=1e-9))  # pyright: ignore[reportArgumentType]
        step = _NUDGE * (1 + root)
        slope = (gap(root + step) - gap(root - step)) / (2 * step)
        return SimulatedValue(root) - (self._cost(raise_benefits(root), root) - target) / slope
