"""Models put together from a rate for each move."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial, reduce
from typing import Any, TypeVar

import numpy as np

from ...errors import InputError
from ..arrays import Array
from ..formulas import Formula, Use
from ..rates.domain import Clocks, Points, Span
from ..rates.given import GivenRate
from ..rates.rate import Rate, Scale
from ..rates.step_table import OLDEST_AGE
from .annual import AnnualModel
from .continuous import ContinuousModel
from .forces import RateForces
from .lives import Lives
from .model import Model

Transitions = Mapping[tuple[str, str], Rate]
"""(state left, state reached) -> its rate."""
_Model = TypeVar("_Model", bound=Model)
_OLD_AGES = np.geomspace(120, 2400, 16).round()
_ONE_NAME = re.compile(r"\w+(\((\s*\w+\s*=[^,()]+,?)+\))?")


def build_continuous_model(
    name: str, rates: Transitions, states: Sequence[str] | None = None
) -> ContinuousModel:
    """Each rate gives an intensity. The model covers what the rates share."""
    forces = RateForces(tuple(rates.values()), "mu")
    return mark_if_endless(
        ContinuousModel(name=name, forces=forces, **lay_out_model(rates, states))
    )


def build_annual_model(
    name: str, rates: Transitions, states: Sequence[str] | None = None
) -> AnnualModel:
    """Each rate's q goes straight into the matrix, as a dependent probability."""
    forces = RateForces(tuple(rates.values()), "q")
    return mark_if_endless(AnnualModel(name=name, forces=forces, **lay_out_model(rates, states)))


def mark_if_endless(model: _Model) -> _Model:
    """As endless, if no rate has a last age and all are constant at the oldest ages."""
    if model.ages.end < np.inf or model.years or model.select or model.semi_markov:
        return model

    def is_constant(ages: Array) -> bool:
        values = model.forces.of_exits(list(range(len(model.moves))), Lives.of(ages), strict=False)
        return bool((values == values[:, :1]).all())

    return replace(model, endless=is_constant(_OLD_AGES[:2]) and is_constant(_OLD_AGES))


def build_single_life(formula: Formula, rates: Mapping[Use, Rate]) -> ContinuousModel:
    """The states `alive` and `dead`, on the rate that the formula names or the intensity it gives.

    A life never re-enters, so any duration runs from issue.
    """
    rates = {
        use: replace(rate, clocks=replace(rate.clocks, duration_since="issue"))
        for use, rate in rates.items()
    }
    if len(rates) == 1 and _ONE_NAME.fullmatch(formula.text) and not formula.uses[0].moved:
        [rate] = rates.values()
    else:
        rate = move_rate(formula.text, formula, "mu", rates, Clocks(duration_since="issue"))
    return build_continuous_model(rate.name, {("alive", "dead"): rate})


def move_rate(
    name: str, formula: Formula, scale: Scale, rates: Mapping[Use, Rate], clocks: Clocks
) -> GivenRate:
    """A formula by attained age, over all the ages that lives reach in its tables by entry age."""
    given = partial(GivenRate.of, name, formula, scale, rates=rates, clocks=clocks)
    if not any(r.domain.duration and r.clocks.age_is == "entry" for r in rates.values()):
        return given()
    if not formula.branches and not any("age" in use.moved for use in rates):
        return given(spans={"age": _find_shared_ages(rates)})
    rate = given(spans={"age": Span()})
    if clocks.duration_since == "issue":
        years = np.arange(OLDEST_AGE) + 0.5
        year = rate.domain.year and max(rate.domain.year.start, 0)
        at = Points.of(np.arange(OLDEST_AGE)[:, None] + years, years, year)
        ages = np.floor(at.age[~np.isnan(rate.lookup("mu", at))])
        if len(ages) and ages.max() < OLDEST_AGE:
            return given(spans=rate.domain.axes | {"age": Span.of(ages)})
    return given() if formula.branches else given(spans={"age": _find_shared_ages(rates)})


def _find_shared_ages(rates: Mapping[Use, Rate]) -> Span:
    plain = (find_attained_ages(rate) for use, rate in rates.items() if "age" not in use.moved)
    return reduce(Span.__and__, plain, Span())


def lay_out_model(rates: Transitions, states: Sequence[str] | None) -> dict[str, Any]:
    """The states and moves that the rates name, and the ranges that they share."""
    states = tuple(states or dict.fromkeys(state for move in rates for state in move))
    timed = {move: rate for move, rate in rates.items() if rate.domain.duration is not None}
    in_state = {m: rate for m, rate in timed.items() if rate.clocks.duration_since == "state"}
    layout = {
        "ages": _intersect_spans(find_attained_ages(rate) for rate in rates.values()),
        "years": _intersect_spans(rate.domain.year for rate in rates.values()),
        "select": _intersect_spans(
            r.domain.duration for m, r in timed.items() if m not in in_state
        ),
        "durations": _intersect_spans(rate.domain.duration for rate in in_state.values()),
    }
    if any(span is not None and span.start >= span.end for span in layout.values()):
        covers = dict.fromkeys(f"'{rate.name}' covers {rate.domain}" for rate in rates.values())
        raise InputError(f"the model's rates share no range: {'; '.join(covers)}. Extend them.")
    return layout | {
        "states": states,
        "moves": tuple((states.index(left), states.index(reached)) for left, reached in rates),
        "timed_states": frozenset(states.index(left) for left, _ in in_state),
    }


def find_attained_ages(rate: Rate) -> Span:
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


def _intersect_spans(spans: Iterable[Span | None]) -> Span | None:
    given = [span for span in spans if span is not None]
    return reduce(Span.__and__, given) if given else None
