"""The keys that every kind of source shares."""

import codecs
import re
from collections.abc import Collection
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from ...errors import suggest
from ...study.entry import Entry
from ...transforms.cells import AgeBasis
from ...transforms.settings import Settings
from ..databases.urls import find_database_kind

CELL_RANGE = re.compile(r"([A-Z]{1,3})(\d*):([A-Z]{1,3})(\d*)")
Format = Literal[
    "csv", "workbook", "parquet", "duckdb", "jsonstat", "sas", "xport", "stata", "spss",
    "hmd", "wonder", "eurostat", "pcaxis", "xtbml",
]  # fmt: skip


def _coerce_to_texts(given: Any) -> Any:
    """Let one value stand for a list, and a number for its digits."""
    values = given if isinstance(given, list | tuple) else [given]
    return tuple(str(value) if type(value) in (int, float) else value for value in values)


Texts = Annotated[
    tuple[str, ...],
    BeforeValidator(_coerce_to_texts, json_schema_input_type=str | float | list[str | float]),
]


class RowCorrection(Settings):
    """A change to some rows of a file, made as it is read. The file itself is never touched."""

    reason: str = Field(min_length=1)
    """Why. It is stored with the version, so it should name no person."""
    where: str | None = None
    """A SQL condition that picks the rows."""
    row: int | None = Field(None, ge=1)
    """The row's number, as messages and spreadsheets count: from the top of the file."""
    file: str | None = None
    """The file's name in `path`, or its path, when the source has several."""
    set: dict[str, bool | int | float | str] = Field(default_factory=dict)
    """Column -> its right value."""
    exclude: bool = False
    """Leave the rows out."""

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if self.where is None and self.row is None:
            raise ValueError("say which rows to correct, with `where` or `row`")
        if bool(self.set) == self.exclude:
            raise ValueError("give either `set = { column = value }` or `exclude = true`")
        return self


