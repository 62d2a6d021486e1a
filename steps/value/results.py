"""Valued policies: their figures, their problems, and writing them out."""

from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import compute, csv

from ...errors import MOST_FAULTS_SHOWN
from ...reports.delimited import write_csv
from ...reports.writing import writing
from ...transforms.arrays import Array
from .policies import Policies, row_numbers

_MOST_RUNS_SHOWN = 50
_ROWS_A_PART = 50_000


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

    def table(self, with_problems: bool = False) -> pa.Table:
        """The file's columns, then the stamp and the figures.

        A column of the file that is named as a result keeps its values, as `input_NAME`.
        """
        added = {name: pa.repeat(value, len(self.policies)) for name, value in self.stamp.items()}
        added |= {name: pa.array(own, from_pandas=True) for name, own in self.figures.items()}
        if with_problems:
            causes = pa.array([*self.problems.causes, None], pa.string())
            added["problem"] = causes.take(self.problems.cause % len(causes))
        given, names = self.policies.table, []
        for name in given.column_names:
            while name.lower() in {*added, *map(str.lower, names)}:
                name = f"input_{name}"
            names.append(name)
        return pa.table([*given.columns, *added.values()], [*names, *added])

    def write(self, path: Path, with_problems: bool = False) -> None:
        """As Parquet or CSV, by the suffix."""
        table = self.table(with_problems)
        with writing(path) as partial:
            if path.suffix.lower() == ".parquet":
                from pyarrow import parquet

                parquet.write_table(table, partial)
            elif not _wrote_plainly(table, partial):
                write_csv(table.to_pandas(integer_object_nulls=True), partial)


def _wrote_plainly(table: pa.Table, path: Path) -> bool:
    """Write CSV in parallel, unless some text starts as a spreadsheet's formula does."""
    texts = [column for column in table.columns if column.type == pa.string()]

    def is_risky(column: Any) -> bool:
        first = compute.call_function("utf8_slice_codeunits", [column], compute.SliceOptions(0, 1))
        return not set(first.unique().to_pylist()).isdisjoint("=+-@ \t\r\n")

    with ThreadPoolExecutor(pa.cpu_count()) as pool, path.open("wb") as stream:
        if any(pool.map(is_risky, [*texts, pa.array(table.column_names)])):
            return False
        stream.write(_as_csv(pa.table([[name] for name in table.column_names], table.column_names)))
        slices = (table.slice(first, _ROWS_A_PART) for first in range(0, len(table), _ROWS_A_PART))
        stream.writelines(pool.map(_as_csv, slices))
    return True


def _as_csv(table: pa.Table) -> Any:
    """Arrow quotes either all text or none, so none is tried first."""

    def written(quoting: str) -> Any:
        sink = pa.BufferOutputStream()
        options = csv.WriteOptions(include_header=False, batch_size=8192, quoting_style=quoting)
        csv.write_csv(table, sink, options)
        return sink.getvalue()

    try:
        return written("none")
    except pa.ArrowInvalid:
        return written("needed")
