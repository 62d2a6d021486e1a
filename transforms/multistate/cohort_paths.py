"""The lives in one state, as cohorts that each entered it at one moment."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.polynomial.legendre import legvander
from numpy.typing import ArrayLike

from ..arrays import Array
from ..numerics.panels import INSET, Panels, build_gauss_rule, rank_within_groups
from ..rates.domain import SLACK
from .annual import AnnualModel
from .cohort_grid import CohortGrid
from .collocation import FASTEST
from .continuous import ContinuousModel
from .lives import Lives
from .model import Model

_MOST_HAZARD = 100.0
"""The hazard in one panel beyond which nobody is left, to any precision that matters."""


@dataclass(frozen=True)
class Layout:
    """Each cohort's future as a run of panels. Entrants come first, then the lives asked about."""

    grid: CohortGrid
    panels: Panels
    """Owned by cohorts, in order of cohort and time. Times run from the start of the scheme."""
    step: Array
    """The step of time that each panel lies in."""
    times: Array
    """Of shape (nodes, panels)."""
    onset: Array
    entry_step: Array
    """The step in which each cohort of entrants joins."""
    entry_weights: Array
    """(terms, entrants): each cohort's size, for each term of its step's density of entries."""

    @classmethod
    def of(
        cls, grid: CohortGrid, state: int, times: Array, durations: Array, annual: bool
    ) -> "Layout":
        """The cohorts of a state, with those that are there at `times` with `durations`."""
        own, edges = grid.states[state], grid.edges
        nodes, weights = (np.ones(1), np.ones(1)) if annual else build_gauss_rule(grid.order)[:2]
        bands = np.diff(own.onsets)[:, None]
        entry = (own.onsets[:-1, None] + bands * nodes).ravel()
        entry_step = (np.searchsorted(edges, own.onsets[:-1], "right") - 1).repeat(len(nodes))
        share = (bands * weights).ravel() / np.diff(edges)[entry_step]
        terms = _evaluate_legendre(grid, entry, entry_step) * (
            2 * np.arange(grid.order)[:, None] + 1
        )
        birth, onset = np.append(entry, times), np.append(entry, times - durations)
        first = np.append(entry_step, np.searchsorted(edges, times + SLACK) - 1)
        # A life asked about at the very end has one empty panel.
        first = np.minimum(first, len(edges) - 2)
        extra = np.hstack([birth[:, None] + own.grading, onset[:, None] + own.breaks])
        panels, step = _lay_panels(edges, birth, first, extra)
        node_times = panels.start + panels.width * nodes[:, None]
        return cls(grid, panels, step, node_times, onset, entry_step, terms * share)

    @property
    def entrants(self) -> int:
        return len(self.entry_step)

    @cached_property
    def durations(self) -> Array:
        return self.times - self.onset[self.panels.owner]

    @cached_property
    def firsts(self) -> Array:
        """Each cohort's first panel."""
        return np.flatnonzero(np.diff(self.panels.owner, prepend=-1))

    @cached_property
    def runs(self) -> Array:
        """The first panel of each cohort in each step."""
        return np.flatnonzero(
            np.diff(self.step, prepend=-1) | np.diff(self.panels.owner, prepend=-1)
        )

    def ending_at(self, times: ArrayLike) -> Array:
        """Which panels end at one of these edges. A life asked about then is not yet counted."""
        edges = np.zeros(len(self.grid.edges), dtype=bool)
        edges[self.grid.edge_of(times)] = True
        flagged, last = (
            np.zeros(len(self.step), dtype=bool),
            np.append(self.runs[1:], len(self.step)) - 1,
        )
        flagged[last] = edges[self.step[last] + 1]
        return flagged & ((self.panels.owner < self.entrants) | (self.panels.width > SLACK))

    @cached_property
    def terms(self) -> Array:
        """(terms, nodes, panels): the Legendre polynomials of each node's place in its step."""
        return _evaluate_legendre(self.grid, self.times, self.step)

    def running(self, values: Array) -> Array:
        """The total of each cohort's panels up to and including each."""
        owner = self.panels.owner
        rank = np.arange(len(owner)) - self.firsts[owner]
        width = rank.max() + 1
        table = np.zeros((*values.shape[:-1], len(self.firsts), width))
        flat = table.reshape(*values.shape[:-1], -1)
        flat[..., owner * width + rank] = values
        np.cumsum(table, axis=-1, out=table)
        return flat[..., owner * width + rank]

    def by_cohort(self, values: Array) -> Array:
        return np.add.reduceat(values, self.firsts, axis=-1)

    def by_step(self, values: Array) -> Array:
        """Values for each panel, added up into (..., cohorts, steps)."""
        table = np.zeros((*values.shape[:-1], len(self.firsts), len(self.grid.edges) - 1))
        cohort, step = self.panels.owner[self.runs], self.step[self.runs]
        table[..., cohort, step] = np.add.reduceat(values, self.runs, axis=-1)
        return table

    def project_onto_nodes(self, values: Array) -> Array:
        """Values (..., cohorts, n) as a polynomial in onset: (..., steps, terms, n)."""
        firsts = np.flatnonzero(np.diff(self.entry_step, prepend=-1))
        entrants = values[..., : self.entrants, :]
        terms = [
            np.add.reduceat(entrants * w[:, None], firsts, axis=-2) for w in self.entry_weights
        ]
        return np.stack(terms, axis=-2)


def _evaluate_legendre(grid: CohortGrid, times: Array, step: Array) -> Array:
    share = (times - grid.edges[step]) / np.diff(grid.edges)[step]
    return np.moveaxis(legvander(2 * share - 1, grid.order - 1), -1, 0)


