"""Reading policies, from a file or the command line: which column plays which role."""

import os
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field
from difflib import get_close_matches
from pathlib import Path
from typing import Any, ClassVar, TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa

from ....errors import InputError
from ....ingest.files import SINGLE, InputFile
from ....ingest.settings.common import Source
from ....ingest.sql.quoting import quote
from ....ingest.tables.opening import process_rows
from ....ingest.tables.relation import NUMERIC
from ....ingest.tables.rows import SourceRows
from ....ingest.types.vocabulary import find_headings, slugify
from ....transforms.arrays import Array

BY = "by:"
"""Before a segment's key, it makes a role."""
ATTAINED_AGE = "attained_age"
"""The role that may stand in for `age`."""
_VOCABULARY = {"age": "policy_age", "amount": "sum_assured", "year": "entry_year"}
"""Role -> the name of its headings in the vocabulary, where that differs."""
T = TypeVar("T")


def match_columns_to_roles(
    rows: SourceRows, roles: Collection[str], by: Collection[str]
) -> dict[str, str]:
    """A `segment` is read only if some key has no column of its own."""
    headed = {BY + key: column for key in by if (column := rows.find_named(key))}
    roles = [role for role in roles if role != "segment" or len(headed) < len(by)]
    spare = [column for column in rows.columns if column not in headed.values()]
    for role in (*roles, ATTAINED_AGE):
        found = next(iter(find_headings(_VOCABULARY.get(role, role), spare)), None)
        if found and not (role == ATTAINED_AGE and "age" in headed):
            headed[role] = found
    _refuse_misspelt_headings(rows, headed, [role for role in roles if role not in headed])
    return headed


def _refuse_misspelt_headings(
    rows: SourceRows, headed: Mapping[str, str], missing: Collection[str]
) -> None:
    """A heading that nearly names a missing role, or that repeats another, is taken for a slip."""
    others = {slugify(column): column for column in rows.columns if column not in headed.values()}
    for role in missing:
        slips = get_close_matches(role, others, n=1, cutoff=0.82)
        slips += [name for name in others if slugify(others[name].partition("(")[0]) == role]
        if role == "time_in_force" and "duration" in others:
            slips.append("duration")
        if slips:
            raise InputError(
                f"{rows.label}: there is no column '{role}', and '{others[slips[0]]}' would be "
                f"ignored. Head it '{role}', or something quite different. Times are in years."
            )
    for role, column in headed.items():
        if twin := others.get(f"{slugify(column)}_2"):
            raise InputError(
                f"{rows.label}: both '{column}' and '{twin}' could be the {role.removeprefix(BY)}. "
                "Rename the one that is not."
            )


def describe_column_readings(rows: SourceRows, headed: Mapping[str, str]) -> Iterator[str]:
    """How columns are read, where a reader could expect something else."""
    if "time_in_force" in headed and slugify(headed.get("age", "")) == "age":
        yield (
            f"'{headed['age']}' is read as the age at entry. If it is the age today, head it "
            f"'{ATTAINED_AGE}'."
        )
    if unused := [column for column in rows.columns if column not in headed.values()]:
        yield f"These columns play no part in the values: {', '.join(unused)}."


@dataclass(frozen=True)
class LabelColumn:
    """A column of text, as its distinct values and each row's place among them."""

    values: list[str | None]
    codes: Array

    @classmethod
    def of(cls, column: Any) -> "LabelColumn":
        encoded = column.dictionary_encode(null_encoding="encode").combine_chunks()
        return cls(encoded.dictionary.to_pylist(), encoded.indices.to_numpy())


