"""A source's rows, ready for a reader of one kind, and the account of what became of each."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

import pandas as pd

from ...errors import InputError
from ...transforms.cells import Conventions
from ..formats.sheet import strip_sheet
from ..limits import MOST_CELLS, MOST_SEGMENTS
from ..reading import Note, Reading
from ..sql.sandbox import fetch_value
from ..types.vocabulary import find_headings, speaks_of_deaths
from .columns import Columns

WHERE = "outside `where`"
BY_SQL = "left out by `sql`"
Tally = Mapping[tuple[str, str | None], int]
"""(file, why its rows were left out, or None if they were used) -> rows."""


@dataclass
class RowAccount:
    """What happened to rows before a reader saw them."""

    corrected_out: Counter[tuple[str, str]] = field(default_factory=Counter)
    notes: list[Note] = field(default_factory=list)
    before_sql: Counter[str] | None = None
    """File -> the rows that `sql` was given."""
    traced: bool = True
    """Whether each row still knows its file and number."""


@dataclass
class SourceRows(Columns):
    view: str
    """The name of a view of the columns, `_file` and `_kept`, which is true inside `where`."""
    numbered: str
    """The same with `_row`. On a large text file it runs on one thread, so it is for faults."""
    ledger: RowAccount
    condition: str
    """`where` as SQL. It is NULL where a value that it needs is missing."""

    @property
    def checked(self) -> str:
        return f"(FROM {self.numbered} WHERE _kept)"

    def note_undecided(self, count: int) -> list[Note]:
        """The caution, if any rows were left out because `where` was neither true nor false."""
        text = f"{count:,} rows lack a value that `where` tests, and are left out."
        return (
            [("caution:where_undecided", f"{self.label}: {text} `or ... is null` keeps them.")]
            if count
            else []
        )

    def tally_rows(self, rows: str) -> Tally:
        """Count rows that have `_file` and `_why`. A row of a file is used if any part of it is."""
        if self.relation.repeats_rows:
            why = "if(count(_why) = count(*), min(_why), NULL)"
            rows = f"(SELECT _file, {why} AS _why FROM {rows} GROUP BY _file, _row)"
        counts = self.con.execute(f"SELECT _file, _why, count(*) FROM {rows} GROUP BY ALL")
        return {(file, why): count for file, why, count in counts.fetchall()}

    def make_reading(
        self,
        cells: pd.DataFrame,
        conventions: Conventions,
        tally: Tally,
        notes: Sequence[Note] = (),
        rejected: pd.DataFrame | None = None,
    ) -> Reading:
        """The cells, with every row of every file accounted for."""
        self._check_size(cells, tally)
        read, used, left_out = Counter[str](), Counter[str](), Counter[str]()
        for (file, why), count in tally.items():
            read[strip_sheet(file)] += count
            if why is None:
                used[strip_sheet(file)] += count
            else:
                left_out[why] += count
        if (given := self.ledger.before_sql) is not None:
            if self.ledger.traced:
                left_out[BY_SQL] += max(sum(given.values()) - read.total(), 0)
            read = Counter(given)
        for (file, why), count in self.ledger.corrected_out.items():
            read[strip_sheet(file)] += count
            left_out[why] += count
        return Reading(
            cells,
            self.source.by,
            conventions,
            rows_read=dict(sorted(read.items())),
            rows_used={file: used[file] if self.ledger.traced else None for file in sorted(read)},
            exclusions={why: count for why, count in sorted(left_out.items()) if count},
            notes=tuple(
                dict.fromkeys([*self.relation.notes, *self.ledger.notes, *self.cautions, *notes])
            ),
            rejected=rejected,
            counts_deaths=speaks_of_deaths(self._name_events()),
        )

    def _name_events(self) -> str:
        """The heading of the events; or, if none is known, the file's name."""
        stated = (self.source.columns.get(role) for role in ("events", "event"))
        found = (*find_headings("events", self.columns), *find_headings("event", self.columns))
        return next(filter(None, (*stated, *found)), self.label)

    def _check_size(self, cells: pd.DataFrame, tally: Tally) -> None:
        if cells.empty:
            raise self.explain_no_rows(tally)
        segments = len(cells[list(self.source.by)].drop_duplicates()) if self.source.by else 1
        self.check_limits(len(cells), segments)

    def check_limits(self, cells: int, segments: int) -> None:
        for count, most, what in (
            (segments, MOST_SEGMENTS, "segments"),
            (cells, MOST_CELLS, "cells"),
        ):
            if count > most:
                raise InputError(
                    f"{self.label}: it gives {count:,} {what}, and the limit is {most:,}. "
                    "Use fewer `by` columns, or narrow it with `where`."
                )

    def explain_no_rows(self, tally: Tally) -> InputError:
        reasons = Counter[str]()
        for (_, why), count in (*tally.items(), *self.ledger.corrected_out.items()):
            reasons[why or "no cell"] += count
        account = "; ".join(f"{why}: {count:,}" for why, count in reasons.most_common())
        return InputError(
            f"{self.label}: no rows are left to use{f' ({account})' if account else ''}. "
            + (" ".join(text for _, text in self.cautions) or "Check the file, `where` and `sql`.")
        )


FEW_LABELS = 12
"""A column with more values than this, mostly on one row each, names people."""


def refuse_personal_segments(table: Columns, name: str, sizes: Collection[int] = ()) -> None:
    """Refuse a `by` column that identifies people: by its role, or by its segments' `sizes`."""
    roles = [role for role in ("id", "birth") if table.source.columns.get(role) != ""]
    alone = sum(size == 1 for size in sizes)
    if table.require_column(name) in map(table.find_named, roles) or alone > max(
        FEW_LABELS, sum(sizes) / 2
    ):
        raise InputError(
            f"by: segments of '{name}' would each store the record of a person. "
            "Remove it, or group its values with `sql`."
        )


def may_be_quoted(table: Columns, labels: Collection[str]) -> bool:
    """Whether a stored note may quote a column's values. Among people, only a few classes may."""
    if getattr(table.source, "kind", "records") not in ("records", "survey"):
        return len(labels) < 500
    rows = fetch_value(
        table.con, f"SELECT count(*) FROM (FROM ({table.relation.quick}) LIMIT 1000)"
    )
    return len(labels) <= min(FEW_LABELS, rows / 4)
