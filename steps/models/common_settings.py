"""What every kind of model entry has in common."""

from collections.abc import Iterator
from typing import Annotated, Self

from pydantic import BeforeValidator, Field, StringConstraints, field_validator, model_validator

from ...study.entry import Reference, ResultEntry
from ...transforms.rates.given import Fractional
from ...transforms.settings import Grid, Settings
from ..rates.settings import Given


def _spell_number(state: object) -> object:
    """Data may code their states as whole numbers."""
    return str(state) if type(state) is int else state


StateName = Annotated[str, StringConstraints(min_length=1), BeforeValidator(_spell_number)]


class Projection(Settings):
    """A population carried forward a year at a time, by age and state."""

    years: int = Field(ge=1, le=200)
    """How many years to project."""
    first_year: int | None = None
    """The calendar year of the opening population. Default: the model's first, if it has years."""
    source: str | None = None
    """A `table` source, whose columns the formulas below may name."""
    population: dict[StateName, Given] = Field(default_factory=dict)
    """State -> opening lives at each whole age: a table of age -> lives, or a formula in `age`."""
    entrants: dict[StateName, Given] = Field(default_factory=dict)
    """State -> lives joining at each year's end, likewise. A formula may use `t` and `year` too."""

    @model_validator(mode="after")
    def _has_lives(self) -> Self:
        if not self.population and not self.entrants:
            raise ValueError("there is nobody to project. Give `population`, `entrants` or both")
        return self


class ModelEntry(ResultEntry):
    """A multi-state model."""

    ages: Grid | None = None
    """The ages published. Default: all that the rates share, or 0-120 if none sets a limit."""
    years: Grid | None = None
    """The calendar years published, if a rate depends on them. Default: all that they share."""
    to_ages: Grid | None = None
    """Further ages at which expectancies stop counting, such as 65. The model's end is one."""
    periods: Grid | None = None
    """Further lengths of time in years, such as [0.5, 10], over which `metrics` gives the
    probabilities."""
    count_moves: int | None = Field(default=None, ge=1, le=10)
    """Splits the probabilities in `metrics` by the number of moves made: 0, 1, and so on up to
    this many, and more. They are over `periods`, or else over a year."""
    draws: int | None = Field(default=None, ge=0, le=10_000)
    """Draws of the fitted curves behind each 95% band: 200 by default, or 100 if semi-Markov. 0
    leaves the bands out."""
    projection: Projection | None = None
    """A population to project, stored in `projections`."""

    @field_validator("draws")
    @classmethod
    def _enough_draws(cls, draws: int | None) -> int | None:
        if draws and draws < 40:
            raise ValueError("a 95% band needs at least 40 draws. Give more, or 0 for no bands")
        return draws

    @field_validator("periods")
    @classmethod
    def _some_time(cls, periods: tuple[float, ...] | None) -> tuple[float, ...] | None:
        if periods and periods[0] < 1e-4:
            raise ValueError("a period must last at least 0.0001 years. Remove the shortest")
        return periods

    def references(self) -> Iterator[Reference]:
        if self.projection is not None and self.projection.source is not None:
            yield Reference("projection.source", self.projection.source, "sources")


class ChainEntry(ModelEntry):
    """A model that moves a step at a time."""

    fractional: Fractional | None = None
    """When in the year, or step, a move happens. Payments and entry within it need this."""
