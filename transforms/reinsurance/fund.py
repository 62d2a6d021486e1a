"""A group's own fund, which the reinsurer tops up each year to its reserves plus a margin.

Top-ups stay in the fund and surplus is kept. So, discounted at the fund's yield, the top-ups to
date equal the largest shortfall so far of a fund that had none. That shortfall is linear in the
loading and in the size of the benefits, which lets one set of paths serve every alternative.

Source: Pociello (2000), chapter 11, after Sarrasí (1993, 1995).
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from .cohort import add_by_time
from .simulation import Year
from .yearly_policy import YearlyPolicy


@dataclass(frozen=True)
class FundLedger:
    """Times by paths, discounted at the fund's yield."""

    benefits: Array
    """Claims paid, plus the value of those to come with its margin."""
    premiums: Array
    """Pure premiums received."""
    credit: Array
    """The value of the premiums to come, with its margin, plus the opening fund."""

    @classmethod
    def empty(cls, paths: int) -> "FundLedger":
        return cls(*np.zeros((3, 1, paths)))

    def add(self, other: "FundLedger", size: float) -> "FundLedger":
        """This ledger with a multiple of another cohort's."""
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return FundLedger(*(add_by_time(a, b if size == 1 else size * b) for a, b in pairs))

    def shortfall(self, loading: float) -> Array:
        return self.benefits - self.credit - (1 + loading) * self.premiums


@dataclass(frozen=True)
class Fund:
    margin: float
    own_discounts: Array
    """The value of 1 at each whole time, at the fund's yield."""
    reinsurer_discounts: Array

    def after(self, years: int) -> "Fund":
        own, theirs = self.own_discounts[years:], self.reinsurer_discounts[years:]
        return Fund(self.margin, own / own[0], theirs / theirs[0])

    def ledger(
        self, policy: YearlyPolicy, counts: Array, years: Iterable[Year], new: bool
    ) -> FundLedger:
        """A `new` group's fund opens empty, and an older one's at its minimum."""
        benefits, premiums, credit = np.zeros((3, policy.term + 1, counts.shape[1]))
        held = (1 + self.margin) * np.stack([policy.benefit_values, policy.premium_values], axis=1)
        paid, opening = policy.opening_claims @ counts, 0
        if not new:
            benefits[0], opening = held[0, 0] @ counts, (held[0, 0] - held[0, 1]) @ counts
            credit[0] = benefits[0]
        due = policy.premium * policy.paying[0] @ counts
        paying = policy.premium * np.vstack([policy.paying[1:], np.zeros(len(policy.start))])
        for t, (claims, later) in enumerate(years, 1):
            discount = self.own_discounts[t]
            premiums[t] = premiums[t - 1] + due
            paid = paid + discount * claims
            to_pay, to_receive, due = discount * np.vstack([held[t], paying[t - 1]]) @ later
            benefits[t], credit[t] = paid + to_pay, opening + to_receive
        return FundLedger(benefits, premiums, credit)

    def value_premiums(self, ledger: FundLedger) -> Array:
        """Each path's pure premiums, at the reinsurer's interest."""
        weights = (self.reinsurer_discounts / self.own_discounts)[: len(ledger.premiums) - 1]
        return (weights - np.append(weights[1:], 0)) @ ledger.premiums[1:]

    def top_ups(self, shortfall: Array) -> Array:
        """Each path's payments by the reinsurer, at the reinsurer's interest."""
        weights = (self.reinsurer_discounts / self.own_discounts)[: len(shortfall)]
        to_date, cost = np.zeros((2, shortfall.shape[1]))
        for row, step in zip(shortfall, weights - np.append(weights[1:], 0), strict=True):
            np.maximum(to_date, row, out=to_date)
            if step:
                cost += step * to_date
        return cost
