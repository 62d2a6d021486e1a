"""The base of every group of settings, and the value types that they share.

A field's docstring is its entry in the JSON Schema and on the reference page.
"""

import math
import re
from typing import Annotated, Any

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    ValidationError,
    WithJsonSchema,
    model_validator,
)
from pydantic_core import InitErrorDetails, PydanticCustomError

from ..errors import suggest

MOST_GRID_VALUES = 10_000
_RANGE = re.compile(r"\s*(\d+)\s*[-–]\s*(\d+)\s*")


class Settings(BaseModel):
    """Frozen settings that refuse an unknown key."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @model_validator(mode="wrap")
    @classmethod
    def _check_keys(cls, given: Any, validate: Any) -> Any:
        fields = {field.alias or name: name for name, field in cls.model_fields.items()}
        try:
            settings = validate(given)
        except ValidationError as error:
            details = [_add_suggestion(detail, list(fields)) for detail in error.errors()]
            raise ValidationError.from_exception_data(error.title, details) from None
        for key, value in given.items() if isinstance(given, dict) else ():
            if _flag_became_number(value, getattr(settings, fields.get(key, ""), None)):
                raise ValueError(f"`{key}` takes a number, not true or false")
        return settings


def _flag_became_number(given: Any, value: Any) -> bool:
    if isinstance(given, dict) and isinstance(value, dict):
        given, value = list(given.values()), list(value.values())
    if isinstance(given, list) and isinstance(value, list | tuple):
        return any(map(_flag_became_number, given, value))
    return isinstance(given, bool) and type(value) in (int, float)


def _add_suggestion(detail: Any, keys: list[str]) -> InitErrorDetails:
    kind, message = detail["type"], detail["msg"]
    if kind == "extra_forbidden":
        kind, message = "unknown_key", f"unknown key. {suggest(str(detail['loc'][-1]), keys)}"
    error = PydanticCustomError(kind, "{message}", {"message": message})
    return InitErrorDetails(type=error, loc=detail["loc"], input=detail["input"])


def parse_grid(given: Any) -> tuple[float, ...]:
    """Read a number, a list, or a range of whole years such as "20-110" with both ends included.

    A list may hold ranges, as in ["2010-2019", 2022].
    """
    if isinstance(given, str) and (match := _RANGE.fullmatch(given)):
        first, last = int(match[1]), int(match[2])
        if first > last:
            raise ValueError(f'the range runs backwards. Write "{last}-{first}"')
        if last - first >= MOST_GRID_VALUES:
            raise ValueError(f"a range holds at most {MOST_GRID_VALUES:,} values. Narrow it")
        return tuple(float(value) for value in range(first, last + 1))
    values = list(given) if isinstance(given, list | tuple | range) else [given]
    if isinstance(given, list | tuple):
        values = [
            v for each in given for v in (parse_grid(each) if isinstance(each, str) else [each])
        ]
    if not values or not all(_is_size(value) for value in values):
        raise ValueError(
            f'{given!r} is not a number from 0 up, a list of them, or a range such as "20-110"'
        )
    return tuple(sorted({float(value) for value in values}))


def _is_size(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and 0 <= value < math.inf


Grid = Annotated[
    tuple[float, ...],
    BeforeValidator(parse_grid),
    WithJsonSchema(
        {
            "title": "range",
            "anyOf": [
                {"type": "number"},
                {"type": "array", "items": {"type": ["number", "string"]}},
                {"type": "string", "pattern": r"^\s*\d+\s*[-–]\s*\d+\s*$"},
            ],
        }
    ),
]
"""Ages, durations or years, sorted. The last one stands for its whole year."""
