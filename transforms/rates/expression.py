"""A formula whose names are bound: to the axes, to a table's columns and to other rates."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import reduce

import numpy as np

from ..arrays import Array
from ..formulas import AXES, Formula, Use
from ..variation import Variation
from .domain import Clocks, Domain, Points, Span
from .rate import Rate, Scale
from .step_table import StepTable


@dataclass(frozen=True, kw_only=True)
class RateExpression:
    """The base of a given rate, a given share, and an assumption about prevalence."""

    name: str
    formula: Formula
    scale: Scale
    """What a rate's name stands for: its mu or its q."""
    table: StepTable | None = None
    rates: Mapping[Use, Rate] = field(default_factory=dict)
    clocks: Clocks = field(default_factory=Clocks)

    @property
    def uncertain(self) -> bool:
        return any(rate.uncertain for rate in self.rates.values())

    def vary_rates(self, variation: Variation) -> dict[Use, Rate]:
        return {use: rate.under(variation) for use, rate in self.rates.items()}

    def evaluate(self, at: Points, reasons: list[str] | None = None) -> Array:
        """NaN where the formula has no value. Operands that have none say why in `reasons`."""
        operands = []

        def resolve(use: Use, moved: Mapping[str, Array]) -> Array:
            operands.append(self.read_operand(at, use, moved, reasons))
            return operands[-1]

        value = self.formula.evaluate(resolve) + np.zeros(at.age.shape)
        if (overflows := np.isinf(value)).any():
            # Only another rate's q of 1 may make it infinite.
            inherited = reduce(np.logical_or, map(np.isinf, operands), np.False_)
            return np.where(overflows & ~inherited, np.nan, value)
        return value

    def read_operand(
        self, at: Points, use: Use, moved: Mapping[str, Array], reasons: list[str] | None = None
    ) -> Array:
        """One name's values. `moved` holds the axes that a call on a rate sets."""
        if use.name in AXES:
            return at.axes[use.name]
        if (rate := self.rates.get(use)) is None:
            assert self.table is not None
            value = self.table.lookup(use.name, at)
            if reasons is not None and np.isnan(value).any():
                reasons.append(
                    f"the table behind '{self.name}' has no '{use.name}' at "
                    f"{at.describe(np.isnan(value))}. Supply it, or narrow the range."
                )
            return value
        there = self.locate_reading(rate, at, moved)
        value = rate.lookup(self.scale, there)
        if reasons is not None and np.isnan(value).any():
            reasons.append(rate.why_undefined(self.scale, there, np.isnan(value)))
        return value

    def locate_reading(self, rate: Rate, at: Points, moved: Mapping[str, Array]) -> Points:
        """The points, on a rate's own clocks, at which the formula reads it."""
        others = {axis: values for axis, values in moved.items() if axis != "age"}
        there = rate.clocks.translate(Points.of(**at.axes | others), self.clocks)
        return Points.of(**there.axes | dict(moved))

    def list_operand_domains(self) -> list[Domain]:
        """Each operand's range, on the axes that no call sets."""
        domains = []
        for use in self.formula.uses:
            if use.name in AXES:
                domains.append(Domain(**{use.name: Span()}))
            elif (rate := self.rates.get(use)) is not None:
                spans = self.translate_domain(rate).axes
                domains.append(Domain(**{a: s for a, s in spans.items() if a not in use.moved}))
            elif self.table is not None:
                domains.append(self.table.domain(use.name))
        return domains

    def find_shared_domain(self) -> Domain:
        return reduce(Domain.__and__, self.list_operand_domains(), Domain())

    def translate_domain(self, rate: Rate) -> Domain:
        """A rate's range on the formula's clocks."""
        if rate.clocks.age_is == self.clocks.age_is:
            return rate.domain
        age, duration = rate.domain.age, rate.domain.duration or Span()
        if rate.clocks.age_is == "entry":
            age = Span(age.start + max(duration.start, 0), age.end + duration.end - 1)
        return replace(rate.domain, age=age, duration=duration)
