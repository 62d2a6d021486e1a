"""The tables behind `versions` and `show`."""

from collections.abc import Sequence

import pandas as pd

from ..errors import InputError
from ..warehouse.reading import Warehouse
from .addresses import find, segments_of, study_named

_VERSION_COLUMNS = [
    *("study", "version", "status", "current", "created_at", "created_by", "note"),
    *("fingerprint", "gradua_version", "flow_run_id"),
]


def versions(warehouse: Warehouse, study: str | None, number: int | None = None) -> pd.DataFrame:
    name = None if study is None else study_named(study)
    records = [r for r in warehouse.records(name) if number in (None, r["version"])]
    if number is not None and not records:
        raise InputError(f"there is no version {number}. Leave out --version to list them all.")
    return pd.DataFrame(records, columns=_VERSION_COLUMNS)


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
            name, table, segments_of(version, name, segments) if segments else None
        )
    if table or segments:
        raise InputError(f"--table and --segment need an entry: {version.study}.NAME.")
    return version["entries"].sort_values("position")[["name", "section", "description"]]
