"""Policies, from a file or the command line, as one array for each thing that describes them."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa

from ....errors import InputError
from ....ingest.files import SINGLE, InputFile
from ....ingest.settings.common import Source
from ....ingest.sql.sandbox import quote
from ....ingest.tables.opening import through_rows
from ....ingest.tables.relation import NUMERIC
from ....ingest.tables.rows import Rows
from ....transforms.arrays import Array
from .headings import BY, columns_by_role, readings

T = TypeVar("T")


@dataclass(frozen=True)
class Labels:
    """A column of text, as its distinct values and each row's place among them."""

    values: list[str | None]
    codes: Array

    @classmethod
    def of(cls, column: Any) -> "Labels":
        encoded = column.dictionary_encode(null_encoding="encode").combine_chunks()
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

    @classmethod
    def given(cls, segments: list[str], shown: Mapping[str, float | str]) -> "Policies":
        """One life in each segment."""
        same = {role: [value] * len(segments) for role, value in shown.items()}
        table = pa.table({"segment": segments} | same)
        return cls(table, labels={"segment": Labels.of(table["segment"])})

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
            self.labels[role] = Labels([value], np.zeros(len(self), dtype=int))
        else:
            self.numbers[role] = np.full(len(self), value)


@dataclass(frozen=True)
class PolicyFile:
    path: Path
    decimal: str | None = None
    """Its decimal mark, if the user states it."""

    def read(self, roles: Collection[str], by: Collection[str]) -> Policies:
        """The rows in order, with the columns for those of `roles` and `by` that it has."""
        return self._through(lambda rows: self._policies(rows, columns_by_role(rows, roles, by)))

    def row_numbers(self) -> Array:
        """Each policy's row in the file. Counting them is slow, so it waits for a fault."""
        found = self._through(lambda rows: rows.con.sql(f"SELECT _row FROM {rows.numbered}").df())
        return found["_row"].to_numpy()

    def _through(self, work: Callable[[Rows], T]) -> T:
        source = Source.model_validate({"path": str(self.path), "decimal": self.decimal})
        try:
            return through_rows(source, {SINGLE: (InputFile.at(str(self.path), self.path),)}, work)
        except InputError as error:
            faults = (fault.replace("`decimal = ", "`--decimal ") for fault in error.faults)
            raise InputError(*faults) from None

    def _policies(self, rows: Rows, headed: Mapping[str, str]) -> Policies:
        texts = {role for role in headed if role in ("state", "segment") or role.startswith(BY)}
        values = {
            role: rows.text(column) if role in texts else _number(rows, column)
            for role, column in headed.items()
        }
        with self.path.open("rb") as stream:
            is_parquet = stream.read(4) == b"PAR1"
        copied = [] if is_parquet else [quote(column) for column in rows.columns]
        selected = list(dict.fromkeys([*copied, *values.values(), "_kept"]))
        table = rows.con.sql(f"SELECT {', '.join(selected)} FROM {rows.view}").to_arrow_table()
        found = {role: table.column(selected.index(value)) for role, value in values.items()}
        return Policies(
            _as_stored(self.path) if is_parquet else table.select(range(len(copied))),
            {
                role: own.to_numpy().astype(float, copy=False)
                for role, own in found.items()
                if role not in texts
            },
            {role: Labels.of(own) for role, own in found.items() if role in texts},
            [*(text for _, text in rows.relation.notes), *readings(rows, headed)],
        )


def _number(rows: Rows, column: str) -> str:
    return quote(column) if rows.columns[column] in NUMERIC else rows.number(column)


def _as_stored(path: Path) -> pa.Table:
    """A Parquet file's own columns, which keep their times of day and exact decimals."""
    from pyarrow import parquet

    with parquet.ParquetFile(path) as file:
        return file.read()
