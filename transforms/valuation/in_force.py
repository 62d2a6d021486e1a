"""Exact present values of many policies in force, solved in batches."""

from collections.abc import Iterator
from dataclasses import dataclass, fields

import numpy as np

from ...errors import InputError
from ..arrays import Array
from ..multistate.annual import AnnualModel
from ..multistate.distinct import find_distinct_rows
from .contract import Contract
from .premiums import PresentValues
from .solution import ReservePoints
from .solver import solve_contract

AT_ENTRY = -1
"""Stands for the state of the contract's own entrants, who set its premium."""
PolicyFaults = list[tuple[Array, str]]
"""The positions of the cases that cannot be valued, by cause."""
_MOST_STEPS = 60_000
_MOST_CASES = 100_000
_SAMPLE = 10_000
_MOST_SPELLS = 2_000
_MOST_SPELL_TIMES = 120


@dataclass(frozen=True)
class PolicyPositions:
    """Where policies stand. States are positions among the contract's."""

    entry_age: Array
    t: Array
    state: Array
    duration: Array

    def __len__(self) -> int:
        return len(self.t)

    def __getitem__(self, index: Array) -> "PolicyPositions":
        return PolicyPositions(*(column[index] for column in vars(self).values()))

    def after_entries(self, entry_ages: Array) -> "PolicyPositions":
        """An entry at each of these ages, and then these positions."""
        none = np.zeros(len(entry_ages))
        entries = (entry_ages, none, np.full(len(none), AT_ENTRY), none)
        return PolicyPositions(*map(np.append, entries, vars(self).values()))

    def distinct(self) -> tuple["PolicyPositions", Array]:
        """Each position once, and where the originals are among them.

        If a sample of many positions shows hardly a repeat, looking for the rest would not pay.
        """
        if len(self) > _MOST_CASES:
            sample = self[np.arange(0, len(self), len(self) // _SAMPLE)]
            if len(find_distinct_rows(*vars(sample).values())[0]) > 0.999 * len(sample):
                return self, np.arange(len(self))
        first, source = find_distinct_rows(*vars(self).values())
        return self[first], source


def value_exactly(contract: Contract, at: PolicyPositions) -> tuple[Array, PolicyFaults]:
    """The fields of `PresentValues` as rows, with a column for each position; NaN if refused."""
    table, problems = np.full((len(fields(PresentValues)), len(at)), np.nan), []
    waiting = list(_split_into_batches(contract, at))
    while waiting:
        batch = waiting.pop()
        try:
            table[:, batch] = _solve_batch(contract, at[batch])
        except InputError as error:
            ages = np.unique(at.entry_age[batch])
            if len(ages) == 1:
                problems.append((batch, error.faults[0].removesuffix(".")))
            else:
                younger = at.entry_age[batch] < ages[len(ages) // 2]
                waiting += [batch[younger], batch[~younger]]
    return table, problems


def is_on_step(contract: Contract, at: PolicyPositions) -> Array:
    on_step = contract.model.is_on_step
    return on_step(at.entry_age) & on_step(at.t) & on_step(at.duration)


def _split_into_batches(contract: Contract, at: PolicyPositions) -> Iterator[Array]:
    """Entry ages with the same fraction share their steps, so they are kept together."""
    apart = is_on_step(contract, at) & isinstance(contract.model, AnnualModel)
    order = np.lexsort((at.t, at.entry_age, (at.entry_age % 1).round(9), apart))
    for part in (order[~apart[order]], order[apart[order]]):
        new_age = np.diff(at.entry_age[part], prepend=-1) != 0
        if contract.timed_states:
            new_time = np.diff(at.t[part], prepend=-1) != 0
            work = np.cumsum(new_time / _MOST_SPELL_TIMES + 1 / _MOST_SPELLS)
            since_new_age = work - np.maximum.accumulate(np.where(new_age, work, 0))
            cuts = new_age | (np.diff(since_new_age // 1, prepend=0) > 0)
        else:
            steps = contract.terms(at.entry_age[part]) * contract.dates_a_year * new_age
            cuts = np.diff(np.cumsum(steps / _MOST_STEPS + 1 / _MOST_CASES) // 1, prepend=0) > 0
        yield from (batch for batch in np.split(part, np.flatnonzero(cuts)) if len(batch))


def _solve_batch(contract: Contract, at: PolicyPositions) -> Array:
    ages, life = np.unique(at.entry_age, return_inverse=True)
    later = at.state != AT_ENTRY
    cases = ReservePoints(life, at.t, at.state, at.duration)[later]
    solution = solve_contract(contract, ages, cases)
    values = solution.at_entry()[life]
    values[later] = solution.values(cases)
    return np.stack(list(vars(PresentValues.of(contract, values, at.entry_age, at.t)).values()))
