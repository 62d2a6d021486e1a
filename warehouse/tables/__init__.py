"""Every table of the warehouse, declared once.

The tables that all blocks share are in this folder. Each block declares its own as `gradua` is
imported, so the three mappings are whole before anything can read them.
"""

from collections.abc import Sequence

from . import audit, fits
from .declaration import Table

RESULTS = {table.name: table for table in (*audit.TABLES, *fits.TABLES)}
"""The tables that a build fills."""

TABLES = {table.name: table for table in (audit.VERSIONS, *audit.LOGS)} | RESULTS

MAIN_TABLES: dict[str, str] = {}
"""Section -> the table that stands for one of its entries."""


def declare(section: str, tables: Sequence[Table]) -> None:
    """Add a block's tables, the first of which is its main table."""
    if taken := TABLES.keys() & {table.name for table in tables}:
        raise ValueError(f"[{section}] declares a table that already exists: {min(taken)}")
    MAIN_TABLES[section] = tables[0].name
    for table in tables:
        RESULTS[table.name] = TABLES[table.name] = table
