"""What every kind of model entry has in common."""

from typing import Annotated, Literal, Self

from pydantic import Field, StringConstraints, field_validator, model_validator

from ..transforms.formulas import Formula
from ..transforms.settings import Grid, Settings
from .entry import Entry

StateName = Annotated[str, StringConstraints(min_length=1)]


class Projection(Settings):
    """A population carried forward a year at a time, by age and state."""

    years: int = Field(ge=1, le=200)
    """How many years to project."""
    first_year: int | None = None
    """The calendar year of the opening population. Default: the model's first, if it has years."""
    source: str | None = None
    """A `table` source, whose columns the formulas below may name."""
    population: dict[StateName, Formula | dict[int, float]] = Field(default_factory=dict)
    """State -> opening lives at each whole age: a table of age -> lives, or a formula in `age`."""
    entrants: dict[StateName, Formula | dict[int, float]] = Field(default_factory=dict)
    """State -> lives joining at the end of each year, likewise. A formula may use `t` and `year`."""

    @model_validator(mode="after")
    def _has_lives(self) -> Self:
        if not self.population and not self.entrants:
            raise ValueError("there is nobody to project. Give `population`, `entrants` or both")
        return self


class ModelEntry(Entry):
    """A multi-state model."""

    ages: Grid | None = None
    """The ages published. Default: all that the rates share, or 0-120 if none sets a limit."""
    years: Grid | None = None
    """The calendar years published, if a rate depends on them. Default: all that the rates share."""
    draws: int = Field(default=200, ge=0, le=10_000)
    """Draws of the fitted curves behind each 95% band. 0 leaves the bands out."""
    projection: Projection | None = None
    """A population to project, stored in `projections`."""

    @field_validator("draws")
    @classmethod
    def _enough_draws(cls, draws: int) -> int:
        if 0 < draws < 40:
            raise ValueError("a 95% band needs at least 40 draws. Give more, or 0 for no bands")
        return draws


class ChainEntry(ModelEntry):
    """A model that moves a year at a time."""

    fractional: Literal["constant_force", "udd"] | None = None
    """When in the year a move happens. Payments and entry within the year need it."""
