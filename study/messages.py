"""Pydantic's findings, in the words of the study file."""

import re
from typing import Any

from pydantic import ValidationError

from ..errors import suggest


def list_validation_faults(error: ValidationError, given: Any) -> list[str]:
    """One fault for each key. Where a value fits no form of a union, the nearest form speaks."""
    by_key: dict[str, list[Any]] = {}
    for detail in error.errors():
        by_key.setdefault(_find_key(detail, given), []).append(detail)
    inner = {key for key in by_key for other in by_key if key and other.startswith(f"{key}.")}
    return [
        f"{key}: {_describe_cause(details)}" if key else _describe_cause(details)
        for key, details in by_key.items()
        if key not in inner
    ]


def _find_key(detail: Any, given: Any) -> str:
    """The dotted path of the value, less pydantic's labels for the forms of a union."""
    parts = []
    for position, part in enumerate(detail["loc"], 1):
        if isinstance(given, dict) and part in given:
            given = given[part]
            parts.append(str(part))
        elif isinstance(given, list) and isinstance(part, int) and part < len(given):
            given = given[part]
            parts.append(str(part + 1))
        elif detail["type"] == "missing" and position == len(detail["loc"]):
            parts.append(str(part))
    return ".".join(parts)


def _describe_cause(details: list[Any]) -> str:
    for detail in details:
        if detail["type"] == "missing":
            return "this key is needed. Add it."
        if detail["type"] in ("unknown_key", "value_error"):
            message = detail["msg"].removeprefix("Value error, ")
            return message if message.endswith((".", "?")) else f"{message}."
    wanted = " or ".join(dict.fromkeys(_reword_expectation(detail["msg"]) for detail in details))
    value = details[0]["input"]
    choices = re.findall(r"'(\w+)'", wanted) if isinstance(value, str) else []
    nearest = suggest(value, choices) if choices else ""
    shown = "this table" if isinstance(value, dict) else repr(value)[:80]
    return f"{shown} should {wanted}.{f' {nearest}' if nearest.startswith('Did') else ''}"


def _reword_expectation(message: str) -> str:
    message = re.sub(r"^\w+ should |, unable to parse.*| or instance of \w+", "", message)
    for theirs, ours in {"tuple": "list", "dictionary": "table", "string": "text"}.items():
        message = message.replace(f"a valid {theirs}", ours if ours == "text" else f"a {ours}")
    return message.replace("a valid integer", "a whole number").replace("a valid ", "a ")
