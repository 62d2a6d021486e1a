"""Finding what a user names: a study, an entry, some segments, a version."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from ..errors import InputError, suggest
from ..study.document import Document
from ..transforms.segments import Segment
from ..warehouse.reading import Warehouse
from ..warehouse.version import Version


def resolve_study_name(given: str) -> str:
    """A study's name, given as itself or as its file."""
    if not given.endswith(".toml"):
        return given
    return Document.read(Path(given)).name if Path(given).is_file() else Path(given).stem


def find(warehouse: Warehouse, address: str, number: int | None) -> tuple[Version, str | None]:
    """The version and entry that `STUDY` or `STUDY.NAME` stands for."""
    study, _, name = resolve_study_name(address).partition(".")
    version = warehouse.version(study, number)
    if name:
        version.section_of(name)
    return version, name or None


def find_entry(warehouse: Warehouse, address: str, number: int | None) -> tuple[Version, str]:
    version, name = find(warehouse, address, number)
    if name is None:
        entries = ", ".join(f"{version.study}.{entry}" for entry in version.sections)
        raise InputError(f"name one of the study's entries: {entries}.")
    return version, name


def parse_segment_filters(filters: Iterable[str]) -> dict[str, str]:
    """`--segment` options, each `key=value` or a whole label, as one mapping."""
    pairs: dict[str, str] = {}
    for text in filters:
        key, equals, value = text.partition("=")
        if not equals:
            raise InputError(f"--segment {text}: write it as KEY=VALUE, such as sex=female.")
        whole_label = (
            Segment.from_label(text).label.count("=") == text.count("=") == text.count(",") + 1
        )
        pairs |= dict(Segment.from_label(text).pairs) if whole_label else {key: value}
    return pairs


def select_segments(version: Version, name: str, filters: Sequence[str] = ()) -> list[str]:
    """The labels of an entry's segments that match the filters."""
    segments = version.by(name)
    for key, value in parse_segment_filters(filters).items():
        keys = version.by_columns(name)
        if key not in keys:
            raise InputError(f"'{name}' is not split by '{key}'. {suggest(key, keys)}")
        hint = suggest(value, {values[key] for values in segments.values() if key in values})
        if not (segments := {k: v for k, v in segments.items() if v.get(key) == value}):
            raise InputError(f"'{name}' has no such segment with {key} '{value}'. {hint}")
    return list(segments)


def select_segments_by_entry(
    version: Version, name: str | None, filters: Sequence[str]
) -> dict[str, list[str]]:
    """The same for one entry or for all. A filter spares an entry that it cannot split."""
    if name is not None:
        return {name: select_segments(version, name, filters)}
    wanted, keys = parse_segment_filters(filters), version["segments"]
    if unknown := wanted.keys() - set(keys["key"]):
        key = min(unknown)
        raise InputError(f"no entry is split by '{key}'. {suggest(key, keys['key'].unique())}")
    labels = {}
    for entry in version.sections:
        own = Segment.of(wanted).only(version.by_columns(entry))
        labels[entry] = select_segments(version, entry, [own.label] if own.pairs else [])
    return labels
