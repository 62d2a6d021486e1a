"""Checking a stored version: its hash, a rebuild from its cells, and where those came from."""

import json
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from ...errors import GraduaError, InputError
from ...ingest.files import InputFile, locate
from ...reports.sections import Section
from ...study.study import Study
from ...warehouse.integrity import (
    find_history_faults,
    find_macro_faults,
    find_wrong_views,
    is_intact,
)
from ...warehouse.reading import Warehouse
from ...warehouse.rows import Frames, combine_frames
from ...warehouse.tables import RESULTS
from ...warehouse.version import Version
from ..addresses import resolve_study_name
from ..corrections import Correction, list_refusable_entries
from ..fingerprint import list_libraries
from ..release.approvals import find_approval_faults
from ..release.history import StudyHistory
from ..replay import parse_stored_study, replay
from ..runner import Executor, tabulate
from ..sources.details import DETAILS
from ..sources.published import read_published_table
from ..sources.run import read_files
from ..sources.tables import CELL_TABLES
from .comparison import RELATIVE_TOLERANCE, Mismatch, explain_mismatches, find_mismatches

# The hash alone vouches for these, which a rebuild takes as given or words afresh.
_NOT_REBUILT = {
    "sources",
    "inputs",
    "exclusions",
    *CELL_TABLES,
    *DETAILS,
    "lineage",
    "gates",
    "notes",
}


@dataclass(frozen=True)
class Finding:
    check: str
    passed: bool | None
    """None if it could not be checked."""
    detail: str
    correction: str | None = None
    """The correction that explains a difference. The check then counts as passed."""

    @property
    def result(self) -> str:
        words = {True: "passed", False: "FAILED", None: "skipped"}
        return "corrected" if self.correction else words[self.passed]


@dataclass(frozen=True)
class Verdict:
    subject: str
    findings: list[Finding]

    @property
    def verified(self) -> bool:
        return all(finding.passed is not False for finding in self.findings)

    def sections(self) -> list[Section]:
        rows = [(f.check, f.result, f.detail) for f in self.findings]
        title = f"{self.subject} is {'verified' if self.verified else 'NOT verified'}"
        if self.verified and any(finding.correction for finding in self.findings):
            title += ", but holds results that have since been corrected. Build it again"
        return [Section(title, (), pd.DataFrame(rows, columns=["check", "result", "detail"]))]


