"""Models put together from a rate for each move."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from ...errors import InputError
from ..rates.domain import Clocks, Points, Span
from ..rates.rate import Rate
from ..rates.step_table import OLDEST_AGE
from .annual import AnnualModel
from .continuous import ContinuousModel
from .forces import RateForces

Transitions = Mapping[tuple[str, str], Rate]
"""(state left, state reached) -> its rate."""


def continuous_model(
    name: str, rates: Transitions, states: Sequence[str] | None = None
) -> ContinuousModel:
    """Each rate gives an intensity. The model covers what the rates share."""
    forces = RateForces(tuple(rates.values()), "mu")
    return ContinuousModel(name=name, forces=forces, **_layout(rates, states))


def annual_model(name: str, rates: Transitions, states: Sequence[str] | None = None) -> AnnualModel:
    """Each rate's q goes straight into the matrix, as a dependent probability."""
    forces = RateForces(tuple(rates.values()), "q")
    return AnnualModel(name=name, forces=forces, **_layout(rates, states))


def single_life(rate: Rate) -> ContinuousModel:
    """The states `alive` and `dead`. A life never re-enters, so any duration runs from issue."""
    clocks = replace(rate.clocks, duration_since="issue")
    return continuous_model(rate.name, {("alive", "dead"): replace(rate, clocks=clocks)})


def _layout(rates: Transitions, states: Sequence[str] | None) -> dict[str, Any]:
    states = tuple(states or dict.fromkeys(state for move in rates for state in move))
    timed = {move: rate for move, rate in rates.items() if rate.domain.duration is not None}
    in_state = {m: rate for m, rate in timed.items() if rate.clocks.duration_since == "state"}
    layout = {
        "ages": _shared(attained_ages(rate) for rate in rates.values()),
        "years": _shared(rate.domain.year for rate in rates.values()),
        "select": _shared(r.domain.duration for m, r in timed.items() if m not in in_state),
        "durations": _shared(rate.domain.duration for rate in in_state.values()),
    }
    if any(span is not None and span.start >= span.end for span in layout.values()):
        covers = dict.fromkeys(f"'{rate.name}' covers {rate.domain}" for rate in rates.values())
        raise InputError(f"the model's rates share no range: {'; '.join(covers)}. Extend them.")
    return layout | {
        "states": states,
        "moves": tuple((states.index(left), states.index(reached)) for left, reached in rates),
        "timed_states": frozenset(states.index(left) for left, _ in in_state),
    }


def attained_ages(rate: Rate) -> Span:
    """Lives go on beyond the last age at issue, but cannot fall sick beyond the last onset."""
    ages, durations = rate.domain.age, rate.domain.duration
    if durations is None or rate.clocks != Clocks("entry", "issue"):
        return ages
    if not ages.bounded:
        return Span(ages.start, ages.end + durations.end)
    years = (durations & Span(0, OLDEST_AGE)).whole_years()
    year = rate.domain.year and max(rate.domain.year.start, 0)
    at = Points.of(ages.whole_years()[:, None], years + 0.5, year)
    reached = (at.age + years + 1)[~np.isnan(rate.lookup("mu", at))]
    return Span(ages.start, float(reached.max(initial=ages.end)))


def _shared(spans: Iterable[Span | None]) -> Span | None:
    given = [span for span in spans if span is not None]
    return reduce(Span.__and__, given) if given else None
