"""From a model entry to its model."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ...errors import InputError, locate_faults
from ...transforms.multistate.annual import AnnualModel
from ...transforms.multistate.continuous import ContinuousModel
from ...transforms.multistate.decrements import CompetingForces
from ...transforms.multistate.from_rates import (
    build_annual_model,
    build_continuous_model,
    build_single_life,
)
from ...transforms.multistate.joint import build_joint_model
from ...transforms.multistate.model import Model
from ...transforms.multistate.schemes import FixedStep
from ...transforms.multistate.spikes import shorten_panels_for_spikes
from ...transforms.multistate.stepped import build_stepped_chain
from ...transforms.rates.domain import SLACK, Span
from ...transforms.rates.given import GivenRate
from ...transforms.rates.rate import DerivedRate, Rate
from ...transforms.segments import Segment
from ...warehouse.rows import Rows
from ..job import Job
from .clock_cautions import caution_on_clocks
from .common_settings import ModelEntry
from .fitted import FittedMoves
from .given_moves import read_given_moves
from .settings import ContinuousEntry, JointEntry, SteppedEntry, WrittenChain
from .state_checks import NamedMove

DEFAULT_AGES = Span(0.0, 121.0)


def build(job: Job[Any], segment: Segment, rows: Rows, fitted: FittedMoves | None) -> Model:
    entry = job.entry
    if isinstance(entry, ContinuousEntry):
        model = _build_continuous(job, segment, rows, fitted)
    elif isinstance(entry, WrittenChain):
        model = _build_chain(job, segment, rows)
    elif isinstance(entry, JointEntry):
        first, second = _find_two_lives(job, segment)
        model = build_joint_model(job.name, first, second, entry.age_gap, entry.fractional)
    else:
        from .from_prevalence import build as derive

        model = replace(derive(job, segment, rows), fractional=entry.fractional)
    if entry.ages is None and not model.ages.bounded:
        ages = model.ages & DEFAULT_AGES
        rows.note(segment, "choice", f"No rate limits the ages, so the model covers {ages}.")
    model = _limit_to_ranges(model, entry)
    if isinstance(entry, ContinuousEntry) and entry.solver == "auto":
        assert isinstance(model, ContinuousModel)
        return shorten_panels_for_spikes(model)
    return model


def _find_two_lives(job: Job[JointEntry], segment: Segment) -> list[Model]:
    if job.entry.lives is not None:
        uses = [life.uses[0] for life in job.entry.lives]
        return [job.get(use.name, segment.override(use.segment)) for use in uses]
    with locate_faults("rates"):
        lives = [
            build_single_life(rate, job.rates_in(rate, segment)) for rate in job.entry.rates or ()
        ]
    lives = [replace(life, ages=life.ages & Span(0.0, np.inf)) for life in lives]
    return [shorten_panels_for_spikes(life) for life in lives]


def _build_continuous(
    job: Job[ContinuousEntry], segment: Segment, rows: Rows, fitted: FittedMoves | None
) -> Model:
    entry, states = job.entry, job.entry.states
    rates: dict[NamedMove, Rate] = {**read_given_moves(job, segment, "mu")}
    if fitted is not None:
        fitted.seen.note(rows, segment, entry)
        states = fitted.seen.states
        rates |= {m: replace(fitted.rates[m], name=".".join(m)) for m in fitted.seen.moves}
    model = build_continuous_model(job.name, rates, states)
    caution_on_clocks(rows, segment, entry, model, rates)
    if entry.solver == "auto":
        return model
    if model.semi_markov:
        raise InputError(
            "solver: rates by duration need the cohort scheme, which has no settings. "
            "Remove `solver` and `step`."
        )
    return replace(model, solver=FixedStep(entry.solver, entry.step or 1 / 12))


def _build_chain(job: Job[WrittenChain], segment: Segment, rows: Rows) -> Model:
    entry = job.entry
    if isinstance(entry, SteppedEntry):
        rates = read_given_moves(job, segment, "mu")
        model = build_stepped_chain(job.name, rates, entry.steps_per_year, entry.states)
        text = (
            f"Each move is a probability for 1/{entry.steps_per_year} of a year, and a rate's name "
            "stands for its own over that step. A life makes at most one move in a step."
        )
        rows.note(segment, "assumption", text)
    else:
        rates = read_given_moves(job, segment, "q")
        model = build_annual_model(job.name, rates, entry.states)
    model = replace(model, fractional=entry.fractional)
    caution_on_clocks(rows, segment, entry, model, rates)
    named = [part for rate in rates.values() for part in rate.rates.values()]
    may_follow_rates = entry.fractional is None and model.steps_per_year == 1
    if may_follow_rates and named and all(map(_is_uniform, named)):
        rows.note(segment, "assumption", "Moves are uniform over the year, as its rates state.")
        model = replace(model, fractional="udd")
    if entry.decrements == "dependent":
        return model
    forces = CompetingForces(model.forces, model.moves, model.fractional or "constant_force")
    return replace(model, forces=forces)


def _is_uniform(rate: Rate) -> bool:
    if isinstance(rate, DerivedRate):
        return _is_uniform(rate.base)
    return isinstance(rate, GivenRate) and rate.fractional == "udd"


def _limit_to_ranges(model: Model, entry: ModelEntry) -> Model:
    """The model over the ranges that the entry states, which its rates must cover."""
    _refuse_idle_keys(model, entry)
    stated = entry.ages
    if isinstance(model, AnnualModel):
        _check_whole(entry, model)
        stated = stated and (math.floor(stated[0]), math.ceil(stated[-1]))
    ages = _narrow_span("ages", model.ages, stated)
    ages = ages if ages.bounded else ages & DEFAULT_AGES
    if isinstance(model, AnnualModel):
        ages = Span(float(np.ceil(ages.start - SLACK)), float(np.floor(ages.end + SLACK)))
    if not len(ages.whole_years()) and entry.ages is None:
        raise InputError(f"the rates share only ages {model.ages}, which hold no whole year.")
    years = model.years and _narrow_span("years", model.years, entry.years)
    if years is not None and not years.bounded:
        raise InputError('a rate depends on `year`. Give the `years` covered, as "2025-2080".')
    return replace(model, ages=ages, years=years, endless=model.endless and entry.ages is None)


def _narrow_span(key: str, shared: Span, stated: tuple[float, ...] | None) -> Span:
    if stated is None:
        return shared
    span = Span.of(stated)
    if not shared.holds(np.array([span.start, span.end])).all():
        raise InputError(
            f"{key}: {span} goes beyond {shared}, which is all that the model's parts share. "
            f"Narrow it, or extend the rates with their own `{key}`."
        )
    return span


def _refuse_idle_keys(model: Model, entry: ModelEntry) -> None:
    timed = model.select is not None or model.semi_markov
    needs = {
        "years": ("year", model.years is not None),
        "durations": ("duration", timed),
        "duration_since": ("duration", timed),
    }
    if faults := [
        f"{key}: no rate in this model depends on `{axis}`. Remove it."
        for key, (axis, used) in needs.items()
        if getattr(entry, key, None) is not None and not used
    ]:
        raise InputError(*faults)


def _check_whole(entry: ModelEntry, model: AnnualModel) -> None:
    """Part of a year needs an assumption, and an age between birthdays has no other whole clock."""
    within_year = set() if model.semi_markov else {"ages", "periods"}
    if model.years or model.select:
        within_year -= {"ages"}
    for key in ("ages", "periods", "durations", "years", "to_ages"):
        if key in within_year and (model.fractional or model.embedded):
            continue
        if not model.is_on_step(getattr(entry, key, None) or ()).all():
            other = ", or set `fractional`" if key in within_year else ""
            moves = "an annual chain moves at whole years"
            if model.steps_per_year > 1:
                moves = f"the chain moves at multiples of {1 / model.steps_per_year:.12g} years"
            raise InputError(f"{key}: {moves}. Round them{other}.")
