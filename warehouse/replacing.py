"""Changing the warehouse by copy and rename, so that readers and rebuilds never block each other.

DuckDB lets one process write or many read, never both, and analysts leave connections open for
days. A reader keeps the file that it opened. A writer is different: a swap would lose its work, and
its write-ahead log would make the new file unopenable. So a writer is waited for, and then shut
out, by a read lock held until the rename is done.
"""

import errno
import logging
import os
import shutil
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, TypeVar

import duckdb
from filelock import FileLock, Timeout

from ..errors import InputError, WarehouseBusy, WarehouseError
from .connection import Connection, attach_warehouse
from .format import FORMAT, read_format_number
from .schema import create_warehouse, migrate_warehouse

log = logging.getLogger("gradua")
T = TypeVar("T")
WAIT_SECONDS = 30.0
_POLL_SECONDS = 0.2


def name_sibling_file(path: Path, suffix: str) -> Path:
    return path.with_name(f"{path.name}.{suffix}")


def change(path: Path, edit: Callable[[Connection], T]) -> T:
    """Apply `edit` to a copy of the warehouse, or to a new one, and rename that into place."""
    path = path.resolve()
    copy = name_sibling_file(path, "new")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with _wait_for_lock(path), ExitStack() as stack:
            stack.callback(_remove, copy)
            _remove(copy)
            original, found = _retry_while_busy(lambda: _hold(path, stack))
            if original is not None:
                _copy(original, copy)
            if original is not None and found < FORMAT:
                _copy(original, backup := name_sibling_file(path, f"format{found}.backup"))
                _flush_to_disk(backup)
            result = _edit_copy(copy, found, edit)
            _retry_while_busy(lambda: _swap(copy, path, original))
            return result
    except (duckdb.CatalogException, duckdb.BinderException) as error:
        raise WarehouseError(
            f"{path} has been altered by hand, so nothing is published: "
            f"{str(error).splitlines()[0].rstrip('.')}. Rename or remove what was added, or "
            "restore the file from a backup."
        ) from None
    except (
        OSError,
        duckdb.IOException,
        duckdb.FatalException,
        duckdb.TransactionException,
    ) as error:
        full = getattr(error, "errno", None) == errno.ENOSPC or "No space" in str(error)
        fix = "Free enough space for a second copy of it" if full else "Check its disk and folder"
        raise WarehouseError(
            f"{path} could not be written, and is as it was: {error}. {fix}, and try again."
        ) from None


@contextmanager
def _wait_for_lock(path: Path) -> Iterator[None]:
    """Two builds queue here. The system frees the lock if its holder dies."""
    lock = FileLock(name_sibling_file(path, "lock"), mode=0o666)  # Other users publish too.
    try:
        lock.acquire(timeout=1)
    except Timeout:
        log.info("Waiting for another build to finish publishing")
        lock.acquire()
    try:
        yield
    finally:
        lock.release()


def _retry_while_busy(attempt: Callable[[], T]) -> T:
    deadline = time.monotonic() + _wait_seconds()
    while True:
        try:
            return attempt()
        except WarehouseBusy:
            if time.monotonic() >= deadline:
                raise
            log.info("Waiting for the warehouse to be closed")
            time.sleep(_POLL_SECONDS)


def _wait_seconds() -> float:
    try:
        return float(os.environ.get("GRADUA_WAIT_SECONDS", WAIT_SECONDS))
    except ValueError:
        raise InputError("GRADUA_WAIT_SECONDS is not a number. Give it in seconds.") from None


def _hold(path: Path, stack: ExitStack) -> tuple[BinaryIO | None, int]:
    """The open file, with writers shut out, and its format. A missing file has format 0."""
    if not path.exists():
        _refuse_log(path)
        return None, 0
    # DuckDB's own check comes first, since it also finds a writer within this process.
    with attach_warehouse(path) as connection:
        _refuse_log(path)
        found = read_format_number(connection, path)
    original = stack.enter_context(path.open("rb"))
    try:
        _lock_for_reading(original, path)
        _refuse_log(path)
    except WarehouseBusy:
        original.close()
        raise
    return original, found


def _lock_for_reading(original: BinaryIO, path: Path) -> None:
    if sys.platform == "win32":  # There, holding the file open shuts a writer out.
        return
    import fcntl
    import struct

    try:
        if hasattr(fcntl, "F_OFD_SETLK"):
            # Unlike lockf's, this lock survives when another part of the process closes the file.
            fcntl.fcntl(
                original, fcntl.F_OFD_SETLK, struct.pack("hhqqi", fcntl.F_RDLCK, 0, 0, 0, 0)
            )
        else:
            fcntl.lockf(original, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        raise WarehouseBusy(f"{path} is open for writing. Close that connection.") from None


def _refuse_log(path: Path) -> None:
    if name_sibling_file(path, "wal").exists():
        raise WarehouseBusy(
            f"{name_sibling_file(path, 'wal')} is the write-ahead log of a writer that is at work "
            "or has crashed, and may hold its changes. Open the warehouse read-write in DuckDB, "
            "run CHECKPOINT and close it."
        )


def _copy(original: BinaryIO, target: Path) -> None:
    """From the open file, since closing a second handle on it would drop the lock on macOS."""
    status, done = os.fstat(original.fileno()), 0
    with target.open("wb") as stream:
        with suppress(AttributeError, OSError):  # Linux copies in the kernel, or shares the blocks.
            while sent := os.copy_file_range(
                original.fileno(), stream.fileno(), status.st_size, done, done
            ):
                done += sent
        original.seek(done)
        stream.seek(done)
        shutil.copyfileobj(original, stream, 2**22)
    target.chmod(status.st_mode | 0o600)
    if hasattr(os, "chown"):
        for owner in (-1, status.st_uid):  # Anyone may keep the group; only root, the owner.
            with suppress(OSError):
                os.chown(target, owner, status.st_gid)


def _edit_copy(copy: Path, found: int, edit: Callable[[Connection], T]) -> T:
    with attach_warehouse(copy, write=True) as connection:
        connection.begin()
        if found == 0:
            create_warehouse(connection)
        elif found < FORMAT:
            migrate_warehouse(connection)
        result = edit(connection)
        connection.commit()
        connection.execute("CHECKPOINT")
    _flush_to_disk(copy)
    return result


def _flush_to_disk(path: Path) -> None:
    with path.open("r+b") as stream:
        os.fsync(stream.fileno())


def _swap(copy: Path, path: Path, original: BinaryIO | None) -> None:
    if original is None and path.exists():
        raise WarehouseError(f"another program created {path} during the build. Build again.")
    if sys.platform == "win32":
        _swap_on_windows(copy, path, original)
        return
    copy.replace(path)
    with suppress(OSError):  # Some file systems cannot sync a folder.
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def _swap_on_windows(copy: Path, path: Path, original: BinaryIO | None) -> None:
    """Windows cannot replace an open file, so ours is closed and readers are waited for."""
    if original is not None:
        original.close()
    modified = path.stat().st_mtime_ns if path.exists() else 0
    if modified > copy.stat().st_mtime_ns or name_sibling_file(path, "wal").exists():
        raise WarehouseError(f"another program wrote to {path} during the build. Build again.")
    try:
        copy.replace(path)
    except PermissionError:
        raise WarehouseBusy(
            f"{path} is open in another program, and Windows cannot replace an open file. Close it."
        ) from None


def _remove(copy: Path) -> None:
    copy.unlink(missing_ok=True)
    name_sibling_file(copy, "wal").unlink(missing_ok=True)
