"""A validated study: its entries, in the order in which they can be built."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from graphlib import CycleError, TopologicalSorter
from typing import Any, Protocol, TypeVar

from pydantic import ValidationError

from ..errors import Faults, InputError, locate_faults, suggest
from ..transforms.settings import Settings
from .document import Document
from .entry import Entry, Reference
from .messages import list_validation_faults
from .names import find_entry_name_faults, find_study_name_faults

T = TypeVar("T")


class SectionSettings(Protocol):
    """A block's `settings` module."""

    @property
    def KINDS(self) -> Mapping[str, type[Entry]]: ...

    def parse(self, raw: dict[str, Any]) -> Entry: ...


class StudySection(Protocol):
    """What validation needs of a block."""

    @property
    def settings(self) -> SectionSettings: ...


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
    settings: Mapping[str, Any] = field(default_factory=dict)
    """Heading -> a table that speaks for the whole study, with its defaults if it is absent."""

    @classmethod
    def of(
        cls,
        document: Document,
        blocks: Mapping[str, StudySection],
        whole_study: Mapping[str, type[Settings]],
    ) -> "Study":
        """Validate the whole document, and report its faults together."""
        faults, items, settings = Faults(), {}, {}
        with locate_faults(str(document.path)):
            for fault in _find_layout_faults(document, blocks, whole_study):
                faults.add(fault)
            sections = _list_entries(document, blocks, faults)
            for name, section in sections.items():
                with faults.gather(), locate_faults(f"[{section}.{name}]"):
                    raw = document.section(section)[name]
                    entry = validate_table(blocks[section].settings.parse, raw)
                    references = _resolve_references(name, entry, sections)
                    items[name] = Item(section, name, entry, references)
            for heading, keys in whole_study.items():
                with faults.gather(), locate_faults(f"[{heading}]"):
                    raw = document.raw.get(heading, {})
                    settings[heading] = validate_table(keys.model_validate, raw)
            faults.raise_any()
            items = {name: _adapt_to_users(item, items) for name, item in items.items()}
            return cls(document, _order_by_use(items), settings)

    def needed_for(self, name: str) -> "Study":
        """The part of the study that one entry depends on."""
        needed = {name}
        for item in reversed(self.items.values()):
            if item.name in needed:
                needed.update(item.uses)
        return replace(self, items={n: item for n, item in self.items.items() if n in needed})


def validate_table(parse: Callable[[Any], T], raw: Any) -> T:
    """Parse a TOML table, with its faults in the words of the study file."""
    try:
        return parse(raw)
    except ValidationError as error:
        raise InputError(*list_validation_faults(error, raw)) from None
    except ValueError as error:
        raise InputError(str(error)) from None


def _list_entries(document: Document, blocks: Mapping[str, Any], faults: Faults) -> dict[str, str]:
    """Entry name -> its section."""
    sections: dict[str, str] = {}
    for section in blocks:
        for name in document.section(section):
            for fault in find_entry_name_faults(section, name):
                faults.add(f"[{section}.{name}]: {fault}")
            if sections.setdefault(name, section) != section:
                faults.add(
                    f"[{section}.{name}]: [{sections[name]}.{name}] has the same name, "
                    "and names are unique across sections. Rename one."
                )
    if not sections and not faults.found:
        faults.add("the study has no entries. Add a [sources.NAME] and a [rates.NAME].")
    return sections


def _find_layout_faults(
    document: Document, blocks: Mapping[str, Any], whole_study: Mapping[str, Any]
) -> Iterator[str]:
    yield from find_study_name_faults(document.name)
    for key, value in document.raw.items():
        if key in ("name", "description"):
            if not isinstance(value, str):
                yield f"{key}: write it as text, in quotes."
        elif key in whole_study:
            continue
        elif key not in blocks:
            known = ("name", "description", *blocks, *whole_study)
            yield f"{key}: unknown key. {suggest(key, known)}"
        elif not isinstance(value, dict) or not all(isinstance(v, dict) for v in value.values()):
            yield f"{key}: each entry needs a name of its own. Head it [{key}.NAME]."


def _resolve_references(name: str, entry: Entry, sections: dict[str, str]) -> tuple[Reference, ...]:
    """The entry's mentions of other entries, all of which must exist."""
    references = tuple(
        reference
        for reference in entry.references()
        if not reference.or_column
        or (reference.name != name and sections.get(reference.name) == reference.section)
    )
    if wrong := [r for r in references if sections.get(r.name) != r.section]:
        raise InputError(
            *dict.fromkeys(_describe_unknown(reference, sections) for reference in wrong)
        )
    return references


def _adapt_to_users(item: Item, items: dict[str, Item]) -> Item:
    users = [other.entry for other in items.values() if item.name in other.uses]
    return replace(item, entry=item.entry.serving(users))


def _describe_unknown(reference: Reference, sections: dict[str, str]) -> str:
    hint = suggest(reference.name, (n for n, s in sections.items() if s == reference.section))
    elsewhere = f" (it is in [{sections[reference.name]}])" if reference.name in sections else ""
    return f"{reference.key}: there is no [{reference.section}.{reference.name}]{elsewhere}. {hint}"


def _order_by_use(items: dict[str, Item]) -> dict[str, Item]:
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
