"""The part of a version that is exported or reported, and where it came from."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime

import pandas as pd

from ..warehouse.version import Version
from .sections import format_value


@dataclass(frozen=True)
class Selection:
    version: Version
    segments: Mapping[str, list[str]]
    """Entry -> the labels of its segments."""
    table: str | None
    """The one table asked for, if any."""
    results: Sequence[str]
    """The entries whose main tables are written. Data count only where there is nothing else."""
    sheets: Sequence[str]
    """The further tables that a workbook holds."""
    sheet_per: Mapping[str, str] = field(default_factory=dict)
    """Entry -> a column, each of whose values gets a sheet of its own."""
    grid: pd.DataFrame | None = None
    """If given, the one entry's figure, spread across columns, is all that is written."""
    decimals: int | None = None
    """To which the version's figures have been rounded."""

    def entry(self, name: str, table: str | None = None) -> pd.DataFrame:
        """An entry's rows in the chosen segments."""
        return self.version.entry(name, table, self.segments[name])

    def stack_entries(self, table: str) -> pd.DataFrame:
        """One table for all the entries: `name`, every `by` column, and then its own columns."""
        frames = [self.entry(name, table).assign(name=name) for name in self.segments]
        frame = pd.concat([f for f in frames if len(f)] or frames[:1], ignore_index=True)
        whole = self.version.rows(table, "")  # The sign-off gate belongs to no entry.
        frame = pd.concat([frame, whole.drop(columns="segment")]) if len(whole) else frame
        own = self.version[table].columns.drop(["name", "segment"])
        return frame[["name", *frame.columns.drop(["name", *own]), *own]]


def list_provenance(version: Version) -> pd.DataFrame:
    """What a reader needs to find this version again, and to trust it."""
    record = version.record
    facts = {
        "Study": version.study,
        "Version": version.number,
        "Status when built": record.get("status"),
        "Current when this was written": record.get("current") if version.number else None,
        "Built (UTC)": record.get("created_at"),
        "Built by": record.get("created_by"),
        "Note": record.get("note"),
        "Last made current (UTC)": record.get("promoted_at"),
        "Made current by": record.get("promoted_by"),
        "Reason": record.get("promoted_reason"),
        "Withheld": record.get("withheld"),
        "Fingerprint": record["fingerprint"],
        "Output hash": record.get("output_hash"),
        "Prefect flow run": record.get("flow_run_id"),
        "Gradua": record["gradua_version"],
    } | json.loads(record["libraries"])
    rows = [(key, _format_fact(value)) for key, value in facts.items() if value is not None]
    return pd.DataFrame(rows, columns=["item", "value"])


def _format_fact(value: object) -> str:
    if isinstance(value, datetime):
        return f"{value:%Y-%m-%d %H:%M:%S}"
    return value if isinstance(value, str) else format_value(value)
