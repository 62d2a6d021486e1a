"""A rate's job in one segment, and what a stored version keeps of its fits."""

import json
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic, Protocol, TypeVar

from ...errors import WarehouseError, locate_faults
from ...transforms.formulas import Formula, Use
from ...transforms.rates.rate import Rate
from ...transforms.segments import Segment
from ...warehouse.rows import Rows
from ..job import Job
from .settings import RateEntry


class _Storable(Protocol):
    def definition(self) -> dict[str, Any]: ...


E = TypeVar("E", bound=RateEntry, covariant=True)
S = TypeVar("S", bound=_Storable)


class StoredFits:
    """A job's rows of `fits` and `curves` in the version being replayed, by segment."""

    def __init__(self, job: Job[Any]) -> None:
        self._job = job

    @cached_property
    def curves(self) -> dict[tuple[str, str], str]:
        return {(r["segment"], r["part"]): r["definition"] for r in self._records("curves")}

    @cached_property
    def fits(self) -> dict[str, list[dict[str, Any]]]:
        found: dict[str, list[dict[str, Any]]] = {}
        for row in sorted(self._records("fits"), key=lambda row: row["candidate"]):
            found.setdefault(row["segment"], []).append(row)
        return found

    def _records(self, table: str) -> list[dict[str, Any]]:
        if self._job.replay is None:
            return []
        frame = getattr(self._job.replay, table)
        own = frame["name"] == self._job.name
        if (
            not self._job.entry.linked_keys()
        ):  # Otherwise fits and profiles have labels of their own.
            own &= frame["segment"].isin([segment.label for segment in self._job.segments])
        return frame.loc[own].to_dict("records")


@dataclass(frozen=True)
class SegmentRun(Generic[E]):
    job: Job[E]
    segment: Segment
    rows: Rows
    stored: StoredFits
    reads: Segment | None = None
    """For a profile: the segment of the other rates that it reads."""
    data_segment: Segment | None = None
    """For a profile: a segment of its source, whose conventions it follows."""

    @property
    def entry(self) -> E:
        return self.job.entry

    def get(self, name: str) -> Any:
        is_source = name == getattr(self.entry, "source", None)
        return self.job.get(name, (self.data_segment if is_source else self.reads) or self.segment)

    def get_rates(self, formula: Formula) -> dict[Use, Rate]:
        return self.job.rates_in(formula, self.reads or self.segment)

    def locate_faults(self) -> AbstractContextManager[None]:
        return (
            locate_faults(f"segment {self.segment.label}") if self.segment.pairs else nullcontext()
        )

    def add(self, table: str, **columns: Any) -> None:
        self.rows.add(table, self.segment, **columns)

    def note(self, kind: str, text: str) -> None:
        self.rows.note(self.segment, kind, text)

    def seed(self, part: str, segment: Segment | None = None) -> str | None:
        """Names the draws of one curve. A restored curve has none."""
        own = self.job.name_draws(self.segment if segment is None else segment)
        return None if self.job.values_only else f"{own}/{part}"

    def store_or_restore(self, part: str, make: Callable[[], S], restore: Callable[[Any], S]) -> S:
        """Make a fitted thing and store it in `curves`; or, to value a version, restore it."""
        if not self.job.values_only:
            made = make()
            self.add("curves", part=part, definition=json.dumps(made.definition()))
            return made
        if (text := self.stored.curves.get((self.segment.label, part))) is None:
            raise WarehouseError(f"the version holds no {part} for '{self.job.name}'. Build again.")
        return restore(json.loads(text))
