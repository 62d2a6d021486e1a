"""Building one segment's `Contract` from its entry in the study, and finding where life ends."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...errors import locate_faults
from ...transforms.multistate.forces import RateForces
from ...transforms.multistate.from_rates import build_single_life
from ...transforms.multistate.joint import build_joint_model
from ...transforms.multistate.lives import Lives
from ...transforms.multistate.model import Model
from ...transforms.multistate.spikes import shorten_panels_for_spikes
from ...transforms.rates.domain import Span
from ...transforms.rates.step_table import OLDEST_AGE
from ...transforms.segments import Segment
from ...transforms.valuation.contract import LONGEST_YEARS, Contract
from ...transforms.valuation.interest import Interest
from ...transforms.valuation.premiums import UNCLOSED
from ...transforms.valuation.vesting import separate_early_deaths
from ..job import Job
from .general_form import ContractEntry, ModelContract
from .short_forms import LifeAnnuity, ShortForm, TwoLives

_CERTAIN = 1 - 1e-12
_LEAST_DISCOUNT = 1e-150
"""A variance squares it, and must not underflow."""


def build_contract(job: Job[ContractEntry], segment: Segment) -> Contract:
    entry = job.entry
    shared = ("ages", "term", "until_age", "year", "expenses", "scenarios", "draws")
    keys: dict[str, Any] = {key: getattr(entry, key) for key in shared}
    keys["interest"] = Interest.of(entry.interest)
    if isinstance(entry, ShortForm):
        model = _build_mortality_model(job, entry, segment)
        keys |= {"premium": entry.due_premium, "start_state": model.states[0]}
        return extend_until_closed(Contract(model=model, benefits=entry.benefits, **keys))
    assert isinstance(entry, ModelContract)
    model = job.get(entry.model, segment)
    if isinstance(entry.start, dict):
        keys |= {"start_state": None, "head_counts": entry.start}
    else:
        keys["start_state"] = model.states[0] if entry.start is None else entry.start
    keys |= {key: getattr(entry, key) for key in ("premium", "start_duration", "fractional")}
    return extend_until_closed(Contract(model=model, benefits=entry.benefits, **keys))


def _build_mortality_model(job: Job[ContractEntry], entry: ShortForm, segment: Segment) -> Model:
    gap, lives = entry.second_life_older_by, []
    keys = ("rates", "rates") if isinstance(entry, TwoLives) else ("rate", "spouse.rate")
    for formula, older, key in zip(entry.lives, (0.0, gap), keys, strict=False):
        with locate_faults(key):
            model = build_single_life(formula, job.rates_in(formula, segment))
            if entry.term is None and entry.until_age is None and model.ages.end == np.inf:
                end = _find_last_age(model, entry.ages[0] + older, entry.year)
                model = replace(model, ages=Span(max(model.ages.start, 0), end))
        lives.append(shorten_panels_for_spikes(model))
    if isinstance(entry, LifeAnnuity) and entry.vests_later:
        lives[0] = separate_early_deaths(lives[0], entry.deferment, entry.from_age)
    if len(lives) == 1:
        return lives[0]
    return build_joint_model(" with ".join(life.name for life in lives), lives[0], lives[1], gap)


def _find_last_age(model: Model, entry_age: float, year: float | None) -> float:
    """Where a formula with no range ends: after the first year in which death is certain."""
    assert isinstance(model.forces, RateForces)
    [rate] = model.forces.rates
    if rate.domain.year is not None and year is None:
        return OLDEST_AGE
    t = np.arange(max(OLDEST_AGE - np.floor(entry_age), 1))
    lives = Lives.of(np.floor(entry_age) + t, (year or 0.0) + t, t, t)
    with np.errstate(all="ignore"):
        q = rate.lookup("q", lives.for_rate(rate))
    ends = np.append(lives.age[q >= _CERTAIN] + 1, lives.age[1:][~((q >= 0) & (q <= 1))[1:]])
    return float(ends.min(initial=OLDEST_AGE))


def extend_until_closed(contract: Contract) -> Contract:
    """The contract on its model carried on until hardly anyone is left, in any scenario.

    It is left as it is if that takes too long, and is then refused as not closing.
    """
    model = contract.model
    if not (contract.for_life and model.endless) or contract.timed_states:
        return contract
    end = np.floor(model.ages.end)
    cases = [contract, *map(contract.under, contract.scenarios.values())]
    matrices = np.stack([case.model.matrix(Lives.of(end - 1)) for case in cases])
    among_live = matrices[:, model.live[:, None], model.live]
    left = np.ones((len(cases), len(model.live), 1))
    for years in range(1, LONGEST_YEARS - int(end)):
        left = among_live @ left
        if left.max() < UNCLOSED / 10:
            if not all(_is_discount_representable(case, end + years) for case in cases):
                break
            ages = Span(model.ages.start, end + years)
            return replace(contract, model=replace(model, ages=ages))
    return contract


def _is_discount_representable(contract: Contract, years: float) -> bool:
    with np.errstate(all="ignore"):
        return _LEAST_DISCOUNT < float(contract.interest.discount(years)) < 1 / _LEAST_DISCOUNT
