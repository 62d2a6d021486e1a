"""One case of a treaty: a contract at one entry age under one scenario, and its rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...errors import InputError
from ...transforms.arrays import Array
from ...transforms.multistate.continuous import ContinuousModel
from ...transforms.reinsurance.estimate import SimulatedValue
from ...transforms.reinsurance.yearly_policy import YearlyPolicy, lay_out_by_year
from ...transforms.segments import Segment
from ...transforms.valuation.contract import Contract
from ...transforms.valuation.interest import Interest
from ...warehouse.rows import Rows


@dataclass(frozen=True)
class TreatyCase:
    contract: Contract
    scenario: str
    entry_age: float
    segment: Segment
    rows: Rows

    def add(self, item: str, value: SimulatedValue | Array | float | None, **keys: Any) -> None:
        """Store a figure, if there is one."""
        if value is None:
            return
        if isinstance(value, SimulatedValue):
            keys["se"], value = value.se, value.value
        self.rows.add(
            "reinsurance",
            self.segment,
            scenario=self.scenario,
            entry_age=self.entry_age,
            start_state=self.contract.start_state,
            item=item,
            value=value,
            **keys,
        )

    def caution(self, text: str) -> None:
        self.rows.note(self.segment, "caution", text)

    def discounts(self, rate: float | None, years: int) -> Array:
        """At each whole time, at this rate or else at the contract's interest."""
        interest = self.contract.interest if rate is None else Interest.of(rate)
        return interest.discount(np.arange(years + 1))

    def policy(self, one_life: bool = False) -> YearlyPolicy:
        if one_life and self.contract.start_state is None:
            raise InputError(
                "this treaty needs a contract on one life. Give the contract one state as its "
                "`start`, and put the head count in `members`."
            )
        policy = lay_out_by_year(self.contract, self.entry_age)
        model = self.contract.model
        twice = any(reached in model.live for _, reached in model.moves)
        lump_sums = any(stream.payment_timing == "move" for stream in self.contract.streams)
        if twice and lump_sums and isinstance(model, ContinuousModel):
            self.caution(
                "A life can move twice in a year, so its lump sums are taken at their mean, given "
                "its states at the year's ends. This understates the cover a little."
            )
        return policy
