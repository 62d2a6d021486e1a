"""Claims-difference cover for a closed group: its cost, basic premium and coefficient."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..arrays import Array
from .estimate import SimulatedValue
from .fund import Fund, FundLedger
from .simulation import LoneHistories, simulate_group_years
from .yearly_policy import YearlyPolicy

BATCH = 10_000
"""Paths simulated at a time. It is fixed, since the random numbers fall by batch."""
_LONE_MULTIPLES = (100, 10, 1)
_NOTHING = 1e-12


@dataclass(frozen=True, kw_only=True)
class ClosedGroup:
    """Results are lists, with one element for each loading, all from the same paths."""

    policy: YearlyPolicy
    fund: Fund
    loadings: tuple[float, ...]
    paths: int
    seed: int
    stream: int = 0
    """Keeps these paths independent of another cohort's."""
    _costs: dict[int, list[SimulatedValue]] = field(default_factory=dict, init=False)

    def costs(self, members: int) -> list[SimulatedValue]:
        """C: the expected value of the reinsurer's payments to a group of this size."""
        if members not in self._costs:
            ledgers, repeats = self._lone() if members == 1 else (self.ledgers(members), None)
            each = [[self.fund.top_ups(a.shortfall(x)) for x in self.loadings] for a in ledgers]
            paths = (self.stream, members)
            self._costs[members] = [
                SimulatedValue.mean(paths, row, repeats) for row in np.hstack(each)
            ]
        return self._costs[members]

    @cached_property
    def annuity(self) -> float:
        """The value of one member's premiums of 1, at the reinsurer's interest."""
        return float(self.policy.start @ self.policy.annuities(self.fund.reinsurer_discounts)[0])

    def basic_premiums(self) -> list[SimulatedValue]:
        """What a member would pay alone, with each insurance premium."""
        return [cost / self.annuity for cost in self.costs(1)]

    def coefficients(self, members: int) -> list[SimulatedValue | None]:
        """δ: the share of the basic premium that each member pays; None if that premium is 0."""
        nothing = _NOTHING * self.policy.premium
        pairs = zip(self.costs(members), self.costs(1), strict=True)
        return [c / (alone * members) if alone.value > nothing else None for c, alone in pairs]

    def total_costs(self, members: int, reinsurer_loading: float) -> list[SimulatedValue]:
        """The value of the loaded insurance premiums and of the loaded reinsurance."""
        pure = members * float(self.policy.start @ self.policy.premium_values[0])
        pairs = zip(self.costs(members), self.loadings, strict=True)
        return [cost * (1 + reinsurer_loading) + (1 + loading) * pure for cost, loading in pairs]

    def ledgers(self, members: int) -> Iterator[FundLedger]:
        rng = np.random.default_rng([self.seed, self.stream, members])
        for size in split_into_batches(self.paths):
            counts = self._counts(members, size)
            yield self.fund.ledger(
                self.policy, counts, simulate_group_years(self.policy, counts, rng), True
            )

    def _lone(self) -> tuple[Iterator[FundLedger], Array]:
        """One life's cost is the most variable, and enters every coefficient.

        Most lives share their history with many others, so up to 100 times `paths` are followed.
        """
        rng = np.random.default_rng([self.seed, self.stream, 1])
        tries = (
            LoneHistories.simulate(self.policy, m * self.paths, self.paths, rng)
            for m in _LONE_MULTIPLES
        )
        found = next(histories for histories in tries if histories is not None)
        ledgers = (
            self.fund.ledger(
                self.policy,
                self._counts(1, size),
                found.years(self.policy, slice(batch * BATCH, (batch + 1) * BATCH)),
                True,
            )
            for batch, size in enumerate(split_into_batches(len(found.repeats)))
        )
        return ledgers, found.repeats

    def _counts(self, members: int, paths: int) -> Array:
        return np.repeat(members * self.policy.start.astype(np.int64)[:, None], paths, axis=1)


def split_into_batches(paths: int) -> list[int]:
    return [min(BATCH, paths - done) for done in range(0, paths, BATCH)]
