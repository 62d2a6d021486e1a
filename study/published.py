"""A source that is another study's published table."""

from pydantic import Field

from .entry import Entry


class PublishedSource(Entry):
    """A rate that another study has published in the same warehouse, as a table of `q`."""

    published: str = Field(pattern=r"^[a-z][a-z0-9_]*\.[a-z][a-z0-9_]*$")
    """The other study and its rate, as "study.rate"."""
    version: int | None = Field(default=None, ge=1)
    """Pins that study's version. Without it, each build follows the current one."""
