"""Which names a study and its entries may take."""

import keyword
import re
from collections.abc import Iterator

from ..transforms.formulas import AXES, FUNCTIONS
from .entry import FORMULA_SECTION

_NAME = re.compile("[a-z][a-z0-9_]*")
_RULE = "Use lower-case letters, digits and _, starting with a letter"
_SCHEMAS = ("main", "history", "gradua_meta", "temp", "system", "memory")
_DUCKDB_SCHEMAS = ("information_schema", "pg_catalog")


def find_study_name_faults(name: str) -> Iterator[str]:
    fix = 'put name = "..." at the top of the file.'
    if not _NAME.fullmatch(name):
        yield f"'{name}' cannot name a study. {_RULE}: {fix}"
    elif name in _SCHEMAS + _DUCKDB_SCHEMAS:
        yield f"'{name}' cannot name a study, since the warehouse uses that name itself: {fix}"


def find_entry_name_faults(section: str, name: str) -> Iterator[str]:
    if not _NAME.fullmatch(name):
        yield f"'{name}' cannot name an entry. {_RULE}."
    elif name in (*AXES, "t", *FUNCTIONS) or (
        section == FORMULA_SECTION and keyword.iskeyword(name)
    ):
        yield f"'{name}' already has a meaning in formulas. Rename the entry."
