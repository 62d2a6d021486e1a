"""The cohort scheme, for rates or payments that depend on the time since the last move.

Lives that enter a state at one moment form a cohort, which decays by exp(-∫ exits) along its own
durations, however fast the exits are. Within each step of time, the density of entries into a state
is a polynomial, which the leavers of all cohorts feed. Probability is conserved exactly. Read
forwards the scheme gives probabilities, and backwards the value of payments from any state and
duration. After CMI Report 12 (1991), with polynomials in place of its one cohort a step.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...errors import InputError
from ..arrays import Array
from ..rates.domain import SLACK
from .annual import AnnualModel
from .cohort_grid import CohortGrid
from .cohort_paths import Layout, Paths, gauss
from .lives import Lives
from .model import Model, is_whole

Amounts = Callable[[Array, Array], Any]
"""(time, duration) -> amounts discounted to time 0, after any leading axis of lives."""


@dataclass(frozen=True)
class Start:
    """A life that is in a state at a time, and has been for `duration` years."""

    state: int
    time: float = 0.0
    duration: float = 0.0


@dataclass(frozen=True)
class Annuity:
    """Paid continuously, at a rate a year, while in a state."""

    state: int
    amounts: Amounts


@dataclass(frozen=True)
class LumpSum:
    """Paid on one of the model's moves. The duration is that of the spell that ends."""

    move: int
    amounts: Amounts


@dataclass(frozen=True)
class Due:
    """Paid at each of `times` to a life then in a state."""

    state: int
    times: ArrayLike
    amounts: Amounts


Payment = Annuity | LumpSum | Due


def follow(
    model: Model,
    lives: Lives,
    times: ArrayLike,
    starts: Sequence[Start],
    durations: ArrayLike = (),
    fine: bool = True,
) -> "Spells":
    """Set up the scheme for lives that share a fraction of a year of age.

    `times` rise from 0, and hold each start, each payment date and each jump in an amount.
    `durations` are those at which payments begin or stop. Unless `fine`, the grid is coarse.
    """
    times, paid = np.asarray(times, dtype=float), np.asarray(durations, dtype=float)
    lives = model.checked(lives, times[-1])
    whole = np.concatenate([lives.age.ravel(), times, [start.duration for start in starts]])
    if isinstance(model, AnnualModel) and not is_whole(whole).all():
        raise InputError(
            f"'{model.name}' is an annual chain, so ages, times and durations must be whole years."
        )
    longest = times[-1] + max(0.0, *(start.duration - start.time for start in starts))
    grid = CohortGrid.of(model, lives, times, paid, longest, fine)
    return Spells(model, lives, times, tuple(starts), grid)


@dataclass(frozen=True)
class _Flows:
    """The payments of one state, on its cohorts' panels."""

    paths: Paths
    rate: Any
    due: Any
    lumps: dict[int, Any]

    def expected(self) -> Array:
        paths = self.paths
        paid = paths.years * self.rate + sum(paths.exits[m] * c for m, c in self.lumps.items())
        return paid.sum(axis=-2) + paths.staying * self.due

    def accumulated(self) -> tuple[Array, Array]:
        """What a life has been paid in this spell by each node, and by each panel's end."""
        layout = self.paths.layout
        _, weights, partial = gauss(layout.grid.order)
        amounts = self.rate * layout.panels.width + np.zeros(layout.times.shape)
        in_panel = weights @ amounts + self.due
        by_end = layout.running(in_panel)
        return (by_end - in_panel)[..., None, :] + partial @ amounts, by_end


