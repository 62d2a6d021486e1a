"""Each policy's position and contract, and the problems of those that cannot be valued."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from ....errors import MOST_FAULTS_SHOWN, InputError, suggest
from ....transforms.arrays import Array
from ....transforms.multistate.distinct import find_distinct_rows
from ....transforms.rates.domain import SLACK
from ....transforms.segments import Segment, Segmented
from ....transforms.valuation.contract import Contract
from ....transforms.valuation.contract_checks import find_contract_faults
from ....transforms.valuation.in_force import PolicyPositions
from .policy_file import ATTAINED_AGE, BY, LabelColumn, Policies, PolicyFile

_MOST_RUNS_SHOWN = 50


@dataclass(frozen=True)
class PolicyProblems:
    """Why policies cannot be valued. Each keeps the first cause found."""

    cause: Array
    """Each policy's place in `causes`, or -1."""
    causes: list[str] = field(default_factory=list)

    def add(self, policies: Array, text: str) -> None:
        """Record a cause for some policies, given as a mask or as row indices."""
        rows = np.flatnonzero(policies) if policies.dtype == bool else policies
        if len(rows := rows[self.cause[rows] < 0]):
            if (text := text.removesuffix(".")) not in self.causes:
                self.causes.append(text)
            self.cause[rows] = self.causes.index(text)

    def list_faults(self, file: PolicyFile | None) -> list[str]:
        """Give a message for each bad policy or, if they are many, for each cause."""
        texts = [cause if cause.endswith("?") else f"{cause}." for cause in self.causes]
        if file is None:
            return texts
        path, numbers, bad = file.label, file.read_row_numbers(), np.flatnonzero(self.cause >= 0)
        if len(bad) <= MOST_FAULTS_SHOWN:
            return [f"{path}, row {numbers[row]}: {texts[self.cause[row]]}" for row in bad]
        return [
            f"{path}, {_describe_row_ranges(numbers[self.cause == i])}: {text}"
            for i, text in enumerate(texts)
        ]


def _describe_row_ranges(rows: Array) -> str:
    runs = np.split(rows, np.flatnonzero(np.diff(rows) > 1)[:_MOST_RUNS_SHOWN] + 1)
    shown = [f"{r[0]}-{r[-1]}" if len(r) > 1 else f"{r[0]}" for r in runs[:_MOST_RUNS_SHOWN]]
    more = f" and {len(runs[-1]):,} more (--keep-going marks each)" * (len(runs) > _MOST_RUNS_SHOWN)
    return f"row{'s' * (len(rows) > 1)} {', '.join(shown)}{more}"


def locate_policies(
    contract: Contract, policies: Policies, problems: PolicyProblems
) -> PolicyPositions:
    """Find each policy's entry age, time in force, state and duration in that state.

    A policy that is badly described is added to `problems`, and its position is not to be used.
    """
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
    state = _find_states(contract, policies, problems)
    if not contract.timed_states:
        return PolicyPositions(age, t, state, np.zeros(len(policies)))
    duration = _find_durations(contract, numbers.get("duration"), t, state)
    cause = "the value depends on the years spent in the state so far. Give the duration"
    problems.add(~np.isfinite(duration), cause)
    if early := np.count_nonzero((t > 0) & (duration > t + contract.start_duration + SLACK)):
        policies.notes.append(
            f"In {early:,} of the policies the stay in the state began before entry. Check that "
            "the duration is in years."
        )
    return PolicyPositions(age, t, state, duration)


def _find_states(contract: Contract, policies: Policies, problems: PolicyProblems) -> Array:
    states = contract.states
    named = policies.labels.get("state") or LabelColumn(
        [contract.first_state], np.zeros(len(policies), dtype=int)
    )
    for code, state in enumerate(named.values):
        if state not in states:
            cause = "the state is missing" if state is None else f"there is no state '{state}'"
            problems.add(named.codes == code, f"{cause}. {suggest(state or '', states)}")
    return np.array([states.index(s) if s in states else 0 for s in named.values])[named.codes]


def _find_durations(contract: Contract, given: Array | None, t: Array, state: Array) -> Array:
    """0 where it has no effect, and NaN where it is needed. At entry it is the contract's."""
    at_entry = np.where(t == 0, contract.start_duration * (contract.start[state] > 0), np.nan)
    duration = at_entry if given is None else np.where(np.isnan(given), at_entry, given)
    return np.where(np.isin(contract.states, list(contract.timed_states))[state], duration, 0)


def group_by_contract(
    contracts: Segmented[Contract], policies: Policies, problems: PolicyProblems
) -> Iterator[tuple[Array, Contract]]:
    """The sound policies that share a segment, a year of entry and a term, with their contract."""
    labels = {role: own for role, own in policies.labels.items() if role != "state"}
    numbers = {key: policies.numbers[key] for key in ("year", "term") if key in policies}
    sound = problems.cause < 0
    examples, kind = find_distinct_rows(
        sound, *(own.codes for own in labels.values()), *numbers.values()
    )
    order = np.argsort(kind.astype(np.min_scalar_type(len(examples))), kind="stable")
    for row, rows in zip(examples, np.split(order, np.cumsum(np.bincount(kind))[:-1]), strict=True):
        if not sound[row]:
            continue
        try:
            contract = contracts.at(_find_segment(contracts.by, labels, row))
            yield (
                rows,
                _apply_own_terms(contract, {key: float(own[row]) for key, own in numbers.items()}),
            )
        except InputError as error:
            problems.add(rows, error.faults[0])


def _find_segment(by: tuple[str, ...], labels: Mapping[str, LabelColumn], row: int) -> Segment:
    values = {
        role.removeprefix(BY): own.values[own.codes[row]] or "" for role, own in labels.items()
    }
    label = values.pop("segment") if "segment" in labels else ""
    if label and len(by) == 1 and "=" not in label:
        segment = Segment.of({by[0]: label})
    else:
        segment = Segment.from_label(label)
    for key, value in segment.pairs:
        if values.get(key, value) != value:
            raise InputError(f"the segment has {key} '{value}', but {key} is '{values[key]}'.")
    return segment.override(values.items())


def _apply_own_terms(contract: Contract, own: dict[str, float]) -> Contract:
    """The contract with a policy's own year of entry or term."""
    if not own:
        return contract
    contract = replace(contract, **own, until_age=None if "term" in own else contract.until_age)
    if faults := find_contract_faults(contract):
        raise InputError(*faults)
    return contract
