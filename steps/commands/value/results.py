"""Valued policies: their figures and problems, beside the columns that came with them."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from ....reports.csv_file import ROWS_A_PART, write_csv
from ....reports.writing import write_whole_file
from ....transforms.arrays import Array
from .policy_file import Policies
from .policy_terms import PolicyProblems


@dataclass(frozen=True)
class ValuedPolicies:
    policies: Policies
    stamp: Mapping[str, Any]
    """The study, version and contract, which go on every row."""
    figures: dict[str, Array]
    problems: PolicyProblems

    def to_table(self, with_problems: bool = False) -> pa.Table:
        """The file's columns, then the stamp and the figures.

        A column of the file that is named as a result keeps its values, as `input_NAME`.
        """
        added = {
            name: _repeat_value(value, len(self.policies)) for name, value in self.stamp.items()
        }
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

    def to_frame(self, given: object, with_problems: bool) -> pd.DataFrame:
        """As `to_table`. If the policies were given as a frame, it keeps its index and types."""
        table = self.to_table(with_problems)
        if not isinstance(given, pd.DataFrame):
            return table.to_pandas()
        count = len(given.columns)
        names = [
            new if new.startswith("input_") else old
            for old, new in zip(given.columns, table.column_names, strict=False)
        ]
        added = table.select(range(count, table.num_columns)).to_pandas().set_axis(given.index)
        return pd.concat([given.set_axis(names, axis=1), added], axis=1)

    def write(self, path: Path, with_problems: bool = False) -> None:
        """As Parquet or CSV, by the suffix."""
        table = self.to_table(with_problems)
        with write_whole_file(path) as partial:
            if path.suffix.lower() == ".parquet":
                from pyarrow import parquet

                parquet.write_table(table, partial)
            else:
                write_csv(table, partial)


def _repeat_value(value: Any, count: int) -> Any:
    """A constant column, whose parts share their memory."""
    part = pa.repeat(value, min(count, ROWS_A_PART))
    return pa.chunked_array([part] * (count // ROWS_A_PART + 1)).slice(0, count)
