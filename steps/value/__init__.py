"""Quoting a life, or valuing a file of policies, on a stored version. Nothing is refitted."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ...errors import InputError, suggest
from ...study.contract_terms import BASE
from ...transforms.arrays import Array
from ...transforms.multistate.distinct import distinct_rows
from ...transforms.rates.domain import SLACK
from ...transforms.segments import Segment, Segmented
from ...transforms.valuation.checks import faults_in
from ...transforms.valuation.contract import Contract
from ...transforms.valuation.portfolio import appraise, figure_names
from ...transforms.valuation.positions import Positions
from ...warehouse.version import Version
from ..addresses import segments_of, wanted_pairs
from ..replay import restore
from .policies import Labels, Policies, given_policies, read_policies
from .results import Valued

log = logging.getLogger("gradua")
_DEFAULTS = {
    "time_in_force": "every policy is valued at entry",
    "amount": "every policy has the contract's own amounts",
    "state": "every policy is in the state at entry",
}


@dataclass(frozen=True)
class Request:
    """What the user asks for, besides any file."""

    version: Version
    name: str
    given: Mapping[str, float | str] = field(default_factory=dict)
    """Role -> its value for every policy: age, state, amount, time_in_force, duration, ..."""
    segments: Sequence[str] = ()
    scenario: str = BASE
    exact: bool = False


def quote(request: Request) -> Valued:
    """One life, in each segment that the request allows."""
    contracts = _contracts(request)
    if "age" not in request.given:
        raise InputError("give --age, the exact age at entry, or a file of policies.")
    labels = segments_of(request.version, request.name, request.segments)
    contract = next(iter(contracts.items.values()))
    shown = {"age": 0.0, "state": contract.first_state, "time_in_force": 0.0} | dict(request.given)
    policies = given_policies(
        {"segment": labels} | {k: [v] * len(labels) for k, v in shown.items()}
    )
    return _valued(request, contracts, policies)


def value_file(request: Request, path: Path) -> Valued:
    """Every policy of a file, in order. Those that cannot be valued are among its `problems`."""
    contracts = _contracts(request)
    roles = _roles(next(iter(contracts.items.values())), contracts.by)
    policies = read_policies(path, roles, contracts.by)
    for key, value in wanted_pairs(request.segments).items():
        if key not in contracts.by:
            raise InputError(
                f"'{request.name}' is not split by '{key}'. {suggest(key, contracts.by)}"
            )
        policies.add(f"by:{key}", value)
    present = {*policies.numbers, *policies.labels, *request.given}
    needed = ["age", *(f"by:{key}" for key in contracts.by if "segment" not in present)]
    if missing := [role.removeprefix("by:") for role in needed if role not in present]:
        headings = ", ".join(policies.table.column_names)
        raise InputError(
            *(f"{path}: a column '{m}' is needed. It has: {headings}." for m in missing)
        )
    policies.notes.extend(
        f"There is no column '{role}', so {default}."
        for role, default in _DEFAULTS.items()
        if role not in present
    )
    return _valued(request, contracts, policies)


def _contracts(request: Request) -> Segmented[Contract]:
    version, name = request.version, request.name
    if version.section_of(name) != "contracts":
        known = [entry for entry, section in version.sections.items() if section == "contracts"]
        raise InputError(f"'{name}' is not a contract. {suggest('', known)}")
    contracts = restore(version, name)[1]
    if request.scenario == BASE:
        return contracts
    scenarios = next(iter(contracts.items.values())).scenarios
    if (scenario := scenarios.get(request.scenario)) is None:
        hint = suggest(request.scenario, [BASE, *scenarios])
        raise InputError(f"'{name}' has no scenario '{request.scenario}'. {hint}")
    return Segmented(name, {segment: c.under(scenario) for segment, c in contracts.items.items()})


def _roles(contract: Contract, by: Sequence[str]) -> list[str]:
    """What can describe a policy of this contract."""
    applies = {"duration": contract.timed_states, "year": contract.model.years, "segment": by}
    applies["term"] = not contract.for_life
    return ["age", "time_in_force", "amount", "state", *(r for r, used in applies.items() if used)]


def _valued(request: Request, contracts: Segmented[Contract], policies: Policies) -> Valued:
    first = next(iter(contracts.items.values()))
    for role, value in request.given.items():
        if role not in _roles(first, contracts.by):
            raise InputError(f"--{role} has no effect on '{request.name}'. Leave it out.")
        policies.add(role, value)
    stamp = {"study": request.version.study, "version": request.version.number}
    stamp |= {"contract": request.name} | (
        {} if request.scenario == BASE else {"scenario": request.scenario}
    )
    valued = Valued.blank(policies, stamp, figure_names(first))
    at = _positions(first, policies, valued)
    errors, amounts = [], policies.numbers.get("amount")
    for rows, contract in _groups(contracts, policies, valued):
        log.info("[valuing %s policies]", f"{len(rows):,}")
        found = appraise(
            contract, at[rows], None if amounts is None else amounts[rows], request.exact
        )
        for name, figure in found.figures.items():
            valued.figures[name][rows] = figure
        for where, cause in found.problems:
            valued.problems.add(rows[where], cause)
        errors += [] if found.interpolation_error is None else [found.interpolation_error]
    if errors:
        policies.notes.append(
            "There are many distinct cases, so values are interpolated between exact ones. In a "
            f"sample the largest error is {max(errors):.0e} of the largest value. See --exact."
        )
    return valued


def _positions(contract: Contract, policies: Policies, valued: Valued) -> Positions:
    numbers, problems, none = policies.numbers, valued.problems, np.zeros(len(policies))
    for role in (role for role in numbers if role != "duration"):
        problems.add(~np.isfinite(numbers[role]), f"the {role} is missing, or is not a number")
    for role, values in numbers.items():
        problems.add(values < 0, f"the {role} is negative")
    if "term" in numbers:
        problems.add(numbers["term"] <= SLACK, "the term is 0")
    named = policies.labels.get("state") or Labels([contract.first_state], none.astype(int))
    places = [contract.states.index(s) if s in contract.states else -1 for s in named.values]
    for code in np.flatnonzero(np.array(places) < 0):
        state = named.values[code]
        cause = "the state is missing" if state is None else f"there is no state '{state}'"
        problems.add(named.codes == code, f"{cause}. {suggest(state or '', contract.states)}")
    state, t, duration = np.array(places)[named.codes], numbers.get("time_in_force", none), none
    if contract.timed_states:
        timed = np.isin(contract.states, list(contract.timed_states))[state]
        at_entry = np.where(t == 0, contract.start_duration * (contract.start[state] > 0), np.nan)
        duration = numbers.get("duration", at_entry)
        duration = np.where(timed, np.where(np.isnan(duration), at_entry, duration), 0)
        cause = "the value depends on the years spent in the state so far. Give the duration"
        problems.add(~np.isfinite(duration), cause)
    return Positions(numbers["age"], t, state, duration)


def _groups(
    contracts: Segmented[Contract], policies: Policies, valued: Valued
) -> Iterator[tuple[Array, Contract]]:
    """The sound policies that share a segment, a year of entry and a term, with their contract."""
    labels = {role: own for role, own in policies.labels.items() if role != "state"}
    numbers = {key: policies.numbers[key] for key in ("year", "term") if key in policies.numbers}
    sound = valued.problems.cause < 0
    examples, kind = distinct_rows(
        sound, *(own.codes for own in labels.values()), *numbers.values()
    )
    order = np.argsort(kind.astype(np.min_scalar_type(len(examples))), kind="stable")
    for row, rows in zip(examples, np.split(order, np.cumsum(np.bincount(kind))[:-1]), strict=True):
        if not sound[row]:
            continue
        try:
            contract = contracts.at(_segment(contracts, labels, row))
            yield rows, _with(contract, {key: float(own[row]) for key, own in numbers.items()})
        except InputError as error:
            valued.problems.add(rows, error.faults[0])


def _segment(contracts: Segmented[Contract], labels: Mapping[str, Labels], row: int) -> Segment:
    values = {role: own.values[own.codes[row]] or "" for role, own in labels.items()}
    label = values.pop("segment", "")
    if len(contracts.by) == 1 and "=" not in label:
        segment = Segment.of({contracts.by[0]: label})
    else:
        segment = Segment.from_label(label)
    return segment.updated((role.removeprefix("by:"), value) for role, value in values.items())


def _with(contract: Contract, own: dict[str, float]) -> Contract:
    """The contract with a policy's own year of entry or term."""
    if not own:
        return contract
    contract = replace(contract, **own, until_age=None if "term" in own else contract.until_age)
    if faults := faults_in(contract):
        raise InputError(*faults)
    return contract
