"""Claims-difference cover for a closed group: its cost, basic premiums, coefficient and risk."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..valuation.risk_measures import RiskMeasures, measure_simulated_risk, tally_sample
from .cohort import Cohort
from .estimate import SimulatedValue
from .fund import Fund, FundLedger
from .simulation import LoneHistories, simulate_group_years
from .yearly_policy import YearlyPolicy

BATCH = 10_000
"""Paths simulated at a time. It is fixed, since the random numbers fall by batch."""
_LONE_MULTIPLES = (100, 10, 1)
_NOTHING = 1e-12


@dataclass(frozen=True, kw_only=True)
class FundSimulation:
    """The terms on which groups that start at one date are simulated.

    Results are lists, with one element for each loading, all from the same paths.
    """

    fund: Fund
    loadings: tuple[float, ...]
    paths: int
    seed: int
    intake: int = 0
    """0 for the founders, 1 for the first entrants, and so on."""
    _alone: dict[YearlyPolicy, list[SimulatedValue]] = field(default_factory=dict, init=False)

    @property
    def stream(self) -> int:
        """Keeps these paths independent of another date's. Theoretical groups have the stream 2."""
        return max(2 * self.intake - 1, 0)

    @property
    def batches(self) -> list[int]:
        return _split_into_batches(self.paths)

    def cost_alone(self, policy: YearlyPolicy) -> list[SimulatedValue]:
        """C for a group of one. It is the most variable cost, and enters every coefficient."""
        if policy not in self._alone:
            key = (self.stream, 1, len(self._alone)) if self._alone else (self.stream, 1)
            ledgers, repeats = self._follow_lone_lives(
                policy, np.random.default_rng([self.seed, *key])
            )
            means = (
                SimulatedValue.mean(key, row, repeats)
                for row in np.hstack([*map(self.top_up, ledgers)])
            )
            # No other figure shares these paths, so their errors need not be kept apart.
            self._alone[policy] = [SimulatedValue(c.value, {key: np.array([c.se])}) for c in means]
        return self._alone[policy]

    def top_up(self, ledger: FundLedger) -> Array:
        """Loadings by paths: the value of the reinsurer's payments."""
        return np.array([self.fund.top_ups(ledger.shortfall(x)) for x in self.loadings])

    def value_annuity(self, policy: YearlyPolicy) -> float:
        """The value of one member's premiums of 1, at the reinsurer's interest."""
        return float(policy.start @ policy.annuities(self.fund.reinsurer_discounts)[0])

    def _follow_lone_lives(
        self, policy: YearlyPolicy, rng: np.random.Generator
    ) -> tuple[Iterator[FundLedger], Array]:
        """Most lives share their history with many others, so up to 100 times `paths` are drawn."""
        tries = (
            LoneHistories.simulate(policy, m * self.paths, self.paths, rng) for m in _LONE_MULTIPLES
        )
        found = next(histories for histories in tries if histories is not None)
        ledgers = (
            self.fund.ledger(
                policy,
                _count_starters(policy, 1, size),
                found.years(policy, slice(batch * BATCH, (batch + 1) * BATCH)),
                True,
            )
            for batch, size in enumerate(_split_into_batches(len(found.repeats)))
        )
        return ledgers, found.repeats


