"""What a check of sense is given, and what it finds."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ...study.study import Study
from ...transforms.segments import Segmented
from ...warehouse.rows import Frames


@dataclass(frozen=True)
class BuiltStudy:
    study: Study
    values: Mapping[str, Segmented[Any]]
    frames: Frames

    def list_users(self, name: str) -> list[Any]:
        """The entries that refer to this one."""
        return [item.entry for item in self.study.items.values() if name in item.uses]


@dataclass(frozen=True)
class Caution:
    name: str
    """The entry."""
    label: str
    """Its segment, or "" for all of it."""
    topic: str
    text: str
    """The finding, its likely cause, and the fix."""
