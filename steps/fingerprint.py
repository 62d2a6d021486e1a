"""The code and libraries that a version's numbers depend on."""

import hashlib
import os
import re
from collections.abc import Iterator
from fnmatch import translate
from functools import cache
from importlib.metadata import version
from pathlib import Path

_ROOT = Path(__file__).parent.parent
_LIBRARIES = ("chardet", "duckdb", "formulaic", "numpy", "pandas", "scipy", "statsmodels")
_CALCULATION = ("ingest", "steps", "study", "transforms")
_SUFFIXES = (".py", ".json", ".toml", ".csv", ".npz")
_CHANGES_NO_NUMBER = (
    "ingest/drafting/*",
    "steps/commands/*",
    "steps/release/*",
    "steps/*/report.py",
    "steps/*/tables.py",
    "steps/*charts.py",
    "steps/addresses.py",
    "steps/build_*.py",
    "steps/corrections.py",
    "steps/explaining.py",
    "steps/fingerprint.py",
    "steps/publish.py",
    "steps/summary.py",
    "study/messages.py",
)
"""Within those folders. Any other file counts: a needless rebuild is the safer mistake."""

# Each branch opens with a plain character, which lets the search skip ahead to it.
_STRING_OR_COMMENT = re.compile(
    r"""(""\"[^"\\]*(?:(?:\\.|"(?!""))[^"\\]*)*"{3}
    |'''[^'\\]*(?:(?:\\.|'(?!''))[^'\\]*)*'{3}
    |"[^"\\]*(?:\\.[^"\\]*)*"
    |'[^'\\]*(?:\\.[^'\\]*)*'
    |\#[^\n]*)""",
    re.DOTALL | re.VERBOSE,
)


@cache
def list_libraries() -> dict[str, str]:
    """Name -> release, with the hash of Gradua's own code under `calculation_code`."""
    return {name: version(name) for name in _LIBRARIES} | {"calculation_code": hash_code(_ROOT)}


def hash_code(root: Path) -> str:
    """The same for a wheel and a checkout, whatever the line endings."""
    digest = hashlib.sha256()
    for name in sorted(list_calculation_files(root)):
        content = (root / name).read_bytes().replace(b"\r\n", b"\n")
        if name.endswith(".py"):
            content = strip_comments(content.decode()).encode()
        digest.update(name.encode() + content)
    return digest.hexdigest()


def list_calculation_files(root: Path) -> Iterator[str]:
    changes_no_number = re.compile("|".join(map(translate, _CHANGES_NO_NUMBER)))
    for folder in _CALCULATION:
        for name in _list_files(root, folder):
            if name.endswith(_SUFFIXES) and not changes_no_number.match(name):
                yield name


def _list_files(root: Path, folder: str) -> Iterator[str]:
    """Paths from the root, as text: making a `Path` of each would slow an unchanged build."""
    for place, _, files in os.walk(root / folder):
        parent = Path(place).relative_to(root).as_posix()
        yield from (f"{parent}/{file}" for file in files)


def strip_comments(source: str) -> str:
    """Python source less its comments, docstrings and blank lines.

    `ast` would do the same, but would double the time of a build that finds nothing changed.
    """
    pieces = _STRING_OR_COMMENT.split(f"\n{source}\n")
    code, strings, uncounted, open_brackets = pieces[::2], [], 0, 0
    for place, token in enumerate(pieces[1::2]):
        if token.startswith("#"):
            continue
        if code[place + 1].startswith("\n") and code[place].rstrip(" ").endswith("\n"):
            since, uncounted = "".join(code[uncounted : place + 1]), place + 1
            open_brackets += sum(map(since.count, "([{")) - sum(map(since.count, ")]}"))
            if not open_brackets:
                continue
        code[place] += "\0"  # Stands for the string, whose own blank lines count.
        strings.append(token)
    lines = filter(None, map(str.rstrip, "".join(code).split("\n")))
    between = "\n".join(lines).split("\0")
    return "".join(map(str.__add__, between, [*strings, ""]))
