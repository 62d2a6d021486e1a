"""Coded answers in records and surveys, which people spell in more than one way."""

from collections import Counter
from collections.abc import Iterable

from .vocabulary import folded

YES = frozenset({"1", "true", "t", "yes", "y", "si", "s", "oui", "o", "verdadero", "vrai"})
NO = frozenset({"0", "false", "f", "no", "n", "non", "falso", "faux"})
VALUES_SHOWN = 12


def word(value: str | None) -> str:
    """A value without case, accents, a full stop or marks for spaces. Nothing is ""."""
    text = folded((value or "").replace("_", " ")).rstrip(".")
    return text.replace("-", " ") if text[:1].isalpha() else text


def words_in(text: str) -> frozenset[str]:
    """The words of a list that is separated by spaces, with _ for a space within one."""
    return frozenset(map(word, text.split()))


def commonest_spellings(counts: Counter[str]) -> dict[str, str]:
    """Each word -> the way that it is most often written."""
    return {word(text): text for text in sorted(counts, key=lambda text: (counts[text], text))}


def some_of(values: Iterable[str]) -> str:
    """The first few values, for a message."""
    ordered = sorted(values)
    shown = ", ".join(f"'{value}'" for value in ordered[:VALUES_SHOWN])
    return shown + ", ..." * (len(ordered) > VALUES_SHOWN)
