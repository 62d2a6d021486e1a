"""Who is in a treaty's group: cohorts from the study or from a source, each on its contract."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...errors import InputError, locate_faults
from ...transforms.cells import Cells
from ...transforms.segments import Segment
from ...transforms.valuation.contract import Contract
from ...warehouse.rows import Rows
from ..job import Job
from .settings import MemberCohort, Members, list_stated_groups

_MOST_COUNT = 10_000_000
_COLUMNS = ("count", "amount")


@dataclass(frozen=True)
class Holders:
    """Members who hold the same contract, for the same amount, from the same age."""

    contract: Contract
    age: float
    count: int
    size: float
    """Their amounts, as a multiple of the contract's."""
    basis: str
    """Names the contract, its segment and the age: all that a valuation depends on."""
    label: str | None
    """None if they are the whole group."""

    def delay_entry(self, years: int) -> "Holders":
        """The same members, if they start this much later in calendar time."""
        year = self.contract.year
        return (
            self
            if year is None
            else replace(self, contract=replace(self.contract, year=year + years))
        )

    def locate_faults(self) -> AbstractContextManager[Any]:
        return locate_faults(self.basis) if self.label else nullcontext()


def list_groups(
    job: Job[Any], members: Members, segment: Segment, rows: Rows
) -> list[tuple[MemberCohort, ...]]:
    """The groups that `members` stands for. Only a list of sizes gives more than one."""
    if not isinstance(members, str):
        return list_stated_groups(members)
    source, contract = job.upstream[members], job.upstream[job.entry.contract]
    if absent := [key for key in contract.by if key not in source.by + tuple(dict(segment.pairs))]:
        raise InputError(
            f"members: '{contract.name}' is split by '{absent[0]}', so each member needs one. Add "
            f"that column to the `by` of '{members}'."
        )
    cohorts: list[MemberCohort] = []
    for own, cells in source.items.items():
        with locate_faults(f"members: '{members}'" + f", segment {own.label}" * bool(own.pairs)):
            cohorts += _read_cohorts(cells, own.only(contract.by))
        if unused := [f"'{name}'" for name in cells.measures if name not in _COLUMNS]:
            text = (
                f"Of '{members}', the treaty does not use {', '.join(unused)}. If that is each "
                'member\'s amount, name it with `columns = { amount = "..." }`.'
            )
            rows.note(segment, "caution:unused_member_column", text)
    if not cohorts:
        raise InputError(f"members: every count in '{members}' is 0. Give the group some members.")
    rows.note(segment, "assumption", f"Each age in '{members}' is taken as the exact age at entry.")
    return [tuple(cohorts)]


def _read_cohorts(cells: Cells, segment: Segment) -> Iterator[MemberCohort]:
    if cells.conventions.kind != "table" or "count" not in cells.measures:
        raise InputError(
            'a source of members needs kind = "table", and a column `count`. For a file with a row '
            'for each person, add sql = "select age, count(*) as count from raw group by all".'
        )
    if cells.year is not None or cells.duration_from is not None:
        raise InputError(
            "all members start their contracts at one date, so they have no year or duration. "
            "Leave that column out with `sql`, and give later members as `entrants`."
        )
    if not (cells.age_to - cells.age_from <= 1).all():
        raise InputError("its ages are in bands, or it has none. Give each row one age.")
    amounts = cells.measures.get("amount", np.full(len(cells.age_from), None))
    for age, count, amount in zip(cells.age_from, cells.measures["count"], amounts, strict=True):
        if not (0 <= count <= _MOST_COUNT and count % 1 == 0):
            cause = "blank" if np.isnan(count) else f"{count:g}"
            raise InputError(
                f"at age {age:g} the count is {cause}. Give a whole number, from 0 to "
                f"{_MOST_COUNT:,}."
            )
        if count and amount is not None and not amount > 0:
            cause = "blank" if np.isnan(amount) else f"{amount:g}"
            raise InputError(f"at age {age:g} the amount is {cause}. Give one above 0.")
        if count:
            yield MemberCohort(
                count=int(count), age=age, amount=amount, segment={**dict(segment.pairs)}
            )
