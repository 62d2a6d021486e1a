"""A quote, or a file of policies, from the request to its figures."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from numbers import Real

import numpy as np

from ....errors import InputError, suggest
from ....transforms.segments import Segmented
from ....transforms.valuation.contract import Contract
from ....transforms.valuation.portfolio import list_figure_names, value_portfolio
from ....warehouse.reading import Warehouse, load_table
from ....warehouse.version import Version
from ...addresses import parse_segment_filters, select_segments
from ...contracts.general_form import BASE
from ...replay import restore
from .policy_file import ATTAINED_AGE, BY, Policies, PolicyFile
from .policy_terms import PolicyProblems, group_by_contract, locate_policies
from .results import ValuedPolicies

log = logging.getLogger("gradua")
_DEFAULTS = {
    "time_in_force": "is valued at entry",
    "amount": "has the contract's own amounts",
    "state": "is in the state at entry",
    "year": "entered in the contract's own year",
    "term": "runs to the contract's own end",
}


@dataclass(frozen=True)
class ValuationRequest:
    warehouse: Warehouse
    version: Version
    name: str
    given: Mapping[str, float | str] = field(default_factory=dict)
    """Role -> its value for every policy: age, state, amount, time_in_force, duration, ..."""
    segments: Sequence[str] = ()
    scenario: str = BASE
    exact: bool = False

    @cached_property
    def contracts(self) -> Segmented[Contract]:
        """The contract in each segment, under the scenario."""
        contracts = self._restore_contracts()
        if self.scenario == BASE:
            return contracts
        scenarios = next(iter(contracts.items.values())).scenarios
        if (scenario := scenarios.get(self.scenario)) is None:
            hint = suggest(self.scenario, [BASE, *scenarios])
            raise InputError(f"'{self.name}' has no scenario '{self.scenario}'. {hint}")
        if scenario.percentile is not None:
            raise InputError(
                f"the scenario '{self.scenario}' is a percentile for the contract's own entry "
                "ages. To value other lives under such a stress, put the `percentile` in the "
                "rate's `improvement`, which gives a stressed table."
            )
        stressed = {segment: own.under(scenario) for segment, own in contracts.items.items()}
        return Segmented(self.name, stressed)

    def _restore_contracts(self) -> Segmented[Contract]:
        if self.version.section_of(self.name) != "contracts":
            sections = self.version.sections
            known = [entry for entry, section in sections.items() if section == "contracts"]
            raise InputError(f"'{self.name}' is not a contract. {suggest(self.name, known)}")
        # Connecting takes longer than reading a table, so one connection serves them all.
        with self.warehouse.connect() as connection:
            record = dict(self.version.record)
            load = partial(load_table, connection, record)
            return restore(Version(record, load, self.warehouse.version), self.name)[1]

    @property
    def contract(self) -> Contract:
        """Any one segment's, for the terms that all share."""
        return next(iter(self.contracts.items.values()))

    @property
    def roles(self) -> list[str]:
        """What can describe a policy of this contract, besides its `by` columns."""
        optional = {
            "duration": self.contract.timed_states,
            "year": self.contract.model.years,
            "term": not self.contract.for_life,
            "segment": self.contracts.by,
        }
        return ["age", "time_in_force", "amount", "state", *(r for r in optional if optional[r])]

    @property
    def stamp(self) -> dict[str, str | int | None]:
        """What goes on every row of the results."""
        stamp = {"study": self.version.study, "version": self.version.number, "contract": self.name}
        return stamp | ({} if self.scenario == BASE else {"scenario": self.scenario})


def describe_life(options: Mapping[str, object]) -> dict[str, float | str]:
    """The options that were given, as a request's `given`."""
    given: dict[str, float | str] = {}
    for role, value in options.items():
        if value is None:
            continue
        if role != "state" and not isinstance(value, Real):
            raise InputError(f"{role}: give one number. For several lives, give a frame of them.")
        given[role] = float(value) if role != "state" and isinstance(value, Real) else str(value)
    return given


def value_request(request: ValuationRequest, file: PolicyFile | None) -> ValuedPolicies:
    """What the command and the reader's `value` both do: value a file, or else quote one life."""
    return _quote_life(request) if file is None else _value_file(request, file)


def _quote_life(request: ValuationRequest) -> ValuedPolicies:
    """One life, in each segment that the request allows."""
    shown = {"age": 0.0, "state": request.contract.first_state, "time_in_force": 0.0}
    if "age" not in request.given:
        raise InputError("give --age, the exact age at entry, or a file of policies.")
    segments = select_segments(request.version, request.name, request.segments)
    policies = Policies.for_one_life(segments, shown | dict(request.given))
    _add_options(request, policies)
    return _value_policies(request, policies)


def _value_file(request: ValuationRequest, file: PolicyFile) -> ValuedPolicies:
    """Every policy of a file, in order. Those that cannot be valued are among its `problems`."""
    by = request.contracts.by
    policies = file.read(request.roles, by)
    if not len(policies):
        raise InputError(f"{file.label}: it has headings but no policies. Supply them.")
    if ATTAINED_AGE in policies and "age" in request.given:
        raise InputError("the file gives each policy's age. Leave out --age.")
    for key, value in parse_segment_filters(request.segments).items():
        if key not in by:
            raise InputError(f"'{request.name}' is not split by '{key}'. {suggest(key, by)}")
        policies.add(BY + key, value)
    _add_options(request, policies)
    _require_columns(by, policies, file)
    policies.notes.extend(
        f"There is no column '{role}', so every policy {default}."
        for role, default in _DEFAULTS.items()
        if role in request.roles and role not in policies
    )
    return _value_policies(request, policies)


def _require_columns(by: Sequence[str], policies: Policies, file: PolicyFile) -> None:
    missing = [key for key in by if BY + key not in policies and "segment" not in policies]
    if "age" not in policies and ATTAINED_AGE not in policies:
        missing.insert(0, "age")
    if missing:
        has = ", ".join(policies.table.column_names)
        raise InputError(
            *(f"{file.label}: a column '{m}' is needed. It has: {has}." for m in missing)
        )


def _add_options(request: ValuationRequest, policies: Policies) -> None:
    for role, value in request.given.items():
        if role not in request.roles:
            raise InputError(f"--{role} has no effect on '{request.name}'. Leave it out.")
        policies.add(role, value)


def _value_policies(request: ValuationRequest, policies: Policies) -> ValuedPolicies:
    figures = {name: np.full(len(policies), np.nan) for name in list_figure_names(request.contract)}
    problems, errors, cautions = PolicyProblems(np.full(len(policies), -1)), [], {}
    at, amounts = (
        locate_policies(request.contract, policies, problems),
        policies.numbers.get("amount"),
    )
    for rows, contract in group_by_contract(request.contracts, policies, problems):
        log.info("[valuing %s policies]", f"{len(rows):,}")
        own_amounts = None if amounts is None else amounts[rows]
        found = value_portfolio(contract, at[rows], own_amounts, request.exact)
        for name, figure in found.figures.items():
            figures[name][rows] = figure
        for where, cause in found.problems:
            problems.add(rows[where], cause)
        if found.interpolation_error is not None:
            errors.append(found.interpolation_error)
        cautions |= dict.fromkeys(found.cautions)
    policies.notes.extend(f"Caution: {caution}." for caution in cautions)
    if errors:
        policies.notes.append(
            "There are many distinct cases, so values are interpolated between exact ones. In a "
            f"sample the largest error is {max(errors):.0e} of the largest value. See --exact."
        )
    return ValuedPolicies(policies, request.stamp, figures, problems)
