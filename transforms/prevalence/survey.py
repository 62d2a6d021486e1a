"""The counts of one survey, and the ages that make up each of its bands."""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from ...errors import InputError, suggest
from ..arrays import Array
from ..cells import Cells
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

    @classmethod
    def of(cls, cells: Cells, states: tuple[str, ...], kept: Array) -> "SurveyCounts":
        """Sum the kept cells by age and state. Ages at which nobody was surveyed are left out."""
        bounds, cell = np.unique(np.stack(cells.exact_ages(), 1)[kept], axis=0, return_inverse=True)
        people = np.zeros((len(bounds), len(states)))
        state = _locate_states(cells, states)[kept]
        np.add.at(people, (cell.ravel(), state), cells.measures["count"][kept])
        return cls(bounds[:, 0], bounds[:, 1], people).select(people.sum(axis=1) > 0)

    def select(self, cells: Array) -> "SurveyCounts":
        return SurveyCounts(*(getattr(self, field.name)[cells] for field in fields(self)))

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

    def covariances(self, fitted: Array) -> Array:
        """The sampling covariance of each cell's crude shares, without the healthy state."""
        return multinomial_covariance(fitted[:, 1:]) / self.counts.sizes[:, None, None]


def multinomial_covariance(shares: Array) -> Array:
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
