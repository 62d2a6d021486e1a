"""A finished build that could not be published, kept for the next try."""

import shutil
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import pandas as pd

from .replacing import name_sibling_file
from .rows import restore_types
from .tables import RESULTS


def keep(warehouse: Path, study: str, fingerprint: str, frames: Mapping[str, pd.DataFrame]) -> bool:
    """Whether the build could be kept. The folder takes its name only once it is whole."""
    discard(warehouse, study)
    partial = _locate_folder(warehouse, study) / "partial"
    try:
        partial.mkdir(parents=True)
        for table, frame in frames.items():
            frame.to_parquet(partial / f"{table}.parquet")
        partial.rename(partial.with_name(fingerprint))
    except OSError:
        discard(warehouse, study)
        return False
    return True


def load_kept_frames(
    warehouse: Path, study: str, fingerprint: str
) -> dict[str, pd.DataFrame] | None:
    folder = _locate_folder(warehouse, study) / fingerprint
    try:
        return {t: restore_types(t, pd.read_parquet(folder / f"{t}.parquet")) for t in RESULTS}
    except (OSError, ValueError):  # Absent or damaged: the study is simply built again.
        return None


def discard(warehouse: Path, study: str) -> None:
    shutil.rmtree(_locate_folder(warehouse, study), ignore_errors=True)
    with suppress(OSError):
        _locate_folder(warehouse, study).parent.rmdir()


def _locate_folder(warehouse: Path, study: str) -> Path:
    return name_sibling_file(warehouse.resolve(), "pending") / study
