"""A study in the making: its keys, the reason for each guess, and its text."""

import json
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from textwrap import wrap
from typing import Any

import pandas as pd

from ..counts.counts import find_label_columns
from ..tables.relation import NUMERIC, Relation
from ..tables.rows import SourceRows
from ..types.vocabulary import find_headings, slugify

SOURCE = "data"
"""The name of a drafted study's source."""


@dataclass
class Draft:
    """One table of a study file."""

    heading: str
    about: str = ""
    keys: dict[str, Any] = field(default_factory=dict)
    reasons: dict[str, str] = field(default_factory=dict)
    followed_by: list["Draft"] = field(default_factory=list)

    def guess(self, key: str, value: Any, reason: str = "") -> None:
        self.keys[key], self.reasons[key] = value, reason

    def add_fitted_rate(self) -> "Draft":
        rate = Draft("rates.mortality", "With no `method`, the smoothing is chosen from the data.")
        rate.guess("source", SOURCE)
        self.followed_by.append(rate)
        return rate

    def write_toml(self) -> str:
        lines = [*write_comment(self.about), f"[{self.heading}]"]
        for key, value in self.keys.items():
            lines += [*write_comment(self.reasons.get(key, "")), f"{key} = {_write_toml(value)}"]
        return "\n\n".join(["\n".join(lines), *(draft.write_toml() for draft in self.followed_by)])


def write_comment(text: str) -> list[str]:
    """Lines of comment. A file's own words cannot end them."""
    plain = "".join(letter if letter.isprintable() else " " for letter in text)
    return [f"# {line}" for line in wrap(plain, 96)]


def list_some(values: Iterable[Any], most: int = 8) -> str:
    words = [str(value)[:40] for value in values]
    return ", ".join(words[:most]) + ", ..." * (len(words) > most)


def _write_toml(value: Any) -> str:
    if isinstance(value, Mapping):
        pairs = (
            f"{key if re.fullmatch('[A-Za-z0-9_]+', key) else _write_toml(key)} = "
            f"{_write_toml(item)}"
            for key, item in value.items()
        )
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_write_toml, value))}]"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


ROWS_SEEN = 1_000_000


@dataclass(frozen=True)
class FileProfile:
    frame: pd.DataFrame
    """The first rows."""
    relation: Relation
    labels: list[str]
    """The columns of text that may tell rows apart."""

    @classmethod
    def of(cls, rows: SourceRows) -> "FileProfile":
        query = f"SELECT * EXCLUDE (_file, _kept) FROM {rows.view} LIMIT {ROWS_SEEN}"
        spare = find_label_columns(rows, rows.relation.doubts)
        labels = [column for column in spare if rows.columns[column] == "VARCHAR"]
        return cls(rows.con.execute(query).df(), rows.relation, labels)

    @property
    def types(self) -> Mapping[str, str]:
        return self.relation.columns

    def find_known(self, role: str) -> str | None:
        """The column that is recognised for a role with no help."""
        return next(iter(find_headings(role, self.types)), None)

    def find_like(self, pattern: str, among: Iterable[str] | None = None) -> str | None:
        """The first column whose heading, as a slug, fits a pattern."""
        columns = self.types if among is None else among
        return next((column for column in columns if re.fullmatch(pattern, slugify(column))), None)

    @property
    def numeric(self) -> list[str]:
        return [column for column, type in self.types.items() if type in NUMERIC]

    @property
    def sex(self) -> str | None:
        return self.find_known("sex") or self.find_like("riagendr")

    def list_values(self, column: str) -> list[str]:
        """A column's values as text, the commonest first."""
        counts = self.frame[column].value_counts(sort=False)
        ordered = counts.sort_values(ascending=False, kind="stable")
        return [str(value).removesuffix(".0") for value in ordered.index]

    def find_largest(self, column: str) -> float:
        """The largest number in a column, or 0 if it holds text."""
        values = self.frame[column].dropna()
        return float(values.to_numpy(float).max(initial=0)) if column in self.numeric else 0.0

    def count_groups(self, columns: list[str]) -> int:
        """How many combinations of these columns' values there are."""
        return len(self.frame[columns].drop_duplicates()) if columns else 1
