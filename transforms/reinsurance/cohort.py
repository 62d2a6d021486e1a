"""Like members of a group."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..valuation.totals import LifeChain
from .yearly_policy import YearlyPolicy


@dataclass(frozen=True)
class Cohort:
    policy: YearlyPolicy
    count: int
    size: float = 1.0
    """Each member's benefits and premiums, as a multiple of the policy's."""

    @property
    def claims(self) -> Array:
        return self.size * self.policy.claims

    def follow(self, years: int) -> LifeChain:
        """One member's claims in the first years."""
        return LifeChain(self.policy.start, self.policy.matrices[:years], self.claims[:years])


def add_by_time(first: Array, second: Array) -> Array:
    """Sum two cohorts' accounts. The one that ends sooner keeps its last balance."""
    short, long = sorted((first, second), key=len)
    total = long + short[-1]
    np.add(long[: len(short)], short, out=total[: len(short)])
    return total
