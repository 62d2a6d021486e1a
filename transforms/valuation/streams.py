"""A stream of payments: when each falls due, on what, and for how much."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ...errors import InputError
from ..arrays import Array
from ..multistate.model import Model
from ..rates.domain import SLACK, WEEKS_A_YEAR
from .amounts import AmountsByYear
from .terms import Annuity, Benefit, Endowment, LumpSum
from .timeline import NODES, PaymentTimeline

_ROUNDING = 1e-12
_MOMENT = 1e-6
"""The years over which a lump sum is spread when it is due at a duration, not on a move."""
Role = Literal["benefit", "premium", "first_premiums", "expense", "unclosed"]
"""`unclosed` is 1 for each life still covered when a whole-life contract's table ends."""
PaymentTiming = Literal["advance", "arrears", "continuous", "move"]


@dataclass(frozen=True)
class Stream:
    """Benefits, premiums and expenses are all streams. Arguments broadcast against each other."""

    name: str
    role: Role
    terms: Benefit
    lasts_with: tuple["Stream", ...] = ()
    """If any are given, it stops once all of these have."""

    @cached_property
    def payment_timing(self) -> PaymentTiming:
        """An endowment counts as paid in advance, so the last reserve holds it."""
        if isinstance(self.terms, Annuity):
            return "continuous" if self.frequency is None else self.terms.timing
        return "move" if isinstance(self.terms, LumpSum) else "advance"

    @cached_property
    def frequency(self) -> int | None:
        """Periods in a year; None if continuous."""
        frequency = getattr(self.terms, "frequency", 1)
        return None if frequency == "continuous" else frequency

    @property
    def has_own_end(self) -> bool:
        """Whether it has an end of its own."""
        return bool(self.terms.term or self.terms.until_age)

    @property
    def pays_at_maturity(self) -> bool:
        """Whether it is an endowment at the contract's end."""
        return isinstance(self.terms, Endowment) and not self.has_own_end

    @property
    def waiting(self) -> float:
        return getattr(self.terms, "waiting_weeks", 0) / WEEKS_A_YEAR

    @property
    def paid_durations(self) -> tuple[float, float]:
        """The lengths of a stay between which it is paid, in years."""
        deferred = getattr(self.terms, "deferred_weeks", 0) / WEEKS_A_YEAR
        if deferred and isinstance(self.terms, LumpSum):
            return deferred, deferred + _MOMENT
        return deferred, deferred + (getattr(self.terms, "max_benefit_years", None) or np.inf)

    @property
    def depends_on_duration(self) -> bool:
        """Whether a payment depends on when the stay in the state began."""
        return self.paid_durations != (0, np.inf) or (
            self.payment_timing != "move" and self.waiting > 0
        )

    @property
    def claim_states(self) -> frozenset[str]:
        """The states through which its clock runs on; none, if every move restarts it."""
        terms = self.terms
        if isinstance(terms, Endowment) or terms.clock == "state" or not self.depends_on_duration:
            return frozenset()
        paying = terms.states if isinstance(terms, Annuity) else terms.to
        return frozenset((*(paying or ()), *(terms.claim_states or ())))

    def flag_states(self, states: Sequence[str]) -> Array:
        """Where it is paid; for a lump sum, the states whose entry it is paid on."""
        named = self.terms.to if isinstance(self.terms, LumpSum) else self.terms.states
        return np.array([named is None or state in named for state in states], dtype=float)

    def flag_moves(self, model: Model) -> Array:
        """Whether each of the model's moves is paid for. An end left out is any other state."""
        if not isinstance(self.terms, LumpSum):
            return np.zeros(len(model.moves))
        every = set(model.states)
        left = self.terms.from_ or every.difference(self.terms.to or ())
        reached = self.terms.to or every.difference(left)
        paid = [model.states[j] in left and model.states[k] in reached for j, k in model.moves]
        return np.array(paid, dtype=float)

    def find_states_that_can_claim(self, model: Model) -> set[str]:
        """The states from which a payment can still arise."""
        left, reached = np.transpose(model.moves)
        paying = np.zeros(len(model.states), dtype=bool)
        paying[left[self.flag_moves(model) > 0]] = True
        if self.payment_timing != "move" or self.depends_on_duration:
            paying |= self.flag_states(model.states) > 0
        for _ in paying:
            paying[left[paying[reached]]] = True
        return {state for state, pays in zip(model.states, paying, strict=True) if pays}

    def first(self, entry_age: ArrayLike) -> Array:
        """When its first period starts."""
        if (from_age := getattr(self.terms, "from_age", None)) is not None:
            return np.maximum(np.subtract(from_age, entry_age), 0)
        return np.full(np.shape(entry_age), float(getattr(self.terms, "deferment", 0)))

    def find_own_end(self, entry_age: ArrayLike) -> Array:
        """When it would stop if the contract never did."""
        if self.terms.until_age is not None:
            return np.subtract(self.terms.until_age, entry_age)
        return self.first(entry_age) + (self.terms.term or np.inf)

    def last(self, entry_age: ArrayLike, term: ArrayLike) -> Array:
        end = np.minimum(self.find_own_end(entry_age), term)
        return np.minimum(end, 1) if self.role == "first_premiums" else end

    def dates(self, entry_age: float, term: float) -> Array:
        """The times at which a payment falls, a period ends or cover changes."""
        first, last = float(self.first(entry_age)), float(self.last(entry_age, term))
        periods = np.empty(0)
        if self.frequency is not None and not isinstance(self.terms, Endowment):
            periods = first + np.arange((last - first) * self.frequency) / self.frequency
        return np.append(periods, [first, last, self.waiting])

    def find_payment_time(self, entry_age: ArrayLike, t: Array) -> Array:
        """When a payment that arises at t is made: a lump sum waits for its period's end."""
        if self.payment_timing != "move" or self.frequency is None:
            return t
        first = self.first(entry_age)
        return first + np.ceil((t - first - _ROUNDING) * self.frequency) / self.frequency

    def covers(self, entry_age: ArrayLike, term: ArrayLike, t: Array) -> Array:
        """Whether a payment can arise at t."""
        first, last = self.first(entry_age), self.last(entry_age, term)
        if isinstance(self.terms, Endowment):
            return np.abs(t - last) <= SLACK
        if self.payment_timing == "move" and not self.depends_on_duration:
            first = np.maximum(first, self.waiting)
        if self.payment_timing == "move" or self.frequency is None:
            return (t > first + _ROUNDING) & (t <= last + _ROUNDING)
        periods = (t - first) * self.frequency
        on_date = np.abs(periods - periods.round()) <= SLACK * self.frequency
        edge = SLACK if self.payment_timing == "arrears" else -SLACK
        return on_date & (t > first + edge) & (t < last + edge)

    def covers_stay(self, t: Array, duration: Array) -> Array:
        """Whether a stay that has lasted this long at t is paid for."""
        deferred, longest = self.paid_durations
        edge = SLACK if self.payment_timing == "arrears" and deferred > 0 else -SLACK
        began_in_cover = (t - duration >= self.waiting - SLACK) | (self.waiting == 0)
        within = duration < longest + (SLACK if self.payment_timing == "arrears" else -SLACK)
        return began_in_cover & (duration > deferred + edge) & within

    def amount(self, entry_age: ArrayLike, term: ArrayLike, t: Array) -> Array:
        """The payment that arises at t: an instalment, a lump sum, or a rate a year; else 0."""
        covered = self.covers(entry_age, term, t)
        if self.lasts_with:
            end = np.max([stream.find_own_end(entry_age) for stream in self.lasts_with], axis=0)
            covered = covered & (t < end - SLACK)
        amount = np.where(covered, self.evaluate_amount(entry_age, t), 0.0)
        if (wrong := ~(np.isfinite(amount) & (amount >= 0))).any():
            age, t = (np.broadcast_to(clock, wrong.shape)[wrong][0] for clock in (entry_age, t))
            raise InputError(f"{self.name}: {self._describe_bad_amount(age, t)}")
        return amount / (self.frequency or 1) if isinstance(self.terms, Annuity) else amount

    def evaluate_amount(self, entry_age: ArrayLike, t: Array) -> Array:
        """The amount stated for a payment that arises at t, whether or not it is covered."""
        if isinstance(self.terms.amount, AmountsByYear):
            return self.terms.amount.look_up(self.find_policy_year(t))
        paid = np.round(self.find_payment_time(entry_age, t), 10)
        return self.terms.amount.evaluate({"t": paid, "age": np.add(paid, entry_age).round(10)})

    def find_policy_year(self, t: Array) -> Array:
        """An anniversary ends a year, but for an instalment in advance, which starts the next."""
        if isinstance(self.terms, Annuity) and self.payment_timing == "advance":
            return np.floor(t + SLACK) + 1
        return np.maximum(np.ceil(t - SLACK), 1)

    def _describe_bad_amount(self, entry_age: float, t: Array) -> str:
        if isinstance(self.terms.amount, AmountsByYear):
            year = int(self.find_policy_year(t))
            return (
                f"the table has no amount for policy year {year}. Give every year in which it is "
                f'paid, if only as 0. The key "{year}+" stands for that year and all after it.'
            )
        paid = self.find_payment_time(entry_age, t)
        return (
            f"the amount '{self.terms.amount.text}' is {self.evaluate_amount(entry_age, t):g} at "
            f"t = {paid:.4g}, age {entry_age + paid:.4g}. It must be a number from 0 up: use "
            "max(..., 0)."
        )

    def place_valuation_times(self, line: PaymentTimeline) -> Array:
        """The times in each step at which it is valued, of shape (steps, 1 or nodes)."""
        if self.frequency is None:
            return line.times(NODES)
        return line.times(
            np.array([{"advance": 0.0, "arrears": 1.0, "move": 0.5}[self.payment_timing]])
        )

    def schedule_payments(self, line: PaymentTimeline) -> tuple[Array, Array]:
        """The amounts that arise at those times, and when they are paid."""
        t, entry_age = self.place_valuation_times(line), line.entry_age[:, None]
        amount = self.amount(entry_age, line.term[:, None], t)
        if self.payment_timing != "advance":
            amount = amount * (line.width[:, None] > 0)
        return amount, self.find_payment_time(entry_age, t)
