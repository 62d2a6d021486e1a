"""The cohort scheme, for rates or payments that depend on the time since the last move.

Lives that enter a state at one moment form a cohort, which decays by exp(-∫ exits) along its own
durations, however fast the exits are. Within each step of time, the density of entries into a state
is a polynomial, which the leavers of all cohorts feed. Probability is conserved exactly. Read
forwards the scheme gives probabilities, and backwards the value of payments from any state and
duration. After CMI Report 12 (1991), with polynomials in place of its one cohort a step.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ...errors import InputError
from ..arrays import Array
from .annual import AnnualModel
from .cohort_claims import Claim, ClaimFlows, ClaimPaths
from .cohort_grid import CohortGrid, SpellTerms
from .cohort_paths import Layout, Paths
from .cohort_payments import Flows, Payment, SpellAnnuity, SpellLumpSum
from .continuous import ContinuousModel
from .lives import Lives
from .model import Model, is_whole


@dataclass(frozen=True)
class Start:
    """A life that is in a state at a time, and has been for `duration` years."""

    state: int
    time: float = 0.0
    duration: float = 0.0


def follow(
    model: Model,
    lives: Lives,
    times: ArrayLike,
    starts: Sequence[Start],
    durations: ArrayLike = (),
    fine: bool = True,
    states: Sequence[int] = (),
    claims: Sequence[Claim] = (),
) -> "Spells":
    """Set up the scheme for lives that share a fraction of a year of age.

    `times` rise from 0, and hold each start, each payment date and each jump in an amount.
    Unless `fine`, the grid is coarse. The other arguments are those of `SpellTerms`.
    """
    if model.steps_per_year > 1:
        raise ValueError("the cohort scheme follows a chain only by whole years")
    times, terms = np.asarray(times, dtype=float), SpellTerms(np.array(durations), states, claims)
    lives = model.check_lives(lives, times[-1])
    whole = np.concatenate([lives.age.ravel(), times, [start.duration for start in starts]])
    if isinstance(model, AnnualModel) and not is_whole(whole).all():
        raise InputError(
            f"'{model.name}' is an annual chain, so ages, times and durations must be whole years."
        )
    longest = times[-1] + max(0.0, *(start.duration - start.time for start in starts))
    grid = CohortGrid.of(model, lives, times, terms, longest, fine)
    by_state = {state: tuple(claim) for claim in terms.claims for state in claim}
    return Spells(model, lives, times, tuple(starts), grid, by_state)


@dataclass(frozen=True)
class Spells:
    """Results have the leading axes (*draws, *lives)."""

    model: Model
    lives: Lives
    times: Array
    starts: tuple[Start, ...]
    grid: CohortGrid
    claims: dict[int, Claim]
    """State -> the claim that it is part of, if any."""
    _paths: dict[int, Paths | ClaimPaths] = field(default_factory=dict)
    _entries: dict[int, Array] = field(default_factory=dict)

    def value(self, payments: Sequence[Payment]) -> Array:
        """For each start, the expected total of the payments after its time."""
        flows = self._flows(payments)
        return self._backward(
            {j: f.paths.layout.by_cohort(f.expected()) for j, f in flows.items()}
        )[1]

    def variance(self, payments: Sequence[Payment]) -> Array:
        """The variance of that total, from its second moment over the first spell and the rest."""
        flows = self._flows(payments)
        entering, mean = self._backward({j: flow.first_moment() for j, flow in flows.items()})
        onward = [entering[..., reached, :] for _, reached in self.model.moves]
        second = self._backward({j: flow.second_moment(onward) for j, flow in flows.items()})[1]
        return np.maximum(second - mean**2, 0)

    def by_step(self, payments: Sequence[Payment], start: int = 0) -> Array:
        """The expected payments to one start in each period (t_i, t_i+1] of `times`."""
        if start not in self._entries:
            self._entries[start] = self._forward([start])
        entries = self._entries[start]
        total = np.zeros((*self._batch, len(self.grid.edges) - 1))
        for state, flow in self._flows(payments).items():
            table = flow.paths.layout.by_step(flow.expected())
            total = total + (self._sizes(state, entries, [start]) @ table)[..., 0, :]
        return np.add.reduceat(total, self.grid.edge_of(self.times[:-1]), axis=-1)

    def occupancy(self, start: int | Sequence[int] = 0) -> Array:
        """The probability of each state at each of `times`: (..., [starts,] times, states)."""
        chosen = np.atleast_1d(start).tolist()
        entries = self._forward(chosen)
        found = np.zeros((*self._batch, len(chosen), len(self.grid.edges), len(self.model.states)))
        for state in range(len(self.model.states)):
            found[..., 1:, state] = self._numbers(state, entries, chosen)
        for row, first in enumerate(self.starts[i] for i in chosen):
            until = self.grid.edge_of(first.time) + 1 if first.state in self._live else None
            found[..., row, self.grid.edge_of(first.time) : until, first.state] += 1
        found = np.clip(found[..., self.grid.edge_of(self.times), :], 0, 1)
        return found if np.ndim(start) else found[..., 0, :, :]

    def paths(self, state: int) -> Paths | ClaimPaths:
        if state not in self._paths:
            own = [self.starts[i] for i in self._starts_in(state)]
            times, durations = np.array([s.time for s in own]), np.array([s.duration for s in own])
            annual = isinstance(self.model, AnnualModel)
            layout = Layout.of(self.grid, state, times, durations, annual)
            if claim := self.claims.get(state):
                assert isinstance(self.model, ContinuousModel)
                self._paths[state] = ClaimPaths.of(self.model, claim, state, self.lives, layout)
            else:
                self._paths[state] = Paths.of(self.model, state, self.lives, layout)
        return self._paths[state]

    def _starts_in(self, state: int) -> list[int]:
        return [i for i, start in enumerate(self.starts) if start.state == state]

    @cached_property
    def _live(self) -> list[int]:
        turns = getattr(self.model, "birthday", None) or range(len(self.model.states))
        return [j for j, later in enumerate(turns) if {j, later} & {*self.model.live, *self.claims}]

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
                    between[..., state, :, :, reached, term] += layout.project_onto_nodes(table)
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
            entering[..., state, :] = layout.project_onto_nodes(values[..., None])[..., 0]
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
        total = np.zeros(())
        for origin in self.claims.get(state, (state,)):
            paths = self.paths(origin)
            there = paths.staying if isinstance(paths, Paths) else paths.count_in(state)
            at_ends = paths.layout.by_step(there * paths.layout.ending_at(self.grid.edges))
            total = total + self._sizes(origin, entries, chosen) @ at_ends
        return total

    def _flows(self, payments: Sequence[Payment]) -> dict[int, Flows | ClaimFlows]:
        if isinstance(self.model, AnnualModel) and any(
            isinstance(p, SpellAnnuity) for p in payments
        ):
            raise ValueError("a continuous annuity needs the chain's `within_year` model")
        states = {p.state for p in payments if not isinstance(p, SpellLumpSum)}
        moves = {p.move for p in payments if isinstance(p, SpellLumpSum)}
        states |= {state for state in self._live if moves & self.paths(state).exits.keys()}
        paths = {state: self.paths(state) for state in sorted({*states, *self.claims})}
        return {
            j: Flows.of(own, j, payments)
            if isinstance(own, Paths)
            else ClaimFlows.of(own, payments)
            for j, own in paths.items()
        }
