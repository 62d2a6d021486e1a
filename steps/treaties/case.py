"""One case of a treaty: its group at one entry age under one scenario, and its rows."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...errors import InputError
from ...transforms.arrays import Array
from ...transforms.multistate.continuous import ContinuousModel
from ...transforms.reinsurance.cohort import Cohort
from ...transforms.reinsurance.estimate import SimulatedValue
from ...transforms.reinsurance.yearly_policy import YearlyPolicy, lay_out_by_year
from ...transforms.segments import Segment
from ...transforms.valuation.contract import Contract
from ...transforms.valuation.interest import Interest
from ...warehouse.rows import Rows
from ..contracts.general_form import BASE
from ..job import Job
from .members import Holders
from .settings import MemberCohort


@dataclass(frozen=True, kw_only=True)
class TreatyCase:
    job: Job[Any]
    segment: Segment
    rows: Rows
    contract: Contract
    """The treaty's own, under the scenario."""
    scenario: str
    entry_age: float | None
    """None where the cohorts state different ages."""
    founders: Sequence[Sequence[MemberCohort]]

    @cached_property
    def groups(self) -> list[list[Holders]]:
        """The founders: one mixed group, or a group of each size."""
        return [self.find_holders(cohorts) for cohorts in self.founders]

    def add(self, item: str, value: SimulatedValue | Array | float | None, **keys: Any) -> None:
        """Store a figure, if there is one."""
        if isinstance(value, SimulatedValue):
            keys["se"], value = value.se, value.value
        if value is not None:
            self.add_rows("reinsurance", item=item, value=value, **keys)

    def add_rows(self, table: str, **columns: Any) -> None:
        states = {holders.contract.start_state for holders in self.groups[0]}
        case = {"scenario": self.scenario, "entry_age": self.entry_age}
        case["start_state"] = states.pop() if len(states) == 1 else None
        self.rows.add(table, self.segment, **case, **columns)

    def caution(self, topic: str, text: str) -> None:
        self.rows.note(self.segment, f"caution:{topic}", text)

    def compute_discounts(self, rate: float | None, years: int) -> Array:
        """At each whole time, at this rate or else at the contract's interest."""
        interest = self.contract.interest if rate is None else Interest.of(rate)
        return interest.discount(np.arange(years + 1))

    def find_holders(
        self, cohorts: Sequence[MemberCohort], age: float | None = None
    ) -> list[Holders]:
        """Put each cohort on its contract, and join any that are alike. `age` is the default."""
        counts: Counter[tuple[str, Segment, float, float | None]] = Counter()
        for cohort in cohorts:
            name, part = cohort.contract or self.job.entry.contract, Segment(cohort.pairs)
            stated = age if cohort.age is None else cohort.age
            own_age = self._find_default_age(name, part) if stated is None else stated
            counts[name, part, own_age, cohort.amount] += cohort.count
        found, contracts = [], {key[:2]: self._find_contract(*key[:2]) for key in counts}
        for (name, part, own_age, amount), count in counts.items():
            contract, size = contracts[name, part], 1.0
            label = basis = ", ".join(filter(None, (name, part.label, f"age {own_age:g}")))
            if amount is not None:
                if not (insured := float(contract.sum_insured(own_age))) > 0:
                    raise InputError(
                        f"{basis}: the first benefit starts at 0, so `amount` cannot scale it. "
                        "List another benefit first."
                    )
                size, label = amount / insured, f"{basis}, amount {amount:.15g}"
            found.append(
                Holders(contract, own_age, count, size, basis, label if len(counts) > 1 else None)
            )
        return found

    def _find_contract(self, name: str, part: Segment) -> Contract:
        base: Contract = self.job.get(name, self.segment.override(part.pairs))
        if self.scenario == BASE:
            return base
        scenario = base.scenarios[self.scenario]
        # A percentile's draw is already chosen, and is never asked of a mixed group.
        return self.contract if scenario.percentile else base.under(scenario)

    def _find_default_age(self, name: str, part: Segment) -> float:
        if name == self.job.entry.contract and self.entry_age is not None:
            return self.entry_age
        ages = self.job.get(name, self.segment.override(part.pairs)).ages
        if name == self.job.entry.contract or len(ages) > 1:
            raise InputError(f"those who hold '{name}' could enter at several ages. Give an `age`.")
        return ages[0]

    def lay_out_cohorts(
        self, groups: Sequence[Sequence[Holders]], one_life: bool, **changes: Any
    ) -> list[list[Cohort]]:
        """Each group's policies by year, after any changes to the contracts."""
        policies: dict[str, YearlyPolicy] = {}
        for holders in (holders for group in groups for holders in group):
            if holders.basis not in policies:
                with holders.locate_faults():
                    contract = replace(holders.contract, **changes)
                    policies[holders.basis] = self._lay_out_policy(contract, holders.age, one_life)
        return [[Cohort(policies[h.basis], h.count, h.size) for h in group] for group in groups]

    def _lay_out_policy(self, contract: Contract, age: float, one_life: bool) -> YearlyPolicy:
        if one_life and contract.start_state is None:
            raise InputError(
                "this treaty needs a contract on one life. Give the contract one state as its "
                "`start`, and put the head count in `members`."
            )
        policy, model = lay_out_by_year(contract, age), contract.model
        twice = any(reached in model.live for _, reached in model.moves)
        lump_sums = any(stream.payment_timing == "move" for stream in contract.streams)
        if twice and lump_sums and isinstance(model, ContinuousModel):
            self.caution(
                "mean_lump_sums",
                "A life can move twice in a year, so its lump sums are taken at their mean, given "
                "its states at the year's ends. This understates the cover a little.",
            )
        return policy
