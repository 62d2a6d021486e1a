"""A validated study: its entries, in the order in which they can be built."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from graphlib import CycleError, TopologicalSorter
from importlib import import_module
from typing import Any

from pydantic import ValidationError

from ..errors import Faults, InputError, located, suggest
from .document import SECTIONS, Document
from .entry import Entry, Reference
from .messages import validation_faults
from .names import entry_name_faults, study_name_faults


@dataclass(frozen=True)
class Item:
    """An entry with its place in the study."""

    section: str
    name: str
    entry: Entry
    references: tuple[Reference, ...]
    """Those that name another entry, as against a column."""

    @property
    def heading(self) -> str:
        return f"[{self.section}.{self.name}]"

    @property
    def uses(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(reference.name for reference in self.references))


@dataclass(frozen=True)
class Study:
    document: Document
    items: dict[str, Item]
    """Each after all that it refers to."""

    @classmethod
    def of(cls, document: Document) -> "Study":
        """Validate the whole document, and report its faults together."""
        faults, items = Faults(), {}
        with located(str(document.path)):
            sections = _sections(document, faults)
            for name, section in sections.items():
                with faults.gathered(), located(f"[{section}.{name}]"):
                    items[name] = _item(section, name, document.section(section)[name], sections)
            faults.raise_any()
            return cls(document, _ordered({n: _serving(i, items) for n, i in items.items()}))

    def needed_for(self, name: str) -> "Study":
        """The part of the study that one entry depends on."""
        needed = {name}
        for item in reversed(self.items.values()):
            if item.name in needed:
                needed.update(item.uses)
        return Study(self.document, {n: item for n, item in self.items.items() if n in needed})


def parse_entry(section: str, raw: dict[str, Any]) -> Entry:
    try:
        return import_module(f"..steps.{section}.settings", __package__).parse(raw)
    except ValidationError as error:
        raise InputError(*validation_faults(error, raw)) from None
    except ValueError as error:
        raise InputError(str(error)) from None


def _sections(document: Document, faults: Faults) -> dict[str, str]:
    """Entry name -> its section."""
    for fault in (*study_name_faults(document.name), *_layout_faults(document.raw)):
        faults.add(fault)
    sections: dict[str, str] = {}
    for section in SECTIONS:
        for name in document.section(section):
            for fault in entry_name_faults(section, name):
                faults.add(f"[{section}.{name}]: {fault}")
            if sections.setdefault(name, section) != section:
                faults.add(
                    f"[{section}.{name}]: [{sections[name]}.{name}] has the same name, "
                    "and names are unique across sections. Rename one."
                )
    if not sections and not faults.found:
        faults.add("the study has no entries. Add a [sources.NAME] and a [rates.NAME].")
    return sections


def _layout_faults(raw: dict[str, Any]) -> Iterator[str]:
    for key, value in raw.items():
        if key in ("name", "description"):
            if not isinstance(value, str):
                yield f"{key}: write it as text, in quotes."
        elif key not in SECTIONS:
            yield f"{key}: unknown key. {suggest(key, ('name', 'description', *SECTIONS))}"
        elif not isinstance(value, dict) or not all(isinstance(v, dict) for v in value.values()):
            yield f"{key}: each entry needs a name of its own. Head it [{key}.NAME]."


def _item(section: str, name: str, raw: dict[str, Any], sections: dict[str, str]) -> Item:
    entry = parse_entry(section, raw)
    references = tuple(
        reference
        for reference in entry.references()
        if not reference.or_column
        or (reference.name != name and sections.get(reference.name) == reference.section)
    )
    if wrong := [r for r in references if sections.get(r.name) != r.section]:
        raise InputError(*dict.fromkeys(_unknown(reference, sections) for reference in wrong))
    return Item(section, name, entry, references)


def _serving(item: Item, items: dict[str, Item]) -> Item:
    users = [other.entry for other in items.values() if item.name in other.uses]
    return replace(item, entry=item.entry.serving(users))


def _unknown(reference: Reference, sections: dict[str, str]) -> str:
    hint = suggest(reference.name, (n for n, s in sections.items() if s == reference.section))
    elsewhere = f" (it is in [{sections[reference.name]}])" if reference.name in sections else ""
    return f"{reference.key}: there is no [{reference.section}.{reference.name}]{elsewhere}. {hint}"


def _ordered(items: dict[str, Item]) -> dict[str, Item]:
    """The file's own order, but with each entry after those that it uses."""
    try:
        TopologicalSorter({name: item.uses for name, item in items.items()}).prepare()
    except CycleError as error:
        cycle = " -> ".join(reversed(error.args[1]))
        raise InputError(
            f"these entries refer to each other in a cycle: {cycle}. Define one without the others."
        ) from None
    ordered: dict[str, Item] = {}
    while len(ordered) < len(items):
        ready = (i for n, i in items.items() if n not in ordered and ordered.keys() >= set(i.uses))
        item = next(ready)
        ordered[item.name] = item
    return ordered
