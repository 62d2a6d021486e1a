"""Unpacking gzip and zip files, within the limits on size."""

import gzip
import zipfile
import zlib
from pathlib import Path, PurePosixPath
from typing import IO

from ...errors import InputError, suggest
from ..files import InputFile
from ..limits import MOST_PACKING_RATIO, MOST_UNPACKED_BYTES, MOST_WHOLE_FILE_BYTES

_DAMAGE = (gzip.BadGzipFile, zipfile.BadZipFile, EOFError, zlib.error, RuntimeError)


def unpack_file(file: InputFile, target: Path, member: str | None) -> tuple[Path, str]:
    """Where a file's contents are, after unpacking to `target` if need be; and its packing."""
    with file.path.open("rb") as stream:
        magic = stream.read(4)
    try:
        if magic.startswith(b"\x1f\x8b"):
            with gzip.open(file.path) as packed:
                return _copy_unpacked(packed, target, file), "gzip"
        if (
            magic.startswith(b"PK")
            and magic[2:] in (b"\3\4", b"\5\6")
            and not is_workbook(file.path)
        ):
            with zipfile.ZipFile(file.path) as archive:
                entry = _pick_member(archive, member, file.label)
                check_unpacked_size(entry.file_size, file.size, file.label)
                with archive.open(entry) as packed:
                    return _copy_unpacked(packed, target, file), "zip"
    except _DAMAGE as error:
        raise InputError(
            f"{file.label}: it cannot be unpacked ({error}). It may be cut short or have a "
            "password: fetch or save it again."
        ) from None
    return file.path, "none"


def is_workbook(path: Path) -> bool:
    with zipfile.ZipFile(path) as archive:
        return bool({"xl/workbook.xml", "xl/workbook.bin", "content.xml"} & set(archive.namelist()))


def check_unpacked_size(size: int, packed_size: int, label: str) -> None:
    most = min(max(MOST_WHOLE_FILE_BYTES, MOST_PACKING_RATIO * packed_size), MOST_UNPACKED_BYTES)
    if size > most:
        raise InputError(
            f"{label}: it unpacks to over {most // 2**20:,} MB, the limit for a file of its size. "
            "If it is what you expect, unpack it yourself."
        )


def _pick_member(archive: zipfile.ZipFile, member: str | None, label: str) -> zipfile.ZipInfo:
    entries = {
        entry.filename: entry
        for entry in archive.infolist()
        if not entry.is_dir() and not PurePosixPath(entry.filename).name.startswith(".")
    }
    meant = [name for name in entries if member in (None, name, PurePosixPath(name).name)]
    if len(meant) != 1:
        raise InputError(
            f"{label}: it holds {len(entries)} files. Name one with `member`. "
            + suggest(member or "", entries)
        )
    return entries[meant[0]]


def _copy_unpacked(packed: IO[bytes] | gzip.GzipFile, target: Path, file: InputFile) -> Path:
    with target.open("wb") as stream:
        while chunk := packed.read(2**22):
            stream.write(chunk)
            check_unpacked_size(stream.tell(), file.size, file.label)
    return target
