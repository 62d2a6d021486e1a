"""The step for sources: cells from files, from another study, or from a stored version."""

from contextlib import suppress
from dataclasses import asdict, fields, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...errors import InputError, TransientError
from ...ingest.files import Files, InputFile
from ...ingest.reading import Reading
from ...ingest.settings.common import Source
from ...transforms.cells import COORDINATES, Cells, Conventions
from ...transforms.segments import Segment
from ...warehouse.column_names import RESERVED_BY_NAMES
from ...warehouse.rows import Rows
from ...warehouse.version import Version
from ..job import Outcome
from .details import attach_details, list_read_rows, name_segment, write_details
from .tables import CELL_TABLES


def read_files(name: str, source: Source, files: Files) -> tuple[Outcome, pd.DataFrame | None]:
    """The source's cells, and any bad records that the study allows."""
    from ...ingest.read import read_source

    _check_by(source.by)
    inputs = {file.label: file for matches in files.values() for file in matches}
    try:
        reading = read_source(source, files)
    finally:
        _check_unchanged(list(inputs.values()))
    rows = Rows(name)
    for label, file in inputs.items():
        counts = {
            "rows_read": reading.rows_read.get(label),
            "rows_used": reading.rows_used.get(label),
        }
        credit = source.credit or None
        rows.add("inputs", path=label, sha256=file.sha256, bytes=file.size, credit=credit, **counts)
    return store_reading(reading, rows), reading.rejected


def read_frame(name: str, source: Source, frame: pd.DataFrame, label: str, sha256: str) -> Outcome:
    from ...ingest.read import read_source

    _check_by(source.by)
    has_labels = any(level is not None for level in frame.index.names)
    reading, rows = read_source(source, frame.reset_index(drop=not has_labels)), Rows(name)
    used = sum(count or 0 for count in reading.rows_used.values()) or None
    rows.add("inputs", path=label, sha256=sha256, rows_read=len(frame), rows_used=used)
    return store_reading(reading, rows)


def set_aside(name: str, outcome: Outcome, rejected: pd.DataFrame | None, path: Path) -> Outcome:
    """Write allowed bad records beside the study, and note where they are."""
    if rejected is None or rejected.empty:
        with suppress(OSError):  # There may be none, or the folder may be read-only.
            path.unlink()
        return outcome
    from ...reports.csv_file import write_csv
    from ...reports.writing import write_whole_file

    with write_whole_file(path) as partial:
        write_csv(rejected, partial)
    rows = Rows(name)
    rows.note(
        Segment(),
        "caution:rows_rejected",
        f"{len(rejected):,} bad row(s) are set aside in {path.name}.",
    )
    notes = pd.concat([outcome.frames.get("notes"), rows.frames()["notes"]], ignore_index=True)
    return Outcome(outcome.values, outcome.frames | {"notes": notes})


def read_stored_cells(name: str, version: Version) -> Outcome:
    """The cells as a stored version holds them."""
    [stored] = version.rows("sources", name).to_dict("records")
    keys = (field.name for field in fields(Conventions))
    conventions = Conventions(**{key: stored[key] for key in keys if pd.notna(stored[key])})
    values = _attach_cells_by_number(
        *(_restore_cells(conventions, version.rows(table, name)) for table in CELL_TABLES)
    )
    return Outcome(attach_details(values, lambda table: version.rows(table, name)))


def _restore_cells(conventions: Conventions, long: pd.DataFrame) -> dict[Segment, Cells]:
    if long.empty:
        return {}
    wide = long.pivot(index=["segment", "cell"], columns="measure", values="value")
    places = long.drop_duplicates(["segment", "cell"]).set_index(["segment", "cell"])
    places = places.loc[wide.index, list(COORDINATES)]
    groups = wide.groupby(level="segment").indices
    segments = {Segment.from_label(str(label)): index for label, index in groups.items()}
    return _build_cells(conventions, places, wide, segments)


def _attach_cells_by_number(
    values: dict[Segment, Cells], split: dict[Segment, Cells]
) -> dict[Segment, Cells]:
    return {segment: replace(own, by_number=split.get(segment)) for segment, own in values.items()}


def split_cells(reading: Reading) -> dict[Segment, Cells]:
    """A reading's cells by segment, in an order that does not depend on the file's."""
    by = list(reading.by)
    present = [
        name for name in ("state", "year", "duration_from", "age_from") if name in reading.cells
    ]
    frame = reading.cells.sort_values([*by, *present], ignore_index=True)
    places = frame.loc[:, [name for name in COORDINATES if name in frame]]
    groups = frame.groupby(by, dropna=False).indices if by else {(): np.arange(len(frame))}
    segments = {name_segment(reading, key): index for key, index in groups.items()}
    measures = frame.drop(columns=[*by, *places.columns])
    values = _build_cells(reading.conventions, places, measures, segments)
    if reading.by_number is None:
        return values
    split = split_cells(replace(reading, cells=reading.by_number, by_number=None))
    return _attach_cells_by_number(values, split)


def _build_cells(
    conventions: Conventions,
    places: pd.DataFrame,
    measures: pd.DataFrame,
    segments: dict[Segment, Any],
) -> dict[Segment, Cells]:
    present = [c for c in places.columns if c in ("age_from", "age_to") or places[c].notna().any()]
    axes = {c: places[c].to_numpy(object if c == "state" else float) for c in present}
    values = {c: measures[c].to_numpy(float, na_value=np.nan) for c in sorted(measures.columns)}
    return {
        segment: Cells(
            conventions=conventions,
            measures={name: column[index] for name, column in values.items()},
            **{name: column[index] for name, column in axes.items()},
        )
        for segment, index in sorted(segments.items(), key=lambda pair: pair[0])
    }


def store_reading(reading: Reading, rows: Rows) -> Outcome:
    values = attach_details(split_cells(reading), partial(list_read_rows, reading))
    rows.add("sources", counts_deaths=reading.counts_deaths, **asdict(reading.conventions))
    for reason, count in reading.exclusions.items():
        rows.add("exclusions", reason=reason, rows=count)
    for kind, text in reading.notes:
        rows.note(Segment(), kind, text)
    for segment, cells in values.items():
        for table, own in zip(CELL_TABLES, (cells, cells.by_number), strict=True):
            for measure, value in own.measures.items() if own else ():
                places = {name: getattr(own, name) for name in COORDINATES}
                cell = np.arange(len(value))
                rows.add(table, segment, cell=cell, measure=measure, value=value, **places)
        write_details(rows, segment, cells)
    return Outcome(values, rows.frames())


def _check_by(by: tuple[str, ...]) -> None:
    if clashes := [column for column in by if column.lower() in RESERVED_BY_NAMES]:
        raise InputError(
            *(
                f"by: '{column}' is also the name of a result column. Give it another, as in "
                f'by = ["{column}_group"] with columns = {{ {column}_group = "{column}" }}.'
                for column in clashes
            )
        )


def _check_unchanged(inputs: list[InputFile]) -> None:
    for file in inputs:
        if not file.is_snapshot and InputFile.at(file.label, file.path).sha256 != file.sha256:
            raise TransientError(
                f"{file.label}: the file changed during the build. Build again once it is whole."
            )
