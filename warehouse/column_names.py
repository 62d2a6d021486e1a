"""How a study's `by` columns and a table's own columns share one row of headings."""

from collections.abc import Iterable

RESERVED_BY_NAMES = frozenset(
    {
        *("study", "version", "name", "segment"),
        *("age", "age_from", "age_to", "entry_age", "cohort", "year", "t"),
        *("duration", "duration_from", "duration_to"),
        *("state", "from_state", "to_state", "start_state"),
        *("cell", "criterion", "item", "measure", "origin", "scenario"),
        *("crude", "entrants", "fitted", "intensity", "loading", "members", "mu", "probability"),
        *("q", "se", "lower", "upper", "value"),
    }
)
"""The columns of the main tables in format 1. The set never grows, since that would refuse studies
that build today. A later column gives way instead."""


def name_result_column(column: str, by: Iterable[str]) -> str:
    """A main table's column as it is headed beside these `by` columns, which keep their names."""
    taken = {name.lower() for name in by}  # SQL does not tell cases apart.
    while column in taken:
        column = f"result_{column}"
    return column
