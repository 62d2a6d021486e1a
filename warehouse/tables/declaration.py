"""How a table is declared. The schema, its validation and the data dictionary all come from it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Column:
    name: str
    type: str
    comment: str
    key: bool = False
    """Part of the table's unique key, in which NULL equals NULL."""
    required: bool = False
    least: float | None = None
    most: float | None = None
    infinite: bool = False
    """Whether infinity is a valid value."""
    choices: tuple[str, ...] = ()
    floor: float | str | None = None
    """The absolute error that its method may have on another processor, which `verify` allows.
    Text names a column that gives it row by row."""


def text(name: str, comment: str, *choices: str, required: bool = False) -> Column:
    return Column(name, "VARCHAR", comment, required=required or bool(choices), choices=choices)


def number(
    name: str,
    comment: str,
    *,
    required: bool = False,
    least: float | None = None,
    floor: float | str | None = None,
) -> Column:
    return Column(name, "DOUBLE", comment, required=required, least=least, floor=floor)


def probability(
    name: str, comment: str, *, required: bool = False, floor: float | None = None
) -> Column:
    return Column(name, "DOUBLE", comment, required=required, least=0, most=1, floor=floor)


def whole(name: str, comment: str) -> Column:
    return Column(name, "BIGINT", comment)


def flag(name: str, comment: str) -> Column:
    return Column(name, "BOOLEAN", comment)


def key(name: str, comment: str, type: str = "VARCHAR") -> Column:
    return Column(name, type, comment, key=True)


DEVIATION_FLOOR = 1e-8
"""A deviation or a test is a small difference of large numbers, so near zero it has few digits."""

STUDY = Column("study", "VARCHAR", "The study's name.", key=True, required=True)
VERSION = Column("version", "INTEGER", "1, 2, ... within the study.", key=True, required=True)
NAME = Column("name", "VARCHAR", "The entry in the study file.", key=True, required=True)
SEGMENT = Column(
    "segment",
    "VARCHAR",
    "key=value pairs, sorted and joined by commas, with , = % percent-escaped; empty if none.",
    key=True,
    required=True,
)
AGE = key("age", "Exact age, in years.", "DOUBLE")
DURATION = key("duration", "Exact duration, in years; NULL if it does not apply.", "DOUBLE")
DURATION_WEEKS = number("duration_weeks", "duration in weeks, where the study speaks in weeks.")
YEAR = key("year", "The start of the calendar year; NULL if it does not apply.", "DOUBLE")


@dataclass(frozen=True)
class Table:
    name: str
    comment: str
    own_columns: tuple[Column, ...]
    lead: tuple[Column, ...] = (NAME, SEGMENT)
    """What follows `study` and `version`."""
    has_view: bool = False
    """Whether an entry's rows get a view in its study's schema, as those of a main table do."""

    @property
    def body(self) -> tuple[Column, ...]:
        """The columns that a build produces: all but `study` and `version`."""
        return (*self.lead, *self.own_columns)

    @property
    def columns(self) -> tuple[Column, ...]:
        return (STUDY, VERSION, *self.body)

    @property
    def key(self) -> tuple[str, ...]:
        """The unique key within one version."""
        return tuple(column.name for column in self.body if column.key)
