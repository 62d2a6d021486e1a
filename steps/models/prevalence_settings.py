"""`[models.NAME]` of kind `prevalence`: yearly matrices derived from prevalence and mortality."""

from collections.abc import Iterator
from typing import Literal, Self, get_args

from pydantic import Field, model_validator

from ...study.entry import Reference, list_formula_references
from ...transforms.formulas import Formula
from ...transforms.prevalence.matrices import MortalityRule
from ..rates.settings import Given
from .common_settings import ChainEntry

MORTALITY_RULES: tuple[MortalityRule, ...] = get_args(MortalityRule)


class PrevalenceModel(ChainEntry):
    """An annual chain that carries each age's prevalence into the next. It adds the state `dead`.

    Every value may be a formula in `age`, in which a rate's name stands for its q. Mortality by
    state and moves may also be tables by age.
    """

    kind: Literal["prevalence"]
    prevalence: str
    """The prevalence entry, which gives the living states."""
    mortality: str
    """The rate of the whole population, in all states together."""
    mortality_loading: dict[str, Given] = Field(default_factory=dict)
    """State -> δ, so that its q is (1 + δ) times the population's."""
    relative_risk: dict[str, Given] = Field(default_factory=dict)
    """State -> its q as a multiple of the healthy state's."""
    excess_mortality: dict[str, Given] = Field(default_factory=dict)
    """State -> what it adds to the healthy state's q."""
    progression_loading: dict[str, dict[str, Given]] = Field(default_factory=dict)
    """from.to = δ, so that a move to a more severe state is (1 + δ) times as likely as from the
    healthy state. By default δ is 0."""
    transitions: dict[str, dict[str, Given]] = Field(default_factory=dict)
    """from.to = a known one-year probability of recovery or deterioration."""
    prevalence_trend: Formula | dict[str, Formula] | None = None
    """How fast shares at a fixed age are rising, such as 0.04 a year: for every state but the
    first, or by state. It takes the place of stationarity."""
    survey_year: float | None = None
    """The date at which prevalence and mortality are read, and from which trends run. By default,
    a year before the last survey, or the first of `years`."""
    incidence_trend: Formula | None = None
    """With `years`: the yearly relative change in the moves that are solved for, such as -0.01."""
    mortality_trend: Formula | None = None
    """With `years`: the yearly relative change in every state's mortality."""
    on_invalid: Literal["error", "nearest"] = "error"
    """Where no valid matrix exists: stop, or take the nearest and store the miss."""
    intensities: bool = False
    """Also give intensities, by the matrix logarithm. They serve times within the year."""

    @model_validator(mode="after")
    def _check_consistent(self) -> Self:
        if len(rules := [rule for rule in MORTALITY_RULES if getattr(self, rule)]) > 1:
            raise ValueError(f"`{rules[0]}` and `{rules[1]}` each split mortality. Keep one")
        if self.projects and self.years is None:
            raise ValueError('a trend in incidence or mortality needs `years`, as "2020-2060"')
        if self.years is not None and self.survey_year is not None and not self.projects:
            raise ValueError(
                "`survey_year` gives one table for all years. Remove it or `years`, or add "
                "`incidence_trend` or `mortality_trend`"
            )
        for key, formula in self._list_formulas():
            if key in ("incidence_trend", "mortality_trend") and not set(formula.names) <= {"age"}:
                raise ValueError(f"{key}: give a number, or a formula in age alone")
        return self

    @property
    def projects(self) -> bool:
        return self.incidence_trend is not None or self.mortality_trend is not None

    def references(self) -> Iterator[Reference]:
        yield Reference("prevalence", self.prevalence, "prevalence")
        yield Reference("mortality", self.mortality, "rates")
        for key, formula in self._list_formulas():
            yield from list_formula_references(key, formula)
        yield from super().references()

    def _list_formulas(self) -> Iterator[tuple[str, Formula]]:
        """Every formula among the settings, under its dotted key."""
        waiting = list(self)
        for key, value in waiting:
            if isinstance(value, Formula):
                yield key, value
            elif isinstance(value, dict):
                waiting += [(f"{key}.{name}", inner) for name, inner in value.items()]
