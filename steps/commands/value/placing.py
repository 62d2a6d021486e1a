"""Where each policy stands: its entry age, time in force, state and duration."""

import numpy as np

from ....errors import suggest
from ....transforms.arrays import Array
from ....transforms.rates.domain import SLACK
from ....transforms.valuation.contract import Contract
from ....transforms.valuation.positions import Positions
from .headings import ATTAINED_AGE
from .policies import Labels, Policies
from .problems import Problems


def positions(contract: Contract, policies: Policies, problems: Problems) -> Positions:
    """A policy that is badly described gets a problem, and a position that means nothing."""
    numbers = policies.numbers
    for role in (role for role in numbers if role != "duration"):
        problems.add(~np.isfinite(numbers[role]), f"the {role} is missing, or is not a number")
    for role, values in numbers.items():
        problems.add(values < 0, f"the {role} is negative")
    if "term" in numbers:
        problems.add(numbers["term"] <= SLACK, "the term is 0")
    t = numbers.get("time_in_force", np.zeros(len(policies)))
    with np.errstate(invalid="ignore"):
        age = numbers["age"] if "age" in numbers else (numbers[ATTAINED_AGE] - t).round(10)
    state = _states(contract, policies, problems)
    if not contract.timed_states:
        return Positions(age, t, state, np.zeros(len(policies)))
    duration = _durations(contract, numbers.get("duration"), t, state)
    cause = "the value depends on the years spent in the state so far. Give the duration"
    problems.add(~np.isfinite(duration), cause)
    if early := np.count_nonzero((t > 0) & (duration > t + contract.start_duration + SLACK)):
        policies.notes.append(
            f"In {early:,} of the policies the stay in the state began before entry. Check that "
            "the duration is in years."
        )
    return Positions(age, t, state, duration)


def _states(contract: Contract, policies: Policies, problems: Problems) -> Array:
    states = contract.states
    named = policies.labels.get("state") or Labels(
        [contract.first_state], np.zeros(len(policies), dtype=int)
    )
    for code, state in enumerate(named.values):
        if state not in states:
            cause = "the state is missing" if state is None else f"there is no state '{state}'"
            problems.add(named.codes == code, f"{cause}. {suggest(state or '', states)}")
    return np.array([states.index(s) if s in states else 0 for s in named.values])[named.codes]


def _durations(contract: Contract, given: Array | None, t: Array, state: Array) -> Array:
    """0 where it has no effect, and NaN where it is needed. At entry it is the contract's."""
    at_entry = np.where(t == 0, contract.start_duration * (contract.start[state] > 0), np.nan)
    duration = at_entry if given is None else np.where(np.isnan(given), at_entry, given)
    return np.where(np.isin(contract.states, list(contract.timed_states))[state], duration, 0)
