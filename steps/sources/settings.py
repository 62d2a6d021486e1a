"""The `[sources.NAME]` section: a file of some kind, or another study's published table."""

from typing import Any

from pydantic import Field

from ...ingest.settings import kinds
from ...study.entry import Entry


class PublishedSource(Entry):
    """A rate that another study has published in the same warehouse, as a table of `q`.

    It keeps its uncertainty, its shape within the year and its ultimate rate.
    """

    published: str = Field(pattern=r"^[a-z][a-z0-9_]*\.[a-z][a-z0-9_]*$")
    """The other study and its rate, as "study.rate"."""
    version: int | None = Field(default=None, ge=1)
    """Pins that study's version. Without it, each build follows the current one."""


KINDS: dict[str, type[Entry]] = kinds.KINDS | {"published": PublishedSource}


def parse(raw: dict[str, Any]) -> Entry:
    return PublishedSource.model_validate(raw) if "published" in raw else kinds.parse(raw)
