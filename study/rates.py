"""The `[rates.NAME]` section: rates that are given, and rates that are fitted."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PlainSerializer, PlainValidator, WithJsonSchema, model_validator

from ..transforms.formulas import Formula
from ..transforms.rates.step_table import AgeTable
from ..transforms.settings import Grid
from .entry import Entry, Reference, formula_references


def _given(value: Any) -> Formula | AgeTable:
    if isinstance(value, AgeTable):
        return value
    return AgeTable.parse(value) if isinstance(value, dict) else Formula._from_setting(value)


Given = Annotated[
    Formula | AgeTable,
    PlainValidator(_given),
    PlainSerializer(lambda given: given.text if isinstance(given, Formula) else dict(given.values)),
    WithJsonSchema({"title": "formula or table", "type": ["string", "number", "object"]}),
]


class RateEntry(Entry):
    """What fitted and given rates share."""

    ages: Grid | None = None
    """The ages published. By default, all that the data or the formula's parts cover."""
    durations: Grid | None = None
    """The durations published, in years."""
    years: Grid | None = None
    """The calendar years published."""
    age_is: Literal["attained", "entry"] | None = None
    """For a rate with duration: whether `age` runs on (the default) or is the age at entry."""
    duration_since: Literal["state", "issue"] | None = None
    """For a rate with duration: whether it restarts in each state (the default) or never."""
    life_table: bool = False
    """Also publish a life table."""
    max_change: Annotated[float, Field(ge=0)] | None = None
    """Hold the build if q moves by more than this share, in any cell of the current version."""

    @property
    def grids(self) -> dict[str, tuple[float, ...]]:
        """The grids that the entry states, by axis."""
        stated = {"age": self.ages, "duration": self.durations, "year": self.years}
        return {axis: grid for axis, grid in stated.items() if grid is not None}


class GivenEntry(RateEntry):
    """A rate given as a number, a table by age, or a formula."""

    mu: Given | None = None
    """The intensity a year, at exact age."""
    q: Given | None = None
    """The probability within a year, from each whole age."""
    source: str | None = None
    """A source of kind `table`, whose columns the formula may name."""
    fractional: Literal["constant_force", "udd"] = "constant_force"
    """How q is spread over its year: at constant intensity, or with events uniform in time."""

    @model_validator(mode="after")
    def _one_scale(self) -> Self:
        if (self.mu is None) == (self.q is None):
            raise ValueError("give either `mu` or `q`, and not both")
        if self.mu is not None and self.fractional == "udd":
            raise ValueError("`fractional` spreads q over its year. Give `q`, or remove the key")
        if self.source is not None and isinstance(self.given, AgeTable):
            raise ValueError("a table written in the study uses no `source`. Remove one of them")
        return self

    @property
    def scale(self) -> Literal["mu", "q"]:
        return "q" if self.mu is None else "mu"

    @property
    def given(self) -> Formula | AgeTable:
        return getattr(self, self.scale)

    def references(self) -> Iterator[Reference]:
        if self.source is not None:
            yield Reference("source", self.source, "sources")
        if isinstance(self.given, Formula):
            yield from formula_references(self.scale, self.given, self.source is not None)


KINDS: dict[str, type[Entry]] = {"given": GivenEntry}


def parse(raw: dict[str, Any]) -> Entry:
    return GivenEntry.model_validate(raw)