def _lay_panels(edges: Array, birth: Array, first: Array, extra: Array) -> tuple[Panels, Array]:
    """A panel for each cohort in each step from its `first`, cut again at its `extra` times."""
    counts = len(edges) - 1 - first
    owner, rank = rank_within_groups(counts)
    step = first[owner] + rank
    start = np.maximum(edges[step], birth[owner])
    extra = np.sort(extra, axis=-1)
    wanted = (extra > birth[:, None] + SLACK) & (extra < edges[-1])
    cohort, cut = np.nonzero(wanted)[0], extra[wanted]
    cut_step = np.searchsorted(edges, cut, "right") - 1
    inside = np.minimum(cut - edges[cut_step], edges[cut_step + 1] - cut) > SLACK
    cohort, cut, cut_step = cohort[inside], cut[inside], cut_step[inside]
    place = (np.cumsum(counts) - counts - first)[cohort] + cut_step + 1
    owner, start, step = (
        np.insert(old, place, new) for old, new in ((owner, cohort), (start, cut), (step, cut_step))
    )
    last = np.diff(owner, append=-1) != 0
    return Panels(owner, start, np.where(last, edges[-1], np.roll(start, -1))), step


@dataclass(frozen=True)
class Paths:
    """What becomes of one life of each cohort, until it leaves the state."""

    layout: Layout
    staying: Array
    """(..., panels): the probability of still being in the state at the panel's end."""
    years: Array
    """(..., nodes, panels): the expected time in the state that each node stands for."""
    exits: dict[int, Array]
    """Move -> (..., nodes, panels): the probability of leaving that way there."""

    @classmethod
    def of(cls, model: Model, state: int, lives: Lives, layout: Layout) -> "Paths":
        if isinstance(model, AnnualModel):
            return cls._annual(model, state, lives, layout)
        assert isinstance(model, ContinuousModel)
        _, weights, partial = build_gauss_rule(layout.grid.order)
        width = layout.panels.width
        mu = _evaluate_exits(model, state, lives, layout)
        total = sum(mu.values(), np.zeros(layout.times.shape))
        capped = np.minimum(total * width, _MOST_HAZARD)
        hazard = weights @ capped
        so_far = layout.running(hazard)
        years = np.exp(-np.maximum(partial @ capped, 0)) * (weights[:, None] * width)
        # Scaled so that those who leave are exactly those who do not stay.
        leaving = (years * total).sum(axis=-2)
        scale = np.divide(
            -np.expm1(-hazard), leaving, out=np.ones(leaving.shape), where=leaving > 0
        )
        years *= (scale * np.exp(hazard - so_far))[..., None, :]
        return cls(layout, np.exp(-so_far), years, {m: years * rate for m, rate in mu.items()})

    @classmethod
    def _annual(cls, model: AnnualModel, state: int, lives: Lives, layout: Layout) -> "Paths":
        panels, moves = layout.panels, model.exits(state)
        if not moves:
            return cls(layout, np.ones(len(panels.owner)), np.zeros(layout.times.shape), {})
        # Entrants join at the end of a year, so their first panel is empty.
        start = np.minimum(panels.start, layout.grid.edges[-2])
        at = advance_lives(lives, start, np.maximum(start - layout.onset[panels.owner], 0))
        chances = model.blend(lambda own: model.forces.of_exits(moves, own), at) * panels.width
        model.check_total(state, chances.sum(axis=0), at)
        hazard = -np.log(np.maximum(1 - chances.sum(axis=0), np.exp(-_MOST_HAZARD)))
        so_far = layout.running(hazard)
        exits = (chances * np.exp(hazard - so_far))[..., None, :]
        none = np.zeros(layout.times.shape)
        return cls(layout, np.exp(-so_far), none, dict(zip(moves, exits, strict=True)))


def advance_lives(lives: Lives, times: Array, durations: Array) -> Lives:
    at = lives[..., *[None] * times.ndim].later(times)
    return replace(at, in_state=np.broadcast_to(durations, at.shape))


def _evaluate_exits(
    model: ContinuousModel, state: int, lives: Lives, layout: Layout
) -> dict[int, Array]:
    """Each exit's intensity at the nodes. A birthday may change which exits are open."""
    later = state if model.birthday is None else model.birthday[state]
    moves = sorted({*model.exits(state), *model.exits(later)})
    if not moves:
        return {}
    times = np.minimum(layout.times, layout.grid.edges[-1] - INSET)
    if {state, later} & model.timed_states:
        durations = np.maximum(layout.durations, INSET)
        mu = model.forces.of_exits(moves, advance_lives(lives, times, durations))
    else:
        chosen, source = find_distinct_panels(layout)
        at = advance_lives(lives, times[:, chosen], np.zeros(1))
        mu = model.forces.of_exits(moves, at)[..., source]
    found = dict(zip(moves, np.minimum(mu, FASTEST), strict=True))
    if later == state:
        return found
    age = lives.age[..., None, None]
    passed = age + times > np.ceil(age + layout.onset[layout.panels.owner] - SLACK)
    return {m: rate * (passed == (model.moves[m][0] == later)) for m, rate in found.items()}


def find_distinct_panels(layout: Layout) -> tuple[Array, Array]:
    """One panel for each distinct span of time, and the position of every panel's among them.

    Cohorts share the nodes of every whole step, so intensities with no duration repeat.
    """
    edges, step = layout.grid.edges, layout.step
    part = layout.panels.width < np.diff(edges)[step]
    sample = np.zeros(len(edges) - 1, dtype=int)
    sample[step[~part]] = np.flatnonzero(~part)
    source = np.where(part, len(sample) + np.cumsum(part) - 1, step)
    return np.append(sample, np.flatnonzero(part)), source
