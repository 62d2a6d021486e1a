"""Checking a stored version: its hash, a rebuild from its cells, and where those came from."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from ...errors import GraduaError
from ...ingest.files import InputFile, locate
from ...reports.sections import Section, counted, shown
from ...warehouse.integrity import history_faults, is_intact, wrong_views
from ...warehouse.reading import Warehouse
from ...warehouse.rows import Frames
from ...warehouse.tables import RESULTS
from ...warehouse.tables.declaration import Table
from ...warehouse.version import Version
from ..addresses import study_named
from ..fingerprint import libraries
from ..replay import replay, stored_study
from ..runner import Executor, tabulate
from ..sources.run import from_files, from_study
from .comparison import RELATIVE_TOLERANCE, aligned, differs, rounding

# The hash alone vouches for these, which a rebuild takes as given or words afresh.
_NOT_REBUILT = {"sources", "inputs", "exclusions", "source_cells", "lineage", "gates", "notes"}
_ON_A_SCALE_OF_ONE = {("experience", "z"), ("fit_tests", "statistic"), ("fit_tests", "p_value")}
"""These come from small differences of large numbers, so near zero they have few digits."""
_WORDS = {"settings", "message", "definition"}


@dataclass(frozen=True)
class Finding:
    check: str
    passed: bool | None
    """None if it could not be checked."""
    detail: str


@dataclass(frozen=True)
class Verdict:
    subject: str
    findings: list[Finding]

    @property
    def verified(self) -> bool:
        return all(finding.passed is not False for finding in self.findings)

    def sections(self) -> list[Section]:
        words = {True: "passed", False: "FAILED", None: "skipped"}
        rows = [(f.check, words[f.passed], f.detail) for f in self.findings]
        title = f"{self.subject} is {'verified' if self.verified else 'NOT verified'}"
        return [Section(title, (), pd.DataFrame(rows, columns=["check", "result", "detail"]))]


@dataclass(frozen=True)
class Audit:
    warehouse: Warehouse
    version: Version
    folder: Path | None
    """Where to look for the raw files, if they are to be checked."""

    @classmethod
    def of(cls, warehouse: Warehouse, study: str, number: int | None, files: bool) -> "Audit":
        version = warehouse.version(study_named(study), number)
        path = study if study.endswith(".toml") else version.record["study_path"]
        return cls(warehouse, version, Path(path).parent if files and path else None)

    @property
    def subject(self) -> str:
        return f"{self.version.study} version {self.version.number}"

    def check_storage(self) -> list[Finding]:
        record, study = self.version.record, self.version.study
        with self.warehouse.connect() as connection:
            whole = is_intact(connection, record)
            history = list(history_faults(connection, study))
            views = wrong_views(connection, study, record["version"]) if record["current"] else []
        altered = [] if whole else ["A stored row was changed, added or removed."]
        unfaithful = [f"{view} does not show what is stored." for view in views]
        return [
            *_findings("output hash", altered, "Every stored row is as it was published."),
            *_findings("history", history, "Versions and promotions are whole, and in order."),
            *(_findings("views", unfaithful, "They show what is stored.") * record["current"]),
        ]

    def check_rebuild(self, executor: Executor) -> list[Finding]:
        try:
            study = stored_study(self.version)
            rebuilt = tabulate(study, replay(self.version, study, executor, refit=True))
            changed = _changed_software(self.version)
        except Exception as error:  # Altered rows can break a step in any way.
            return [Finding("rebuild", False, f"The stored rows cannot be rebuilt: {error}")]
        tables = [table for name, table in RESULTS.items() if name not in _NOT_REBUILT]
        faults = [f for t in tables for f in _mismatches(t, self.version, rebuilt, bool(changed))]
        count = sum(len(self.version[table.name]) for table in tables)
        agree = f"{count:,} rows agree with a rebuild to {RELATIVE_TOLERANCE:g}, relative."
        findings = _findings("rebuild", faults, agree)
        since = f"Changed since the version was built: {', '.join(changed)}."
        return findings + [Finding("software", None, since)] * bool(changed)

    def check_parents(self) -> list[Finding]:
        """That each table taken from another study is still that study's."""
        findings = []
        for row in self.version["lineage"].to_dict("records"):
            name, study, number = row["name"], row["parent_study"], row["parent_version"]
            parent = f"{study}.{row['parent_name']}, version {number}"
            try:
                found = from_study(name, self.warehouse.version(study, number), row["parent_name"])
                fault = self._cells_fault(name, found.frames)
            except GraduaError as error:
                fault = str(error)
            faults = [f"They are not those of {parent}: {fault}"] if fault else []
            findings += _findings(f"cells of {name}", faults, f"They are those of {parent}.")
        return findings

    def _cells_fault(self, name: str, found: Frames) -> str | None:
        stored = {"source_cells": self.version.rows("source_cells", name)}
        return next(_mismatches(RESULTS["source_cells"], stored, found, False), None)

    def check_files(self) -> list[Finding]:
        if self.folder is None:
            return []
        findings = []
        for name, files in self.version["inputs"].groupby("name"):
            own = [self._check_file(self.folder, file) for file in files.to_dict("records")]
            findings += own
            if all(finding.passed for finding in own):
                findings.append(self._check_cells(self.folder, str(name)))
        return findings

    def _check_file(self, folder: Path, stored: dict[Any, Any]) -> Finding:
        label, check = stored["path"], f"file {stored['path']}"
        if "://" in label:
            return Finding(check, None, "A URL is not fetched again. The rebuild does not need it.")
        if not (folder / label).is_file():
            return Finding(check, None, f"It is not in {folder}. The rebuild does not need it.")
        found = InputFile.at(label, folder / label).sha256
        if found == stored["sha256"]:
            return Finding(check, True, "Its SHA-256 is the stored one.")
        with self.warehouse.connect() as connection:
            [(other,)] = connection.execute(
                "SELECT max(version) FROM history.inputs WHERE (study, path, sha256) = (?, ?, ?)",
                [self.version.study, label, found],
            ).fetchall()
        if other is not None:
            return Finding(check, None, f"It is now the file that version {other} was built from.")
        detail = "It has changed since the build. To verify the warehouse alone, give --no-files."
        return Finding(check, False, detail)

    def _check_cells(self, folder: Path, name: str) -> Finding:
        check, labels = f"cells of {name}", set(self.version.rows("inputs", name)["path"])
        try:
            study = stored_study(self.version)
            found = locate(study.document.section("sources")[name], folder)
            files = {key: tuple(f for f in fs if f.label in labels) for key, fs in found.items()}
            source: Any = study.items[name].entry
            cells = from_files(name, source, files)[0].frames
        except (GraduaError, KeyError) as error:
            return Finding(check, False, f"The files cannot be read again: {error}")
        fault = self._cells_fault(name, cells)
        return Finding(check, fault is None, fault or "The files give the stored cells.")


