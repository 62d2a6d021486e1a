"""Finding a source's files, and hashing them."""

import glob
import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from ..errors import InputError, TransientError, suggest

SINGLE = "raw"
"""The name of a source's file when `path` does not name it."""


@dataclass(frozen=True)
class InputFile:
    label: str
    """How messages and the warehouse name it: as in the study, or a URL without credentials."""
    path: Path
    """Where its bytes are on this machine."""
    sha256: str
    size: int

    @classmethod
    def at(cls, label: str, path: Path) -> "InputFile":
        try:
            with path.open("rb") as stream:
                digest = hashlib.file_digest(stream, "sha256").hexdigest()
                return cls(label, path, digest, stream.tell())
        except (PermissionError, IsADirectoryError, FileNotFoundError) as error:
            raise InputError(f"{label}: cannot be read: {error.strerror}.") from None
        except OSError as error:
            raise TransientError(f"{label}: reading failed: {error}.") from None


Files = Mapping[str, tuple[InputFile, ...]]
"""Name in `path` -> the files that it matches."""


def locate(path: str | Mapping[str, str], folder: Path) -> Files:
    """The files of a source's `path`, which is relative to `folder`."""
    named = {SINGLE: path} if isinstance(path, str) else path
    return {name: _matches(pattern, folder) for name, pattern in named.items()}


def _matches(pattern: str, folder: Path) -> tuple[InputFile, ...]:
    if (folder / pattern).exists():
        return (InputFile.at(pattern, folder / pattern),)
    if found := sorted(glob.glob(pattern, root_dir=folder, recursive=True)):  # noqa: PTH207
        return tuple(InputFile.at(Path(name).as_posix(), folder / name) for name in found)
    parent = (folder / pattern).parent
    beside = [path.name for path in parent.iterdir()] if parent.is_dir() else []
    hint = suggest(Path(pattern).name, beside) if beside else "Paths start from the study file."
    raise InputError(f"{pattern}: there is no such file in {parent}. {hint}")
