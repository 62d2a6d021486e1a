"""The values and the nested tables of a `[rates.NAME]` entry."""

from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    PlainValidator,
    WithJsonSchema,
    model_validator,
)

from ...errors import suggest
from ...transforms.formulas import Formula
from ...transforms.graduation.method import Method
from ...transforms.graduation.registry import METHODS, load_method
from ...transforms.rates.step_table import OLDEST_AGE, AgeTable
from ...transforms.settings import Grid, Settings


def _parse_given(value: Any) -> Formula | AgeTable:
    if isinstance(value, AgeTable):
        return value
    return AgeTable.parse(value) if isinstance(value, dict) else Formula.from_setting(value)


def parse_method(given: Any) -> Method:
    """A method from its name, or from a table of its name and settings."""
    if isinstance(given, Method):
        return given
    settings = given if isinstance(given, dict) else {"method": given}
    if not isinstance(name := settings.get("method"), str):
        raise ValueError('name a method in quotes, as in method = "gompertz"')
    return load_method(name).model_validate(settings)


def _refuse_repeats(values: Any) -> Any:
    if isinstance(values := [values] if isinstance(values, str | int) else values, list | tuple):
        for value in values:
            if values.count(value) > 1:
                raise ValueError(f"{value!r} is listed twice. List it once")
    return values


def _refuse_two_ends(grid: tuple[float, ...]) -> tuple[float, ...]:
    if len(grid) == 2 and grid[1] - grid[0] > 1:
        raise ValueError(
            f'a list names just these two values. For all between them, write "{grid[0]:g}-'
            f'{grid[1]:g}"'
        )
    return grid


def _spell_label(label: Any) -> Any:
    return str(label) if type(label) is int else label


class _OneOrMore(BeforeValidator):
    """A list of which a single item may stand alone, in the JSON Schema too."""

    def __get_pydantic_json_schema__(self, schema: Any, handler: Any) -> dict[str, Any]:
        listed = handler(schema)
        return {"anyOf": [listed["items"], listed]}


Given = Annotated[
    Formula | AgeTable,
    PlainValidator(_parse_given),
    PlainSerializer(lambda given: given.text if isinstance(given, Formula) else dict(given.values)),
    WithJsonSchema({"title": "formula or table", "type": ["string", "number", "object"]}),
]
_AnyMethod = Annotated[
    Method, PlainValidator(parse_method), PlainSerializer(lambda m: m.model_dump(mode="json"))
]
NamedMethod = Annotated[_AnyMethod, WithJsonSchema({"type": "string", "enum": list(METHODS)})]
MethodTable = Annotated[
    _AnyMethod, WithJsonSchema({"title": "method and its settings", "type": ["object", "string"]})
]
OneOrMore = _OneOrMore(_refuse_repeats)
Label = Annotated[
    str,
    BeforeValidator(_spell_label),
    WithJsonSchema({"anyOf": [{"type": "string"}, {"type": "integer"}]}),
]
"""A value of a column, such as a state. A code needs no quotes."""
FitGrid = Annotated[Grid, AfterValidator(_refuse_two_ends)]
WholeAge = Annotated[int, Field(ge=1, lt=OLDEST_AGE, strict=True)]


class Extension(Settings):
    """How a rate goes on to the oldest ages. A law's own settings stand beside these keys."""

    model_config = ConfigDict(
        json_schema_extra={
            "type": ["object", "string"],
            "additionalProperties": True,
            "required": [],
        }
    )

    method: Annotated[
        Method | Literal["coale_kisker"],
        PlainValidator(lambda given: given if given == "coale_kisker" else parse_method(given)),
        WithJsonSchema({"type": "string"}),
    ]
    """`kannisto`, `coale_kisker`, or any other law."""
    from_age: WholeAge | None = None
    """The age at which it takes over. By default, the end of the data or of the given table."""
    fit_ages: FitGrid | None = None
    """The ages to which the law is fitted. By default, from 80, and at least the last fifteen."""
    blend_years: float = Field(10, gt=0)
    """The years over which the gap between the rate and the law at the join fades away."""
    mu_at_110: float = Field(1, gt=0)
    """For `coale_kisker`: the intensity to reach at age 110."""

    @model_validator(mode="before")
    @classmethod
    def _gather_method(cls, given: Any) -> Any:
        given = {"method": given} if isinstance(given, str) else given
        if not isinstance(given, dict):
            return given
        given = {"method": "kannisto"} | given
        if (name := given["method"]) == "coale_kisker":
            _refuse_keys(given, ("fit_ages", "blend_years"), "coale_kisker fits no law")
            return given
        if not isinstance(name, str) or name not in METHODS:
            raise ValueError(
                f"{name!r} is not a law. {suggest(str(name), [*METHODS, 'coale_kisker'])}"
            )
        _refuse_keys(given, ("mu_at_110",), "it belongs to coale_kisker")
        theirs = load_method(name).model_fields
        own = {key: value for key, value in given.items() if key not in theirs}
        return own | {"method": parse_method({k: v for k, v in given.items() if k in theirs})}


class Improvement(Settings):
    """How a rate changes with the calendar year."""

    model_config = ConfigDict(json_schema_extra={"type": ["object", "string", "number"]})

    scale: Given | None = None
    """The yearly fall in q, such as 0.015: a number, a table by age, or a formula."""
    trend: str | None = None
    """A `[trends]` entry. mu then changes from the base year in the same ratio as the trend's m."""
    percentile: float | None = Field(None, gt=0, lt=100)
    """For `trend`: a stressed table, with the improvement in every cell at this percentile. 99.5 is
    a stress of longevity, and 0.5 one of mortality."""
    method: Literal["lee_carter"] | None = None
    """Fit the improvement to data by age and year, in place of a `scale`."""
    source: str | None = None
    """The table that `scale` reads, or the counts for `method`. By default, the rate's own."""
    base_year: int | None = Field(None, ge=1, le=9999, strict=True)
    """The year to which the rate applies. By default its last, if it has years of its own."""
    fit_ages: FitGrid | None = None
    """For `method`: the ages fitted. Other ages improve as the nearest of these does."""
    fit_years: FitGrid | None = None
    """For `method`: the years fitted. By default all, or those of a rate that is fitted by year."""

    @model_validator(mode="before")
    @classmethod
    def _spell_out(cls, given: Any) -> Any:
        if isinstance(given, str | int | float) and not isinstance(given, bool):
            return {"method" if "carter" in str(given).lower() else "scale": given}
        return given

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if [self.scale, self.trend, self.method].count(None) != 2:
            raise ValueError('give either a `scale`, a `trend` or method = "lee_carter"')
        if self.trend is not None and (self.source or self.fit_ages or self.fit_years):
            raise ValueError(
                "a `trend` has its own `source`, `fit_ages` and `fit_years`. Move them"
            )
        if self.percentile is not None and self.trend is None:
            raise ValueError("`percentile` needs a `trend`. Fit one in a [trends] entry")
        if self.percentile is not None and 0.9 <= self.percentile < 1:
            raise ValueError(f"`percentile` is in per cent. Write {100 * self.percentile:g}")
        if self.scale is not None and (self.fit_ages or self.fit_years):
            raise ValueError("a `scale` is not fitted. Remove `fit_ages` and `fit_years`")
        if self.source is not None and isinstance(self.scale, AgeTable):
            raise ValueError("a table written in the study uses no `source`. Remove one of them")
        return self


def _refuse_keys(given: dict[str, Any], keys: tuple[str, ...], reason: str) -> None:
    for key in keys:
        if key in given:
            raise ValueError(f"`{key}` would have no effect, since {reason}. Remove it")
