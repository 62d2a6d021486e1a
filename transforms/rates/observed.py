"""Where a fitted rate leaves its curve: cells kept as observed, and the first year of life."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Array
from ..cells import Cells, Conventions
from ..graduation.method import Curve
from ..variation import Variation, draw_standard_normals
from .cell_totals import CellTotals
from .domain import SLACK, Clocks, Points
from .rate import DerivedRate, Rate
from .step_table import StepTable

STEEP_FIRST_YEAR = 1.5
"""How many times the rate of the next cell that of the first half-year must be, to stand apart."""
_STEEPEST_FALL = 2.0
_INSIDE = 1e-13


@dataclass(frozen=True, kw_only=True)
class CrudeCellsRate(DerivedRate):
    """The base, but in some cells the crude rate, which is level over each of them."""

    cells: StepTable
    """Its column `cell` numbers them."""
    cell_clocks: Clocks
    crude_mu: Array
    log_se: Array
    seed: str | None

    @classmethod
    def of(
        cls, base: Rate, totals: CellTotals, variance_factor: float, seed: str | None
    ) -> "CrudeCellsRate":
        kept, bounds = totals.crude, totals.bounds
        places: dict[str, Any] = {
            f"{axis}_{end}": edges[kept]
            for axis in bounds.keys() - {"year"}
            for end, edges in zip(("from", "to"), bounds[axis], strict=True)
        }
        ageless = np.full(np.count_nonzero(kept), np.nan)
        places.setdefault("age_from", ageless)
        places.setdefault("age_to", ageless)
        cells = Cells(
            conventions=Conventions("table"),
            year=bounds["year"][0][kept] if "year" in bounds else None,
            measures={"cell": np.arange(len(ageless), dtype=float)},
            **places,
        )
        mu, log_variance = totals.estimate_crude_mu()
        return cls.on(
            base,
            cells=StepTable.of(cells),
            cell_clocks=totals.clocks,
            crude_mu=mu[kept],
            log_se=np.sqrt(variance_factor * log_variance[kept]),
            seed=seed,
        )

    def raw_mu(self, at: Points) -> Array:
        kept, cell = self._locate(at)
        return np.where(kept, self.crude_mu[..., cell], self.base.raw_mu(at))

    def raw_se(self, at: Points) -> Array:
        kept, cell = self._locate(at)
        return np.where(kept, (self.crude_mu * self.log_se)[..., cell], self.base.raw_se(at))

    def origin(self, at: Points) -> Array:
        return np.where(self._locate(at)[0], "crude", self.base.origin(at))

    def parts_under(self, variation: Variation) -> Rate:
        rate = replace(self, base=self.base.parts_under(variation))
        if variation.draws is None or self.seed is None:
            return rate
        normals = draw_standard_normals(self.seed, variation.draws, len(self.log_se))
        drawn = self.crude_mu * np.exp(normals * np.nan_to_num(self.log_se))
        return replace(rate, crude_mu=drawn, seed=None)

    def _locate(self, at: Points) -> tuple[Array, Array]:
        """Flags the points in a kept cell, and numbers it. The table's closing edge is inside."""
        ends = {axis: span.end - SLACK for axis, span in self.domain.axes.items()}
        inside = {a: np.minimum(v + _INSIDE, ends.get(a, np.inf)) for a, v in at.axes.items()}
        cell = self.cells.lookup("cell", self.cell_clocks.translate(Points(**inside), self.clocks))
        return ~np.isnan(cell), np.nan_to_num(cell).astype(int)


@dataclass(frozen=True, kw_only=True)
class FirstYearRate(DerivedRate):
    """Infancy, where the data are by age nearest birthday and the cell of age 0 is half a year.

    A curve through the cells' centres loses much of the deaths of the first months. Here that
    half-year has its fitted rate. The second year of life follows the line back from ages 2 and 3,
    and what is left of the cell of age 1 falls before the first birthday.
    """

    best: Curve
    """The base's curve, from which its draws depart."""

    def raw_mu(self, at: Points) -> Array:
        return at.where(at.age < 2, self._compute_infant_mu, self.base.raw_mu(at))

    def on_base(self, at: Points) -> Points:
        return replace(at, age=np.where(at.age < 2, 1.0 * (at.age >= 0.5), at.age))

    def _compute_infant_mu(self, at: Points) -> Array:
        zero, one, two, three = (
            self.best.read_as_fitted(replace(at, age=np.full(at.age.shape, age)))
            for age in (0.0, 1.0, 2.0, 3.0)
        )
        fall = np.clip(two / three, 1, _STEEPEST_FALL)
        line = np.minimum(two * fall ** (2 - at.age), np.maximum(one, two))
        late = np.minimum(two * fall**0.75, np.maximum(one, two))
        early = np.maximum(2 * one - late, one)
        mu = np.where(at.age < 0.5, zero, np.where(at.age < 1, early, line))
        there = self.on_base(at)
        return mu * self.base.raw_mu(there) / self.best.mu(there)
