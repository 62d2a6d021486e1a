"""The report: one HTML file that needs no network."""

import tomllib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from ..warehouse.version import Version
from .chapters import THUMBNAIL_HEIGHT, THUMBNAIL_WIDTH
from .charts import render_data_url
from .page_tables import lay_out_table
from .sections import Section, drop_blank_columns
from .selection import list_provenance
from .verdict import assess_version


@dataclass(frozen=True)
class Chapter:
    anchor: str
    title: str
    kind: str
    remark: str
    """Its line in the contents."""
    sections: Iterable[Section]
    """Read once, as the page is written, so that only one chart is in memory at a time."""


def render_page(
    version: Version,
    opening: Sequence[Section],
    chapters: Sequence[Chapter],
    remarks: Sequence[str],
) -> str:
    """`remarks` join the box at the top, which says where the version stands."""
    status = assess_version(version)
    templates = Environment(
        loader=FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters |= {"lay_out": lay_out_table, "as_data_url": render_data_url}
    return templates.get_template("report.html").render(
        title=f"{version.study}, {f'version {version.number}' if version.number else 'draft'}",
        description=tomllib.loads(version.record["study_text"]).get("description", ""),
        record=version.record,
        verdict=replace(status, lines=[*status.lines, *remarks]),
        opening=opening,
        chapters=[*chapters, _describe_lineage(version)],
        thumbnail={"WIDTH": THUMBNAIL_WIDTH, "HEIGHT": THUMBNAIL_HEIGHT},
    )


def _describe_lineage(version: Version) -> Chapter:
    sections = [
        Section("This version", (), list_provenance(version)),
        Section("Tables from other studies", (), drop_blank_columns(version["lineage"])),
        Section(
            "Gates", (), drop_blank_columns(version["gates"].sort_values("passed", kind="stable"))
        ),
    ]
    return Chapter("Lineage", "Lineage", "", "Hashes, and the study file", sections)
