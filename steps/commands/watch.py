"""Checking a study again whenever it, or a file that it reads, is saved."""

import time
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from pathlib import Path

from ...errors import GraduaError
from ...ingest.files import REJECTED_SUFFIX
from ...warehouse.version import Version
from ..plan import Plan
from ..reuse import OutcomeCache
from .check import check_plan

POLL_SECONDS = 0.05
"""Polling also sees changes on a network drive, where the system sends no notice of them."""


def watch_study(
    path: Path, make_plan: Callable[[], Plan]
) -> Iterator[tuple[Plan, Version] | GraduaError]:
    """Each new result or fault, for ever. Other files in the same folders cause no new result."""
    cache, folders, shown = OutcomeCache(), {path.resolve().parent}, None
    while True:
        before, plan = _stamp_files(folders), None
        try:
            plan = make_plan()
            plan.find_inputs()
            if (state := (plan.document.text, plan.fingerprint())) != shown:
                yield plan, check_plan(plan, cache)
        except GraduaError as error:
            if (state := (plan and plan.document.text, str(error))) != shown:
                yield error
        shown = state
        folders |= {file.resolve().parent for file in plan.list_files()} if plan else set()
        _wait_for_save(folders, before)


def _wait_for_save(folders: Collection[Path], before: dict[Path, tuple[int, int]]) -> None:
    """Until the files have changed and are still again, since an editor empties a file first."""
    last = before
    while (now := _stamp_files(folders)) == before or now != last:
        last = now
        time.sleep(POLL_SECONDS)


def _stamp_files(folders: Collection[Path]) -> dict[Path, tuple[int, int]]:
    stamps = {}
    for path in (path for folder in folders for path in folder.glob("*")):
        with suppress(OSError):  # An editor may remove a file as it saves.
            if REJECTED_SUFFIX not in path.name and path.is_file():
                stamps[path] = path.stat().st_mtime_ns, path.stat().st_size
    return stamps
