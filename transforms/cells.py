"""Aggregated data: what every source becomes, and all that later steps see of it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Literal

import numpy as np

from .arrays import Array

if TYPE_CHECKING:
    from .rates.rate import Rate

AgeBasis = Literal["last", "nearest", "next"]
AGE_SHIFT: dict[str, float] = {"last": 0.0, "nearest": -0.5, "next": -1.0}
"""What to add to a labelled age to get the exact age at which its cell starts."""

COORDINATES = ("age_from", "age_to", "duration_from", "duration_to", "year", "state")
NUMBER_PREFIX = "number:"
"""Starts the name of a measure that is no total, but a number which the cell's records share."""


@dataclass(frozen=True)
class Conventions:
    """How to read a source's cells."""

    kind: Literal["counts", "records", "survey", "table"] = "counts"
    age_basis: AgeBasis = "last"
    exposure: Literal["central", "initial"] = "central"
    age_is: Literal["attained", "entry"] | None = None
    """Set where the source itself says so, as a select table does."""
    duration_since: Literal["state", "issue"] | None = None
    duration_unit: str | None = None
    """The unit in which the study gives its bands of duration. The cells' own are in years."""
    longest_duration: float | None = None
    """For records in bands of duration: the whole years within which every one of them ends."""


UNSEEN = ""
"""The state at the end of an interval that the study's window cut short."""


@dataclass(frozen=True)
class VisitIntervals:
    """One segment's intervals from a visit to the next, counted, and linked to no person."""

    from_state: Array
    to_state: Array
    age: Array
    """The age last birthday at the start."""
    years: Array
    count: Array
    age_fraction: Array
    """The part of a year by which the whole source's intervals start after a birthday, on average,
    to the nearest quarter."""

    def __getitem__(self, chosen: Array) -> "VisitIntervals":
        return VisitIntervals(*(getattr(self, field.name)[chosen] for field in fields(self)))


CELL_SIZE = "(size)"
"""Stands in place of a state for a cell's total weight, as a share of its estimate."""


@dataclass(frozen=True)
class ShareCovariances:
    """One segment's design-based covariances of shares. Each pair is listed once, or else is 0."""

    year: Array
    age_a: Array
    """The cell's `age_from`."""
    state_a: Array
    age_b: Array
    state_b: Array
    value: Array


@dataclass(frozen=True, kw_only=True)
class Cells:
    """One segment of a source. All arrays have one element for each cell.

    Ages are as labelled, and `age_to` is left out of the cell: age 70 is (70, 71), "1-4" is
    (1, 5) and "85+" is (85, inf). Equal ends are a point at that exact age, which `age_basis` does
    not move. Durations are in years, and follow the same rule. A whole `year` names the calendar
    year that it starts; if any year is not whole, all are points. In a source that has no age,
    both ages are NaN.

    Measures, by kind of source:

    - counts and records: `exposure` in years, and `events`. Several decrements, or moves between
      states, add `events:<cause or state reached>`, and `state` is then the state left. Amounts add
      the same measures with the prefix `amount_`, and `amount_squared_exposure`. Initial exposure
      with several decrements adds `exposure:<cause>`.
    - survey: one cell for each age and `state`, zeros included. `count` is on the scale of the
      effective sample, so that the counts of one age may be treated as multinomial. Microdata add
      `respondents`, `weight`, `share` and its design-based `share_se`.
    - table: the file's own columns, NaN where it has no value.
    """

    conventions: Conventions
    age_from: Array
    age_to: Array
    duration_from: Array | None = None
    duration_to: Array | None = None
    year: Array | None = None
    state: Array | None = None
    measures: Mapping[str, Array]
    intervals: VisitIntervals | None = None
    """Where the records are visits."""
    covariances: ShareCovariances | None = None
    """Where a survey's microdata give its design."""
    inherited_rate: "Rate | None" = None
    """Where the table is another study's: the rate behind it, with its shape and uncertainty."""
    by_number: "Cells | None" = None
    """Where a glm reads numbers from the records: the same totals, split by those too, and perhaps
    on fewer axes. A further measure, such as `number:pension`, holds each number."""

    @classmethod
    def join(cls, parts: Sequence["Cells"]) -> "Cells":
        """Several segments' cells, one after another. Those at one place are not yet added up."""
        first = parts[0]
        places = {
            name: np.concatenate([getattr(part, name) for part in parts])
            for name in COORDINATES
            if getattr(first, name) is not None
        }
        measures = {m: np.concatenate([part.measures[m] for part in parts]) for m in first.measures}
        intervals = None
        if visits := [part.intervals for part in parts if part.intervals is not None]:
            names = (field.name for field in fields(VisitIntervals))
            intervals = VisitIntervals(*(np.hstack([getattr(v, n) for v in visits]) for n in names))
        split = [part.by_number for part in parts if part.by_number is not None]
        return cls(
            conventions=first.conventions,
            measures=measures,
            intervals=intervals,
            covariances=None,
            inherited_rate=None,
            by_number=cls.join(split) if split else None,
            **places,
        )

    @property
    def has_age(self) -> bool:
        return not np.isnan(self.age_from).all()

    def exact_ages(self) -> tuple[Array, Array]:
        """The exact ages at which each cell starts and ends."""
        shift = AGE_SHIFT[self.conventions.age_basis] * (self.age_to > self.age_from)
        return self.age_from + shift, self.age_to + shift
