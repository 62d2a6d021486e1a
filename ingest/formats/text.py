"""From a file's bytes to text."""

import codecs
import re
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

import chardet

from ...errors import InputError
from ..reading import Note
from ..settings.common import Source

CHUNK_BYTES = 2**22
INVISIBLE = "\ufeff\u200b\x1a"
"""Byte-order marks, spaces of no width and DOS's end-of-file mark."""
_UNICODE = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
_CODE_PAGES = ("cp1252", "mac-roman", "cp850")
"""What Windows, old Macs and DOS write for Western European languages."""
_SAMPLE_BYTES = 2**16
_TELLING = re.compile(rb"[^\n\r\x80-\xff]{0,40}(?:[\x80-\xff]+[^\n\r\x80-\xff]{0,40})+")
"""Bytes outside ASCII, with the words round them."""


def sample_bytes(path: Path) -> bytes:
    """The bytes that tell a file's encoding, however far down they are."""
    found = b""
    with path.open("rb") as stream:
        head = stream.read(4096)
        if b"\0" in head:
            return head
        stream.seek(0)
        while len(found) < _SAMPLE_BYTES and (chunk := stream.read(2**16) + stream.readline()):
            if not chunk.isascii():
                found += b"\n".join(_TELLING.findall(chunk)) + b"\n"
    return found


def guess_encoding(sample: bytes) -> str:
    if sample.isascii() and b"\0" not in sample:
        return "utf-8"
    found = chardet.detect(sample, include_encodings=[*_UNICODE, *_CODE_PAGES])
    return codecs.lookup(found["encoding"] or "utf-8").name


def choose_encoding(path: Path, source: Source, label: str) -> tuple[str, list[Note]]:
    """The encoding, and the note that a guess calls for. A byte-order mark outranks the study."""
    with path.open("rb") as stream:
        is_marked = stream.read(3).startswith((codecs.BOM_UTF8, b"\xff\xfe", b"\xfe\xff"))
    if source.encoding and not is_marked:
        return codecs.lookup(source.encoding).name, []
    encoding = guess_encoding(sample_bytes(path))
    text = f"{label} is not UTF-8, and is read as {encoding}. See `encoding`."
    return encoding, [("assumption", text)] if encoding in _CODE_PAGES else []


def read_chunks(path: Path, encoding: str, label: str) -> Iterator[str]:
    """The text in runs of whole lines, with one kind of line end and no invisible marks."""
    row = 1
    with path.open(encoding=encoding, errors="surrogateescape", newline="") as stream:
        while text := _read_lines(stream, encoding, label):
            for mark in INVISIBLE:
                text = text.replace(mark, "")
            text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
            if not text.isascii() and (bad := re.search("[\udc80-\udcff]", text)):
                row += text.count("\n", 0, bad.start())
                raise _explain_encoding(f"{label}, row {row}", encoding)
            row += text.count("\n")
            yield text


def _read_lines(stream: TextIO, encoding: str, label: str) -> str:
    try:
        text = stream.read(CHUNK_BYTES) + stream.readline()
        return text + stream.readline() if text.endswith("\r") else text
    except UnicodeError:
        raise _explain_encoding(label, encoding) from None


def _explain_encoding(place: str, encoding: str) -> InputError:
    return InputError(f'{place}: it is not {encoding} text. Set `encoding`, perhaps to "cp1252".')


def read_text(path: Path, source: Source, label: str) -> tuple[str, list[Note]]:
    encoding, notes = choose_encoding(path, source, label)
    text = "".join(read_chunks(path, encoding, label))
    if not text.strip():
        raise InputError(f"{label}: it is empty. Supply a row of headings, then the data.")
    return text, notes
