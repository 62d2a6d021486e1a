"""A contract in one segment: a model, streams of payments, and interest."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import lcm

import numpy as np

from ..arrays import Array
from ..formulas import Formula
from ..multistate.continuous import ContinuousModel
from ..multistate.lives import Lives
from ..multistate.model import Fractional, Model
from ..rates.domain import SLACK, Span
from ..rates.step_table import OLDEST_AGE
from ..variation import Variation
from .amounts import AmountsByYear
from .interest import Interest
from .streams import Role, Stream
from .terms import Annuity, Benefit, Endowment, Expenses, Premium, Scenario
from .timeline import PaymentTimeline, merge_close_times, refine_edges

_PREMIUM_TIMING = ("frequency", "timing", "deferment", "from_age", "term", "until_age")
LONGEST_YEARS = 2000


@dataclass(frozen=True, kw_only=True)
class Contract:
    """With neither `term` nor `until_age` it runs to the end of its model, which must close."""

    model: Model
    benefits: Mapping[str, Benefit]
    interest: Interest
    ages: tuple[float, ...]
    """The entry ages that the study publishes. Any other can be valued too."""
    start_state: str | None
    """None for a group."""
    head_counts: Mapping[str, float] = field(default_factory=dict)
    start_duration: float = 0.0
    term: float | None = None
    until_age: float | None = None
    year: float | None = None
    fractional: Fractional | None = None
    premium: Premium | None = None
    expenses: Expenses | None = None
    scenarios: Mapping[str, Scenario] = field(default_factory=dict)
    draws: int = 0
    """The fewest among which a scenario finds its percentile."""

    @property
    def states(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self.model.states))

    @cached_property
    def start(self) -> Array:
        """The lives in each state at entry."""
        counts = self.head_counts or {self.start_state: 1.0}
        return np.array([counts.get(state, 0.0) for state in self.states])

    @property
    def first_state(self) -> str:
        """The state at entry; for a group, the first that has members."""
        return self.states[np.flatnonzero(self.start)[0]]

    @property
    def for_life(self) -> bool:
        return self.term is None and self.until_age is None

    @property
    def has_gross_figures(self) -> bool:
        """Whether gross figures differ from net ones."""
        return self.expenses is not None or bool(self.premium and self.premium.loading)

    @property
    def all_continuous(self) -> bool:
        """Whether model and payments are all in continuous time, but for a maturity benefit."""
        return isinstance(self.model, ContinuousModel) and all(
            stream.frequency is None or stream.pays_at_maturity for stream in self.stated_streams
        )

    @property
    def dates_a_year(self) -> int:
        """The fewest equal parts of a year that hold every stream's periods, and a chain's."""
        return lcm(self.model.steps_per_year, *(stream.frequency or 1 for stream in self.streams))

    def under(self, scenario: Scenario, draws: int | Array | None = None) -> "Contract":
        variation = Variation(
            draws,
            scales=scenario.scale,
            q_scales=scenario.scale_q,
            long_term_shifts=scenario.long_term_rate_shift,
            holds_incidence=scenario.hold == "incidence",
        )
        model = self.model.under(variation)
        return replace(self, model=model, interest=self.interest.shift(scenario.interest_shift))

    @cached_property
    def streams(self) -> tuple[Stream, ...]:
        """The benefits in order, then a premium of 1 a year, expenses and the test of closure."""
        streams = [Stream(name, "benefit", terms) for name, terms in self.benefits.items()]
        if self.premium is not None:
            keys = {key: getattr(self.premium, key) for key in _PREMIUM_TIMING}
            states = self.premium.states or (self.first_state,)
            unit = Annuity.model_construct(states=states, amount=self.premium.pattern, **keys)
            streams.append(Stream("premium", "premium", unit))
            if self.expenses and self.expenses.first_year_share:
                streams.append(Stream("premium", "first_premiums", unit))
        return (*streams, *self._build_in_force_streams(streams))

    @property
    def stated_streams(self) -> list[Stream]:
        """The benefits, and then any premium."""
        return [stream for stream in self.streams if stream.role in ("benefit", "premium")]

    def _build_in_force_streams(self, streams: list[Stream]) -> Iterator[Stream]:
        """A policy is in force for as long as one of these payments can still arise."""
        if self.expenses is not None:
            initial = Annuity(
                states=self.states, amount=Formula(repr(self.expenses.initial)), term=1
            )
            yield Stream("expenses", "expense", initial)
        reaches = {stream: stream.find_states_that_can_claim(self.model) for stream in streams}
        groups: dict[tuple[Stream, ...], tuple[str, ...]] = {}
        for state in self.states:
            if to_come := tuple(stream for stream in streams if state in reaches[stream]):
                ends_with = to_come if all(stream.has_own_end for stream in to_come) else ()
                groups[ends_with] = (*groups.get(ends_with, ()), state)
        for ends_with, states in groups.items():
            if self.expenses is not None:
                yearly = Annuity(states=states, amount=self.expenses.yearly)
                yield Stream("expenses", "expense", yearly, ends_with)
            if self.for_life:
                yield Stream("closure", "unclosed", Endowment(states=states), ends_with)

    def columns(self, role: Role) -> Array:
        """1 for each stream with this role."""
        return np.array([stream.role == role for stream in self.streams], dtype=float)

    @cached_property
    def timed_states(self) -> frozenset[str]:
        """The states whose reserve depends on the time spent in them."""
        timed = {self.model.states[state] for state in self.model.timed_states}
        for stream in (stream for stream in self.streams if stream.depends_on_duration):
            timed.update(np.array(self.states)[stream.flag_states(self.states) > 0].tolist())
        return frozenset(timed.union(*self.claims))

    @cached_property
    def claims(self) -> list[frozenset[str]]:
        """The sets of states in which a duration is that of the claim, and not of the state."""
        claims = dict.fromkeys(stream.claim_states for stream in self.streams)
        return [claim for claim in claims if self.list_moves_among(claim)]

    def find_spell(self, state: str) -> frozenset[str]:
        """The states that a life can move to from this one, and keep its duration."""
        return next((claim for claim in self.claims if state in claim), frozenset([state]))

    def list_moves_among(self, states: Collection[str]) -> list[tuple[str, str]]:
        moves = ((self.model.states[j], self.model.states[k]) for j, k in self.model.moves)
        return [(left, reached) for left, reached in moves if left in states and reached in states]

    def terms(self, entry_ages: Array) -> Array:
        """The contract's length in years, for each entry age."""
        if self.term is not None:
            return np.full(np.shape(entry_ages), self.term)
        if self.until_age is not None:
            return self.until_age - entry_ages
        return self.count_years_covered(entry_ages, OLDEST_AGE)

    def count_years_covered(self, entry_ages: Array, oldest: float = np.inf) -> Array:
        """For how long the model has rates."""
        model = self.model
        years = (model.ages.end if np.isfinite(model.ages.end) else oldest) - entry_ages
        if model.select is not None:
            years = np.minimum(years, model.select.end)
        if model.years is not None and self.year is not None:
            years = np.minimum(years, model.years.end - self.year)
        return years

    def lives(self, entry_age: Array | float, t: Array | float = 0.0) -> Lives:
        return Lives.of(entry_age + t, None if self.year is None else self.year + t, t)

    def sum_insured(self, entry_age: Array | float) -> Array:
        """The first benefit's amount when its cover starts, or an endowment's when it is paid."""
        stream, ages = self.streams[0], np.asarray(entry_age)
        at_end = isinstance(stream.terms, Endowment)
        t = stream.last(ages, self.terms(ages)) if at_end else stream.first(ages)
        if isinstance(stream.terms.amount, AmountsByYear) and not at_end:
            return stream.terms.amount.look_up(np.floor(t + SLACK) + 1)
        return stream.evaluate_amount(ages, t) + np.zeros(ages.shape)

    def measure_growth(self, entry_ages: Array) -> Array:
        """The most that a payment's discounted amount at the end is, over that at its start."""
        end, factors = self.terms(entry_ages), [np.ones(np.shape(entry_ages))]
        for stream in (stream for stream in self.streams if stream.role != "unclosed"):
            first, last = (
                stream.evaluate_amount(entry_ages, t) * self.interest.discount(t)
                for t in (stream.first(entry_ages) + 1, end)
            )
            runs_on = np.isinf(stream.find_own_end(entry_ages)) & (first > 0) & np.isfinite(last)
            factors.append(np.where(runs_on, last, 0) / np.where(runs_on, first, 1))
        return np.max(factors, axis=0)

    def edges(self, entry_age: float) -> Array:
        """The times between which nothing about the payments jumps."""
        term = float(self.terms(np.array(entry_age)))
        years = np.arange(np.ceil(term) + 1)
        times = [years, *(stream.dates(entry_age, term) for stream in self.streams)]
        if (count := self.model.steps_per_year) > 1:
            times.append((np.arange(np.ceil(term * count) + 1) - entry_age * count % 1) / count)
        if continuous := [stream for stream in self.streams if stream.frequency is None]:
            times += [years - entry_age % 1, np.array(self.interest.forward_rate_jumps)]
        edges = merge_close_times(np.concatenate(times), term)
        for stream in continuous:
            if isinstance(stream.terms.amount, Formula) and stream.terms.amount.names:
                edges = refine_edges(edges, lambda t, own=stream: own.amount(entry_age, term, t))
        return edges

    def timeline(self, entry_ages: Array) -> PaymentTimeline:
        return PaymentTimeline.of(entry_ages, [self.edges(age) for age in entry_ages.tolist()])

    def choose_model(self, line: PaymentTimeline, within_year: bool = False) -> Model:
        """The model itself, or if anything falls within a year of age, its continuous form."""
        whole = self.model.is_on_step([line.entry_age, line.start]).all()
        yearly = all(stream.frequency and not stream.depends_on_duration for stream in self.streams)
        if whole and yearly and not within_year:
            return self.model
        return self.model.within_year(self.fractional)

    @property
    def coverage(self) -> str:
        """The model's ranges, for a message."""
        model = self.model
        ages = model.ages if np.isfinite(model.ages.end) else model.ages & Span(0, OLDEST_AGE)
        spans = {"ages": ages, "durations": model.select, "years": model.years}
        ranges = (f"{noun} {span}" for noun, span in spans.items() if span is not None)
        text = f"'{model.name}' covers {' and '.join(ranges)}"
        if 0 in model.timed_states and all(reached for _, reached in model.moves):
            text += ' (a select table by age at entry goes further with `duration_since = "issue"`)'
        return text

    def find_obstacles(self, entry_ages: Array) -> Iterator[tuple[Array, str]]:
        """The entry ages that cannot be valued, by cause."""
        model, terms = self.model, self.terms(entry_ages)
        covers = self.coverage
        inside = (entry_ages >= max(model.ages.start, 0) - SLACK) & (entry_ages < model.ages.end)
        yield ~inside, f"the age is outside the table: {covers}. Extend the table"
        if model.years is not None and self.year is not None and self.year < model.years.start:
            yield inside, f"the year of entry is before the table: {covers}. Extend the table"
        if self.until_age is not None:
            yield (
                inside & (terms <= SLACK),
                f"the contract has ended by then, at {self.until_age:g}",
            )
        past = (terms > self.count_years_covered(entry_ages) + SLACK) | (
            self.for_life & (terms <= SLACK)
        )
        yield (
            inside & past,
            f"the term runs past the table: {covers}. Shorten it, or extend the table",
        )
        yield inside & ~past & (terms > LONGEST_YEARS), f"the term is over {LONGEST_YEARS} years"
        for stream in self.streams[: len(self.benefits)]:
            if isinstance(stream.terms, Endowment):
                due = stream.find_own_end(entry_ages)
                late = inside & np.isfinite(due) & (due > terms + SLACK)
                yield late, f"the endowment '{stream.name}' falls due after the contract has ended"
