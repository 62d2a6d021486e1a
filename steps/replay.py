"""Running a study again from what a stored version holds, with its files gone."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..study.document import Document
from ..study.entry import Entry
from ..study.study import Study
from ..transforms.rates.rate import Rate
from ..transforms.segments import Segmented
from ..warehouse.version import Version
from .job import Outcome, Replay
from .runner import Executor, Results, run_entries
from .sources.published import attach_rates, take_published_rate
from .sources.run import read_stored_cells
from .study_file import parse_study


def parse_stored_study(version: Version, without: Collection[str] = ()) -> Study:
    """The study as the version stored it, perhaps less some entries."""
    label = f"{version.study} version {version.number}"
    document = Document.of(Path(label), version.record["study_text"])
    for name in without:
        del document.raw[version.sections[name]][name]
    return parse_study(
        Document(document.path, document.text, document.raw | {"name": version.study})
    )


def replay(
    version: Version, study: Study, executor: Executor, *, refit: bool, seed_prefix: str = ""
) -> Results:
    """Run the entries on the stored cells. Unless `refit`, their curves are restored."""

    def recall_fits(name: str) -> Replay:
        return Replay(version.rows("fits", name), version.rows("curves", name), refit, seed_prefix)

    return run_entries(
        study, lambda item: _restore_source(version, item.name, refit), executor, recall_fits
    )


def read_from_study(name: str, parent: Version, rate: str) -> Outcome:
    """Another study's rate as a source. It is fitted again, since no curve stores its draws."""
    try:
        rebuilt = _rebuild_rate(parent, rate, refit=True)
    except InputError:  # Reading its table reports the fault, or else cautions.
        rebuilt = None
    return take_published_rate(name, parent, rate, rebuilt)


def _restore_source(version: Version, name: str, refit: bool) -> Outcome:
    outcome = read_stored_cells(name, version)
    for row in version.rows("lineage", name).dropna().query("inherits_rate").to_dict("records"):
        assert version.open_parent is not None
        parent = version.open_parent(row["parent_study"], row["parent_version"])
        outcome = attach_rates(name, outcome, _rebuild_rate(parent, row["parent_name"], refit))
    return outcome


def _rebuild_rate(parent: Version, rate: str, refit: bool) -> Segmented[Rate]:
    parent.section_of(rate)
    study, prefix = parse_stored_study(parent).needed_for(rate), f"{parent.study}."
    return replay(parent, study, Executor(), refit=refit, seed_prefix=prefix).values[rate]


def restore(version: Version, name: str) -> tuple[Entry, Segmented[Any]]:
    """An entry and its values, from the stored curves. Nothing is fitted."""
    version.section_of(name)
    study = parse_stored_study(version).needed_for(name)
    return study.items[name].entry, replay(version, study, Executor(), refit=False).values[name]
