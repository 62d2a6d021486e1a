"""Finding a source's files, and hashing them."""

import glob
import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..errors import InputError, TransientError, suggest
from .databases.urls import find_database_kind

TIMEOUT_SECONDS = 60.0
REJECTED_SUFFIX = ".rejected.csv"
"""Ends the name of a file of bad records. No glob matches one."""
SINGLE = "raw"
"""The name of a source's file when `path` does not name it."""


@dataclass(frozen=True)
class InputFile:
    label: str
    """How messages and the warehouse name it: as in the study."""
    path: Path
    """Where its bytes are on this machine."""
    sha256: str
    size: int
    is_snapshot: bool = False
    """Whether it is a copy of a database's rows. The hash is then of those, in any order."""

    @classmethod
    def at(cls, label: str, path: Path) -> "InputFile":
        try:
            with path.open("rb") as stream:
                is_duckdb = stream.peek(12)[8:12] == b"DUCK"
                digest, size = hashlib.file_digest(stream, "sha256"), stream.tell()
            # DuckDB replays a write-ahead log as it opens a file, so the log is part of the data.
            if is_duckdb and (log := Path(f"{path.resolve()}.wal")).is_file():
                with log.open("rb") as stream:
                    hashlib.file_digest(stream, lambda: digest)
            return cls(label, path, digest.hexdigest(), size)
        except (PermissionError, IsADirectoryError, FileNotFoundError) as error:
            raise InputError(f"{label}: cannot be read: {error.strerror}.") from None
        except OSError as error:
            raise TransientError(f"{label}: reading failed: {error}.") from None


Files = Mapping[str, tuple[InputFile, ...]]
"""Name in `path` -> the files that it matches."""


def locate(source: Mapping[str, Any], folder: Path) -> Files:
    """The files of a source, given as its keys in the study. Paths start from `folder`."""
    named, pins = _key_by_name(source.get("path")), _key_by_name(source.get("sha256", {}))
    keys = {"timeout_seconds": TIMEOUT_SECONDS, **source}
    files = {name: _find_files(path, name, keys, folder) for name, path in named.items()}
    for name, pin in pins.items():
        if name not in files:
            raise InputError(f"sha256: no file is named '{name}'. {suggest(name, files)}")
        for file in files[name]:
            if file.sha256 != pin.lower():
                raise InputError(
                    f"{file.label}: its SHA-256 is {file.sha256}, not the pinned {pin}. "
                    "If the new file is the right one, update `sha256`."
                )
    return files


def _key_by_name(given: Any) -> dict[str, str]:
    named = {SINGLE: given} if isinstance(given, str) else given
    if not isinstance(named, dict) or not all(isinstance(v, str) for v in named.values()):
        raise InputError("`path` and `sha256` each take text, or a table of it by file name.")
    return named


def _find_files(
    path: str, name: str, keys: Mapping[str, Any], folder: Path
) -> tuple[InputFile, ...]:
    if find_database_kind(path):
        from .databases.snapshots import take_snapshot

        return (take_snapshot(path, None if name == SINGLE else name, keys, folder),)
    if "://" in path:
        from .downloads import download

        return tuple(InputFile.at(*found) for found in download(path, keys["timeout_seconds"]))
    return _match_files(path, folder)


def _match_files(pattern: str, folder: Path) -> tuple[InputFile, ...]:
    if (folder / pattern).exists():
        return (InputFile.at(pattern, folder / pattern),)
    matches = glob.glob(pattern, root_dir=folder, recursive=True)  # noqa: PTH207
    if found := sorted(name for name in matches if not name.endswith(REJECTED_SUFFIX)):
        return tuple(InputFile.at(Path(name).as_posix(), folder / name) for name in found)
    parent = (folder / pattern).parent
    beside = [path.name for path in parent.iterdir()] if parent.is_dir() else []
    hint = suggest(Path(pattern).name, beside) if beside else "Paths start from the study file."
    raise InputError(f"{pattern}: there is no such file in {parent}. {hint}")
