"""Writing a file whole or not at all."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..errors import InputError
from ..warehouse.version import Version


@contextmanager
def write_whole_file(path: Path, version: Version | None = None) -> Iterator[Path]:
    """A temporary path that becomes `path` if all goes well. A version's own files are safe."""
    partial = path.resolve().parent / f".{os.getpid()}.{path.name}"
    try:
        if path.exists():
            _refuse_precious(path, version)
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield partial
            partial.replace(path.resolve())
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror or error}.") from None


def _refuse_precious(path: Path, version: Version | None) -> None:
    if not path.is_file():
        raise InputError(f"{path} is not an ordinary file. Name the file to write.")
    with path.open("rb") as existing:
        if existing.read(12)[8:] == b"DUCK":
            raise InputError(f"{path} is a DuckDB database. Write to another file.")
    if version is not None:
        study = Path(version.record["study_path"])
        own = [study, *(study.parent / label for label in version["inputs"]["path"])]
        if path.resolve() in {file.resolve() for file in own}:
            raise InputError(f"{path} is the study, or one of its inputs. Write to another file.")