class Source(Entry):
    """Where a source's rows are, and how to read them."""

    DECIMAL_KEY: ClassVar[str] = "decimal ="
    """What a message tells the user to write before a decimal mark."""

    path: str | dict[str, str]
    """A file, a glob, or the URL of a file or database; or a table of those by name. Relative to
    the study file."""
    columns: dict[str, str] = Field(default_factory=dict)
    """Role -> column, where the heading is not recognised by itself. "" turns a role off."""
    by: Texts = ()
    """Columns that split the data into segments. Every later step runs for each segment."""
    where: str | None = None
    """A SQL condition on the rows, applied after `sql`."""
    sql: str | None = None
    """One SELECT over the named files (a single file is `raw`). It can reach nothing else."""
    age_basis: AgeBasis = "last"
    """Age last birthday (a cell's rate belongs to x + 1/2), nearest (x) or next (x - 1/2)."""
    exposure: Literal["central", "initial"] = "central"
    """Whether exposure stops at the event (central) or runs to the end of the year (initial)."""
    credit: str = ""
    """Origin and licence, carried into the report."""
    sha256: str | dict[str, str] | None = None
    """The hash that the file must have; or a table of hashes, by the names in `path`."""
    timeout_seconds: float = Field(60, gt=0)
    """How long to wait for a server, when `path` is a URL."""
    corrections: tuple[RowCorrection, ...] = ()
    """Changes to rows, each with its reason, applied in order before `sql` and `where`."""
    top_age: int | None = Field(None, ge=1)
    """The top-coded age: 80 where the file writes 80 for "80 and over"."""

    format: Format | None = None
    """The file's format, if it is not recognised from its contents."""
    member: str | None = None
    """The file to read inside a zip archive that holds several."""
    table: str | None = None
    """The table or view to read in a database, or its position from 1 in an XTbML file."""
    query: str | dict[str, str] | None = None
    """One SELECT for a database to run, in its own dialect; or a table of them, by the names in
    `path`."""
    sheet: Texts = ()
    """A workbook's sheet. Several, or a pattern such as "20*", stack with a column `sheet`."""
    range: str | None = None
    """The cells that hold the table, headings included: "A6:L108", or "A6:L" to the last row."""
    header_rows: int | None = Field(None, ge=0, le=10)
    """How many rows the headings take. With 0, columns are named A, B, C as in a spreadsheet."""
    across: str | None = None
    """The name of what runs across the headings of a wide table, such as "duration"."""
    fill_down: Texts = ()
    """Columns whose label is written once and left blank below, as in a pivot table."""
    ignore: Texts = ()
    """Columns to leave unread, such as a part of a year beside whole ones."""
    encoding: str | None = None
    """A text file's encoding, such as "utf-8", "cp1252" or "cp850"."""
    delimiter: str | None = Field(None, min_length=1, max_length=1)
    """The character between a text file's fields."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark. The other one then separates thousands."""
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    """How to read a date such as 01/02/2020."""
    century_from: int | None = Field(None, ge=1000, le=2900)
    """The first of the 100 years for which two-digit years stand: with 1930, 29 is 2029."""
    missing: Texts = ()
    """Further codes for "no value", such as -99. Counts leave such rows out, and say so."""
    zero: Texts = ()
    """Codes that stand for zero in this file, such as "-" or ".."."""

    def refuse_unknown_roles(self, roles: Collection[str], of: str) -> None:
        """For kinds whose `columns` may name only roles, and the columns of `by`."""
        for role in self.columns:
            if role not in roles and role not in self.by:
                raise ValueError(
                    f"columns: '{role}' is no role of {of}. Write role = \"column\". "
                    + suggest(role, roles).removesuffix(".")
                )

    @model_validator(mode="after")
    def _suits_a_database(self) -> Self:
        paths = self.path if isinstance(self.path, dict) else {"": self.path}
        databases = {name for name, path in paths.items() if find_database_kind(path)}
        for name in self.query if isinstance(self.query, dict) else ():
            if name not in databases:
                raise ValueError(f"query: '{name}' names no database in `path`. Remove it")
        for correction in self.corrections:
            is_of_rows = correction.row and correction.file not in paths.keys() - databases
            if databases and is_of_rows:
                raise ValueError("a database's rows have no fixed order. Correct them by `where`")
        return self

    @field_validator("path")
    @classmethod
    def _names_files(cls, path: str | dict[str, str]) -> str | dict[str, str]:
        if not path or (isinstance(path, dict) and not all(path.values())):
            raise ValueError("it is empty. Name a file")
        for name in path if isinstance(path, dict) else ():
            if not re.fullmatch("[A-Za-z][A-Za-z0-9_]*", name):
                raise ValueError(f"'{name}' cannot name a file. Use letters, digits and _")
        return path

    @field_validator("by")
    @classmethod
    def _has_no_repeats(cls, by: tuple[str, ...]) -> tuple[str, ...]:
        if len({name.lower() for name in by}) < len(by):
            raise ValueError("a column is named twice. Name each once")
        return by

    @field_validator("range")
    @classmethod
    def _is_a_range(cls, given: str | None) -> str | None:
        tidy = given and given.upper().replace("$", "").replace(" ", "")
        if tidy is not None and not CELL_RANGE.fullmatch(tidy):
            raise ValueError(f"'{given}' is not a range of cells. Write it as \"A6:L108\"")
        return tidy

    @field_validator("encoding")
    @classmethod
    def _is_an_encoding(cls, encoding: str | None) -> str | None:
        try:
            "a".encode(codecs.lookup(encoding or "utf-8").name)
        except LookupError:
            raise ValueError(f'\'{encoding}\' is unknown. Try "utf-8" or "cp1252"') from None
        return encoding

    @field_validator("table", mode="before")
    @classmethod
    def _position_as_text(cls, table: Any) -> Any:
        return str(table) if type(table) is int else table


class Aggregated(Source):
    """A source whose rows are already cells."""

    overlap: Literal["narrowest", "widest"] | None = None
    """Which to keep where age bands overlap, as 85+ does with 85-89 and 90+."""
    age_bands: bool | None = None
    """Whether each age is the start of a band that runs to the next, as in 0, 1, 5, 10; or in
    60-65, 65-70."""
    age_reached: bool = False
    """Ages are those reached in the calendar year, so that a cell is centred on exact age x."""
    first_duration: Literal[0, 1] = 0
    """The file's label for the first year, or other unit, of duration."""
    duration_unit: Literal["days", "weeks", "months", "years"] = "years"
    """What the file counts durations in. Cells and rates are always by years."""

    @model_validator(mode="after")
    def _has_one_age_basis(self) -> Self:
        if self.age_reached and "age_basis" in self.model_fields_set:
            raise ValueError("`age_reached` fixes the age basis. Remove `age_basis`")
        return self


Unit = Literal["days", "weeks", "months", "years", "decades"]

DAYS_IN_YEAR = 365.25
YEARS: dict[str, float] = {
    "days": 1 / DAYS_IN_YEAR,
    "weeks": 7 / DAYS_IN_YEAR,
    "months": 1 / 12,
    "years": 1.0,
    "decades": 10.0,
}
"""The length of each unit, in years."""
