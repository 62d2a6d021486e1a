"""What every named entry of a study has in common."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self, TypeVar

from pydantic import Field

from ..errors import suggest
from ..transforms.formulas import AXES, Formula
from ..transforms.settings import Settings

K = TypeVar("K")

FORMULA_SECTION = "rates"
"""The section in which the names in a formula are looked up."""
EVERY_KEY = "*"
"""Among an entry's linked keys, stands for all its `by` columns."""


@dataclass(frozen=True)
class Reference:
    """One entry's mention of another."""

    key: str
    """The key that holds the mention, for messages."""
    name: str
    section: str
    fixed: tuple[tuple[str, str], ...] = ()
    """`by` columns that the mention fixes, and that therefore do not split the user."""
    or_column: bool = False
    """The name may instead be a column of the entry's source."""
    splits: bool = True
    """False if the user only looks up those of its segments that it needs."""
    kept: tuple[str, ...] | None = None
    """For a source: the only `by` columns that split the user. The others are summed out."""


class Entry(Settings):
    """A named table in one section of the study file."""

    description: str = ""
    """Words for readers. Changing them rebuilds nothing."""

    def references(self) -> Iterator[Reference]:
        """The entries that this one needs. They give the order of steps, and its segments."""
        yield from ()

    def linked_keys(self) -> Collection[str]:
        """`by` columns whose segments must be worked on together, in one batch."""
        return ()

    def pools_segments(self) -> bool:
        """Whether all its segments must be worked on together."""
        return False

    def serving(self, users: Sequence["Entry"]) -> Self:
        """This entry with whatever the entries that refer to it need, such as a further split."""
        return self


class ResultEntry(Entry):
    """An entry that is worked out, as against data that are read."""

    max_change: float | None = Field(None, ge=0)
    """Hold the build if a main figure of the current version has gone, or moves by more than this
    share. Those are q, fitted shares, one-year probabilities, ratios, benefits, premiums and a
    treaty's cost."""


def choose_kind(raw: Mapping[str, Any], kinds: Mapping[str, K], default: str | None = None) -> K:
    """The class that a table's `kind` names."""
    if (kind := raw.get("kind", default)) is None:
        raise ValueError(f"kind: this key is needed. Choose from: {', '.join(kinds)}.")
    if str(kind) not in kinds:
        raise ValueError(f"kind: there is no kind '{kind}' here. {suggest(str(kind), kinds)}")
    return kinds[kind]


def list_formula_references(
    key: str, formula: Formula, or_column: bool = False
) -> Iterator[Reference]:
    """The rates that a formula names."""
    for use in formula.uses:
        if use.name not in AXES:
            plain = not (use.moved or use.segment)
            yield Reference(key, use.name, FORMULA_SECTION, use.segment, or_column and plain)
