"""The report: one HTML file that needs no network."""

import tomllib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from ..warehouse.version import Version
from . import charts, sparklines
from .chapters import Panel, chapter, drawn
from .page_tables import laid_out
from .sections import Section, trimmed
from .selection import Selection, provenance
from .verdict import verdict

_KINDS = {
    "sources": "Data",
    "rates": "Rate",
    "prevalence": "Prevalence",
    "models": "Model",
    "contracts": "Contract",
    "treaties": "Treaty",
}
_MOST_CHARTS_OF_MOVES = 4


@dataclass(frozen=True)
class Chapter:
    anchor: str
    title: str
    kind: str
    remark: str
    """Its line in the contents."""
    panels: list[Panel]


def render(selection: Selection, previous: Version | None, changes: Sequence[Section]) -> str:
    """`changes` are the differences from the `previous` version, headline first."""
    version = selection.version
    names = sorted(version.sections, key=lambda name: version.sections[name] != "sources")
    since = "" if previous is None else f"From version {previous.number}"
    chapters = [
        *(_entry(selection, name) for name in names),
        Chapter("Changes", "Changes", "", since, _panels(_changes(version, previous, changes))),
        Chapter("Lineage", "Lineage", "", "Hashes, and the study file", _panels(_lineage(version))),
    ]
    found = verdict(version)
    moves = [f"{since}: {' '.join(changes[0].lines)}"] if changes else []
    templates = Environment(
        loader=FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters["laid_out"] = laid_out
    return templates.get_template("report.html").render(
        title=f"{version.study}, {f'version {version.number}' if version.number else 'draft'}",
        description=tomllib.loads(version.record["study_text"]).get("description", ""),
        record=version.record,
        verdict=replace(found, lines=[*found.lines, *moves]),
        chapters=chapters,
        thumbnail=sparklines,
    )


def _entry(selection: Selection, name: str) -> Chapter:
    version, labels = selection.version, selection.segments[name]
    section, total = version.section_of(name), len(version.by(name))
    remarks = [f"From {', '.join(version.uses(name))}"] if version.uses(name) else []
    if total > 1:
        some = len(labels) < total and section != "sources"
        remarks.append(f"{len(labels):,} of {total:,} segments" if some else f"{total:,} segments")
    panels = _panels(chapter(version, name, labels))
    return Chapter(f"{section}.{name}", name, _KINDS[section], "; ".join(remarks), panels)


def _panels(sections: Iterable[Section]) -> list[Panel]:
    panels = (s if isinstance(s, Panel) else Panel(s.title, s.lines, s.table) for s in sections)
    return [panel for panel in panels if not panel.empty]


def _changes(
    version: Version, previous: Version | None, changes: Sequence[Section]
) -> Iterator[Section]:
    if previous is None:
        yield Section("", ["There is no earlier version to compare with."])
        return
    yield changes[0]
    moves = charts.moves_in_q(previous["rates"], version["rates"])
    for name, own in list(moves.groupby("name", sort=False))[:_MOST_CHARTS_OF_MOVES]:
        yield drawn(f"The move in q of {name}", charts.plot_moves(own))
    yield from changes[1:]


def _lineage(version: Version) -> Iterator[Section]:
    yield Section("This version", (), provenance(version))
    yield Section("Tables from other studies", (), trimmed(version["lineage"]))
    yield Section("Gates", (), trimmed(version["gates"].sort_values("passed", kind="stable")))
