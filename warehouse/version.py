"""One version of a study, stored or not, as a frame for each table."""

import json
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from datetime import UTC, datetime
from itertools import product
from typing import Any

import pandas as pd

from ..errors import InputError, suggest
from ..transforms.segments import Segment
from .column_names import name_result_column
from .tables import MAIN_TABLES, RESULTS

MOVE_KEYS = ("from_state", "to_state")
"""A model fitted from records keeps each move's fit in a segment with these two further keys."""

PASSED_GATES = "The build passed its gates."
"""The reason for a promotion that nobody made by hand."""


def read_clock() -> datetime:
    """The time as the warehouse stores it: in UTC, with no zone."""
    return datetime.now(UTC).replace(tzinfo=None)


def drop_move_keys(label: str) -> str:
    """The segment of a model to which a move's segment belongs."""
    return Segment.from_label(label).without(MOVE_KEYS).label


class Version(Mapping[str, pd.DataFrame]):
    """Table name -> its rows, without the `study` and `version` columns."""

    def __init__(
        self,
        record: Mapping[str, Any],
        load: Callable[[str], pd.DataFrame],
        open_parent: Callable[[str, int], "Version"] | None = None,
    ) -> None:
        self.record = record
        """Its row of `versions`. Before it is stored, it has no number, status or output hash."""
        self.open_parent = open_parent
        """Opens a version of another study in the same warehouse, by its name and number."""
        self._load = load
        self._frames: dict[str, pd.DataFrame] = {}

    @property
    def study(self) -> str:
        return self.record["study"]

    @property
    def number(self) -> int | None:
        return self.record.get("version")

    def __getitem__(self, table: str) -> pd.DataFrame:
        if table not in RESULTS:
            raise KeyError(table)
        if table not in self._frames:
            self._frames[table] = self._load(table)
        return self._frames[table]

    def __iter__(self) -> Iterator[str]:
        return iter(RESULTS)

    def __len__(self) -> int:
        return len(RESULTS)

    def __repr__(self) -> str:
        return f"<{self.study}, {f'version {self.number}' if self.number else 'not stored'}>"

    @property
    def sections(self) -> dict[str, str]:
        """Entry name -> its section, in the order of building."""
        entries = self["entries"].sort_values("position")
        return dict(zip(entries["name"], entries["section"], strict=True))

    def section_of(self, name: str) -> str:
        if name not in self.sections:
            raise InputError(
                f"'{self.study}' has no entry '{name}'. {suggest(name, self.sections)}"
            )
        return self.sections[name]

    def uses(self, name: str) -> list[str]:
        """The entries that an entry refers to."""
        return json.loads(self.rows("entries", name)["uses"].iloc[0])

    def ancestry(self, name: str) -> list[str]:
        """An entry and all that it rests on, from it back to the sources."""
        needed = {name}
        for entry in reversed(self.sections):
            if entry in needed:
                needed.update(self.uses(entry))
        return [entry for entry in reversed(self.sections) if entry in needed]

    def find_dependents(self, names: Collection[str]) -> set[str]:
        """The entries that rest on any of these, however indirectly."""
        found: set[str] = set()
        for entry in self.sections:
            if any(used in names or used in found for used in self.uses(entry)):
                found.add(entry)
        return found

    def settings(self, name: str) -> dict[str, Any]:
        """An entry's keys, as the study gives them."""
        return json.loads(self.rows("entries", name)["settings"].iloc[0])

    def rows(self, table: str, name: str, segment: str | None = None) -> pd.DataFrame:
        """One entry's rows of a table, perhaps in one segment."""
        frame = self[table]
        wanted = frame["name"] == name
        return frame.loc[wanted if segment is None else wanted & (frame["segment"] == segment)]

    def by(self, name: str) -> dict[str, dict[str, str]]:
        """Label -> the values of its `by` columns, for each of an entry's segments."""
        segments = sorted(map(Segment.from_label, self.rows("segments", name)["segment"].unique()))
        values = {segment.label: dict(segment.pairs) for segment in segments}
        return {k: v for k, v in values.items() if not v.keys() & set(MOVE_KEYS)} or {"": {}}

    def by_columns(self, name: str) -> list[str]:
        return sorted({key for values in self.by(name).values() for key in values})

    def moves(self, name: str, labels: Collection[str]) -> list[str]:
        """The labels of the moves that a model has fitted, in these of its segments."""
        rows = self.rows("segments", name)
        found = rows.loc[rows["key"] == MOVE_KEYS[0], "segment"]
        return [m for m in found if drop_move_keys(m) in labels]

    def link_fits(self, name: str, labels: Iterable[str]) -> dict[str, str]:
        """Each segment's label -> the one under which its fit is stored, if it has a fit.

        A fit across segments is stored once, without the columns that it runs across.
        """
        stored = set(self.rows("fits", name)["segment"])
        links = {label: label for label in labels}
        if elsewhere := [label for label in links if label not in stored]:
            shapes = {tuple(dict(Segment.from_label(label).pairs)) for label in stored}
            for label, keys in product(elsewhere, sorted(shapes, key=len)):
                shared = Segment.from_label(label).only(keys).label
                links[label] = shared if shared in stored else links[label]
        return {label: own for label, own in links.items() if own in stored}

    def entry(
        self, name: str, table: str | None = None, segments: Collection[str] | None = None
    ) -> pd.DataFrame:
        """An entry's main table, or another of its tables, with a real column for each `by`."""
        section = self.section_of(name)
        if table is not None and table not in RESULTS:
            raise InputError(f"there is no table '{table}'. {suggest(table, RESULTS)}")
        rows = self.rows(table or MAIN_TABLES[section], name)
        if segments is not None:
            labels = [*segments, *self.moves(name, segments)]
            labels += self.link_fits(name, labels).values()
            rows = rows.loc[rows["segment"].isin(["", *labels])]
        pairs = {label: dict(Segment.from_label(label).pairs) for label in rows["segment"].unique()}
        keys = pd.DataFrame(list(pairs.values()), list(pairs), dtype="str").sort_index(
            axis="columns"
        )
        by = keys.reindex(rows["segment"]).dropna(axis="columns", how="all").set_axis(rows.index)
        rows = rows.drop(columns=["name", "segment"])
        if table in (None, MAIN_TABLES[section]):
            own_keys = self.by_columns(name)
            rows = rows.rename(columns=lambda column: name_result_column(column, own_keys))
        by = by.rename(columns={key: f"by_{key}" for key in by.columns if key in rows.columns})
        whole = pd.concat([by, rows], axis="columns")
        return whole.reset_index(drop=True).rename_axis(columns=None)
