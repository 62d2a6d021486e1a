"""Claims in the cohort scheme: spells that run on through moves among a set of states.

A cohort is then the lives whose claim began at one moment, in one state. They spread over the
claim's states by Kolmogorov's equations, and every duration is the claim's.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial.legendre import legvander

from ..arrays import Array
from ..numerics.panels import INSET, build_gauss_rule
from .cohort_paths import Layout, advance_lives, find_distinct_panels
from .cohort_payments import Due, Payment, SpellAnnuity, SpellLumpSum, place_at_panel_ends
from .collocation import FASTEST
from .continuous import ContinuousModel
from .lives import Lives
from .model import is_whole

Claim = tuple[int, ...]
"""The states through which one spell runs."""


@dataclass(frozen=True)
class ClaimPaths:
    """What becomes of one life of each cohort, until its claim ends."""

    model: ContinuousModel
    claim: Claim
    first_state: int
    layout: Layout
    hazards: dict[int, Array]
    """Move -> (..., distinct panels, nodes): its intensity times the panel's width."""
    distinct: Array
    """Each panel's position among the distinct ones."""
    on_birthday: Array
    """Whether each panel ends at a whole age."""

    @classmethod
    def of(
        cls, model: ContinuousModel, claim: Claim, state: int, lives: Lives, layout: Layout
    ) -> "ClaimPaths":
        chosen, distinct = find_distinct_panels(layout)
        if model.timed_states.intersection(claim):
            chosen = distinct = np.arange(len(layout.step))
        times = np.minimum(layout.times[:, chosen], layout.grid.edges[-1] - INSET)
        at = advance_lives(lives, times.T, np.maximum(layout.durations[:, chosen].T, INSET))
        width, hazards = layout.panels.width[chosen, None], {}
        for moves in filter(None, map(model.exits, claim)):
            mu = np.minimum(model.forces.of_exits(moves, at), FASTEST)
            hazards |= dict(zip(moves, mu * width, strict=True))
        on_birthday = is_whole(lives.age + layout.panels.end)
        return cls(model, claim, state, layout, hazards, distinct, on_birthday)

    @cached_property
    def _changes(self) -> Array:
        """(..., distinct panels, nodes, to, from): the hazards among the claim's states."""
        shape = np.broadcast_shapes(*(hazard.shape for hazard in self.hazards.values()))
        changes = np.zeros((*shape, len(self.claim), len(self.claim)))
        for move, hazard in self.hazards.items():
            left, reached = self.model.moves[move]
            changes[..., self.claim.index(left), self.claim.index(left)] -= hazard
            if reached in self.claim:
                changes[..., self.claim.index(reached), self.claim.index(left)] += hazard
        return changes

    @cached_property
    def _integrals(self) -> Array:
        """(..., distinct panels, nodes, nodes): the rule that integrates up to each node.

        It is Gauss's, but where an exit is fast. There it is that of the discontinuous Galerkin
        method, which damps an exit of any speed, even where q is 1.
        """
        nodes, weights, partial = build_gauss_rule(self.layout.grid.order)
        highest = legvander(2 * nodes - 1, len(nodes) - 1)[:, -1]
        fast = self._changes.min(axis=(-3, -2, -1)) < -2
        return partial + fast[..., None, None] * np.outer(highest, highest * weights) / 2

    @cached_property
    def _inverses(self) -> Array:
        """For each distinct panel, the solution of its equations at all nodes and states."""
        order = self.layout.grid.order
        size = order * len(self.claim)
        coupling = np.einsum("...ab,...bjk->...ajbk", self._integrals, self._changes)
        return np.linalg.inv(np.eye(size) - coupling.reshape(*coupling.shape[:-4], size, size))

    def carry(self, start: Array, inflow: Array, jumps: Array) -> tuple[Array, Array]:
        """Follow a quantity that moves with the lives: at each node, and at each panel's end.

        It gains `inflow` (panels, nodes, states) within a panel, and `jumps` (panels, states) just
        after the panel's end.
        """
        layout, order, size = self.layout, self.layout.grid.order, len(self.claim)
        weights = build_gauss_rule(order)[1]
        batch, counts = self._changes.shape[:-4], np.bincount(layout.panels.owner)
        later = self.model.birthday or range(len(self.model.states))
        turn = np.eye(size)[[self.claim.index(later[state]) for state in self.claim]]
        now = np.zeros((*batch, len(counts), size)) + start
        at_nodes, at_ends = np.empty((*batch, *inflow.shape)), np.empty((*batch, *jumps.shape))
        for rank in range(counts.max()):
            going = counts > rank
            panels = layout.firsts[going] + rank
            own, before = self.distinct[panels], now[..., going, :]
            known = before[..., None, :] + self._integrals[..., own, :, :] @ inflow[panels]
            nodes = self._inverses[..., own, :, :] @ known.reshape(*known.shape[:-2], -1, 1)
            at_nodes[..., panels, :, :] = nodes = nodes.reshape(known.shape)
            moved = np.einsum("...jk,...k->...j", self._changes[..., own, :, :, :], nodes)
            at_ends[..., panels, :] = after = before + weights @ (moved + inflow[panels])
            after = after + jumps[panels]
            now[..., going, :] = np.where(self.on_birthday[panels, None], after @ turn, after)
        return at_nodes, at_ends

    @cached_property
    def occupancy(self) -> tuple[Array, Array]:
        """The probability of each of the claim's states at each node, and at each panel's end."""
        none = np.zeros((*self.layout.times.T.shape, len(self.claim)))
        return self.carry(np.equal(self.claim, self.first_state), none, none[:, 0])

    @property
    def staying(self) -> Array:
        return self.occupancy[1].sum(axis=-1)

    def count_in(self, state: int) -> Array:
        """(..., panels): the probability of being in one of the claim's states at the end."""
        return self.occupancy[1][..., self.claim.index(state)]

    def count_moves(self, move: int, at_nodes: Array) -> Array:
        """(..., panels, nodes): how much of a quantity makes this move, for each unit of weight."""
        left = self.claim.index(self.model.moves[move][0])
        return at_nodes[..., left] * self.hazards[move][..., self.distinct, :]

    @cached_property
    def exits(self) -> dict[int, Array]:
        """Move that ends the claim -> (..., nodes, panels): its probability there."""
        weights = build_gauss_rule(self.layout.grid.order)[1]
        return {
            move: (self.count_moves(move, self.occupancy[0]) * weights).swapaxes(-1, -2)
            for move in self.hazards
            if self.model.moves[move][1] not in self.claim
        }