@dataclass(frozen=True)
class Audit:
    warehouse: Warehouse
    version: Version
    folder: Path | None
    """Where to look for the raw files, if they are to be checked."""

    @classmethod
    def of(cls, warehouse: Warehouse, study: str, number: int | None, files: bool) -> "Audit":
        version = warehouse.version(resolve_study_name(study), number)
        path = study if study.endswith(".toml") else version.record["study_path"]
        return cls(warehouse, version, Path(path).parent if files and path else None)

    @property
    def subject(self) -> str:
        return f"{self.version.study} version {self.version.number}"

    def check_storage(self) -> list[Finding]:
        record, study = self.version.record, self.version.study
        with self.warehouse.connect() as connection:
            whole = is_intact(connection, record)
            history = list(find_history_faults(connection, study))
            approvals = _check_approvals(StudyHistory.read(connection, study), self.version)
        with self.warehouse.connect(migrated=False) as connection:
            views = (
                find_wrong_views(connection, study, record["version"]) if record["current"] else []
            )
            macros = list(find_macro_faults(connection))
        altered = [] if whole else ["A stored row was changed, added or removed."]
        unfaithful = [f"{view} does not show what is stored." for view in views]
        return [
            *_list_findings("output hash", altered, "Every stored row is as it was published."),
            *_list_findings("history", history, "Versions and promotions are whole, and in order."),
            *(_list_findings("views", unfaithful, "They show what is stored.") * record["current"]),
            *_list_findings("macros", macros, "They are as Gradua writes them."),
            *approvals,
        ]

    def check_rebuild(self, executor: Executor) -> list[Finding]:
        """That the stored cells and settings give the stored results."""
        try:
            rebuilt, refusals = self._rebuild(executor)
            changed = _list_changed_software(self.version)
        except Exception as error:  # Altered rows can break a step in any way.
            return [Finding("rebuild", False, f"The stored rows cannot be rebuilt: {error}")]
        tables = [table for name, table in RESULTS.items() if name not in _NOT_REBUILT]
        names = rebuilt["entries"]["name"] if refusals else self.version["entries"]["name"]
        left_out = self.version.sections.keys() - set(names)
        stored = {t.name: _drop_entries(self.version[t.name], left_out) for t in tables}
        if refusals:  # The entries that are left have other positions.
            tables.remove(RESULTS["entries"])
        mismatches = [m for t in tables for m in find_mismatches(t, stored, rebuilt, bool(changed))]
        count = sum(map(len, stored.values()))
        agree = f"{count:,} rows agree with a rebuild to {RELATIVE_TOLERANCE:g}, relative."
        findings = [*refusals, *self._judge_mismatches("rebuild", mismatches, agree)]
        if changed:
            since = f"Changed since the version was built: {', '.join(changed)}."
            findings.append(Finding("software", None, since))
        return findings

    def _rebuild(self, executor: Executor) -> tuple[Frames, list[Finding]]:
        """The version's tables afresh, less any entries that a correction now refuses."""

        def run(study: Study) -> Frames:
            return tabulate(study, replay(self.version, study, executor, refit=True))

        try:
            return run(parse_stored_study(self.version)), []
        except InputError:
            refused = self._find_refusals(executor)
            if not refused:
                raise
        names = set(refused) | self.version.find_dependents(refused)
        findings = [
            _report_correction("rebuild", correction, f"{name} is now refused, and is not rebuilt.")
            for name, correction in refused.items()
        ]
        return run(parse_stored_study(self.version, without=names)), findings

    def _find_refusals(self, executor: Executor) -> dict[str, Correction]:
        """The entries that a correction may refuse, and that can indeed no longer be built."""
        refused = {}
        for name, correction in list_refusable_entries(self.version).items():
            others = self.version.sections.keys() - set(self.version.ancestry(name))
            try:
                replay(self.version, parse_stored_study(self.version, others), executor, refit=True)
            except InputError:
                refused[name] = correction
        return refused

    def _judge_mismatches(
        self, check: str, mismatches: Iterable[Mismatch], otherwise: str
    ) -> list[Finding]:
        explained, unexplained = explain_mismatches(self.version, mismatches)
        findings = [Finding(check, False, mismatch.detail) for mismatch in unexplained]
        for correction, own in explained.items():
            entries = ", ".join(dict.fromkeys(mismatch.entry for mismatch in own))
            effect = f"It explains the differences in {entries}, such as {own[0].detail}"
            findings.append(_report_correction(check, correction, effect))
        return findings or [Finding(check, True, otherwise)]

    def check_parents(self) -> list[Finding]:
        """That each table taken from another study is still that study's."""
        findings = []
        for row in self.version["lineage"].to_dict("records"):
            name, study, number = row["name"], row["parent_study"], row["parent_version"]
            check, parent = f"cells of {name}", f"{study}.{row['parent_name']}, version {number}"
            try:
                stored = self.warehouse.version(study, number)
                found = read_published_table(name, stored, row["parent_name"])
                own = self._compare_cells(name, found.frames, f"They are those of {parent}.")
            except GraduaError as error:
                own = [Finding(check, False, str(error))]
            findings += [
                f if f.passed else replace(f, detail=f"They are not those of {parent}: {f.detail}")
                for f in own
            ]
        return findings

    def _compare_cells(self, name: str, found: Frames, agree: str) -> list[Finding]:
        stored = {t: self.version.rows(t, name) for t in (*CELL_TABLES, *DETAILS)}
        found, newer = combine_frames([found]), bool(_list_changed_software(self.version))
        mismatches = [
            *(m for t in CELL_TABLES for m in find_mismatches(RESULTS[t], stored, found, newer)),
            *(m for t in DETAILS for m in find_mismatches(RESULTS[t], stored, found, newer=False)),
        ]
        return self._judge_mismatches(f"cells of {name}", mismatches, agree)

    def check_files(self) -> list[Finding]:
        if self.folder is None:
            return []
        findings = []
        for name, files in self.version["inputs"].groupby("name"):
            own = [self._check_file(self.folder, file) for file in files.to_dict("records")]
            findings += own
            if all(finding.passed for finding in own):
                findings += self._check_cells(self.folder, str(name))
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

    def _check_cells(self, folder: Path, name: str) -> list[Finding]:
        check, labels = f"cells of {name}", set(self.version.rows("inputs", name)["path"])
        try:
            study = parse_stored_study(self.version)
            found = locate(study.document.section("sources")[name], folder)
            files = {key: tuple(f for f in fs if f.label in labels) for key, fs in found.items()}
            source: Any = study.items[name].entry
            cells = read_files(name, source, files)[0].frames
        except (GraduaError, KeyError) as error:
            if correction := list_refusable_entries(self.version).get(name):
                return [_report_correction(check, correction, f"The files are refused: {error}")]
            return [Finding(check, False, f"The files cannot be read again: {error}")]
        return self._compare_cells(name, cells, "The files give the stored cells.")


def _check_approvals(history: StudyHistory, version: Version) -> list[Finding]:
    try:
        faults = list(find_approval_faults(history))
    except (ValueError, TypeError, AttributeError):
        faults = ["A stored study file or approval can no longer be read."]
    own = [
        f"Approved by {row['approved_by']}, "
        + ("whose signature holds." if row["signature"] else "whose name is taken on trust.")
        for row in history.approvals
        if row["version"] == version.number
    ]
    return _list_findings("approvals", faults, " ".join(own)) if faults or own else []


def _drop_entries(rows: pd.DataFrame, names: set[str]) -> pd.DataFrame:
    return rows.loc[~rows["name"].isin(names)]


def _report_correction(check: str, correction: Correction, effect: str) -> Finding:
    detail = f"Correction {correction.name}: {correction.words} {effect}"
    return Finding(check, True, detail, correction.name)


def _list_findings(check: str, faults: list[str], otherwise: str) -> list[Finding]:
    return [Finding(check, False, fault) for fault in faults] or [Finding(check, True, otherwise)]


def _list_changed_software(version: Version) -> list[str]:
    then = json.loads(version.record["libraries"])
    return [name for name, release in list_libraries().items() if then.get(name) != release]
