"""The study file as text and as plain TOML: all that a fingerprint needs."""

import codecs
import re
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..errors import InputError, suggest

MOST_BYTES = 5_000_000


@dataclass(frozen=True)
class Document:
    path: Path
    text: str
    raw: dict[str, Any]

    @classmethod
    def read(cls, path: Path) -> "Document":
        if not path.is_file():
            beside = (other.name for other in path.parent.glob("*.toml"))
            raise InputError(f"{path}: there is no such study file. {suggest(path.name, beside)}")
        if path.stat().st_size > MOST_BYTES:
            raise InputError(f"{path}: too large for a study. Put data in a source, by its path.")
        return cls.of(path, _decode(path))

    @classmethod
    def of(cls, path: Path, text: str) -> "Document":
        try:
            return cls(path, text, tomllib.loads(text))
        except tomllib.TOMLDecodeError as error:
            raise InputError(
                f"{path}: not valid TOML: {error}. {_suggest_fix(text, error)}"
            ) from None
        except RecursionError:
            raise InputError(f"{path}: its tables or lists are nested too deeply.") from None

    @property
    def name(self) -> str:
        return str(self.raw.get("name", self.path.stem))

    @property
    def folder(self) -> Path:
        return self.path.parent

    def section(self, section: str) -> dict[str, dict[str, Any]]:
        """The well-formed entries of a section."""
        entries = self.raw.get(section)
        if not isinstance(entries, dict):
            return {}
        return {name: entry for name, entry in entries.items() if isinstance(entry, dict)}


def _decode(path: Path) -> str:
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return re.sub("\r\n?", "\n", content.decode("utf-16" if wide else "utf-8-sig"))
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}, line {line}: this is not UTF-8 text. Save the study as UTF-8."
        ) from None


_HINTS = (
    ("[“”‘’]", 'Replace the curly quotes with straight ones (").'),
    ("[\u00a0\u200b]", "Replace the non-breaking or invisible space with a plain one."),
    (r'"[^"]*\\', "Write paths with / in place of \\, or put them in 'single quotes'."),
    (r"=\s*-?\d+,\d+\s*$", "Write numbers with a decimal point."),
    (r"=\s*[\d.]+\s*%", "Write a percentage as a fraction: 0.03 for 3%."),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
    (r"=\s*(\d+-\d+|(?!true|false)[A-Za-z])", 'Put text and ranges in "double quotes".'),
)


def _suggest_fix(text: str, error: tomllib.TOMLDecodeError) -> str:
    place = re.search(r"line (\d+)", str(error))
    line = text.split("\n")[int(place[1]) - 1] if place else ""
    fallback = "Each line is a [section.name] or a key = value, and no key comes twice."
    return next((hint for pattern, hint in _HINTS if re.search(pattern, line)), fallback)
