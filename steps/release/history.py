"""What the warehouse already holds of a study, as the gates and approvals need it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise
from typing import Any, Self

from ...warehouse.connection import Connection
from ...warehouse.reading import load_table, read_study_rows, read_version_records
from ...warehouse.version import Version


@dataclass(frozen=True)
class StudyHistory:
    """Its versions read their tables only while the connection is open."""

    versions: dict[int, Version] = field(default_factory=dict)
    promotions: Sequence[dict[str, Any]] = ()
    approvals: Sequence[dict[str, Any]] = ()

    @classmethod
    def read(cls, connection: Connection, study: str) -> Self:
        records = (
            record for record in read_version_records(connection) if record["study"] == study
        )
        return cls(
            {r["version"]: Version(r, partial(load_table, connection, r)) for r in records},
            read_study_rows(connection, "promotions", study, "sequence"),
            read_study_rows(connection, "approvals", study, "sequence"),
        )

    @property
    def current(self) -> Version | None:
        return next((v for v in self.versions.values() if v.record["current"]), None)

    @property
    def latest(self) -> Version | None:
        return next(reversed(self.versions.values()), None)

    def find_rolled_back(self) -> set[int]:
        """The versions that a rollback passed over, and that have not been current since."""
        rolled_back: set[int] = set()
        promoted: set[int] = set()
        for before, after in pairwise(row["version"] for row in self.promotions):
            promoted.add(before)
            rolled_back |= {number for number in promoted if after < number <= before}
            rolled_back.discard(after)
        return rolled_back
