"""Writing a file whole or not at all."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..errors import InputError


@contextmanager
def writing(path: Path) -> Iterator[Path]:
    """A temporary path that becomes `path` if the block succeeds."""
    partial = path.with_name(f".{os.getpid()}.{path.name}")
    try:
        if path.is_file():
            with path.open("rb") as existing:
                if existing.read(12)[8:] == b"DUCK":
                    raise InputError(f"{path} is a DuckDB database. Write to another file.")
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield partial
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror or error}.") from None
