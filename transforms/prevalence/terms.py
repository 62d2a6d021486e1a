"""Formulas for shares, loadings and yearly probabilities, read at exact age."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import reduce

import numpy as np

from ...errors import InputError, suggest
from ..arrays import Array
from ..formulas import Formula, Use
from ..rates.domain import Domain, Points, Span
from ..rates.rate import Rate
from ..rates.step_table import StepTable
from ..variation import Variation


@dataclass(frozen=True)
class Term:
    """A formula on age, year, a table's columns and rates. A rate stands for its q."""

    key: str
    """The setting that holds it, for messages."""
    formula: Formula
    rates: Mapping[Use, Rate] = field(default_factory=dict)
    table: StepTable | None = None

    def __post_init__(self) -> None:
        known = ["age", "year", *(self.table.columns if self.table else ())]
        for use in self.formula.uses:
            if use not in self.rates and (use.name not in known or use.moved or use.segment):
                raise InputError(
                    f"{self.key}: '{use.name}' is not age, year, a rate or a column of the "
                    f"source. {suggest(use.name, known)}"
                )

    @property
    def domain(self) -> Domain:
        """The range that its operands share, on the axes that no call sets."""
        return reduce(Domain.__and__, map(self._operand_domain, self.formula.uses), Domain())

    @property
    def uncertain(self) -> bool:
        return any(rate.uncertain for rate in self.rates.values())

    def under(self, variation: Variation) -> "Term":
        return replace(self, rates={use: r.under(variation) for use, r in self.rates.items()})

    def value(self, at: Points) -> Array:
        reasons: list[str] = []

        def resolve(use: Use, moved: Mapping[str, Array]) -> Array:
            if use in self.rates:
                there = Points.of(**at.axes | dict(moved))
                q = self.rates[use].lookup("q", there)
                if np.isnan(q).any():
                    reasons.append(self.rates[use].why_undefined("q", there, np.isnan(q)))
                return q
            if missing := self._operand_domain(use).axes.keys() - at.axes.keys():
                raise InputError(f"{self.key} depends on {min(missing)}, and none is given here.")
            if self.table is None or use.name in at.axes:
                return at.axes[use.name]
            return self.table.lookup(use.name, at)

        values = self.formula.evaluate(resolve) + np.zeros(at.age.shape)
        if (undefined := ~np.isfinite(values)).any():
            reason = next(iter(reasons), "Look for a gap in its table, or a division by 0.")
            raise InputError(f"{self.key} has no value at {at.describe(undefined)}. {reason}")
        return values

    def at_least(self, least: float, at: Points) -> Array:
        values = self.value(at)
        if (low := values < least).any():
            raise InputError(
                f"{self.key} is {values[low][0]:.6g} at {at.describe(low)}, but cannot be below "
                f"{least:g}. Correct it, or bound it with max(..., {least:g})."
            )
        return values

    def _operand_domain(self, use: Use) -> Domain:
        if use in self.rates:
            spans = self.rates[use].domain.axes
            return Domain(**{axis: s for axis, s in spans.items() if axis not in use.moved})
        if self.table is not None and use.name in self.table.columns:
            return self.table.domain(use.name)
        return Domain(**{use.name: Span()})
