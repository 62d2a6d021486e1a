"""Valued policies: their figures, their problems, and writing them out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import duckdb
import numpy as np
import pyarrow as pa

from ..errors import MOST_FAULTS_SHOWN, InputError
from ..ingest.sandbox import complaint, literal, quote, scalar
from ..reports.delimited import write_csv
from ..reports.writing import writing
from ..transforms.arrays import Array
from .value_policies import Policies, row_numbers

_MOST_RUNS_SHOWN = 50


@dataclass(frozen=True)
class Problems:
    """Why policies cannot be valued. Each keeps the first cause found."""

    cause: Array
    """Each policy's place in `causes`, or -1."""
    causes: list[str] = field(default_factory=list)

    def add(self, policies: Array, text: str) -> None:
        """`policies` are flags, or positions."""
        rows = np.flatnonzero(policies) if policies.dtype == bool else policies
        if len(rows := rows[self.cause[rows] < 0]):
            if (text := text.removesuffix(".")) not in self.causes:
                self.causes.append(text)
            self.cause[rows] = self.causes.index(text)

    def faults(self, path: Path | None) -> list[str]:
        """One for each policy of the file; or if they are many, one for each cause."""
        texts = [cause if cause.endswith("?") else f"{cause}." for cause in self.causes]
        if path is None:
            return texts
        numbers, bad = row_numbers(path), np.flatnonzero(self.cause >= 0)
        if len(bad) <= MOST_FAULTS_SHOWN:
            return [f"{path}, row {numbers[row]}: {texts[self.cause[row]]}" for row in bad]
        return [
            f"{path}, {_runs(numbers[self.cause == i])}: {text}" for i, text in enumerate(texts)
        ]


def _runs(rows: Array) -> str:
    runs = np.split(rows, np.flatnonzero(np.diff(rows) > 1)[:_MOST_RUNS_SHOWN] + 1)
    shown = [f"{r[0]}-{r[-1]}" if len(r) > 1 else f"{r[0]}" for r in runs[:_MOST_RUNS_SHOWN]]
    more = f" and {len(runs[-1]):,} more (--keep-going marks each)" * (len(runs) > _MOST_RUNS_SHOWN)
    return f"row{'s' * (len(rows) > 1)} {', '.join(shown)}{more}"


@dataclass(frozen=True)
class Valued:
    policies: Policies
    stamp: Mapping[str, Any]
    """The study, version and contract, which go on every row."""
    figures: dict[str, Array]
    problems: Problems

    @classmethod
    def blank(cls, policies: Policies, stamp: Mapping[str, Any], names: Sequence[str]) -> "Valued":
        figures = {name: np.full(len(policies), np.nan) for name in names}
        return cls(policies, stamp, figures, Problems(np.full(len(policies), -1)))

    def _query(self, con: duckdb.DuckDBPyConnection, with_problems: bool) -> str:
        """A column of the file that is named as a result keeps its values, as `input_NAME`."""
        added = {name: pa.array(values, from_pandas=True) for name, values in self.figures.items()}
        if with_problems:
            causes = pa.array([*self.problems.causes, None], pa.string())
            added["problem"] = causes.take(self.problems.cause % len(causes))
        given = self.policies.table
        names = [
            f"input_{n}" if n.lower() in {*added, *self.stamp} else n for n in given.column_names
        ]
        con.register("valued", pa.table([*given.columns, *added.values()], [*names, *added]))
        stamp = [f"{literal(value)} AS {name}" for name, value in self.stamp.items()]
        return f"SELECT {', '.join([*map(quote, names), *stamp, *added])} FROM valued"

    def table(self, with_problems: bool = False) -> Any:
        """The file's columns, then the stamp and the figures, as an Arrow table."""
        with duckdb.connect() as con:
            return con.sql(self._query(con, with_problems)).to_arrow_table()

    def write(self, path: Path, with_problems: bool = False) -> None:
        """As Parquet or CSV, by the suffix."""
        as_csv = path.suffix.lower() == ".csv"
        with writing(path) as partial, duckdb.connect() as con:
            con.execute("SET enable_progress_bar = false")
            query = self._query(con, with_problems)
            if as_csv and self._may_hold_formulas(con):
                write_csv(con.sql(query).df(), partial)
                return
            try:
                options = f"FORMAT {'csv' if as_csv else 'parquet'}"
                con.execute(f"COPY ({query}) TO {literal(str(partial.resolve()))} ({options})")
            except duckdb.IOException as error:
                raise InputError(f"{path} cannot be written: {complaint(error)}.") from None

    def _may_hold_formulas(self, con: duckdb.DuckDBPyConnection) -> bool:
        """Whether some text starts as a spreadsheet's formula does. The slower writer defuses it."""
        schema = con.table("valued").limit(0).to_arrow_table().schema
        starts = ", ".join(str(ord(character)) for character in "=+-@ \t\r\n")
        texts = [quote(column.name) for column in schema if column.type == pa.string()]
        tests = [f"unicode({text}) IN ({starts})" for text in (*texts, *map(literal, schema.names))]
        return scalar(con, f"SELECT EXISTS (FROM valued WHERE {' OR '.join(tests)})")