@dataclass(frozen=True)
class Spells:
    """Results have the leading axes (*draws, *lives)."""

    model: Model
    lives: Lives
    times: Array
    starts: tuple[Start, ...]
    grid: CohortGrid
    _paths: dict[int, Paths] = field(default_factory=dict)

    def value(self, payments: Sequence[Payment]) -> Array:
        """For each start, the expected total of the payments after its time."""
        flows = self._flows(payments)
        return self._backward({j: _by_cohort(f.paths, f.expected()) for j, f in flows.items()})[1]

    def variance(self, payments: Sequence[Payment]) -> Array:
        """The variance of that total, from its second moment over the first spell and the rest."""
        flows = self._flows(payments)
        paid = {state: flow.accumulated() for state, flow in flows.items()}

        def moment(power: int, onward: Array | None) -> tuple[Array, Array]:
            own = {j: self._spell_moment(flows[j], *paid[j], power, onward) for j in flows}
            return self._backward(own)

        entering, mean = moment(1, None)
        return np.maximum(moment(2, entering)[1] - mean**2, 0)

    def by_step(self, payments: Sequence[Payment], start: int = 0) -> Array:
        """The expected payments to one start in each period (t_i, t_i+1] of `times`."""
        entries = self._forward([start])
        total = np.zeros((*self._batch, len(self.grid.edges) - 1))
        for state, flow in self._flows(payments).items():
            table = flow.paths.layout.by_step(flow.expected())
            total = total + (self._sizes(state, entries, [start]) @ table)[..., 0, :]
        return np.add.reduceat(total, self._edge_of(self.times[:-1]), axis=-1)

    def occupancy(self, start: int | Sequence[int] = 0) -> Array:
        """The probability of each state at each of `times`: (..., [starts,] times, states)."""
        chosen = np.atleast_1d(start).tolist()
        entries = self._forward(chosen)
        found = np.zeros((*self._batch, len(chosen), len(self.grid.edges), len(self.model.states)))
        for state in range(len(self.model.states)):
            found[..., 1:, state] = self._numbers(state, entries, chosen)
        for row, first in enumerate(self.starts[i] for i in chosen):
            until = self._edge_of(first.time) + 1 if first.state in self._live else None
            found[..., row, self._edge_of(first.time) : until, first.state] += 1
        found = np.clip(found[..., self._edge_of(self.times), :], 0, 1)
        return found if np.ndim(start) else found[..., 0, :, :]

    def paths(self, state: int) -> Paths:
        if state not in self._paths:
            own = [self.starts[i] for i in self._starts_in(state)]
            times, durations = np.array([s.time for s in own]), np.array([s.duration for s in own])
            annual = isinstance(self.model, AnnualModel)
            layout = Layout.of(self.grid, state, times, durations, annual)
            self._paths[state] = Paths.of(self.model, state, self.lives, layout)
        return self._paths[state]

    def _starts_in(self, state: int) -> list[int]:
        return [i for i, start in enumerate(self.starts) if start.state == state]

    def _edge_of(self, times: ArrayLike) -> Any:
        return np.searchsorted(self.grid.edges, np.asarray(times) - SLACK)

    @cached_property
    def _live(self) -> list[int]:
        turns = getattr(self.model, "birthday", None) or range(len(self.model.states))
        return [j for j, later in enumerate(turns) if {j, later} & set(self.model.live)]

    @cached_property
    def _batch(self) -> tuple[int, ...]:
        return np.broadcast_shapes(*(self.paths(j).staying.shape[:-1] for j in self._live))

    @cached_property
    def _block(self) -> tuple[int, int, int]:
        """The shape of a density of entries, or of the value of entering."""
        return len(self.grid.edges) - 1, len(self.model.states), self.grid.order

    @cached_property
    def _transfers(self) -> tuple[Array, Array]:
        """The entries that follow directly from each term of entries, and from each start."""
        steps, size, order = self._block
        between = np.zeros((*self._batch, *self._block, *self._block))
        first = np.zeros((*self._batch, len(self.starts), *self._block))
        for state in self._live:
            paths = self.paths(state)
            layout = paths.layout
            for move, exits in paths.exits.items():
                reached = self.model.moves[move][1]
                for term, values in enumerate(layout.terms):
                    table = layout.by_step((exits * values).sum(axis=-2))
                    between[..., state, :, :, reached, term] += layout.projected(table)
                    own = first[..., reached, term]
                    own[..., self._starts_in(state), :] += table[..., layout.entrants :, :]
        count = steps * size * order
        return between.reshape(*self._batch, count, count), first.reshape(*self._batch, -1, count)

    @cached_property
    def _steps(self) -> list[tuple[slice, Array]]:
        """Each step's terms, and the inverse that accounts for repeated moves within it."""
        steps, size, order = self._block
        parts = [slice(m * size * order, (m + 1) * size * order) for m in range(steps)]
        within = np.stack([self._transfers[0][..., part, part] for part in parts])
        return list(zip(parts, np.linalg.inv(np.eye(size * order) - within), strict=True))

    def _forward(self, chosen: list[int]) -> Array:
        between, first = self._transfers
        entries = first[..., chosen, :]
        for part, repeats in self._steps:
            earlier = entries[..., : part.start] @ between[..., : part.start, part]
            entries[..., part] = (entries[..., part] + earlier) @ repeats
        return entries.reshape(*entries.shape[:-1], *self._block)

    def _backward(self, own: dict[int, Array]) -> tuple[Array, Array]:
        """From each cohort's value within its spell: the values of entering, and of each start."""
        between, first = self._transfers
        batch = np.broadcast_shapes(self._batch, *(values.shape[:-1] for values in own.values()))
        entering, started = np.zeros((*batch, *self._block)), np.zeros((*batch, len(self.starts)))
        for state, values in own.items():
            layout = self.paths(state).layout
            entering[..., state, :] = layout.projected(values[..., None])[..., 0]
            started[..., self._starts_in(state)] = values[..., layout.entrants :]
        column = entering.reshape(*batch, -1, 1)
        for part, repeats in reversed(self._steps):
            later = between[..., part, part.stop :] @ column[..., part.stop :, :]
            column[..., part, :] = repeats @ (column[..., part, :] + later)
        return entering, started + (first @ column)[..., 0]

    def _sizes(self, state: int, entries: Array, chosen: list[int]) -> Array:
        """(..., chosen starts, cohorts): the probability of joining each cohort of a state."""
        layout = self.paths(state).layout
        joining = (entries[..., layout.entry_step, state, :] * layout.entry_weights.T).sum(axis=-1)
        there = np.equal.outer(chosen, self._starts_in(state))
        return np.concatenate([joining, there + np.zeros((*joining.shape[:-1], 1))], axis=-1)

    def _numbers(self, state: int, entries: Array, chosen: list[int]) -> Array:
        """Those in a state at the end of each step, but for starts that can never leave it."""
        if state not in self._live:
            return np.cumsum(entries[..., state, 0], axis=-1)
        paths = self.paths(state)
        at_end = self._at_step_ends(paths.layout, np.ones(len(self.grid.edges), dtype=bool))
        return self._sizes(state, entries, chosen) @ paths.layout.by_step(paths.staying * at_end)

    def _at_step_ends(self, layout: Layout, edges: Array) -> Array:
        """Which panels end on one of the flagged edges."""
        flagged = np.zeros(len(layout.step), dtype=bool)
        flagged[layout.step_ends] = edges[layout.step[layout.step_ends] + 1]
        return flagged & ((layout.panels.owner < layout.entrants) | (layout.panels.width > SLACK))

    def _flows(self, payments: Sequence[Payment]) -> dict[int, _Flows]:
        states = {p.state for p in payments if not isinstance(p, LumpSum)}
        moves = {p.move for p in payments if isinstance(p, LumpSum)}
        states |= {state for state in self._live if moves & self.paths(state).exits.keys()}
        return {state: self._flows_in(state, payments) for state in sorted(states)}

    def _flows_in(self, state: int, payments: Sequence[Payment]) -> _Flows:
        paths = self.paths(state)
        layout, rate, due, lumps = paths.layout, 0.0, 0.0, {}
        for payment in payments:
            if isinstance(payment, LumpSum):
                if payment.move in paths.exits:
                    amounts = payment.amounts(layout.times, layout.durations)
                    lumps[payment.move] = lumps.get(payment.move, 0.0) + amounts
            elif payment.state == state and isinstance(payment, Due):
                due = due + self._due(layout, payment)
            elif payment.state == state:
                if isinstance(self.model, AnnualModel):
                    raise ValueError("a continuous annuity needs the chain's `within_year` model")
                rate = rate + payment.amounts(layout.times, layout.durations)
        return _Flows(paths, rate, due, lumps)

    def _due(self, layout: Layout, payment: Due) -> Array:
        dates = np.zeros(len(self.grid.edges), dtype=bool)
        dates[self._edge_of(payment.times)] = True
        chosen = np.flatnonzero(self._at_step_ends(layout, dates))
        times = layout.panels.end[chosen]
        amounts = np.asarray(
            payment.amounts(times, times - layout.onset[layout.panels.owner[chosen]])
        )
        due = np.zeros((*amounts.shape[:-1], len(layout.step)))
        due[..., chosen] = amounts
        return due

    def _spell_moment(
        self, flows: _Flows, by_node: Array, by_end: Array, power: int, entering: Array | None
    ) -> Array:
        """A moment of what each cohort is paid in its spell, with the cross term for the rest."""
        paths, layout, total = flows.paths, flows.paths.layout, 0.0
        for move, exits in paths.exits.items():
            paid = by_node + flows.lumps.get(move, 0.0)
            moment = paid**power
            if entering is not None:
                terms = entering[..., layout.step, self.model.moves[move][1], :]
                moment = moment + 2 * paid * np.einsum("...pa,anp->...np", terms, layout.terms)
            total = total + _by_cohort(paths, (exits * moment).sum(axis=-2))
        last = np.append(layout.firsts[1:], len(layout.step)) - 1
        return total + paths.staying[..., last] * by_end[..., last] ** power


def _by_cohort(paths: Paths, values: Array) -> Array:
    return np.add.reduceat(values, paths.layout.firsts, axis=-1)
