"""Formulas for shares, loadings and yearly probabilities, read at exact age."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ...errors import InputError, suggest
from ..arrays import Array
from ..formulas import Formula, Use
from ..rates.domain import Domain, Points
from ..rates.expression import RateExpression
from ..rates.rate import Rate
from ..rates.step_table import StepTable
from ..variation import Variation


@dataclass(frozen=True, kw_only=True)
class SettingFormula(RateExpression):
    """The formula under one key of the study, which must have a value wherever it is read."""

    @classmethod
    def of(
        cls,
        key: str,
        formula: Formula,
        rates: Mapping[Use, Rate] | None = None,
        table: StepTable | None = None,
    ) -> "SettingFormula":
        """A rate's name stands for its q."""
        rates, known = rates or {}, ["age", "year", *(table.columns if table else ())]
        for use in formula.uses:
            if use not in rates and (use.name not in known or use.moved or use.segment):
                raise InputError(
                    f"{key}: '{use.name}' is not age, year, a rate or a column of the source. "
                    f"{suggest(use.name, known)}"
                )
        return cls(name=key, formula=formula, scale="q", rates=rates, table=table)

    def locate_reading(self, rate: Rate, at: Points, moved: Mapping[str, Array]) -> Points:
        """Shares have no duration, so every rate is read on its own clocks."""
        return Points.of(**at.axes | dict(moved))

    def translate_domain(self, rate: Rate) -> Domain:
        return rate.domain

    def under(self, variation: Variation) -> "SettingFormula":
        return replace(self, rates=self.vary_rates(variation))

    def value(self, at: Points) -> Array:
        if missing := self.find_shared_domain().axes.keys() - at.axes.keys():
            raise InputError(f"{self.name} depends on {min(missing)}, and none is given here.")
        reasons: list[str] = []
        values = self.evaluate(at, reasons)
        if (undefined := ~np.isfinite(values)).any():
            reason = next(iter(reasons), "Look for a division by 0, or a negative root or log.")
            raise InputError(f"{self.name} has no value at {at.describe(undefined)}. {reason}")
        return values

    def at_least(self, least: float, at: Points) -> Array:
        values = self.value(at)
        if (low := values < least).any():
            raise InputError(
                f"{self.name} is {values[low][0]:.6g} at {at.describe(low)}, but cannot be below "
                f"{least:g}. Correct it, or bound it with max(..., {least:g})."
            )
        return values
