"""Sorting policies by the contract that values them."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from ....errors import InputError
from ....transforms.arrays import Array
from ....transforms.multistate.distinct import distinct_rows
from ....transforms.segments import Segment, Segmented
from ....transforms.valuation.checks import faults_in
from ....transforms.valuation.contract import Contract
from .headings import BY
from .policies import Labels, Policies
from .problems import Problems


def groups(
    contracts: Segmented[Contract], policies: Policies, problems: Problems
) -> Iterator[tuple[Array, Contract]]:
    """The sound policies that share a segment, a year of entry and a term, with their contract."""
    labels = {role: own for role, own in policies.labels.items() if role != "state"}
    numbers = {key: policies.numbers[key] for key in ("year", "term") if key in policies}
    sound = problems.cause < 0
    examples, kind = distinct_rows(
        sound, *(own.codes for own in labels.values()), *numbers.values()
    )
    order = np.argsort(kind.astype(np.min_scalar_type(len(examples))), kind="stable")
    for row, rows in zip(examples, np.split(order, np.cumsum(np.bincount(kind))[:-1]), strict=True):
        if not sound[row]:
            continue
        try:
            contract = contracts.at(_segment(contracts.by, labels, row))
            yield rows, _with(contract, {key: float(own[row]) for key, own in numbers.items()})
        except InputError as error:
            problems.add(rows, error.faults[0])


def _segment(by: tuple[str, ...], labels: Mapping[str, Labels], row: int) -> Segment:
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
    return segment.updated(values.items())


def _with(contract: Contract, own: dict[str, float]) -> Contract:
    """The contract with a policy's own year of entry or term."""
    if not own:
        return contract
    contract = replace(contract, **own, until_age=None if "term" in own else contract.until_age)
    if faults := faults_in(contract):
        raise InputError(*faults)
    return contract
