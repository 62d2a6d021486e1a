"""The counts of one survey, and the ages that make up each of its bands."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...errors import InputError, suggest
from ..arrays import Array
from ..cells import CELL_SIZE, Cells
from .sullivan import Survivors

REST = "(rest)"
"""A source's name for those surveyed who are in none of its columns."""


@dataclass(frozen=True)
class SurveyCounts:
    """People by cell and state, on the scale of the effective sample, sorted by age."""

    starts: Array
    """The exact age at which each cell starts."""
    ends: Array
    """Where it ends: infinite for an open band, and the start again for a point."""
    people: Array
    covariance: Array | None = None
    """From the survey's design, as (cell, variable, cell, variable). The variables are each state's
    share, and then the cell's relative size. Without it, each cell is a multinomial sample."""

    @classmethod
    def of(cls, cells: Cells, states: tuple[str, ...], kept: Array) -> "SurveyCounts":
        """Sum the kept cells by age and state. Ages at which nobody was surveyed are left out."""
        bounds, cell = np.unique(np.stack(cells.exact_ages(), 1)[kept], axis=0, return_inverse=True)
        people = np.zeros((len(bounds), len(states)))
        state = _locate_states(cells, states)[kept]
        np.add.at(people, (cell.ravel(), state), cells.measures["count"][kept])
        covariance = _pool_covariances(cells, kept, cell.ravel(), state, people)
        return cls(bounds[:, 0], bounds[:, 1], people, covariance).select(people.sum(axis=1) > 0)

    def select(self, cells: Array) -> "SurveyCounts":
        covariance = None if self.covariance is None else self.covariance[cells][:, :, cells]
        return SurveyCounts(self.starts[cells], self.ends[cells], self.people[cells], covariance)

    @property
    def crude_covariance(self) -> Array:
        """Of the crude shares, as (cell, state, cell, state)."""
        if self.covariance is not None:
            return self.covariance[:, :-1, :, :-1]
        return _join_cells(compute_multinomial_covariance(self.crude) / self.sizes[:, None, None])

    @cached_property
    def sizes(self) -> Array:
        return self.people.sum(axis=1)

    @cached_property
    def crude(self) -> Array:
        return self.people / self.sizes[:, None]

    def crude_at(self, ages: Array) -> Array:
        """The shares in the narrowest cell that holds each age; NaN if none does."""
        column = ages[:, None]
        holds = (column == self.starts) | ((column > self.starts) & (column < self.ends))
        cell = np.where(holds, np.minimum(self.ends - self.starts, 1e9), np.inf).argmin(axis=1)
        return np.where(holds.any(axis=1)[:, None], self.crude[cell], np.nan)


def _pool_covariances(
    cells: Cells, kept: Array, cell: Array, state: Array, people: Array
) -> Array | None:
    """Each year's survey is independent, and moves a pooled cell by its share of the people.

    `cell` and `state` place each of the kept rows in `people`.
    """
    if (stored := cells.covariances) is None:
        return None
    assert cells.state is not None
    years = np.zeros(len(cell)) if cells.year is None else cells.year[kept]
    ages, names, counts = cells.age_from[kept], cells.state[kept], cells.measures["count"][kept]
    sizes, width = people.sum(axis=1), people.shape[1] + 1
    total = np.zeros((len(people) * width,) * 2)
    for year in np.unique(years):
        own = np.flatnonzero(years == year)
        place = {(ages[n], names[n]): cell[n] * width + state[n] for n in own}
        place |= {(ages[n], CELL_SIZE): cell[n] * width + width - 1 for n in own}
        listed = np.nan_to_num(stored.year) == year
        first, second = (
            np.array([place.get(key, -1) for key in zip(age[listed], name[listed], strict=True)])
            for age, name in ((stored.age_a, stored.state_a), (stored.age_b, stored.state_b))
        )
        both, covariance = (first >= 0) & (second >= 0), np.zeros_like(total)
        first, second, values = first[both], second[both], stored.value[listed][both]
        covariance[first, second] = covariance[second, first] = values
        of_year = np.zeros_like(people)
        of_year[cell[own], state[own]] = counts[own]
        part = of_year.sum(axis=1) / sizes
        slopes = part[:, None, None] * np.eye(width)
        slopes[:, :-1, -1] = (of_year - part[:, None] * people) / sizes[:, None]
        slopes = _join_cells(slopes).reshape(total.shape)
        total += slopes @ covariance @ slopes.T
    return total.reshape(len(people), width, len(people), width)


