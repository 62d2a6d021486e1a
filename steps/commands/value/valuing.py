"""A quote, or a file of policies, from the request to its figures."""

import logging
from collections.abc import Sequence

import numpy as np

from ....errors import InputError, suggest
from ....transforms.valuation.portfolio import appraise, figure_names
from ...addresses import segments_of, wanted_pairs
from .groups import groups
from .headings import ATTAINED_AGE, BY
from .placing import positions
from .policies import Policies, PolicyFile
from .problems import Problems
from .request import Request
from .results import Valued

log = logging.getLogger("gradua")
_DEFAULTS = {
    "time_in_force": "is valued at entry",
    "amount": "has the contract's own amounts",
    "state": "is in the state at entry",
    "year": "entered in the contract's own year",
    "term": "runs to the contract's own end",
}


def quote(request: Request) -> Valued:
    """One life, in each segment that the request allows."""
    shown = {"age": 0.0, "state": request.contract.first_state, "time_in_force": 0.0}
    if "age" not in request.given:
        raise InputError("give --age, the exact age at entry, or a file of policies.")
    segments = segments_of(request.version, request.name, request.segments)
    policies = Policies.given(segments, shown | dict(request.given))
    _add_options(request, policies)
    return _valued(request, policies)


def value_file(request: Request, file: PolicyFile) -> Valued:
    """Every policy of a file, in order. Those that cannot be valued are among its `problems`."""
    by = request.contracts.by
    policies = file.read(request.roles, by)
    if not len(policies):
        raise InputError(f"{file.path}: it has headings but no policies. Supply them.")
    if ATTAINED_AGE in policies and "age" in request.given:
        raise InputError("the file gives each policy's age. Leave out --age.")
    for key, value in wanted_pairs(request.segments).items():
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
    return _valued(request, policies)


def _require_columns(by: Sequence[str], policies: Policies, file: PolicyFile) -> None:
    missing = [key for key in by if BY + key not in policies and "segment" not in policies]
    if "age" not in policies and ATTAINED_AGE not in policies:
        missing.insert(0, "age")
    if missing:
        has = ", ".join(policies.table.column_names)
        raise InputError(
            *(f"{file.path}: a column '{m}' is needed. It has: {has}." for m in missing)
        )


def _add_options(request: Request, policies: Policies) -> None:
    for role, value in request.given.items():
        if role not in request.roles:
            raise InputError(f"--{role} has no effect on '{request.name}'. Leave it out.")
        policies.add(role, value)


def _valued(request: Request, policies: Policies) -> Valued:
    figures = {name: np.full(len(policies), np.nan) for name in figure_names(request.contract)}
    problems, errors, cautions = Problems(np.full(len(policies), -1)), [], {}
    at, amounts = positions(request.contract, policies, problems), policies.numbers.get("amount")
    for rows, contract in groups(request.contracts, policies, problems):
        log.info("[valuing %s policies]", f"{len(rows):,}")
        own_amounts = None if amounts is None else amounts[rows]
        found = appraise(contract, at[rows], own_amounts, request.exact)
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
    return Valued(policies, request.stamp, figures, problems)
