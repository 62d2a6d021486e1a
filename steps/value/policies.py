"""Policies, from a file or the command line, as one array for each thing that describes them."""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field
from difflib import get_close_matches
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa

from ...errors import InputError
from ...ingest.files import SINGLE, InputFile
from ...ingest.spelling.vocabulary import slug, spelt_like
from ...ingest.sql.sandbox import quote
from ...ingest.tables.opening import through_rows
from ...ingest.tables.relation import NUMERIC
from ...ingest.tables.rows import Rows
from ...study.source import Source
from ...transforms.arrays import Array

T = TypeVar("T")
HEADINGS = {
    "age": ("entry_age", "age_at_entry", "issue_age", "age"),
    "time_in_force": ("time_in_force", "years_in_force", "in_force", "t"),
    "amount": ("amount", "sum_assured", "sum_insured"),
    "state": ("state",),
    "duration": ("duration",),
    "year": ("entry_year", "year"),
    "term": ("term",),
    "segment": ("segment",),
}
"""Role -> the headings that stand for it, the likeliest first."""
_TEXT_ROLES = ("state", "segment")


@dataclass(frozen=True)
class Labels:
    """A column of text, as its distinct values and each row's place among them."""

    values: list[str | None]
    codes: Array

    @classmethod
    def of(cls, column: Any) -> "Labels":
        encoded = column.combine_chunks().dictionary_encode(null_encoding="encode")
        return cls(encoded.dictionary.to_pylist(), encoded.indices.to_numpy())


@dataclass(frozen=True)
class Policies:
    table: Any
    """The policies as given: an Arrow table."""
    numbers: dict[str, Array] = field(default_factory=dict)
    """Role -> its values; NaN where one is missing or unreadable."""
    labels: dict[str, Labels] = field(default_factory=dict)
    """`state`, `segment`, or `by:` and a segment's key -> its values."""
    notes: list[str] = field(default_factory=list)

    def __len__(self) -> int:
        return self.table.num_rows

    def add(self, role: str, value: float | str) -> None:
        """Give every policy one value."""
        if role in self.numbers or role in self.labels:
            raise InputError(
                f"{role.removeprefix('by:')} is both an option and a column of the file. "
                "Leave out the option."
            )
        if isinstance(value, str):
            self.labels[role] = Labels([value], np.zeros(len(self), dtype=int))
        else:
            self.numbers[role] = np.full(len(self), value)


def read_policies(path: Path, roles: Collection[str], by: Collection[str]) -> Policies:
    """The file's rows in order, with its columns for those of `roles` and `by` that it has."""

    def read(rows: Rows) -> Policies:
        headed = _columns(rows, roles, by)
        is_text = {role: role in _TEXT_ROLES or role.startswith("by:") for role in headed}
        values = {
            role: rows.text(column) if is_text[role] else _number(rows, column)
            for role, column in headed.items()
        }
        selected = list(dict.fromkeys([*map(quote, rows.columns), *values.values()]))
        table = rows.con.sql(f"SELECT {', '.join(selected)} FROM {rows.view}").to_arrow_table()
        found = {role: table.column(selected.index(value)) for role, value in values.items()}
        return Policies(
            table.select(range(len(rows.columns))),
            {
                role: own.to_numpy().astype(float)
                for role, own in found.items()
                if not is_text[role]
            },
            {role: Labels.of(column) for role, column in found.items() if is_text[role]},
            [*(text for _, text in rows.relation.notes), *_readings(rows, headed)],
        )

    return _through(path, read)


def _readings(rows: Rows, headed: Mapping[str, str]) -> Iterator[str]:
    """How columns are read where their headings could mean something else."""
    if "time_in_force" in headed and slug(headed.get("age", "")) == "age":
        yield f"'{headed['age']}' is read as the age at entry, not the age today."
    if "term" not in headed and (column := rows.named("term")):
        yield f"The contract is for life, so '{column}' is not used."


def _number(rows: Rows, column: str) -> str:
    return quote(column) if rows.columns[column] in NUMERIC else rows.number(column)


def row_numbers(path: Path) -> Array:
    """Each policy's row in the file. Counting them is slow, so it waits for a fault."""
    found = _through(path, lambda rows: rows.con.sql(f"SELECT _row FROM {rows.numbered}").df())
    return found["_row"].to_numpy()


def given_policies(columns: Mapping[str, list[Any]]) -> Policies:
    table = pa.table(dict(columns))
    return Policies(table, labels={"segment": Labels.of(table["segment"])})


def _through(path: Path, work: Callable[[Rows], T]) -> T:
    source = Source.model_validate({"path": str(path)})
    return through_rows(source, {SINGLE: (InputFile.at(str(path), path),)}, work)


def _columns(rows: Rows, roles: Collection[str], by: Collection[str]) -> dict[str, str]:
    """Role -> its column. A heading that nearly names a missing role is taken for a slip."""
    headed = {f"by:{key}": column for key in by if (column := rows.named(key))}
    spare = [column for column in rows.columns if column not in headed.values()]
    for role in roles:
        if found := next(filter(None, (spelt_like(h, spare) for h in HEADINGS[role])), None):
            headed[role] = found
    others = {slug(column): column for column in spare if column not in headed.values()}
    for role in (role for role in roles if role not in headed):
        slips = get_close_matches(role, others, n=1, cutoff=0.82)
        if role == "time_in_force" and "duration" in others:
            slips.append("duration")
        if slips:
            raise InputError(
                f"{rows.label}: there is no column '{role}', and '{others[slips[0]]}' would be "
                f"ignored. Head it '{role}', or something quite different."
            )
    return headed
