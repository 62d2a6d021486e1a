"""Keeping identifiers, and the records of single people, out of what is stored."""

from collections.abc import Collection

from ...errors import InputError
from ..sql.sandbox import scalar
from .columns import Columns

FEW_LABELS = 12
"""A column with more values than this, mostly on one row each, names people."""


def refuse_personal_segments(table: Columns, name: str, sizes: Collection[int] = ()) -> None:
    """Refuse a `by` column that identifies people: by its role, or by its segments' `sizes`."""
    roles = [role for role in ("id", "birth") if table.source.columns.get(role) != ""]
    alone = sum(size == 1 for size in sizes)
    if table.column(name) in map(table.named, roles) or alone > max(FEW_LABELS, sum(sizes) / 2):
        raise InputError(
            f"by: segments of '{name}' would each store the record of a person. "
            "Remove it, or group its values with `sql`."
        )


def may_be_quoted(table: Columns, labels: Collection[str]) -> bool:
    """Whether a stored note may quote a column's values. Among people, only a few classes may."""
    if getattr(table.source, "kind", "records") not in ("records", "survey"):
        return len(labels) < 500
    rows = scalar(table.con, f"SELECT count(*) FROM (FROM ({table.relation.quick}) LIMIT 1000)")
    return len(labels) <= min(FEW_LABELS, rows / 4)
