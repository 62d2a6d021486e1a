"""Telling a database's URL from a file's, and keeping passwords out of a study."""

import re

from ...errors import InputError

_SCHEME = r"(postgres(?:ql)?|sqlite)(?:\+\w+)?://"
_WITH_PASSWORD = re.compile(
    r"(?i)postgres(?:ql)?(?:\+\w+)?://"
    r"(?:[^\s/@:\"']*:(?!\d+[/?,])[^\s@]+@|[^\s\"']*[?&](?:ssl)?password=)"
)


def find_database_kind(path: str) -> str | None:
    """`postgresql` or `sqlite`, if the path is such a URL."""
    match = re.match(_SCHEME, path, re.IGNORECASE)
    return match and ("sqlite" if match[1].lower() == "sqlite" else "postgresql")


def strip_scheme(url: str) -> str:
    """What follows the scheme, which may name a driver as SQLAlchemy's URLs do."""
    return url.partition("://")[2]


def refuse_passwords(text: str, place: str) -> None:
    """A version stores its study's whole text, so a comment counts too."""
    if found := _WITH_PASSWORD.search(text):
        line = text.count("\n", 0, found.start()) + 1
        raise InputError(
            f"{place}, line {line}: a database's URL holds a password, which would be stored "
            "with the study. Put it in ~/.pgpass, or in the environment variable PGPASSWORD."
        )
