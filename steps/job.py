"""The contract between the runner and a step.

A section's step is a function `run(job) -> Outcome`. It may run in another process, so a job and
an outcome hold plain, picklable data, and a step touches no file.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

import pandas as pd

from ..errors import Faults, locate_faults
from ..study.entry import Entry
from ..transforms.formulas import Formula, Use
from ..transforms.rates.rate import Rate
from ..transforms.segments import Segment, Segmented
from ..warehouse.rows import Rows

E = TypeVar("E", bound=Entry, covariant=True)


@dataclass(frozen=True)
class Replay:
    """What a stored version holds of one entry's fits."""

    fits: pd.DataFrame
    """Its rows of `fits`. To verify, a step fits again with these resolved settings."""
    curves: pd.DataFrame
    """Its rows of `curves`. To value, a step restores these and fits nothing."""
    refit: bool
    seed_prefix: str = ""
    """Keeps the draws of another study's entries apart from those of their namesakes here."""


@dataclass(frozen=True)
class Outcome:
    """What a step gives: a value in each segment for later steps, and rows for the warehouse."""

    values: Mapping[Segment, Any]
    frames: dict[str, pd.DataFrame] = field(default_factory=dict)


@dataclass(frozen=True)
class Job(Generic[E]):
    """One entry, in a batch of its segments."""

    name: str
    entry: E
    segments: tuple[Segment, ...]
    upstream: Mapping[str, Segmented[Any]]
    """The values of the entries that it refers to: `Cells`, `Rate`, a prevalence, a model, ..."""
    replay: Replay | None = None

    @property
    def values_only(self) -> bool:
        """Whether the rows will be thrown away, so that a step may skip them."""
        return self.replay is not None and not self.replay.refit

    def name_draws(self, segment: Segment) -> str:
        """The seed of the entry's draws in one segment."""
        return f"{self.replay.seed_prefix if self.replay else ''}{self.name}/{segment.label}"

    def get(self, name: str, segment: Segment) -> Any:
        return self.upstream[name].at(segment)

    def rates_in(self, formula: Formula, segment: Segment) -> dict[Use, Rate]:
        """The rates that a formula names, each in the segment that the mention asks for."""
        found = {
            use: self.get(use.name, segment.override(use.segment))
            for use in formula.uses
            if use.name in self.upstream
        }
        return {use: value for use, value in found.items() if isinstance(value, Rate)}

    def each_segment(self, work: Callable[[Segment, Rows], Any]) -> Outcome:
        """Run `work`, which adds a segment's rows and returns its value. Faults come together."""
        rows, values, faults = Rows(self.name), {}, Faults()
        for segment in self.segments:
            with faults.gather():
                if segment.pairs:
                    with locate_faults(f"segment {segment.label}"):
                        values[segment] = work(segment, rows)
                else:
                    values[segment] = work(segment, rows)
        faults.raise_any()
        return Outcome(values, rows.frames())


@dataclass(frozen=True)
class Place:
    """Where in an entry's table the number to be explained is."""

    age: float | None = None
    duration: float | None = None
    year: float | None = None
    from_state: str | None = None
    to_state: str | None = None
