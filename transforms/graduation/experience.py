"""The data that a method graduates."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..rates.domain import Points


@dataclass(frozen=True, kw_only=True)
class Experience:
    """Events and exposure in the cells of one segment, sorted by age within duration or year.

    A cell's expected events are the sum over its *parts*. A single age has one part, at its
    centre; an age band has one for each age in it. So every method fits a band's total.
    """

    events: Array
    exposure_years: Array
    bounds: dict[str, tuple[Array, Array]]
    """Axis -> each cell's exact start and end. Equal ends are a point."""
    parts: Points
    """The centre of each part."""
    part_cell: Array
    """The cell that each part belongs to, rising."""
    part_exposure_years: Array
    initial: bool = False
    """Exposure is initial: events are binomial, with q taken from half a year before a centre."""
    variance_factor: float = 1.0
    """Var(events) as a multiple of the Poisson or binomial variance."""
    relative: bool = False
    """Exposure is a standard table's expected events, so the curve is a ratio near 1."""
    covariates: dict[str, Array] = field(default_factory=dict)
    """For a fit across segments: each cell's value of each `by` column."""

    @classmethod
    def by_age(
        cls,
        centres: Array,
        events: Array,
        exposure_years: Array,
        *,
        initial: bool = False,
        variance_factor: float = 1.0,
    ) -> "Experience":
        """Single years of age, with these exact ages at their centres."""
        centres, exposure_years = np.asarray(centres, float), np.asarray(exposure_years, float)
        return cls(
            events=np.asarray(events, float),
            exposure_years=exposure_years,
            bounds={"age": (centres - 0.5, centres + 0.5)},
            parts=Points(centres),
            part_cell=np.arange(len(centres)),
            part_exposure_years=exposure_years,
            initial=initial,
            variance_factor=variance_factor,
        )

    @cached_property
    def banded(self) -> bool:
        return len(self.part_cell) > len(self.events)

    def expected(self, part_rates: Array) -> Array:
        """Each cell's expected events, from mu (q, if initial) at its parts, on the last axis."""
        by_part = part_rates * self.part_exposure_years
        if not self.banded:
            return by_part
        firsts = np.searchsorted(self.part_cell, np.arange(len(self.events)))
        return np.add.reduceat(by_part, firsts, axis=-1)
