"""The `[prevalence.NAME]` section: shares of the living by state, given or graduated."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from ...errors import suggest
from ...study.entry import Entry, Reference, ResultEntry, list_formula_references
from ...transforms.formulas import Formula
from ...transforms.prevalence.methods import (
    METHODS,
    MultinomialLogit,
    ShareGM,
    ShareKernel,
    ShareMethod,
)
from ...transforms.prevalence.prevalence import DEAD
from ...transforms.prevalence.selection import SHARE_TESTS
from ...transforms.settings import Grid
from ..rates.nested_settings import OneOrMore


def parse_share_method(given: Any) -> ShareMethod:
    """A method from its name, or from a table of its name and settings."""
    settings = given if isinstance(given, dict) else {"method": given}
    if (name := str(settings.get("method", "multinomial"))) not in METHODS:
        raise ValueError(f"method: '{name}' cannot graduate shares. {suggest(name, METHODS)}")
    return METHODS[name].model_validate(settings)


def _check_test_name(name: str) -> str:
    if name not in SHARE_TESTS:
        raise ValueError(f"'{name}' is not a test of shares. {suggest(name, SHARE_TESTS)}")
    return name


_MethodTable = Annotated[
    MultinomialLogit | ShareGM | ShareKernel, BeforeValidator(parse_share_method)
]


class PrevalenceEntry(ResultEntry):
    """What given and graduated prevalence share."""

    states: tuple[Annotated[str, Field(min_length=1)], ...]
    """The states of the living: healthy first, then by rising severity."""
    ages: Grid | None = None
    """The ages published. By default the data's, with an open band to the end of `population`."""
    years: Grid | None = None
    """The years published, where shares depend on year. By default, the data's."""
    population: str | None = None
    """A mortality rate. Its life table weighs the ages within a band, and gives Sullivan's
    expectancies."""

    @field_validator("states", mode="before")
    @classmethod
    def _convert_to_text(cls, states: Any) -> Any:
        """A survey may code its states as whole numbers."""
        return [str(s) if type(s) is int else s for s in states] if type(states) is list else states

    @field_validator("states")
    @classmethod
    def _check_states(cls, states: tuple[str, ...]) -> tuple[str, ...]:
        if len(set(states)) < max(len(states), 2):
            raise ValueError(
                "`states` must name two or more states, each once, the healthy one first"
            )
        if DEAD in states:
            raise ValueError(f"these are states of the living. Leave out '{DEAD}': a model adds it")
        return states

    def references(self) -> Iterator[Reference]:
        if self.population is not None:
            yield Reference("population", self.population, "rates")


class GivenShares(PrevalenceEntry):
    """Prevalence given as a formula for each state."""

    states: tuple[Annotated[str, Field(min_length=1)], ...] = ()
    """Healthy first, then by rising severity. By default, the keys of `shares` in their order."""
    shares: dict[str, Formula]
    """State -> its share at exact age. The first state may be left out, and takes the remainder.
    A rate's name stands for its q."""
    source: str | None = None
    """A source of kind `table`, whose columns the formulas may name."""

    @model_validator(mode="before")
    @classmethod
    def _take_states_from_shares(cls, given: Any) -> Any:
        named = isinstance(given, dict) and isinstance(given.get("shares"), dict)
        return {"states": list(given["shares"])} | given if named else given

    @model_validator(mode="after")
    def _check_one_for_each_state(self) -> Self:
        if unknown := [state for state in self.shares if state not in self.states]:
            hint = suggest(unknown[0], self.states)
            raise ValueError(f"shares: '{unknown[0]}' is not in `states`. {hint}")
        if missing := [state for state in self.states[1:] if state not in self.shares]:
            raise ValueError(f"shares: there is none for {', '.join(map(repr, missing))}. Add it")
        return self

    def references(self) -> Iterator[Reference]:
        if self.source is not None:
            yield Reference("source", self.source, "sources")
        for state, formula in self.shares.items():
            yield from list_formula_references(f"shares.{state}", formula, self.source is not None)
        yield from super().references()


class GraduatedShares(PrevalenceEntry):
    """Prevalence graduated from a survey."""

    source: str
    """A source of kind `survey`."""
    over: tuple[Literal["age", "year"], ...] = ("age",)
    """["age", "year"] fits each year's survey apart. By default, years are pooled."""
    fit_ages: Grid | None = None
    """The ages, as labelled, whose data are used."""
    candidates: tuple[_MethodTable, ...] = Field((), min_length=1)
    """Methods to compare, in place of `method`. Each is a table of a method and its settings."""
    select: Literal["aic", "bic"] = "aic"
    """The criterion by which one of the `candidates` is chosen."""
    require: Annotated[tuple[Annotated[str, AfterValidator(_check_test_name)], ...], OneOrMore] = ()
    """Tests that must pass, or the build is held: chi_square, signs, runs, kolmogorov_smirnov or
    serial_correlation."""

    @model_validator(mode="after")
    def _check_dimensions(self) -> Self:
        if "age" not in self.over:
            raise ValueError('`over` is ["age"] or ["age", "year"]')
        if self.years is not None and "year" not in self.over:
            raise ValueError('`years` needs over = ["age", "year"]. To pick a survey, use `where`')
        if "select" in self.model_fields_set and not self.candidates:
            raise ValueError("`select` chooses among `candidates`. List some, or remove it")
        return self

    @property
    def graduation(self) -> ShareMethod:
        """The method's own settings."""
        given = dict(self)
        method = METHODS[given["method"]]
        return method.model_validate({key: given[key] for key in method.model_fields})

    def references(self) -> Iterator[Reference]:
        yield Reference("source", self.source, "sources")
        yield from super().references()


class MultinomialShares(MultinomialLogit, GraduatedShares):
    """A multinomial logit on a spline or polynomial in age. Its shares always add to 1."""


class GMShares(ShareGM, GraduatedShares):
    """A polynomial in age plus exp(another), for each state but the first."""


class KernelShares(ShareKernel, GraduatedShares):
    """A kernel average of the crude shares."""


KINDS: dict[str, type[Entry]] = {
    "multinomial": MultinomialShares,
    "gm": GMShares,
    "kernel": KernelShares,
    "given": GivenShares,
}


def parse(raw: dict[str, Any]) -> Entry:
    if "shares" in raw:
        if "method" in raw:
            raise ValueError("`shares` are given, so no `method` applies. Remove one of them")
        return GivenShares.model_validate(raw)
    if "candidates" in raw:
        if "method" in raw:
            raise ValueError("give `method` or `candidates`, and not both")
        return GraduatedShares.model_validate(raw)
    if (method := str(raw.get("method", "multinomial"))) not in METHODS:
        raise ValueError(f"method: '{method}' cannot graduate shares. {suggest(method, METHODS)}")
    return KINDS[method].model_validate(raw)