def _findings(check: str, faults: list[str], otherwise: str) -> list[Finding]:
    return [Finding(check, False, fault) for fault in faults] or [Finding(check, True, otherwise)]


def _changed_software(version: Version) -> list[str]:
    then = json.loads(version.record["libraries"])
    return [name for name, release in libraries().items() if then.get(name) != release]


def _mismatches(
    table: Table, stored: Version | Frames, rebuilt: Frames, newer: bool
) -> Iterator[str]:
    """A `newer` release may add rows and fill columns, but must still give all that was stored."""
    rows = aligned(stored[table.name], rebuilt[table.name], table.key)
    odd = {"left_only": "stored but not rebuilt"} | ({} if newer else {"right_only": "missing"})
    for side, words in odd.items():
        if len(lone := rows.loc[rows["_merge"] == side]):
            yield f"{table.name}: {counted(len(lone), 'row')} {words}, first {_place(table, lone)}."
    rows = rows.loc[rows["_merge"] == "both"]
    columns = [c.name for c in table.body if not c.key and c.name not in _WORDS]
    floor = rounding(rows, [f"{column}_before" for column in columns])
    for column in columns:
        before, after = rows[f"{column}_before"], rows[f"{column}_after"]
        least = RELATIVE_TOLERANCE if (table.name, column) in _ON_A_SCALE_OF_ONE else floor
        if (wrong := differs(before, after, least)).any() and not (newer and before.isna().all()):
            was, now = (shown(values[wrong].iloc[0], 12) or "NULL" for values in (before, after))
            yield (
                f"{table.name}.{column}: {counted(wrong.sum(), 'differing value')}, first "
                f"{_place(table, rows.loc[wrong])}: stored {was}, rebuilt {now}."
            )


def _place(table: Table, rows: pd.DataFrame) -> str:
    first = {key: shown(rows[key].iloc[0]) for key in table.key}
    return "at " + ", ".join(f"{key} {value}" for key, value in first.items() if value)
