"""The report: one HTML file that needs no network."""

import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from jinja2 import Environment, FileSystemLoader, StrictUndefined

from ..warehouse.version import Version
from . import sparklines
from .chapters import chapter
from .sections import Section, is_numeric, shown, trimmed
from .selection import Selection, provenance
from .summary import failed_gates

MOST_ROWS = 2_000


def render(selection: Selection, changes: Sequence[Section]) -> str:
    version = selection.version
    entries = {
        f"{section}.{name}": chapter(version, name, selection.segments[name])
        for name, section in sorted(version.sections.items(), key=lambda e: e[1] != "sources")
    }
    chapters = entries | {
        "Changes": changes or [Section("", ["There is no earlier version to compare with."])],
        "Lineage": _lineage(version),
    }
    templates = Environment(
        loader=FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters["laid_out"] = _laid_out
    return templates.get_template("report.html").render(
        title=f"{version.study}, {f'version {version.number}' if version.number else 'not stored'}",
        description=tomllib.loads(version.record["study_text"]).get("description", ""),
        verdict=_verdict(version),
        chapters=chapters,
        study_text=version.record["study_text"],
        thumbnail=sparklines,
    )


def _verdict(version: Version) -> dict[str, Any]:
    record, failed = version.record, failed_gates(version)
    tests = version["fit_tests"].merge(
        version["fits"].query("chosen")[["name", "segment", "candidate"]]
    )
    tests = tests.dropna(subset="passed")
    cautions = version["notes"].query("kind == 'caution'").drop_duplicates(["name", "text"])
    if version.number is None:
        headline = f"Not stored. A build would be {'held' if failed else 'published'}."
    elif failed and not record["promoted"]:
        headline = "Held. This version has not been released."
    else:
        passage = "Held, and then released by hand" if failed else "Passed"
        headline = (
            f"{passage}. {'This is the' if record['current'] else 'No longer the'} current version."
        )
    gates = (
        f"{len(version['gates']):,} gate(s) were set."
        if len(version["gates"])
        else "No gate was set."
    )
    lines = [*(f"Failed gate, {line}" for line in failed), *([] if failed else [gates])]
    lines += _test_lines(tests)
    lines += [f"Caution, {c['name']}: {c['text']}" for c in cautions.head(8).to_dict("records")]
    lines += [f"{len(cautions) - 8:,} more cautions stand with their entries."] * (
        len(cautions) > 8
    )
    tone = "bad" if failed else "mixed" if len(cautions) or not tests["passed"].all() else "good"
    return {"headline": headline, "lines": lines, "tone": tone}


def _test_lines(tests: pd.DataFrame) -> list[str]:
    lines = []
    for name, own in tests.groupby("name", sort=False):
        failed = own.loc[~own["passed"], "test"].value_counts()
        several = own["segment"].nunique() > 1
        names = ", ".join(f"{t} ({n:,})" if several else str(t) for t, n in failed.items())
        tally = f"{name}: {own['passed'].sum():,} of {len(own):,} tests of fit passed"
        lines.append(f"{tally}; failed: {names}." if names else f"{tally}.")
    advice = (
        "Tests only advise unless the study requires them: very large data fail any smooth curve."
    )
    return lines + [advice] * (not tests["passed"].all())


def _lineage(version: Version) -> list[Section]:
    uses = version["entries"].sort_values("position")[["name", "section", "uses"]]
    uses = uses.assign(uses=uses["uses"].str.replace(r'[\[\]"]', "", regex=True))
    parts = {
        "This version": provenance(version),
        "Entries, and what each uses": uses,
        "Tables from other studies": version["lineage"],
        "Gates": version["gates"],
    }
    return [Section(title, (), trimmed(table)) for title, table in parts.items() if len(table)]


def _laid_out(table: pd.DataFrame) -> dict[str, Any]:
    return {
        "headings": [str(heading).replace("_", " ") for heading in table.columns],
        "numeric": [is_numeric(values) for _, values in table.items()],
        "rows": [
            [shown(cell) for cell in row] for row in table.head(MOST_ROWS).itertuples(index=False)
        ],
        "left_out": max(len(table) - MOST_ROWS, 0),
    }
