"""Solving for the premium by the equivalence principle, net and gross, and its reserves."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from .contract import Contract
from .terms import Expenses

UNCLOSED = 1e-6
"""The chance of outliving the table above which a whole-life value is not given."""
_USUAL_GROWTH = 10
"""Where discounted payments grow by more than this, the few who outlive the table weigh more."""
_NEVER = 1e-12


@dataclass(frozen=True)
class PresentValues:
    """Expected values of what is still to come, in the money of the time."""

    benefits: Array
    annuity: Array
    """Premiums of 1 a year."""
    kept: Array
    """What is left of them after the expenses that are a share of premiums."""
    fixed_expenses: Array
    unclosed: Array
    """The chance of still being covered when the table ends, in a whole-life contract."""

    @classmethod
    def of(cls, contract: Contract, values: Array, entry_age: Array, t: Array) -> "PresentValues":
        """From each stream's value discounted to entry, on the last axis."""
        shares, discount = contract.expenses or Expenses(), contract.interest.discount
        premium = contract.columns("premium")
        kept = (1 - shares.premium_share) * premium
        kept -= shares.first_year_share * contract.columns("first_premiums")
        sums = (contract.columns("benefit"), premium, kept, contract.columns("expense"))
        unclosed = values @ contract.columns("unclosed") / discount(contract.terms(entry_age))
        if contract.for_life:
            unclosed = unclosed * np.maximum(contract.measure_growth(entry_age) / _USUAL_GROWTH, 1)
        return cls(*(values @ weights / discount(t) for weights in sums), unclosed=unclosed)


@dataclass(frozen=True)
class EquivalencePremium:
    """The premium whose present value at entry equals that of `units` times the benefits."""

    contract: Contract
    entry: PresentValues
    units: Array | float = 1.0

    @property
    def premium(self) -> Array:
        """The net premium a year: benefits / premium annuity, unless the contract fixes it.

        It is 0 for a contract with no premium.
        """
        terms = self.contract.premium
        if terms is not None and terms.amount is None:
            return self.units * _divide_by_annuity(self.entry.benefits, self.entry.annuity)
        return 0 * self.entry.benefits + self.units * ((terms and terms.amount) or 0.0)

    @property
    def gross_premium(self) -> Array:
        """(1 + loading) × (benefits + expenses) / the annuity of what is kept of a premium."""
        terms = self.contract.premium
        if terms is None or terms.amount is not None:
            return self.premium
        return (1 + terms.loading) * _divide_by_annuity(
            self._sum_outgo(self.entry), self.entry.kept
        )

    def reserve(self, later: PresentValues) -> Array:
        return self.units * later.benefits - self.premium * later.annuity

    def gross_reserve(self, later: PresentValues) -> Array:
        return self._sum_outgo(later) - self.gross_premium * later.kept

    def expenses(self, present: PresentValues) -> Array:
        on_premiums = self.gross_premium * (present.annuity - present.kept)
        return self._sum_outgo(present) - self.units * present.benefits + on_premiums

    def _sum_outgo(self, present: PresentValues) -> Array:
        share = self.contract.expenses.benefit_share if self.contract.expenses else 0.0
        return self.units * present.benefits * (1 + share) + present.fixed_expenses

    def items(self) -> dict[str, Array]:
        """The figures at entry, by their names in the warehouse."""
        contract, items = self.contract, {"benefits": self.units * self.entry.benefits}
        if contract.expenses is not None:
            items["expenses"] = self.expenses(self.entry)
        if contract.premium is None:
            return items
        items |= {"premium_annuity": self.entry.annuity, "premium": self.premium}
        if contract.has_gross_figures:
            items["gross_premium"] = self.gross_premium
        if (frequency := contract.premium.frequency) != "continuous":
            items["instalment"] = self.premium / frequency
            if contract.has_gross_figures:
                items["gross_instalment"] = self.gross_premium / frequency
        return items

    def find_obstacles(self) -> Iterator[tuple[Array, str]]:
        """The entries that have no price, by cause."""
        yield (
            self.entry.unclosed > UNCLOSED * self.contract.start.sum(),
            f"the contract is for life, but its table does not close: {self.contract.coverage}, "
            "and lives are still covered at the end. Give `term` or `until_age`; or extend the "
            "table, or close it with its rate's `closing_age`",
        )
        if self.contract.premium is not None:
            never = self.entry.annuity <= _NEVER
            yield (
                never,
                "the premium can never be paid: no life is in its states on any of its dates. "
                "Check the premium's `states` and term, and `start`",
            )
            yield (
                ~never & (self.entry.kept <= _NEVER),
                "expenses take the whole premium. Lower `premium_share` or `first_year_share`",
            )


def _divide_by_annuity(value: Array, annuity: Array) -> Array:
    return value / np.where(annuity > _NEVER, annuity, np.nan)
