"""The tables behind `versions` and `show`."""

from collections.abc import Sequence

import pandas as pd

from ...errors import InputError
from ...reports.sections import drop_blank_columns
from ...warehouse.reading import Warehouse
from ...warehouse.version import PASSED_GATES
from ..addresses import find, resolve_study_name, select_segments

_VERSION_COLUMNS = [
    *("study", "version", "status", "current", "created_at", "created_by", "note"),
    *("promoted_at", "promoted_by", "promoted_reason", "fingerprint", "output_hash"),
    *("gradua_version", "flow_run_id"),
]


def list_versions(
    warehouse: Warehouse, study: str | None, number: int | None = None
) -> pd.DataFrame:
    name = None if study is None else resolve_study_name(study)
    records = [r for r in warehouse.records(name) if number in (None, r["version"])]
    if number is not None and not records:
        raise InputError(f"there is no version {number}. Leave out --version to list them all.")
    return pd.DataFrame(records, columns=_VERSION_COLUMNS)


def abridge_versions(listing: pd.DataFrame) -> pd.DataFrame:
    """What `versions` gives, for a terminal. Only a promotion made by hand is shown."""
    by_hand = listing["promoted_reason"] != PASSED_GATES
    short = listing.assign(
        promoted_by=listing["promoted_by"].where(by_hand),
        promoted_reason=listing["promoted_reason"].where(by_hand),
        fingerprint=listing["fingerprint"].str[:12],
    )
    return drop_blank_columns(short, "promoted_at", "output_hash", "gradua_version", "flow_run_id")


def show(
    warehouse: Warehouse,
    address: str,
    number: int | None = None,
    table: str | None = None,
    segments: Sequence[str] = (),
) -> pd.DataFrame:
    """An entry's table; or, for a bare study, the list of its entries."""
    version, name = find(warehouse, address, number)
    if name is not None:
        return version.entry(
            name, table, select_segments(version, name, segments) if segments else None
        )
    if table or segments:
        raise InputError(f"--table and --segment need an entry: {version.study}.NAME.")
    entries = version["entries"].sort_values("position")[["name", "section", "description"]]
    return entries.assign(uses=[", ".join(version.uses(name)) for name in entries["name"]])
