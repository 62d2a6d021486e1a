"""Writing the HTML report of a version, stored or not."""

import logging
from collections.abc import Sequence
from pathlib import Path

from ...reports.page import render
from ...reports.selection import Selection
from ...reports.writing import writing
from ...warehouse.version import Version
from ..addresses import segments_by_entry
from .diff import differences

log = logging.getLogger("gradua")


def write_report(
    version: Version, previous: Version | None, path: Path, segments: Sequence[str] = ()
) -> None:
    selection = Selection(version, segments_by_entry(version, None, segments))
    log.info("Drawing the report")
    with writing(path, version) as partial:
        changes = [] if previous is None else differences(previous, version)
        partial.write_text(render(selection, previous, changes), encoding="utf-8")
