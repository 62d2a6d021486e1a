"""The one list of corrected results: numbers that an earlier release stored, and got wrong.

`verify`, the golden test and the manual's page on upgrades all read it. Where a correction explains
a difference between an old version and its rebuild, the version still verifies.
"""

import json
import re
from collections.abc import Callable
from dataclasses import dataclass

from ..warehouse.version import Version


@dataclass(frozen=True)
class Correction:
    """A wrong result, and where it may show. Keep it narrow: it excuses whatever it covers."""

    name: str
    """Versions store it, so it never changes."""
    words: str
    """For users: what was wrong, for which studies, and by about how much."""
    section: str
    applies: Callable[[Version, str], bool]
    """Whether the fault could touch this entry of the section, judged from the stored version."""
    tables: tuple[str, ...]
    """What may differ in that entry: whole tables, or columns such as `life_tables.e`."""
    spreads: bool = True
    """Whether the entries that rest on one that differs may differ too."""
    refuses: bool = False
    """Whether such an entry may now be refused, so that it cannot be rebuilt at all."""

    def find_entries(self, version: Version) -> set[str]:
        """The entries that it may have touched: none, if the version was built after it."""
        if self.name in json.loads(version.record.get("corrections") or "[]"):
            return set()
        names = (name for name, section in version.sections.items() if section == self.section)
        return {name for name in names if self.applies(version, name)}

    def covers(self, table: str, column: str | None) -> bool:
        return table in self.tables or f"{table}.{column}" in self.tables


def list_refusable_entries(version: Version) -> dict[str, Correction]:
    """Entry name -> a correction under which that entry may now be refused."""
    refusing = (correction for correction in CORRECTIONS if correction.refuses)
    return {name: c for c in refusing for name in sorted(c.find_entries(version))}


def _has_note(version: Version, name: str, words: str) -> bool:
    return any(words in text for text in version.rows("notes", name)["text"])


def _had_oversized_grid(version: Version, name: str) -> bool:
    if version.rows("reserves", name)["duration"].isna().all():
        return False
    lives, terms = version.rows("occupancy", name), json.dumps(version.settings(name))
    frequency = max(map(int, re.findall(r'"frequency": (\d+)', terms)), default=1)
    last = lives[lives["t"] == lives.groupby("entry_age")["t"].transform("max")]
    emptied = (last.groupby("state")["value"].min() < 1e-9).any()
    return emptied or lives["state"].nunique() * (lives["t"].max() * frequency) ** 2 > 400_000


CORRECTIONS: list[Correction] = [
    Correction(
        name="visits_as_moves",
        words="A model fitted to visits took each visit as the moment of a move, so its "
        "intensities were often half their true size. It now has the panel likelihood.",
        section="sources",
        applies=lambda version, name: _has_note(version, name, "until the next visit"),
        tables=("visit_intervals",),
        spreads=False,
    ),
    Correction(
        name="death_at_a_visit",
        words="Where a visit or a change of state had the same time as the death, the death was "
        "put first, and the life then returned from it.",
        section="sources",
        applies=lambda version, name: _has_note(version, name, "Changes of state at one time"),
        tables=("source_cells",),
    ),
    Correction(
        name="one_design_effect",
        words="A survey's weights, strata and clusters entered as one design effect for every age "
        "and state, so the errors of health expectancies, and the bands that rest on them, could "
        "be a third too small or too large. The estimates are unchanged.",
        section="sources",
        applies=lambda version, name: _has_note(version, name, "respondents, with "),
        tables=("share_covariances",),
        spreads=False,
    ),
    Correction(
        name="oversized_cohort_grid",
        words="A contract that depends on duration could take tens of gigabytes, if it ran to the "
        "close of its table or had hundreds of payment dates. It is now solved on a smaller grid, "
        "which moves values by under a part in 10,000, and bands by a little more.",
        section="contracts",
        applies=_had_oversized_grid,
        tables=("valuations", "reserves", "cash_flows", "occupancy"),
        refuses=True,
    ),
]