@dataclass(frozen=True)
class ClosedGroup:
    """Cohorts that share one fund, and so one coefficient."""

    simulation: FundSimulation
    cohorts: Sequence[Cohort]

    @property
    def members(self) -> int:
        return sum(cohort.count for cohort in self.cohorts)

    @property
    def paths_key(self) -> tuple[str, int, int]:
        """Names the paths of `simulate_ledgers`, for figures whose errors come from them."""
        return "group", self.simulation.stream, self.members

    @cached_property
    def costs(self) -> list[SimulatedValue]:
        """C: the expected value of the reinsurer's payments."""
        if self.members == 1:
            return self.basic_values
        return [SimulatedValue.mean(self.paths_key, row) for row in self._path_values[0]]

    def basic_premiums(self, cohort: Cohort) -> list[SimulatedValue]:
        """What one of its members would pay alone, with each insurance premium."""
        annuity = self.simulation.value_annuity(cohort.policy)
        return [cost * cohort.size / annuity for cost in self.simulation.cost_alone(cohort.policy)]

    @cached_property
    def basic_values(self) -> list[SimulatedValue]:
        """B: the value of everyone's basic premiums."""
        each = (
            [
                cost * (cohort.count * cohort.size)
                for cost in self.simulation.cost_alone(cohort.policy)
            ]
            for cohort in self.cohorts
        )
        return [sum(costs, SimulatedValue(0)) for costs in zip(*each, strict=True)]

    @cached_property
    def coefficients(self) -> list[SimulatedValue | None]:
        """δ: the share of the basic premium that each member pays; None if there is none."""
        nothing = _NOTHING * sum(c.count * c.size * c.policy.premium for c in self.cohorts)
        pairs = zip(self.costs, self.basic_values, strict=True)
        return [cost / basic if basic.value > nothing else None for cost, basic in pairs]

    def find_premium(self, cohort: Cohort, loading: int) -> SimulatedValue:
        """What a member pays with each insurance premium, at one position among the loadings."""
        if (coefficient := self.coefficients[loading]) is not None:
            return coefficient * self.basic_premiums(cohort)[loading]
        annuities = sum(c.count * self.simulation.value_annuity(c.policy) for c in self.cohorts)
        return self.costs[loading] / annuities

    def total_costs(self, reinsurer_loading: float) -> list[SimulatedValue]:
        """The value of the loaded insurance premiums and of the loaded reinsurance."""
        pure = sum(
            c.count * c.size * float(c.policy.start @ c.policy.premium_values[0])
            for c in self.cohorts
        )
        pairs = zip(self.costs, self.simulation.loadings, strict=True)
        return [cost * (1 + reinsurer_loading) + (1 + loading) * pure for cost, loading in pairs]

    def measure_risk(
        self, loading: int, reinsurer_loading: float, percentiles: Sequence[float]
    ) -> dict[str, RiskMeasures]:
        """Of the reinsurer's payments, premiums and loss, at one position among the loadings."""
        payments, basic = (values[loading] for values in self._path_values)
        coefficient = self.coefficients[loading]
        share = 0.0 if coefficient is None else coefficient.value * (1 + reinsurer_loading)

        def receive(paths: slice) -> Array:
            """The premium rests on the same paths, so each section of them sets its own."""
            cost = payments.mean() if self.members > 1 else 0
            return basic[paths] * share * (payments[paths].mean() / cost if cost else 1)

        quantities = {
            "payments": lambda paths: tally_sample(payments[paths]),
            "premiums": lambda paths: tally_sample(receive(paths)),
            "loss": lambda paths: tally_sample(payments[paths] - receive(paths)),
        }
        return {
            name: measure_simulated_risk(distribute, len(payments), percentiles)
            for name, distribute in quantities.items()
        }

    @cached_property
    def _path_values(self) -> tuple[Array, Array]:
        """Loadings by paths: the values of the reinsurer's payments, and of the basic premiums."""
        batches = [(self.simulation.top_up(a), basic) for a, basic in self.simulate_ledgers()]
        payments, basic = map(np.hstack, zip(*batches, strict=True))
        return payments, basic

    def simulate_ledgers(self) -> Iterator[tuple[FundLedger, Array]]:
        """For each batch: the fund's ledger, and the value of the basic premiums that are paid."""
        simulation, fund = self.simulation, self.simulation.fund
        rng = np.random.default_rng([simulation.seed, simulation.stream, self.members])
        basics = [[basic.value for basic in self.basic_premiums(c)] for c in self.cohorts]
        for size in simulation.batches:
            total, paid = FundLedger.empty(size), np.zeros((len(simulation.loadings), size))
            for cohort, basic in zip(self.cohorts, basics, strict=True):
                policy, counts = cohort.policy, _count_starters(cohort.policy, cohort.count, size)
                ledger = fund.ledger(
                    policy, counts, simulate_group_years(policy, counts, rng), True
                )
                total = total.add(ledger, cohort.size)
                paid += np.outer(basic, fund.value_premiums(ledger)) / (policy.premium or 1)
            yield total, paid


def _count_starters(policy: YearlyPolicy, members: int, paths: int) -> Array:
    return np.repeat(members * policy.start.astype(np.int64)[:, None], paths, axis=1)


def _split_into_batches(paths: int) -> list[int]:
    return [min(BATCH, paths - done) for done in range(0, paths, BATCH)]
