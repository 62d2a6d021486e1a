"""A first look at a file's columns, for drafting a study."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import pandas as pd

from ..counts.counts import label_columns
from ..tables.relation import NUMERIC, Relation
from ..tables.rows import Rows
from ..types.vocabulary import headed, slug

ROWS_SEEN = 1_000_000


@dataclass(frozen=True)
class Profile:
    frame: pd.DataFrame
    """The first rows."""
    relation: Relation
    labels: list[str]
    """The columns of text that may tell rows apart."""

    @classmethod
    def of(cls, rows: Rows) -> "Profile":
        query = f"SELECT * EXCLUDE (_file, _kept) FROM {rows.view} LIMIT {ROWS_SEEN}"
        spare = label_columns(rows, rows.relation.doubts)
        labels = [column for column in spare if rows.columns[column] == "VARCHAR"]
        return cls(rows.con.execute(query).df(), rows.relation, labels)

    @property
    def types(self) -> Mapping[str, str]:
        return self.relation.columns

    def known(self, role: str) -> str | None:
        """The column that is recognised for a role with no help."""
        return next(iter(headed(role, self.types)), None)

    def like(self, pattern: str, among: Iterable[str] | None = None) -> str | None:
        """The first column whose heading, as a slug, fits a pattern."""
        columns = self.types if among is None else among
        return next((column for column in columns if re.fullmatch(pattern, slug(column))), None)

    @property
    def numeric(self) -> list[str]:
        return [column for column, type in self.types.items() if type in NUMERIC]

    @property
    def sex(self) -> str | None:
        return self.known("sex") or self.like("riagendr")

    def values(self, column: str) -> list[str]:
        """A column's values as text, the commonest first."""
        counts = self.frame[column].value_counts(sort=False)
        ordered = counts.sort_values(ascending=False, kind="stable")
        return [str(value).removesuffix(".0") for value in ordered.index]

    def most(self, column: str) -> float:
        """The largest number in a column, or 0 if it holds text."""
        values = self.frame[column].dropna()
        return float(values.to_numpy(float).max(initial=0)) if column in self.numeric else 0.0

    def groups(self, columns: list[str]) -> int:
        """How many combinations of these columns' values there are."""
        return len(self.frame[columns].drop_duplicates()) if columns else 1
