"""What some sources keep beside their cells: intervals of visits, and covariances of shares."""

from collections.abc import Callable
from dataclasses import fields, replace

import numpy as np
import pandas as pd

from ...ingest.reading import Reading
from ...transforms.cells import Cells, ShareCovariances, VisitIntervals
from ...transforms.segments import Segment
from ...warehouse.rows import Rows
from ...warehouse.tables import RESULTS

DETAILS = {
    "visit_intervals": ("intervals", VisitIntervals),
    "share_covariances": ("covariances", ShareCovariances),
}
"""Table -> the field of `Cells` and of `Reading` that holds its rows, and their class."""


def name_segment(reading: Reading, key: object) -> Segment:
    """From the key that `groupby` gives."""
    values = key if isinstance(key, tuple) else (key,)
    by = (reading.by_names.get(name, name) for name in reading.by)
    return Segment.of(dict(zip(by, map(str, values), strict=True)))


def list_read_rows(reading: Reading, table: str) -> pd.DataFrame:
    """A reading's rows of one of these tables, each with its segment's label."""
    if (rows := getattr(reading, DETAILS[table][0])) is None:
        return pd.DataFrame()
    labels = np.full(len(rows), "", object)
    for key, index in rows.groupby(list(reading.by)).indices.items() if reading.by else ():
        labels[index] = name_segment(reading, key).label
    return rows.assign(segment=labels)


def attach_details(
    values: dict[Segment, Cells], list_rows: Callable[[str], pd.DataFrame]
) -> dict[Segment, Cells]:
    """Give every segment its rows of each table that the source has, in a fixed order."""
    values = dict(values)
    for table, (field, kind) in DETAILS.items():
        if (rows := list_rows(table)).empty:
            continue
        keys = [column.name for column in RESULTS[table].own_columns if column.key]
        rows = rows.sort_values(keys, ignore_index=True)
        names, groups = [each.name for each in fields(kind)], rows.groupby("segment").indices
        columns = [rows[name].to_numpy(object if "state" in name else float) for name in names]
        for segment, cells in values.items():
            own = np.array(groups.get(segment.label, []), int)
            values[segment] = replace(cells, **{field: kind(*(column[own] for column in columns))})
    return values


def write_details(rows: Rows, segment: Segment, cells: Cells) -> None:
    for table, (field, _) in DETAILS.items():
        if (detail := getattr(cells, field)) is not None:
            rows.add(table, segment, **vars(detail))
