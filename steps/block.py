"""What a block is, and the list of them all.

A block is a section of the study file, such as `[rates.NAME]`. All that is particular to one lives
in its folder. The rest of Gradua reaches it through `BLOCKS`, and never by its name.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from importlib import import_module
from typing import TYPE_CHECKING, Any

from ..warehouse.tables import RESULTS, declare
from ..warehouse.tables.declaration import Table

if TYPE_CHECKING:
    import pandas as pd

    from ..reports.sections import Section
    from ..study.study import SectionSettings, Study
    from ..warehouse.rows import Frames
    from ..warehouse.version import Version
    from .job import Job, Outcome, Place
    from .runner import Results


@dataclass(frozen=True, eq=False)
class Figures:
    """One column of a table, as it is compared between two versions."""

    title: str
    table: str
    value: str
    where: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """Column -> its values in the rows that count. By default all rows do."""
    own_key: tuple[str, ...] = ()
    """What matches a row with its like in another version, if not the table's key."""
    relative: bool = True
    """False for figures that pass through zero, whose moves are ranked by their size."""
    last: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """As `where`, for rows that would crowd out the others and so are listed after them."""

    @property
    def key(self) -> list[str]:
        return list(self.own_key or RESULTS[self.table].key)

    def select(self, rows: pd.DataFrame) -> pd.DataFrame:
        """The rows of the table that count."""
        for column, values in self.where.items():
            rows = rows.loc[rows[column].isin(values)]
        return rows


@dataclass(frozen=True, kw_only=True)
class Block:
    """All that the commands need to know of one section of the study file."""

    name: str
    """The section, which is also the block's folder."""
    title: str
    """What the report calls one entry."""
    task: str
    """The name of its Prefect task."""
    settings: SectionSettings
    """Its `settings` module, which turns a TOML table into an `Entry`."""
    run: Callable[[Job[Any]], Outcome] | None
    """Works out a batch of an entry's segments. None if entries are read, and not worked out."""
    tables: Sequence[Table]
    """The `TABLES` of its `tables` module. The first stands for an entry in `show` and `export`."""
    summary: Callable[[Version, str], Section]
    """A few sentences on an entry, and perhaps a table by segment, for `check` and `build`."""
    chapter: Callable[[Version, str, list[str]], Iterable[Section]]
    """An entry's part of the report, in the segments with these labels."""
    diff: Sequence[Figures]
    """What `diff` lists move by move. Of the other columns it says only that they moved."""
    max_change: Sequence[Figures] = ()
    """What the `max_change` gate compares, relatively."""
    headlines: Sequence[Figures] = ()
    """Those whose largest move opens a `diff`. Each title follows "The largest move in"."""
    sheets: Sequence[str] = ()
    """Tables, beside the main one, that get a sheet in an exported workbook."""
    sheet_per: str | None = None
    """A column of the main table, each of whose values gets a sheet of its own."""
    pick_segments: Callable[[Version, str, Sequence[str], Place], list[str]] | None = None
    """The segments that `explain` starts from, if not all those that match the filters."""
    explain: Callable[[Version, str, str, Place], Iterable[Section]] | None = None
    """What `explain` adds to the main table's rows and the fit, for one segment and place."""
    draw_moves: Callable[[Version, Version], Iterable[Section]] | None = None
    """Charts for the report, of the moves from an earlier version to a later."""
    finish: Callable[[Study, Results], Iterable[Frames]] | None = None
    """Rows that can be made only once every entry of the study has run."""

    @property
    def is_data(self) -> bool:
        """Whether its entries are what a study reads, as against its results."""
        return self.run is None


class Blocks(Mapping[str, Block]):
    """Section -> its block, which is imported on first use.

    Only `tables.py` is imported at once, so it must import nothing heavy. That keeps `sql` and an
    unchanged `build` from loading any method.
    """

    def __init__(self, *packages: str) -> None:
        self._packages: dict[str, str] = {}
        for package in packages:
            self.add(package)

    def add(self, package: str) -> None:
        section = package.rpartition(".")[2]
        declare(section, import_module(f"{package}.tables", __package__).TABLES)
        self._packages[section] = package

    def __getitem__(self, section: str) -> Block:
        return import_module(f"{self._packages[section]}.block", __package__).BLOCK

    def __contains__(self, section: object) -> bool:
        return section in self._packages

    def __iter__(self) -> Iterator[str]:
        return iter(self._packages)

    def __len__(self) -> int:
        return len(self._packages)


BLOCKS = Blocks(
    ".sources",
    ".trends",
    ".rates",
    ".experience",
    ".prevalence",
    ".models",
    ".contracts",
    ".treaties",
)


def find_block(version: Version, name: str) -> Block:
    """The block of one of a version's entries."""
    return BLOCKS[version.section_of(name)]


def list_blocks(*versions: Version) -> list[Block]:
    """The blocks that any of these versions uses. No other is loaded."""
    used = {section for version in versions for section in version.sections.values()}
    return [BLOCKS[section] for section in BLOCKS if section in used]
