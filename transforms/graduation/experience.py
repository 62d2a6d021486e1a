"""The data that a method graduates."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..numerics.likelihood import Likelihood
from ..rates.domain import Points

NODES, WEIGHTS = np.array(np.polynomial.legendre.leggauss(4)) / 2
"""Gauss's rule for the mean over a year, about its centre."""


def place_year_nodes(centres: Points) -> tuple[Points, Array]:
    """Points on a new last axis, and weights, that integrate mu over the year about each centre.

    With a duration or a year, the centre stands for the whole cell.
    """
    if len(centres.axes) > 1:
        return Points(**{axis: v[..., None] for axis, v in centres.axes.items()}), np.ones(1)
    return Points(centres.age[..., None] + NODES), WEIGHTS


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
    part_standard_mu: Array | None = None
    """If so, the standard's mu in each part, which turned its years into those events."""
    covariates: dict[str, Array] = field(default_factory=dict)
    """For a fit across segments: each cell's value of each `by` column."""
    numbers: dict[str, Array] = field(default_factory=dict)
    """Each cell's value of the numbers from the records that a model formula names."""
    dispersions: Array | None = None
    """For a fit by amounts: each cell's own variance factor. They are 1 on average."""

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

    @property
    def first_axis(self) -> str:
        """Age, unless the rate has none. Its parts then all stand at age 0."""
        return next(iter(self.bounds))

    @property
    def first_bounds(self) -> tuple[Array, Array]:
        return self.bounds[self.first_axis]

    @cached_property
    def banded(self) -> bool:
        return len(self.part_cell) > len(self.events)

    @cached_property
    def exposed(self) -> Array:
        return self.exposure_years > 0

    @cached_property
    def crude(self) -> Array:
        """Events over exposure in each cell, and 0 where there is no exposure."""
        return self.events / np.where(self.exposed, self.exposure_years, np.inf)

    @cached_property
    def likelihood(self) -> Likelihood:
        """Poisson on central exposure, and binomial on initial."""
        return Likelihood(self.events, self.exposure_years, binomial=self.initial)

    @cached_property
    def segments(self) -> list[tuple[dict[str, str], Array]]:
        """Each combination of the covariates, with a flag on its cells."""
        if not self.covariates:
            return [({}, np.ones(len(self.events), bool))]
        rows = np.column_stack([np.asarray(values, str) for values in self.covariates.values()])
        distinct, index = np.unique(rows, axis=0, return_inverse=True)
        return [
            (dict(zip(self.covariates, row, strict=True)), index.ravel() == number)
            for number, row in enumerate(distinct.tolist())
        ]

    def describe_parts(self, flagged: Array) -> str:
        """The first flagged part, in words."""
        return ", ".join(f"{axis} {self.parts.axes[axis][flagged][0]:g}" for axis in self.bounds)

    def rescale_to_counts(self, expected: Array) -> tuple["Experience", Array]:
        """These cells and their expected events, scaled to have the variance of plain counts."""
        if (dispersions := self.dispersions) is None:
            return self, expected
        scaled = self.with_exposure(self.exposure_years / dispersions)
        counts = replace(scaled, events=self.events / dispersions, dispersions=None)
        return counts, expected / dispersions

    def with_exposure(self, exposure_years: Array) -> "Experience":
        """Other totals, spread over each cell's parts as before."""
        factor = exposure_years / np.where(self.exposed, self.exposure_years, np.inf)
        by_part = self.part_exposure_years * factor[self.part_cell]
        return replace(self, exposure_years=exposure_years, part_exposure_years=by_part)

    def convert_exposure(self, *, initial: bool) -> "Experience":
        """On initial or central exposure, which differ by half a year for each event.

        Late entrants can make that too little to stand: initial exposure is at least the events,
        and central at least half the initial.
        """
        if initial == self.initial:
            return self
        years, events = self.exposure_years, self.events
        if initial:
            years = np.maximum(years + events / 2, events)
        else:
            years = np.maximum(years - events / 2, years / 2)
        return replace(self.with_exposure(years), initial=initial)

    def without(self, cells: Array) -> "Experience":
        """The same cells, with the flagged ones emptied."""
        emptied = self.with_exposure(np.where(cells, 0.0, self.exposure_years))
        return replace(emptied, events=np.where(cells, 0.0, self.events))

    def expected(self, part_rates: Array) -> Array:
        """Each cell's expected events, from mu (q, if initial) at its parts, on the last axis."""
        return self.by_cell(part_rates * self.part_exposure_years)

    def by_cell(self, by_part: Array) -> Array:
        """Sum the last axis over each cell's parts."""
        if not self.banded:
            return by_part
        firsts = np.searchsorted(self.part_cell, np.arange(len(self.events)))
        return np.add.reduceat(by_part, firsts, axis=-1)
