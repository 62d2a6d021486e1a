"""Writing a stored version out, as a report or an export."""

from collections.abc import Sequence
from pathlib import Path

from ...reports.export import export_to
from ...reports.selection import Selection
from ...warehouse.integrity import require_intact
from ...warehouse.reading import Warehouse
from ...warehouse.version import Version
from ..addresses import find, resolve_study_name, select_segments_by_entry
from ..block import find_block, list_blocks


def report_stored(
    warehouse: Warehouse, study: str, number: int | None, path: Path, segments: Sequence[str]
) -> str:
    """Write a stored version's report, and say so."""
    from .report import write_report

    version = _check_intact(warehouse, warehouse.version(resolve_study_name(study), number))
    write_report(version, _find_previous(warehouse, version), path, segments)
    return f"Wrote {path}, {_describe_origin(warehouse, version, number)}"


def export_stored(
    warehouse: Warehouse,
    address: str,
    number: int | None,
    path: Path,
    table: str | None,
    segments: Sequence[str],
) -> str:
    """Write a stored version's tables, and say what the file holds."""
    version, name = find(warehouse, address, number)
    selection = _select(version, select_segments_by_entry(version, name, segments), table)
    _check_intact(warehouse, version)
    contents = export_to(selection, path)
    return f"Wrote {path}: {contents}, {_describe_origin(warehouse, version, number)}"


def _select(version: Version, labels: dict[str, list[str]], table: str | None) -> Selection:
    results = [name for name in labels if not find_block(version, name).is_data]
    sheets = [sheet for block in list_blocks(version) for sheet in block.sheets]
    sheet_per = {n: column for n in labels if (column := find_block(version, n).sheet_per)}
    return Selection(
        version, labels, table, results or list(labels), list(dict.fromkeys(sheets)), sheet_per
    )


def _check_intact(warehouse: Warehouse, version: Version) -> Version:
    with warehouse.connect() as connection:
        require_intact(connection, version.record)
    return version


def _find_previous(warehouse: Warehouse, version: Version) -> Version | None:
    """The version that was current when this one was built; or else the one built before it."""
    with warehouse.connect() as connection:
        [(number,)] = connection.execute(
            """SELECT arg_max(version, sequence) FROM history.promotions
            WHERE study = ? AND promoted_at < ? AND version < ?""",
            [version.study, version.record["created_at"], version.number],
        ).fetchall()
    number = number or version.record["version"] - 1
    return warehouse.version(version.study, number) if number else None


def _describe_origin(warehouse: Warehouse, version: Version, asked: int | None) -> str:
    origin = f"from {version.study} version {version.number}"
    if not version.record["current"]:
        return (
            f"{origin}, which is {'no longer current' if version.record['promoted'] else 'held'}."
        )
    latest = warehouse.records(version.study)[-1]
    if asked is None and not latest["promoted"]:
        return f"{origin}. A later one is held: for that, give --version {latest['version']}."
    return f"{origin}."
