"""One member's policy, year by year: all that a treaty needs to know of a contract."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..multistate.model import Steps


@dataclass(frozen=True, kw_only=True)
class Policy:
    """Year t runs from t to t + 1. Premiums fall at its start, and claims at its end."""

    start: Array
    """The lives in each state at entry."""
    matrices: Array
    """Years by from by to."""
    claims: Array
    """Years by from by to: all that is paid at the year's end to a life that goes that way."""
    opening_claims: Array
    """By state: what is paid at entry."""
    paying: Array
    """Years by state: the share of the premium that is due."""
    premium: float
    """The pure premium, a year."""
    discounts: Array
    """The value at entry of 1 at each time from 0 to the term, at the technical interest."""

    @property
    def term(self) -> int:
        return len(self.matrices)

    @cached_property
    def occupancy(self) -> Array:
        return Steps(self.matrices).occupancy(self.start)

    @cached_property
    def benefit_values(self) -> Array:
        """Times by state: the value of the claims to come, once those due then are paid."""
        due = np.sum(self.matrices * self.claims, axis=-1)
        return self._values(
            due * (self.discounts[1:] / self.discounts[:-1])[:, None], self.discounts
        )

    @cached_property
    def premium_values(self) -> Array:
        return self.premium * self.annuities(self.discounts)

    @property
    def reserves(self) -> Array:
        return self.benefit_values - self.premium_values

    def annuities(self, discounts: Array) -> Array:
        """Times by state: the value of 1 with each premium to come."""
        return self._values(self.paying, discounts)

    def after(self, years: int) -> "Policy":
        """What is left of the policy some years on, with the lives expected in each state."""
        return replace(
            self,
            start=self.occupancy[years],
            matrices=self.matrices[years:],
            claims=self.claims[years:],
            opening_claims=np.zeros(len(self.start)),
            paying=self.paying[years:],
            discounts=self.discounts[years:] / self.discounts[years],
        )

    def _values(self, at_start: Array, discounts: Array) -> Array:
        values = np.zeros((self.term + 1, len(self.start)))
        for t in reversed(range(self.term)):
            later = self.matrices[t] @ values[t + 1]
            values[t] = at_start[t] + later * discounts[t + 1] / discounts[t]
        return values
