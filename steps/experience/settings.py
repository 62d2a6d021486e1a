"""The `[experience.NAME]` section."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from ...errors import suggest
from ...ingest.settings.common import Texts
from ...study.entry import Entry, Reference, ResultEntry, list_formula_references
from ...transforms.credibility import FULL_CREDIBILITY_EVENTS
from ...transforms.formulas import Formula
from ...transforms.settings import Grid

AXIS_OF = {"age": "age", "duration": "duration", "policy_year": "duration", "year": "year"}
"""The dimensions that are no `by` column, each with the axis of the cells that gives it."""


def _name_lone_basis(given: Any) -> Any:
    return given if isinstance(given, dict) else {str(given): given}


class ExperienceEntry(ResultEntry):
    """Actual events against those that given rates expect. Nothing is fitted."""

    source: str
    """A source of counts, records or a census."""
    event: Texts = ()
    """The cause or causes that count. By default, all."""
    state: Texts = ()
    """The states whose lives are exposed, if the source has states."""
    expected: Annotated[
        dict[str, Formula],
        BeforeValidator(_name_lone_basis, json_schema_input_type=dict[str, Formula] | Formula),
    ] = Field(default_factory=dict)
    """Each basis, as a formula for mu: `{ pricing = "iam", reserving = "0.9 * iam" }`."""
    views: tuple[Texts, ...] | None = Field(None, min_length=1)
    """Lists of `by` columns, `age`, `duration`, `policy_year` or `year`; `[]` is the total. By
    default, the total and each dimension alone."""
    groups: dict[str, Grid] = Field(default_factory=dict)
    """The start of each group of an axis: `{ policy_year = [1, 6, 11] }`. The last is open."""
    level: float = Field(0.95, gt=0, lt=1)
    """The confidence of the limits."""
    credibility: Literal["limited_fluctuation", "buhlmann_straub"] = "limited_fluctuation"
    """Bühlmann-Straub takes calendar years as its periods."""
    full_credibility_events: float = Field(FULL_CREDIBILITY_EVENTS, gt=0)
    """The events that deserve full weight, under limited fluctuation."""
    variance_factor: float = Field(1.0, ge=1)
    """The variance of the events as a multiple of the Poisson or binomial, as where a life has
    several policies. It widens the limits, and enters the tests and limited fluctuation."""
    age_is: Literal["attained", "entry"] | None = None
    """What the source's ages are, if it has durations and does not say."""

    @model_validator(mode="after")
    def _check_views(self) -> Self:
        for name in self.groups.keys() - AXIS_OF.keys():
            raise ValueError(
                f"groups: '{name}' is not an axis. {suggest(name, AXIS_OF)} To group a column of "
                "records, give its source `bands`"
            )
        views = self.views or ()
        if any(len(set(view)) < len(view) for view in views):
            raise ValueError("views: a view names one dimension twice. Remove one")
        if len({frozenset(view) for view in views}) < len(views):
            raise ValueError("views: two views have the same dimensions. Remove one")
        for name in self.groups if views else ():
            if not any(name in view for view in views):
                raise ValueError(f"groups: no view has '{name}'. Add one, or remove the group")
        return self

    @property
    def over(self) -> set[str]:
        """The axes by which a source of records must be split."""
        named = {name for view in self.views or () for name in view} | self.groups.keys()
        return {AXIS_OF[name] for name in named & AXIS_OF.keys()}

    def references(self) -> Iterator[Reference]:
        yield Reference("source", self.source, "sources")
        for basis, formula in self.expected.items():
            for reference in list_formula_references(f"expected.{basis}", formula):
                yield replace(reference, splits=False)

    def pools_segments(self) -> bool:
        return True


KINDS: dict[str, type[Entry]] = {"experience": ExperienceEntry}


def parse(raw: dict[str, Any]) -> Entry:
    return ExperienceEntry.model_validate(raw)
