"""Putting users' names and values into SQL, where a parameter cannot stand."""

import math
from collections.abc import Iterable


def quote(name: str) -> str:
    """A column's or table's name, as SQL."""
    return '"' + name.replace('"', '""') + '"'


def quote_value(value: str | float | None) -> str:
    """A value, as SQL."""
    if value is None:
        return "NULL"
    if isinstance(value, str):
        return "'" + value.replace("'", "''").replace("\0", "") + "'"
    if isinstance(value, float):
        return f"'{value}'::DOUBLE" if not math.isfinite(value) else f"({value:.17e})"
    return f"({value})"


def list_literals(values: Iterable[str | float | None]) -> str:
    return ", ".join(map(quote_value, values))
