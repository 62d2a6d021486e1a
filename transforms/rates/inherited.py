"""Another study's rate, as this study reads it."""

from dataclasses import dataclass, replace

from ..arrays import Array
from ..variation import Variation
from .domain import Points
from .rate import DerivedRate, Rate


@dataclass(frozen=True, kw_only=True)
class InheritedRate(DerivedRate):
    """It takes part in draws. A stress names this study's entries, so it leaves these parts be."""

    def raw_mu(self, at: Points) -> Array:
        return self.base.raw_mu(at)

    def raw_q(self, at: Points) -> Array:
        return self.base.raw_q(at)

    def raw_hazard(self, at: Points, years: float) -> Array:
        return self.base.raw_hazard(at, years)

    def parts_under(self, variation: Variation) -> Rate:
        return replace(self, base=self.base.parts_under(Variation(variation.draws)))
