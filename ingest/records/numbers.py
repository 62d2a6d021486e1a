"""Numbers from each record, such as a pension, by which cells stay apart for a glm."""

from dataclasses import dataclass

from ...errors import InputError
from ..reading import Note
from ..tables.rows import SourceRows
from .rules import RecordRule

_ENOUGH_VALUES = 100
"""A number is rounded to the fewest significant digits that leave it this many values."""
_DIGITS = range(2, 9)
_LIKE_CODES = range(3, 11)


@dataclass(frozen=True)
class RecordNumber:
    name: str
    alias: str
    """Its name among the spells."""
    value: str
    """SQL for it, as rounded."""
    digits: int | None
    """None if it has so few values that they are kept as they are."""
    distinct: int

    @classmethod
    def of(cls, rows: SourceRows, name: str, alias: str) -> "RecordNumber":
        exact = rows.read_number(rows.require_column(name))
        values = f"SELECT DISTINCT {exact} AS x FROM {rows.view} WHERE _kept"
        counts = ", ".join(f"count(DISTINCT {_round('x', digits)})" for digits in _DIGITS)
        [(distinct, *rounded)] = rows.con.sql(
            f"SELECT count(x), {counts} FROM ({values})"
        ).fetchall()
        if not distinct:
            raise InputError(
                f"{rows.label}: a glm's formula names '{name}', which holds no numbers. For "
                "categories, add it to the source's `by`."
            )
        enough = (d for d, count in zip(_DIGITS, rounded, strict=True) if count >= _ENOUGH_VALUES)
        digits = next(enough, None) if distinct > 2 * _ENOUGH_VALUES else None
        return cls(name, alias, _round(exact, digits) if digits else exact, digits, distinct)

    @property
    def rule(self) -> RecordRule:
        fix = "Fill it in, or leave such records out with `where`"
        return RecordRule(f"{self.alias} IS NULL", f"'{self.name}' is empty, or is no number", fix)

    @property
    def note(self) -> Note:
        if self.distinct in _LIKE_CODES:
            return (
                "caution:codes_as_numbers",
                f"'{self.name}' enters a glm as a number, though it has only {self.distinct} "
                "values. If they are codes, add it to the source's `by`.",
            )
        rounding = f", rounded to {self.digits} significant digits" if self.digits else ""
        return "assumption", f"'{self.name}' enters a glm as a number{rounding}."


def _round(value: str, digits: int) -> str:
    unit = f"pow(10, floor(log10(abs(nullif({value}, 0)))) - {digits - 1})"
    return f"coalesce(round({value} / {unit}) * {unit}, {value})"
