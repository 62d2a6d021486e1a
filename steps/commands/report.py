"""Writing the HTML report of a version, stored or not."""

import logging
from collections.abc import Iterator, Sequence
from itertools import chain
from pathlib import Path

from ...reports.chapters import introduce_entry
from ...reports.page import Chapter, render_page
from ...reports.sections import Section
from ...reports.writing import write_whole_file
from ...warehouse.version import Version
from ..addresses import select_segments_by_entry
from ..block import find_block, list_blocks
from .diff import compare_versions
from .report_opening import open_report

log = logging.getLogger("gradua")


def write_report(
    version: Version, previous: Version | None, path: Path, segments: Sequence[str] = ()
) -> None:
    labels = select_segments_by_entry(version, None, segments)
    log.info("Drawing the report")
    with write_whole_file(path, version) as partial:
        changes = [] if previous is None else compare_versions(previous, version)
        since = "" if previous is None else f"From version {previous.number}"
        names = sorted(version.sections, key=lambda name: not find_block(version, name).is_data)
        chapters = [
            *(_describe_entry(version, name, labels[name]) for name in names),
            Chapter("Changes", "Changes", "", since, _describe_changes(version, previous, changes)),
        ]
        opening = list(open_report(version, previous, labels))
        remarks = [f"{since}: {' '.join(changes[0].lines)}"] if changes else []
        partial.write_text(render_page(version, opening, chapters, remarks), encoding="utf-8")


def _describe_entry(version: Version, name: str, labels: list[str]) -> Chapter:
    block, total = find_block(version, name), len(version.by(name))
    remarks = [f"From {', '.join(version.uses(name))}"] if version.uses(name) else []
    if total > 1:
        some = len(labels) < total and not block.is_data
        remarks.append(f"{len(labels):,} of {total:,} segments" if some else f"{total:,} segments")
    sections = chain(introduce_entry(version, name), block.chapter(version, name, labels))
    return Chapter(f"{block.name}.{name}", name, block.title, "; ".join(remarks), sections)


def _describe_changes(
    version: Version, previous: Version | None, changes: Sequence[Section]
) -> Iterator[Section]:
    if previous is None:
        yield Section("", ["There is no earlier version to compare with."])
        return
    yield changes[0]
    for block in list_blocks(version):
        if block.draw_moves:
            yield from block.draw_moves(previous, version)
    yield from changes[1:]