@dataclass(frozen=True)
class Policies:
    table: Any
    """The policies as given: an Arrow table."""
    numbers: dict[str, Array] = field(default_factory=dict)
    """Role -> its values; NaN where one is missing or unreadable."""
    labels: dict[str, LabelColumn] = field(default_factory=dict)
    """`state`, `segment`, or `by:` and a segment's key -> its values."""
    notes: list[str] = field(default_factory=list)

    @classmethod
    def for_one_life(cls, segments: list[str], shown: Mapping[str, float | str]) -> "Policies":
        """One life in each segment."""
        same = {role: [value] * len(segments) for role, value in shown.items()}
        table = pa.table({"segment": segments} | same)
        return cls(table, labels={"segment": LabelColumn.of(table["segment"])})

    def __len__(self) -> int:
        return self.table.num_rows

    def __contains__(self, role: str) -> bool:
        return role in self.numbers or role in self.labels

    def add(self, role: str, value: float | str) -> None:
        """Give every policy one value."""
        if role in self:
            raise InputError(
                f"{role.removeprefix(BY)} is both an option and a column of the file. "
                "Leave out the option."
            )
        if isinstance(value, str):
            self.labels[role] = LabelColumn([value], np.zeros(len(self), dtype=int))
        else:
            self.numbers[role] = np.full(len(self), value)


class PolicySource(Source):
    """A file that is named on the command line, so that its faults name options."""

    DECIMAL_KEY: ClassVar[str] = "--decimal"


@dataclass(frozen=True)
class PolicyFile:
    """A file of policies, or a frame that stands in for one."""

    data: Path | pd.DataFrame
    decimal: str | None = None
    """Its decimal mark, if the user states it."""

    @classmethod
    def of(cls, given: object, decimal: str | None) -> "PolicyFile":
        """From what a caller in Python gave. A frame's index plays no part."""
        if decimal not in (None, ".", ","):
            raise InputError('decimal: give "." or ",".')
        if isinstance(given, pd.DataFrame):
            return cls(given.reset_index(drop=True), decimal)
        if isinstance(given, str | os.PathLike):
            return cls(Path(given), decimal)
        raise InputError(
            f"policies: this is a {type(given).__name__}. Give a pandas frame or a file's path, "
            "or name one life's age as age=..."
        )

    @property
    def label(self) -> str:
        return str(self.data) if isinstance(self.data, Path) else "the frame"

    def read(self, roles: Collection[str], by: Collection[str]) -> Policies:
        """The rows in order, with the columns for those of `roles` and `by` that it has."""
        return self._read_with(
            lambda rows: self._collect_policies(rows, match_columns_to_roles(rows, roles, by))
        )

    def read_row_numbers(self) -> Array:
        """Each policy's row in the file. Counting them is slow, so it waits for a fault."""
        found = self._read_with(lambda rows: rows.con.sql(f"SELECT _row FROM {rows.numbered}").df())
        return found["_row"].to_numpy()

    def _read_with(self, work: Callable[[SourceRows], T]) -> T:
        source = PolicySource.model_validate({"path": self.label, "decimal": self.decimal})
        if isinstance(self.data, pd.DataFrame):
            return process_rows(source, self.data, work)
        return process_rows(source, {SINGLE: (InputFile.at(self.label, self.data),)}, work)

    def _collect_policies(self, rows: SourceRows, headed: Mapping[str, str]) -> Policies:
        texts = {role for role in headed if role in ("state", "segment") or role.startswith(BY)}
        values = {
            role: rows.read_text(column) if role in texts else _select_number(rows, column)
            for role, column in headed.items()
        }
        stored = _read_parquet_as_stored(self.data) if isinstance(self.data, Path) else None
        copied = [quote(column) for column in rows.columns] if stored is None else []
        selected = list(dict.fromkeys([*copied, *values.values(), "_kept"]))
        table = rows.con.sql(f"SELECT {', '.join(selected)} FROM {rows.view}").to_arrow_table()
        found = {role: table.column(selected.index(value)) for role, value in values.items()}
        return Policies(
            table.select(range(len(copied))) if stored is None else stored,
            {
                role: own.to_numpy().astype(float, copy=False)
                for role, own in found.items()
                if role not in texts
            },
            {role: LabelColumn.of(own) for role, own in found.items() if role in texts},
            [*(text for _, text in rows.relation.notes), *describe_column_readings(rows, headed)],
        )


def _select_number(rows: SourceRows, column: str) -> str:
    return quote(column) if rows.columns[column] in NUMERIC else rows.read_number(column)


def _read_parquet_as_stored(path: Path) -> pa.Table | None:
    """A Parquet file's own columns, which keep their times of day and exact decimals."""
    with path.open("rb") as stream:
        if stream.read(4) != b"PAR1":
            return None
    from pyarrow import parquet

    with parquet.ParquetFile(path) as file:
        return file.read()
