"""Segments: the parts into which `by` columns split the data."""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Generic, TypeVar
from urllib.parse import unquote

from ..errors import InputError, suggest
from .sexes import identify_sex

T = TypeVar("T", covariant=True)
PROFILE = "profile"
"""The key of a rate's named profiles, which stand beside the segments of its data."""


@dataclass(frozen=True, order=True)
class Segment:
    """A value, as text, for each `by` column. With no columns it is the whole data."""

    pairs: tuple[tuple[str, str], ...] = ()

    @classmethod
    def of(cls, values: Mapping[str, str]) -> "Segment":
        return cls(tuple(sorted(values.items())))

    @classmethod
    def from_label(cls, label: str) -> "Segment":
        pairs = (part.partition("=") for part in label.split(",") if part)
        return cls.of({unquote(key): unquote(value) for key, _, value in pairs})

    @cached_property
    def label(self) -> str:
        """The warehouse's spelling, such as `sex=female,smoker=no`."""
        return ",".join(f"{_escape(key)}={_escape(value)}" for key, value in self.pairs)

    def only(self, keys: Collection[str]) -> "Segment":
        return Segment(tuple(pair for pair in self.pairs if pair[0] in keys))

    def without(self, keys: Collection[str]) -> "Segment":
        return Segment(tuple(pair for pair in self.pairs if pair[0] not in keys))

    def override(self, pairs: Iterable[tuple[str, str]]) -> "Segment":
        return Segment.of(dict(self.pairs) | dict(pairs))


def _escape(text: str) -> str:
    return re.sub("[,=%]", lambda match: f"%{ord(match[0]):02X}", text)


@dataclass(frozen=True)
class Segmented(Generic[T]):
    """An entry's result in each of its segments."""

    name: str
    items: Mapping[Segment, T]

    @cached_property
    def by(self) -> tuple[str, ...]:
        return tuple(key for key, _ in next(iter(self.items), Segment()).pairs)

    @cached_property
    def _kinds(self) -> "dict[bool, Segmented[T]]":
        """The data's segments and the profiles apart, if there are both."""
        kinds: dict[bool, dict[Segment, T]] = {}
        for segment, value in self.items.items():
            kinds.setdefault(PROFILE in dict(segment.pairs), {})[segment] = value
        return {kind: Segmented(self.name, own) for kind, own in kinds.items() if len(kinds) > 1}

    def select_kind(self, keys: Collection[str]) -> "Segmented[T]":
        """The profiles, if these keys ask for one, and otherwise the data's segments."""
        return self._kinds.get(PROFILE in keys, self)

    def at(self, segment: Segment) -> T:
        """The result that serves `segment`, which may have further `by` columns."""
        if self._kinds:
            return self.select_kind(dict(segment.pairs)).at(segment)
        own = segment.only(self.by)
        if (found := match_segment(own, self.items)) is None:
            raise InputError(
                f"'{self.name}' has no segment '{own.label}'. "
                + suggest(own.label, (known.label for known in self.items))
            )
        return self.items[found]


def match_segment(wanted: Segment, known: Collection[Segment]) -> Segment | None:
    """The known segment that is the wanted one, though it may spell a label another way."""
    if wanted in known:
        return wanted
    labels = {value for segment in known for _, value in segment.pairs}

    def identify(segment: Segment) -> list[tuple[str, str]]:
        return [
            (key, identify_sex(value, key, labels) or (value.casefold() if value[1:] else value))
            for key, value in segment.pairs
        ]

    meaning = identify(wanted)
    alike = [segment for segment in known if identify(segment) == meaning]
    return alike[0] if len(alike) == 1 else None


def join_segments(parts: Iterable[tuple[str, Collection[Segment]]]) -> list[Segment]:
    """Join named sets of segments on the columns that they share, and broadcast over the rest."""
    joined, names = [Segment()], []
    for name, segments in parts:
        ours, theirs = dict(joined[0].pairs).keys(), dict(next(iter(segments)).pairs).keys()
        shared = ours & theirs
        if twins := [(a, b) for a in ours for b in theirs if a != b and a.lower() == b.lower()]:
            raise InputError(
                f"{' and '.join(names)} is split by '{twins[0][0]}', but '{name}' by "
                f"'{twins[0][1]}'. Spell the column the same way in each `by`."
            )
        matches: dict[Segment, list[Segment]] = {}
        for segment in segments:
            matches.setdefault(segment.only(shared), []).append(segment)
        wanted = {segment.only(shared) for segment in joined}
        respelt = {own: match_segment(own, wanted) or own for own in matches}
        if len(set(respelt.values())) == len(matches):
            matches = {respelt[own]: group for own, group in matches.items()}
        if wanted != matches.keys():
            others = " and ".join(names)
            raise InputError(
                *(
                    _explain_unmatched(s, others, f"'{name}'")
                    for s in sorted(wanted - matches.keys())
                ),
                *(
                    _explain_unmatched(s, f"'{name}'", others)
                    for s in sorted(matches.keys() - wanted)
                ),
            )
        joined = [b.override(a.pairs) for a in joined for b in matches[a.only(shared)]]
        names.append(f"'{name}'")
    return sorted(joined)


def _explain_unmatched(segment: Segment, has: str, lacks: str) -> str:
    return (
        f"segment '{segment.label}' is in {has} but not in {lacks}. "
        "Spell it the same way in both sources, or leave it out with `where`."
    )
