"""Faults that one key of the study would settle, so that `init` can draft that key."""

from collections.abc import Iterable


class RemediableFault(str):
    """The text of a fault, with the keys that would settle it."""

    keys: tuple[str, ...] = ()


def offer_remedy(fault: str, *keys: str) -> str:
    marked = RemediableFault(fault)
    marked.keys = keys
    return marked


def list_remedies(faults: Iterable[str]) -> set[str]:
    return {key for fault in faults if isinstance(fault, RemediableFault) for key in fault.keys}
