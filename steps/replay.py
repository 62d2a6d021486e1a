"""Running a study again from what a stored version holds, with its files gone."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

from ..study.document import Document
from ..study.entry import Entry
from ..study.study import Study
from ..transforms.segments import Segmented
from ..warehouse.version import Version
from .job import Replay
from .runner import Executor, Results, run_entries
from .sources.run import from_version
from .study_file import parse_study


def stored_study(version: Version, without: Collection[str] = ()) -> Study:
    """The study as the version stored it, perhaps less some entries."""
    label = f"{version.study} version {version.number}"
    document = Document.of(Path(label), version.record["study_text"])
    for name in without:
        del document.raw[version.sections[name]][name]
    return parse_study(
        Document(document.path, document.text, document.raw | {"name": version.study})
    )


def replay(version: Version, study: Study, executor: Executor, *, refit: bool) -> Results:
    return run_entries(
        study,
        lambda item: from_version(item.name, version),
        executor,
        lambda name: Replay(version.rows("fits", name), version.rows("curves", name), refit),
    )


def restore(version: Version, name: str) -> tuple[Entry, Segmented[Any]]:
    """An entry and its values, from the stored curves. Nothing is fitted."""
    version.section_of(name)
    study = stored_study(version).needed_for(name)
    return study.items[name].entry, replay(version, study, Executor(), refit=False).values[name]
