"""The `[sources]` section: counts and tables here, and the other kinds beside their settings."""

from typing import Any, ClassVar, Literal, Self

from pydantic import Field, PositiveFloat, model_validator

from ...study.entry import Entry, choose_kind
from . import census, records, survey
from .common import Aggregated

AXIS_ROLES = ("age", "age_from", "age_to", "duration", "duration_from", "duration_to", "year")


class CountsSource(Aggregated):
    """Events and exposure, by age and perhaps by duration and year."""

    ROLES: ClassVar = (*AXIS_ROLES, "exposure", "events")

    kind: Literal["counts"] = "counts"
    """The default kind."""
    unmatched: Literal["exclude", "zero"] | None = None
    """For two files: leave out cells that only one has, or give exposure alone zero events."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        self.refuse_unknown_roles(self.ROLES, "counts")
        if self.unmatched and not self.is_pair:
            raise ValueError("`unmatched` needs `path = { events = ..., exposure = ... }`")
        return self

    @property
    def is_pair(self) -> bool:
        """Whether events and exposure are in two files, to be joined on their keys."""
        named = isinstance(self.path, dict) and self.path.keys() == {"events", "exposure"}
        return named and self.sql is None


class TableSource(Aggregated):
    """Given rates, by age and perhaps by duration and year. `columns` may also rename a column."""

    kind: Literal["table"] = "table"
    """Each column of numbers becomes a name that formulas can use."""
    per: PositiveFloat | dict[str, PositiveFloat] = Field(1)
    """What the rates are given per, such as 1000; or a table of that, by column."""

    @model_validator(mode="after")
    def _has_no_exposure(self) -> Self:
        if self.exposure != "central":
            raise ValueError("`exposure` has no effect on a table of given rates. Remove it")
        return self


KINDS: dict[str, type[Entry]] = {
    "counts": CountsSource,
    "table": TableSource,
    **records.KINDS,
    **survey.KINDS,
    **census.KINDS,
}


def parse(raw: dict[str, Any]) -> Entry:
    return choose_kind(raw, KINDS, "counts").model_validate(raw)