def _join_cells(blocks: Array) -> Array:
    """(cells, a, b) laid along the diagonal of (cells, a, cells, b)."""
    return np.einsum("cab,cd->cadb", blocks, np.eye(len(blocks)))


def _locate_states(cells: Cells, states: tuple[str, ...]) -> Array:
    assert cells.state is not None
    found, position = np.unique(cells.state.astype(str), return_inverse=True)
    names: list[str] = found.tolist()
    absent = [state for state in states if state not in names]
    if REST in names and len(absent) == 1:
        names[names.index(REST)] = absent.pop()
    faults = [
        f"states: the source has no state '{state}'. {suggest(state, set(names) - {REST})}"
        for state in absent[REST in names :]
    ] + [
        f"states: the source also has '{name}'. List it, or merge it with another in the source."
        if name != REST
        else "states: some of those surveyed are in none of these. Name a first state for them."
        for name in names
        if name not in states and not (name == REST and absent)
    ]
    if faults:
        raise InputError(*faults)
    return np.array([states.index(name) for name in names])[position]


@dataclass(frozen=True)
class Survey:
    """A cell's expected shares are the weighted mean over its *parts*, one for each year of age."""

    counts: SurveyCounts
    part_ages: Array
    """The exact age at the centre of each part."""
    part_cell: Array
    """The cell that each part belongs to, rising."""
    part_weights: Array
    """Each part's share of its cell's people."""

    @classmethod
    def of(cls, counts: SurveyCounts, population: Survivors | None) -> "Survey":
        """Ages weigh as in the population's life table, or else equally."""
        parts = [
            _split_band(*ends, population) for ends in zip(counts.starts, counts.ends, strict=True)
        ]
        ages, weights = (np.concatenate(each) for each in zip(*parts, strict=True))
        cell = np.repeat(np.arange(len(parts)), [len(own) for own, _ in parts])
        return cls(counts, ages, cell, weights)

    @property
    def banded(self) -> bool:
        return len(self.part_cell) > len(self.counts.starts)

    @cached_property
    def mean_ages(self) -> Array:
        return self.cell_means(self.part_ages)

    def cell_means(self, by_part: Array) -> Array:
        """Average over each cell's parts, which are on the first axis."""
        firsts = np.flatnonzero(np.diff(self.part_cell, prepend=-1))
        return np.add.reduceat((by_part.T * self.part_weights).T, firsts)

    def deviance(self, fitted: Array) -> float:
        """Twice the multinomial log-likelihood ratio of the crude shares to these."""
        seen = self.counts.people > 0
        ratios = self.counts.crude[seen] / np.maximum(fitted[seen], 1e-300)
        return float(2 * self.counts.people[seen] @ np.log(ratios))

    def find_residual_covariance(self, fitted: Array) -> Array:
        """Of crude less fitted shares, as (cell, grade, cell, grade), without the healthy state.

        A design's residuals are measured from the curve, as in Binder's (1983) sandwich. Measured
        from a cell's own share, those of a thin cell would be too small, and a lone person's nil.
        """
        counts = self.counts
        if counts.covariance is None:
            return _join_cells(
                compute_multinomial_covariance(fitted[:, 1:]) / counts.sizes[:, None, None]
            )
        width = counts.covariance.shape[1]
        slopes = np.tile(np.eye(width)[1:-1], (len(fitted), 1, 1))
        slopes[..., -1] = (counts.crude - fitted)[:, 1:]
        by_first = np.einsum("cga,cadb->cgdb", slopes, counts.covariance)
        return np.einsum("cgdb,dhb->cgdh", by_first, slopes)


def compute_multinomial_covariance(shares: Array) -> Array:
    """diag(p) - p p', which is also the slope of p in its logits."""
    return shares[..., None] * (np.eye(shares.shape[-1]) - shares[..., None, :])


def _split_band(start: float, end: float, population: Survivors | None) -> tuple[Array, Array]:
    if end - start <= 1:
        return np.array([(start + end) / 2]), np.ones(1)
    if population is None and np.isinf(end):
        raise InputError(
            f"the band {start:g}+ is open, so its ages need weights. Name a mortality rate that "
            'runs to the oldest ages, as population = "RATE", or leave it out with `fit_ages`.'
        )
    if population is not None:
        end = population.end_of_band(start, end)
    edges = np.linspace(start, end, int(np.ceil(end - start)) + 1)
    ages = (edges[:-1] + edges[1:]) / 2
    weights = np.ones(len(ages)) if population is None else population.alive_at(ages)
    return ages[weights > 0], weights[weights > 0] / weights.sum()
