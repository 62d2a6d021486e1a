"""What a build will read, and its fingerprint. Nothing here loads a method or Prefect."""

import hashlib
import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from importlib.metadata import version as installed_version
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from ..errors import Faults, InputError, locate_faults
from ..ingest.databases.urls import refuse_passwords
from ..ingest.files import REJECTED_SUFFIX, Files, locate
from ..study.document import Document
from ..warehouse.reading import Warehouse
from ..warehouse.rows import Frames
from ..warehouse.version import Version, read_clock
from .block import BLOCKS
from .fingerprint import list_libraries

if TYPE_CHECKING:
    from ..study.study import Item, Study
    from .job import Outcome


@dataclass
class Plan:
    """A study with its inputs found. Each file is hashed, and each source read, at most once."""

    document: Document
    warehouse: Warehouse
    frames: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    """Source -> a frame that stands in for its files."""
    read_at: datetime = field(default_factory=read_clock)
    """When this build began to read."""
    _inputs: dict[str, Files | Version] = field(default_factory=dict)
    _outcomes: dict[str, "Outcome"] = field(default_factory=dict)

    def __post_init__(self) -> None:
        refuse_passwords(self.document.text, str(self.document.path))

    @classmethod
    def of(
        cls,
        study: Path | Mapping[str, Any],
        warehouse: Path,
        overrides: Mapping[str, Any] | None = None,
        frames: Mapping[str, pd.DataFrame] | None = None,
    ) -> "Plan":
        if isinstance(study, Path) and not overrides and not frames:
            return cls(Document.read(study), Warehouse(warehouse))
        from ..study.overrides import override_keys, write_document
        from .sources.frames import point_sources_at_frames

        document = Document.read(study) if isinstance(study, Path) else write_document(study)
        document = point_sources_at_frames(override_keys(document, overrides or {}), frames or {})
        return cls(document, Warehouse(warehouse), frames or {})

    @cached_property
    def study(self) -> "Study":
        from .study_file import parse_study

        if self.document.name == self.warehouse.path.name.split(".")[0].lower():
            raise InputError(
                f"{self.document.path}: the study is named as the warehouse file, which SQL could "
                'not tell from it. Put name = "..." at the top, or choose another --warehouse.'
            )
        return parse_study(self.document)

    def inputs(self, name: str) -> Files | Version:
        """A source's files, or the version of another study that it takes its table from."""
        if name not in self._inputs:
            self._inputs[name] = self._find(self.document.section("sources")[name])
        return self._inputs[name]

    def _find(self, source: dict[str, Any]) -> Files | Version:
        if "published" not in source:
            return locate(source, self.document.folder)
        parent, number = str(source["published"]).partition(".")[0], source.get("version")
        if parent == self.document.name and number is None:
            raise InputError("a study cannot follow its own current version. Pin a `version`.")
        return self.warehouse.version(parent, number)

    def identify(self, name: str) -> Any:
        """What tells a source's data from any other: hashes, or another study's version."""
        if name in self.frames:
            from .sources.frames import hash_frame

            return hash_frame(self.frames[name])
        return _identify_inputs(self.inputs(name))

    def list_files(self) -> list[Path]:
        """The local files that the study has been found to read, so far."""
        found = (inputs for inputs in self._inputs.values() if not isinstance(inputs, Version))
        files = (file for inputs in found for named in inputs.values() for file in named)
        return [file.path for file in files if "://" not in file.label]

    def fingerprint(self) -> str:
        """SHA-256 over settings, input bytes, upstream versions, code and libraries."""
        settings = _drop_description(self.document.raw) | {
            section: {name: _drop_description(entry) for name, entry in sorted(entries.items())}
            for section in BLOCKS
            if isinstance(entries := self.document.raw.get(section), dict)
        }
        inputs = {n: self.identify(n) for n in sorted(self.document.section("sources"))}
        whole = [self.document.name, settings, inputs, list_libraries()]
        return hashlib.sha256(json.dumps(whole, default=str).encode()).hexdigest()

    def make_draft(self, frames: Frames) -> Version:
        """A finished build as a version that is not yet stored."""
        record = {"study": self.document.name} | self.provenance()
        return Version(record, frames.__getitem__, self.warehouse.version)

    def provenance(self) -> dict[str, Any]:
        """The columns of `versions` that are known before a version is stored."""
        return {
            "fingerprint": self.fingerprint(),
            "study_text": self.document.text,
            "study_path": str(self.document.path.resolve()),
            "gradua_version": installed_version("gradua"),
            "libraries": json.dumps(list_libraries()),
            "read_at": self.read_at,
        }

    def read(self, item: "Item") -> "Outcome":
        if item.name not in self._outcomes:
            try:
                self._outcomes[item.name] = self._read(item)
            except BaseException:
                self._inputs.pop(item.name, None)  # The next try hashes the files again.
                raise
        return self._outcomes[item.name]

    def _read(self, item: "Item") -> "Outcome":
        from .sources import run as sources

        entry: Any = item.entry
        if item.name in self.frames:
            frame, sha256 = self.frames[item.name], self.identify(item.name)
            return sources.read_frame(item.name, entry, frame, entry.path, sha256)
        found = self.inputs(item.name)
        if isinstance(found, Version):
            from .replay import read_from_study

            return read_from_study(item.name, found, entry.published.partition(".")[2])
        outcome, rejected = sources.read_files(item.name, entry, found)
        aside = self.document.folder / f"{self.document.name}.{item.name}{REJECTED_SUFFIX}"
        return sources.set_aside(item.name, outcome, rejected, aside)

    def find_inputs(self) -> None:
        """Raise the faults of the study file, or else those of every input that is missing."""
        faults = Faults()
        for item in self.study.items.values():
            if BLOCKS[item.section].is_data:
                with faults.gather(), locate_faults(f"{self.document.path}: {item.heading}"):
                    self.inputs(item.name)
        faults.raise_any()

    def current(self) -> Version | None:
        """The study's current version, if the warehouse has one."""
        with suppress(InputError):
            return self.warehouse.version(self.document.name) if self.warehouse.exists() else None


def _drop_description(table: Any) -> Any:
    """A table less its description, with its keys sorted. Order counts only in deeper tables."""
    if not isinstance(table, dict):
        return table
    words = {"description"} if isinstance(table.get("description"), str) else set()
    return {key: table[key] for key in sorted(table.keys() - words)}


def _identify_inputs(found: Files | Version) -> Any:
    if isinstance(found, Version):
        return [found.study, found.number, found.record["output_hash"]]
    return {name: [(f.label, f.sha256) for f in files] for name, files in found.items()}