@dataclass(frozen=True)
class ClaimFlows:
    """The payments within a claim, on its cohorts' panels."""

    paths: ClaimPaths
    rates: Array
    """(panels, nodes, states): the rate a year, times the panel's width."""
    due: Array
    """(panels, states): what is due at the panel's end."""
    lumps: dict[int, Array]
    """Move -> (panels, nodes)."""

    @classmethod
    def of(cls, paths: ClaimPaths, payments: Sequence[Payment]) -> "ClaimFlows":
        layout, claim = paths.layout, paths.claim
        times, durations = layout.times.T, layout.durations.T
        rates, due = np.zeros((*times.shape, len(claim))), np.zeros((len(times), len(claim)))
        lumps = {}
        for payment in payments:
            if isinstance(payment, SpellLumpSum) and payment.move in paths.hazards:
                amounts = payment.amounts(times, durations)
                lumps[payment.move] = lumps.get(payment.move, 0.0) + amounts
            elif isinstance(payment, Due) and payment.state in claim:
                due[:, claim.index(payment.state)] += place_at_panel_ends(layout, payment)
            elif isinstance(payment, SpellAnnuity) and payment.state in claim:
                rates[..., claim.index(payment.state)] += payment.amounts(times, durations)
        return cls(paths, rates * layout.panels.width[:, None, None], due, lumps)

    def _weigh_payments(self, at_nodes: Array, at_ends: Array, power: int = 1) -> Array:
        """In each panel: the payments, weighted by a quantity that moves with the lives."""
        paths = self.paths
        paid = (at_nodes * self.rates).sum(axis=-1) * (power == 1)
        for move, amounts in self.lumps.items():
            paid = paid + paths.count_moves(move, at_nodes) * amounts**power
        return paid @ build_gauss_rule(paths.layout.grid.order)[1] + (
            at_ends * self.due**power
        ).sum(axis=-1)

    def expected(self) -> Array:
        """In each panel."""
        return self._weigh_payments(*self.paths.occupancy)

    def first_moment(self) -> Array:
        """The mean of what each cohort is paid in its claim."""
        return self.paths.layout.by_cohort(self.expected())

    def second_moment(self, onward: Sequence[Array]) -> Array:
        """Its mean square, plus twice its product with the value that follows the claim.

        A payment adds to the square its own square, and twice its product with all before it.
        """
        paths, layout, (lives, lives_at_ends) = self.paths, self.paths.layout, self.paths.occupancy
        lumps = {move: paths.count_moves(move, lives) * c for move, c in self.lumps.items()}
        inflow = lives * self.rates
        for move in lumps.keys() - paths.exits.keys():
            inflow[..., paths.claim.index(paths.model.moves[move][1])] += lumps[move]
        paid = paths.carry(np.zeros(len(paths.claim)), inflow, lives_at_ends * self.due)
        total = 2 * self._weigh_payments(*paid) + self._weigh_payments(lives, lives_at_ends, 2)
        for move in paths.exits:
            after = np.einsum("pa,anp->pn", onward[move][layout.step], layout.terms)
            leaving = paths.count_moves(move, paid[0]) + lumps.get(move, 0.0)
            total += 2 * (leaving * after) @ build_gauss_rule(layout.grid.order)[1]
        return layout.by_cohort(total)
