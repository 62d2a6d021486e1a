"""Payments that the cohort scheme can value, and what they come to within one spell."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..numerics.panels import build_gauss_rule
from .cohort_paths import Layout, Paths

Amounts = Callable[[Array, Array], Any]
"""(time, duration) -> amounts discounted to time 0, after any leading axis of lives."""


@dataclass(frozen=True)
class SpellAnnuity:
    """Paid continuously, at a rate a year, while in a state."""

    state: int
    amounts: Amounts


@dataclass(frozen=True)
class SpellLumpSum:
    """Paid on one of the model's moves. The duration is that of the spell that ends."""

    move: int
    amounts: Amounts


@dataclass(frozen=True)
class Due:
    """Paid at each of `times` to a life then in a state."""

    state: int
    times: ArrayLike
    amounts: Amounts


Payment = SpellAnnuity | SpellLumpSum | Due


@dataclass(frozen=True)
class Flows:
    """The payments of one state, on its cohorts' panels."""

    paths: Paths
    rate: Any
    due: Any
    lumps: dict[int, Any]

    @classmethod
    def of(cls, paths: Paths, state: int, payments: Sequence[Payment]) -> "Flows":
        layout, rate, due, lumps = paths.layout, 0.0, 0.0, {}
        for payment in payments:
            if isinstance(payment, SpellLumpSum):
                if payment.move in paths.exits:
                    amounts = payment.amounts(layout.times, layout.durations)
                    lumps[payment.move] = lumps.get(payment.move, 0.0) + amounts
            elif payment.state == state and isinstance(payment, Due):
                due = due + place_at_panel_ends(layout, payment)
            elif payment.state == state:
                rate = rate + payment.amounts(layout.times, layout.durations)
        return cls(paths, rate, due, lumps)

    def expected(self) -> Array:
        """In each panel."""
        paths = self.paths
        paid = paths.years * self.rate + sum(paths.exits[m] * c for m, c in self.lumps.items())
        return paid.sum(axis=-2) + paths.staying * self.due

    def first_moment(self) -> Array:
        """The mean of what each cohort is paid in its spell, on the second moment's own nodes."""
        return self._mean(lambda move, paid: paid, power=1)

    def second_moment(self, onward: Sequence[Array]) -> Array:
        """Its mean square, plus twice its product with the value that follows each move."""
        layout = self.paths.layout

        def term(move: int, paid: Array) -> Array:
            after = np.einsum("...pa,anp->...np", onward[move][..., layout.step, :], layout.terms)
            return paid * (paid + 2 * after)

        return self._mean(term, power=2)

    def _mean(self, on_exit: Callable[[int, Array], Array], power: int) -> Array:
        paths, layout, (by_node, by_end) = self.paths, self.paths.layout, self._accumulate_payments
        last = np.append(layout.firsts[1:], len(layout.step)) - 1
        total = paths.staying[..., last] * by_end[..., last] ** power
        for move, exits in paths.exits.items():
            terms = exits * on_exit(move, by_node + self.lumps.get(move, 0.0))
            total = total + layout.by_cohort(terms.sum(axis=-2))
        return total

    @cached_property
    def _accumulate_payments(self) -> tuple[Array, Array]:
        """What a life has been paid in this spell by each node, and by each panel's end."""
        layout = self.paths.layout
        _, weights, partial = build_gauss_rule(layout.grid.order)
        amounts = self.rate * layout.panels.width + np.zeros(layout.times.shape)
        in_panel = weights @ amounts + self.due
        by_end = layout.running(in_panel)
        return (by_end - in_panel)[..., None, :] + partial @ amounts, by_end


def place_at_panel_ends(layout: Layout, payment: Due) -> Array:
    chosen = np.flatnonzero(layout.ending_at(payment.times))
    times = layout.panels.end[chosen]
    amounts = np.asarray(payment.amounts(times, times - layout.onset[layout.panels.owner[chosen]]))
    due = np.zeros((*amounts.shape[:-1], len(layout.step)))
    due[..., chosen] = amounts
    return due
