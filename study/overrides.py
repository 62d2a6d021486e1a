"""What-if: a study with some keys changed, or one given from Python as a dict.

Either becomes a study file's text, so that a version stores the study as it was run.
"""

import os
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import tomlkit
from tomlkit.exceptions import TOMLKitError

from ..errors import InputError, suggest
from .document import Document


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    """`KEY=VALUE` options. A value is TOML if it reads as such, and text otherwise."""
    values = {}
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        if not equals:
            raise InputError(
                f"--set {assignment}: write it as KEY=VALUE, such as contracts.care.interest=0.02."
            )
        try:
            values[key.strip()] = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            values[key.strip()] = text.strip()
    return values


def write_document(study: Mapping[str, Any]) -> Document:
    """Its paths start from the current folder."""
    try:
        return Document.of(Path("study.toml"), tomlkit.dumps(_make_plain(study)))
    except (TOMLKitError, TypeError) as error:
        raise InputError(f"the study holds a value that a study file cannot: {error}") from None


def override_keys(document: Document, values: Mapping[str, Any]) -> Document:
    """Each dotted key takes its value, or is removed if that is None. Comments are kept."""
    if not values:
        return document
    edited = tomlkit.parse(document.text)
    for key, value in values.items():
        try:
            _assign(edited, _split_key(key), _make_plain(value))
        except (InputError, TOMLKitError, TypeError, ValueError) as error:
            raise InputError(f"{document.path}: cannot set {key}: {error}") from None
    return Document.of(document.path, tomlkit.dumps(edited))


def _split_key(key: str) -> list[str]:
    """As TOML does, so that a part in quotes may hold a dot."""
    try:
        nested, parts = tomllib.loads(f"{key} = 0"), []
    except tomllib.TOMLDecodeError:
        raise InputError("write the key as in contracts.care.interest.") from None
    while isinstance(nested, dict):
        [(part, nested)] = nested.items()
        parts.append(part)
    return parts


def _assign(table: Any, parts: list[str], value: Any) -> None:
    """A misspelt entry is refused, since it would otherwise start a new one."""
    for depth, part in enumerate(parts[:-1]):
        if part not in table:
            if depth < 2 < len(parts) and parts[0] != "release":
                missing = ".".join(parts[: depth + 1])
                raise InputError(f"the study has no [{missing}]. {suggest(part, table)}")
            table[part] = tomlkit.inline_table() if depth else tomlkit.table()
        table = table[part]
        if not isinstance(table, dict):
            raise InputError(f"{part} is not a table of keys. Set the whole of it.")
    if value is None:
        if parts[-1] not in table:
            raise InputError(f"there is no such key to remove. {suggest(parts[-1], table)}")
        del table[parts[-1]]
    else:
        table[parts[-1]] = value if len(parts) < 3 else _write_inline(value)


def _write_inline(value: Any) -> Any:
    if isinstance(value, dict):
        table = tomlkit.inline_table()
        table.update({key: _write_inline(item) for key, item in value.items()})
        return table
    if isinstance(value, list):
        array = tomlkit.array()
        array.extend(map(_write_inline, value))
        return array
    return value


def _make_plain(value: Any) -> Any:
    """Paths, ranges and NumPy's values as TOML's own types."""
    if isinstance(value, Mapping):
        return {str(key): _make_plain(item) for key, item in value.items() if item is not None}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple | range):
        return [_make_plain(item) for item in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value
