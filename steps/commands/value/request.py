"""What the user asks to be valued, besides any file."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial

from ....errors import InputError, suggest
from ....transforms.segments import Segmented
from ....transforms.valuation.contract import Contract
from ....warehouse.reading import Warehouse, load_table
from ....warehouse.version import Version
from ...contracts.benefit_settings import BASE
from ...replay import restore


@dataclass(frozen=True)
class Request:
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
        contracts = self._restored()
        if self.scenario == BASE:
            return contracts
        scenarios = next(iter(contracts.items.values())).scenarios
        if (scenario := scenarios.get(self.scenario)) is None:
            hint = suggest(self.scenario, [BASE, *scenarios])
            raise InputError(f"'{self.name}' has no scenario '{self.scenario}'. {hint}")
        stressed = {segment: own.under(scenario) for segment, own in contracts.items.items()}
        return Segmented(self.name, stressed)

    def _restored(self) -> Segmented[Contract]:
        if self.version.section_of(self.name) != "contracts":
            sections = self.version.sections
            known = [entry for entry, section in sections.items() if section == "contracts"]
            raise InputError(f"'{self.name}' is not a contract. {suggest(self.name, known)}")
        # Connecting takes longer than reading a table, so one connection serves them all.
        with self.warehouse.connect() as connection:
            record = dict(self.version.record)
            return restore(Version(record, partial(load_table, connection, record)), self.name)[1]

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
