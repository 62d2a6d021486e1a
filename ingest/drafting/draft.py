"""A study in the making: its keys, the reason for each guess, and its text."""

import json
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from textwrap import wrap
from typing import Any

SOURCE = "data"
"""The name of a drafted study's source."""


@dataclass
class Draft:
    """One table of a study file."""

    heading: str
    about: str = ""
    keys: dict[str, Any] = field(default_factory=dict)
    reasons: dict[str, str] = field(default_factory=dict)
    followed_by: list["Draft"] = field(default_factory=list)

    def guess(self, key: str, value: Any, reason: str = "") -> None:
        self.keys[key], self.reasons[key] = value, reason

    def add_fitted_rate(self) -> "Draft":
        rate = Draft("rates.mortality", "With no `method`, the smoothing is chosen from the data.")
        rate.guess("source", SOURCE)
        self.followed_by.append(rate)
        return rate

    def text(self) -> str:
        lines = [*comment(self.about), f"[{self.heading}]"]
        for key, value in self.keys.items():
            lines += [*comment(self.reasons.get(key, "")), f"{key} = {_toml(value)}"]
        return "\n\n".join(["\n".join(lines), *(draft.text() for draft in self.followed_by)])


def comment(text: str) -> list[str]:
    """Lines of comment. A file's own words cannot end them."""
    plain = "".join(letter if letter.isprintable() else " " for letter in text)
    return [f"# {line}" for line in wrap(plain, 96)]


def some(values: Iterable[Any], most: int = 8) -> str:
    words = [str(value)[:40] for value in values]
    return ", ".join(words[:most]) + ", ..." * (len(words) > most)


def _toml(value: Any) -> str:
    if isinstance(value, Mapping):
        pairs = (
            f"{key if re.fullmatch('[A-Za-z0-9_]+', key) else _toml(key)} = {_toml(item)}"
            for key, item in value.items()
        )
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
