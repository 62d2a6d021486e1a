"""The `[trends.NAME]` section."""

from collections.abc import Collection, Iterator
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from ...study.entry import EVERY_KEY, Entry, Reference
from ...transforms.settings import Grid, parse_grid
from ...transforms.trends.models import MODELS, ModelName, TrendModel, TrendOptions
from ...transforms.trends.selection import Criterion
from ..rates.nested_settings import FitGrid, Label, OneOrMore

_DEFAULT_METHOD = "lee_carter"


def _spell_out_candidate(given: Any) -> Any:
    return {"method": given} if isinstance(given, str) else given


_Candidate = Annotated[
    TrendModel, BeforeValidator(_spell_out_candidate, json_schema_input_type=ModelName | TrendModel)
]


class TrendEntry(TrendOptions, Entry):
    """A model of mortality by age, calendar year and cohort, with its forecast."""

    source: str
    """A source of deaths and exposure, by age and year."""
    method: ModelName | None = None
    """The model. With no `candidates` either, it is lee_carter."""
    candidates: tuple[_Candidate, ...] = ()
    """Models to compare: names, or tables of a `method` and its keys. A model's key that is
    given beside `candidates` serves each candidate that reads it."""
    select: Criterion = "bic"
    """Among `candidates`: the lowest BIC, the least error in a backtest, or an average of them all
    in inverse proportion to their squared errors in a backtest."""
    backtest_years: int | None = Field(None, ge=1, strict=True)
    """How many of the last years a backtest leaves out: by default ten, or a third if that is
    less. Giving it runs a backtest whatever `select` is."""
    fit_ages: FitGrid | None = None
    """The ages fitted and published. By default, all."""
    fit_years: FitGrid | None = None
    """The years fitted. By default, all. One left out between others has no weight."""
    year_weights: dict[str, Annotated[float, Field(ge=0, le=1)]] = Field({})
    """A year, or a range such as "2020-2021" -> its weight, from 0 to 1. A year keeps that share of
    its own period effect, and the rest is read from the years of full weight around it."""
    clip_cohorts: int = Field(0, ge=0, strict=True)
    """So many of the oldest cohorts, and of the youngest, have no weight under any model. Those
    oldest take the effect of the first cohort fitted, and those youngest are forecast."""
    years: Grid | None = None
    """The years published. By default, those fitted and fifty more."""
    across: Annotated[tuple[str, ...], OneOrMore] = ()
    """For li_lee: the `by` columns whose segments share a trend. By default, all."""
    event: Annotated[tuple[Label, ...], OneOrMore] = ()
    """For records: the causes of exit that count. By default, all."""
    state: Annotated[tuple[Label, ...], OneOrMore] = ()
    """For records with states: the states in which lives are exposed."""
    expectancy_age: int | None = Field(None, ge=0, strict=True)
    """The age for `trend_expectancies`. By default 65, or else the first age fitted."""
    max_change: float | None = Field(None, ge=0)
    """Hold the build if q moves by more than this share, in any cell of the current version."""

    @field_validator("year_weights", mode="before")
    @classmethod
    def _spell_out_years(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        weights = {}
        for key, weight in given.items():
            for year in parse_grid(int(key) if str(key).isdecimal() else key):
                if (label := f"{year:g}") in weights:
                    raise ValueError(f"{label} has two weights. Give it one")
                weights[label] = weight
        return weights

    @model_validator(mode="after")
    def _check_keys_agree(self) -> Self:
        stated, names = self.model_fields_set, [model.name for model in self.models]
        if self.method and self.candidates:
            raise ValueError("give `method` or `candidates`, and not both")
        if "select" in stated and not self.candidates:
            raise ValueError("`select` chooses among `candidates`. List some, or remove it")
        if self.across and "li_lee" not in names:
            raise ValueError("`across` is a key of li_lee. Use that model, or remove the key")
        for key in sorted(stated & TrendOptions.model_fields.keys()):
            owner = next(name for name, model in MODELS.items() if key in model.options)
            if owner not in names:
                raise ValueError(f"`{key}` is a key of {owner}. Use that model, or remove the key")
        return self

    @property
    def models(self) -> list[TrendModel]:
        """The method or the candidates, each with those of the entry's keys that it reads."""
        listed = self.candidates or [TrendModel(method=self.method or _DEFAULT_METHOD)]
        return [self._add_entry_options(model) for model in listed]

    def _add_entry_options(self, model: TrendModel) -> TrendModel:
        keys = self.model_fields_set & set(model.declaration.options) - model.model_fields_set
        return model.model_copy(update={key: getattr(self, key) for key in keys})

    def linked_keys(self) -> Collection[str]:
        if all(model.name != "li_lee" for model in self.models):
            return ()
        return self.across or (EVERY_KEY,)

    def references(self) -> Iterator[Reference]:
        yield Reference("source", self.source, "sources")


KINDS: dict[str, type[Entry]] = {"trend": TrendEntry}


def parse(raw: dict[str, Any]) -> TrendEntry:
    return TrendEntry.model_validate(raw)
