"""Sources of kind `census`: head counts at dates, and the events between them."""

from typing import ClassVar, Literal, Self

from pydantic import Field, model_validator

from ...study.entry import Entry
from .common import Aggregated


class CensusSource(Aggregated):
    """Head counts by age at two dates or more, which give exposure by the trapezium rule."""

    ROLES: ClassVar = ("age", "age_from", "age_to", "date", "year", "population", "events")

    kind: Literal["census"] = "census"
    """`path` is one file with both columns, or `{ population = ..., events = ... }`."""
    census_point: float | None = Field(None, ge=0, le=1)
    """When in its year a count was taken, if it has a year and no date: 0 is 1 January, 0.5
    mid-year and 1 is 31 December."""
    unmatched: Literal["exclude", "zero"] | None = None
    """For an age missing from a census or from the events: leave its cells out, or take zero."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        self.refuse_unknown_roles(self.ROLES, "a census")
        names = set(self.path) if isinstance(self.path, dict) and self.sql is None else set()
        if len(names) > 1 and names != {"population", "events"}:
            raise ValueError("path: name the two files `population` and `events`, or use `sql`")
        if self.exposure != "central" or self.first_duration:
            raise ValueError("a census has no `exposure` or `first_duration`. Remove it")
        return self


KINDS: dict[str, type[Entry]] = {"census": CensusSource}
