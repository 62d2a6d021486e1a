"""Validating a study file against the blocks, and against the tables that belong to none."""

from typing import Any

from ..study.document import Document
from ..study.entry import Entry
from ..study.study import Study, validate_table
from ..transforms.settings import Settings
from .block import BLOCKS
from .release.settings import ReleaseRules

STUDY_SETTINGS: dict[str, type[Settings]] = {"release": ReleaseRules}
"""Heading -> the keys of a table that speaks for the whole study, and holds no entries."""


def parse_study(document: Document) -> Study:
    return Study.of(document, BLOCKS, STUDY_SETTINGS)


def parse_entry(section: str, raw: dict[str, Any]) -> Entry:
    return validate_table(BLOCKS[section].settings.parse, raw)
