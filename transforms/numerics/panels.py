"""Panels: the parts into which integrals and solvers cut their periods, and their refinement."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import TypeVar

import numpy as np
from numpy.polynomial.legendre import Legendre, leggauss, legint, legvander

from ...errors import InputError
from ..arrays import Array
from ..rates.domain import SLACK

INSET = 1e-11
"""Years by which a point is moved inside a panel, clear of any jump at its end."""
_MOST_HALVINGS = 20_000
"""For each first panel. A jump on every day of the year takes about half as many."""
Result = TypeVar("Result")


def build_lobatto_rule(count: int) -> tuple[Array, Array]:
    """Nodes and weights on [0, 1]. The ends are nodes, so no jump can hide beside an end."""
    polynomial = Legendre.basis(count - 1)
    nodes = np.concatenate([[-1.0], np.sort(polynomial.deriv().roots().real), [1.0]])
    return (nodes + 1) / 2, 1 / (count * (count - 1) * polynomial(nodes) ** 2)


@cache
def build_gauss_rule(order: int) -> tuple[Array, Array, Array]:
    """Nodes and weights on [0, 1], and the matrix that integrates from 0 to each node."""
    nodes, weights = leggauss(order)
    partial = legvander(nodes, order) @ legint(np.eye(order), lbnd=-1) / 2
    return (nodes + 1) / 2, weights / 2, partial @ np.linalg.inv(legvander(nodes, order - 1))


def rank_within_groups(counts: Array) -> tuple[Array, Array]:
    """For groups of these sizes laid end to end: each item's group, and its place within it."""
    group = np.repeat(np.arange(len(counts)), counts)
    return group, np.arange(len(group)) - (np.cumsum(counts) - counts)[group]


@dataclass(frozen=True)
class Panels:
    """Parts of periods. Times are in years from the start of the period that owns the panel."""

    owner: Array
    start: Array
    end: Array

    @classmethod
    def between(cls, years: Array, clocks: Iterable[Array]) -> "Panels":
        """Each period, cut wherever one of its clocks passes a whole year, as tables jump there."""
        periods = np.arange(len(years))
        owners, cuts = [periods], [np.zeros(len(years))]
        for clock in clocks:
            first = np.floor(clock + SLACK) + 1 - clock
            owner, rank = rank_within_groups(
                np.maximum(np.ceil(years - first - SLACK), 0).astype(int)
            )
            owners.append(owner)
            cuts.append(first[owner] + rank)
        if not any(map(len, cuts[1:])):
            return cls(periods, cuts[0], years)
        return cls.cut(np.concatenate(owners), np.concatenate(cuts), years)

    @classmethod
    def cut(cls, owner: Array, start: Array, years: Array) -> "Panels":
        """Panels from their starts, given in any order, to the end of each owner's period."""
        order = np.lexsort((start, owner))
        owner, start = owner[order], start[order]
        distinct = (np.diff(owner, prepend=-1) > 0) | (np.diff(start, prepend=0) > SLACK)
        owner, start = owner[distinct], start[distinct]
        last = np.diff(owner, append=-1) != 0
        return cls(owner, start, np.where(last, years[owner], np.roll(start, -1)))

    @classmethod
    def concatenate(cls, parts: Sequence["Panels"]) -> "Panels":
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    def __getitem__(self, index: Array | slice) -> "Panels":
        return Panels(self.owner[index], self.start[index], self.end[index])

    @property
    def width(self) -> Array:
        return self.end - self.start

    def times(self, shares: Array) -> Array:
        """Times at shares of each panel. The ends are moved just inside."""
        width = self.width[:, None]
        inset = np.minimum(INSET, width / 2)
        return self.start[:, None] + np.clip(width * shares, inset, width - inset)

    def part(self, source: Array, start: Array, end: Array) -> "Panels":
        """Parts of the `source` panels, between shares of each."""
        whole = self[source]
        return Panels(whole.owner, *(whole.start + whole.width * s for s in (start, end)))

    def halve(self) -> "Panels":
        """Each panel's first half, followed by its second."""
        starts = np.tile([0.0, 0.5], len(self.owner))
        return self.part(np.arange(len(self.owner)).repeat(2), starts, starts + 0.5)

    def divide(self, longest: float) -> "Panels":
        """Each panel in equal parts of at most this many years."""
        counts = np.ceil(self.width / longest - SLACK).clip(1).astype(int)
        source, rank = rank_within_groups(counts)
        return self.part(source, rank / counts[source], (rank + 1) / counts[source])

    def multiply_in_order(self, results: Array) -> Array:
        """Chain results (..., panels, states, columns) in time order into one for each period.

        Columns beyond the square matrix are amounts that build up along the way.
        """
        order = np.lexsort((self.start, self.owner))
        owner, rank = rank_within_groups(np.bincount(self.owner))
        total, size = results[..., order[rank == 0], :, :], results.shape[-2]
        by_rank = np.split(np.argsort(rank, kind="stable"), np.cumsum(np.bincount(rank))[:-1])
        for chosen in by_rank[1:]:
            so_far = total[..., owner[chosen], :, :]
            onward = so_far[..., :size] @ results[..., order[chosen], :, :]
            onward[..., size:] += so_far[..., size:]
            total[..., owner[chosen], :, :] = onward
        return total


def refine_panels(
    panels: Panels,
    assess: Callable[[Panels], tuple[Array, Result]],
    fault: str,
    at_once: float = np.inf,
) -> Iterator[tuple[Panels, Array, Result]]:
    """Halve rough panels until none is left, which finds jumps and kinks unaided.

    `assess` flags the rough panels of a batch, and gives a result for the whole batch. Each batch
    is yielded with the flags of its settled panels, and that result. Unless `at_once` splits them,
    each batch holds the halves of the rough panels of the one before, in order. `fault` is raised
    if the halving does not end.
    """
    waiting, halvings_left = [panels], _MOST_HALVINGS * np.bincount(panels.owner)
    while waiting:
        panels = waiting.pop()
        if (count := len(panels.owner)) > at_once:
            waiting += [panels[: count // 2], panels[count // 2 :]]
            continue
        rough, result = assess(panels)
        yield panels, ~rough, result
        if rough.any():
            np.subtract.at(halvings_left, panels.owner[rough], 1)
            if halvings_left[panels.owner].min() < 0:
                raise InputError(fault)
            waiting.append(panels[rough].halve())
