"""Writing a version's tables as files, by suffix."""

from pathlib import Path

import pandas as pd

from ..errors import InputError, suggest
from ..warehouse.tables import RESULTS
from ..warehouse.version import MAIN_TABLES
from .csv_file import write_csv
from .sections import format_count
from .selection import Selection
from .writing import write_whole_file


def export_to(selection: Selection, path: Path) -> str:
    """Write the file, and say what is in it."""
    writers = {
        ".csv": _write_csv,
        ".parquet": _write_parquet,
        ".xlsx": _write_workbook,
        ".xml": _write_xtbml,
        ".xtbml": _write_xtbml,
    }
    if path.suffix.lower() not in writers:
        raise InputError(f"{path}: its suffix names no format. {suggest(path.suffix, writers)}")
    with write_whole_file(path, selection.version) as partial:
        return writers[path.suffix.lower()](selection, partial)


def _pick_flat_table(selection: Selection) -> tuple[pd.DataFrame, str]:
    """A flat file holds one table: the one asked for, or else that of the first kind of entry."""
    version = selection.version
    if selection.grid is not None:
        return selection.grid, "a grid of {:,} rows and {:,} columns".format(*selection.grid.shape)
    kinds = {version.section_of(name) for name in selection.results}
    kinds = [kind for kind in MAIN_TABLES if kind in kinds]
    table = selection.table or MAIN_TABLES[kinds[0]]
    frame = selection.stack_entries(table)
    if frame.empty:
        remedy = ", or lower --min-cell" if "withheld" in version.record else ""
        raise InputError(f"there are no rows of {table} to export. Choose another --table{remedy}.")
    others = [] if selection.table else [MAIN_TABLES[kind] for kind in kinds[1:]]
    hint = f" (for {', '.join(others)}, give --table)" if others else ""
    frame = frame.assign(study=version.study, version=version.number)
    lead = ["study", "version", "name"]
    return frame[[*lead, *frame.columns.drop(lead)]], f"{len(frame):,} rows of {table}{hint}"


def _write_csv(selection: Selection, path: Path) -> str:
    frame, contents = _pick_flat_table(selection)
    if selection.decimals is not None:  # Loaders expect 0.000050, and not 5e-05.
        keys = {column.name for table in RESULTS.values() for column in table.body if column.key}
        figures = frame.select_dtypes("float").columns.difference(list(keys))
        spell = f"{{:.{selection.decimals}f}}".format
        frame = frame.assign(**{c: frame[c].map(spell, na_action="ignore") for c in figures})
    write_csv(frame, path)
    return contents


def _write_parquet(selection: Selection, path: Path) -> str:
    frame, contents = _pick_flat_table(selection)
    frame.to_parquet(path, index=False)
    return contents


def _write_workbook(selection: Selection, path: Path) -> str:
    from .workbook import write_workbook

    return f"{write_workbook(selection, path)} sheets"


def _write_xtbml(selection: Selection, path: Path) -> str:
    from .xtbml import write_xtbml

    if selection.grid is not None:
        raise InputError("XTbML has a layout of its own. Leave out --across.")
    return f"{format_count(write_xtbml(selection, path), 'XTbML table')} of q"
