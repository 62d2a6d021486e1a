"""Steps of time, cut wherever a payment falls or its terms change."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..numerics.panels import build_gauss_rule
from ..rates.domain import SLACK

NODES, WEIGHTS = build_gauss_rule(3)[:2]
"""Gauss's rule on a step of length 1."""
_SMOOTH = 1e-7
_NARROWEST = 1e-7
_MOST_EDGES = 50_000
_PARTS = 48


@dataclass(frozen=True)
class PaymentTimeline:
    """Steps of one or more lives, end to end. Times are in years from each life's entry.

    A life's last step has no length: it holds what is due at the very end.
    """

    life: Array
    entry_age: Array
    term: Array
    start: Array
    end: Array

    @classmethod
    def of(cls, entry_ages: Array, edges: Sequence[Array]) -> "PaymentTimeline":
        life = np.repeat(np.arange(len(edges)), [len(own) for own in edges])
        terms = np.array([own[-1] for own in edges])[life]
        start = np.concatenate(edges)
        end = np.where(start == terms, terms, np.roll(start, -1))
        return cls(life, entry_ages[life], terms, start, end)

    @property
    def width(self) -> Array:
        return self.end - self.start

    @cached_property
    def firsts(self) -> Array:
        """The position of each life's first step."""
        return np.flatnonzero(np.diff(self.life, prepend=-1))

    @cached_property
    def counts(self) -> Array:
        return np.bincount(self.life)

    def times(self, shares: Array) -> Array:
        return self.start[:, None] + self.width[:, None] * shares

    def find(self, life: Array | int, t: Array) -> Array:
        """The step that holds each time. A time on an edge belongs to the step that it starts."""
        return np.searchsorted(self.life + 1j * self.start, life + 1j * (t + SLACK), "right") - 1

    def rest(self, step: Array, start: Array) -> "PaymentTimeline":
        """What is left of some steps, from later starts."""
        end = self.end[step]
        return PaymentTimeline(self.life[step], self.entry_age[step], self.term[step], start, end)


def merge_close_times(times: Array, term: float) -> Array:
    """0, the term and the times between, rising, less those that differ only by rounding."""
    inside = np.sort(times[(times > SLACK) & (times < term - SLACK)])
    return np.concatenate([[0.0], inside[np.diff(inside, prepend=0) > SLACK], [term]])


def list_anniversaries(term: float) -> Array:
    """Each anniversary, and the end."""
    return merge_close_times(np.arange(np.ceil(term)), term)


def refine_edges(edges: Array, amount: Callable[[Array], Array]) -> Array:
    """The edges, with steps halved until Gauss's rule integrates an amount that may jump.

    It is compared with Simpson's rule, and with one whose points are under three days apart.
    """
    close = (np.arange(_PARTS)[:, None] + NODES).ravel() / _PARTS
    shares = np.concatenate([NODES, [1e-6, 1 - 1e-6], close])
    simpson = np.array([0, 4, 0, 1, 1]) / 6
    while len(edges) < _MOST_EDGES:
        width = np.diff(edges)
        values = amount(edges[:-1, None] + width[:, None] * shares)
        others = values[:, :5] @ simpson, values[:, 5:] @ np.tile(WEIGHTS, _PARTS) / _PARTS
        error = width * np.abs(values[:, :3] @ WEIGHTS - others).max(axis=0)
        rough = (error > _SMOOTH * np.abs(values).max()) & (width > _NARROWEST)
        if not rough.any():
            break
        edges = np.union1d(edges, (edges[:-1] + width / 2)[rough])
    return edges
