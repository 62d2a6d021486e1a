"""Reading a source of any kind."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError
from ..transforms.cells import COORDINATES
from .counts.census import read_census
from .counts.counts import read_counts
from .counts.given_tables import read_table
from .counts.pairs import read_pair
from .reading import Reading
from .settings.common import Source
from .settings.kinds import CountsSource, TableSource
from .settings.records import RecordsSource
from .settings.survey import SurveySource
from .tables.opening import Data, process_each_file, process_rows

_MEASURE = re.compile(r"(amount_(squared_)?)?(exposure|events)|count")


def _read_counts(source: CountsSource, data: Data) -> Reading:
    if source.is_pair and not isinstance(data, pd.DataFrame):
        return process_each_file(source, data, lambda named: read_pair(source, named))
    return process_rows(source, data, lambda rows: read_counts(source, rows))


def _read_table(source: TableSource, data: Data) -> Reading:
    return process_rows(source, data, lambda rows: read_table(source, rows))


def _read_records(source: RecordsSource, data: Data) -> Reading:
    from .records.read import read_records

    return read_records(source, data)


def _read_survey(source: SurveySource, data: Data) -> Reading:
    from .survey.read import read_survey

    return read_survey(source, data)


READERS: dict[str, Callable[[Any, Data], Reading]] = {
    "counts": _read_counts,
    "table": _read_table,
    "records": _read_records,
    "survey": _read_survey,
    "census": read_census,
}


def read_source(source: Source, data: Data) -> Reading:
    """A source's cells, with every row accounted for. Given a frame, `source.path` is not used."""
    source, by_names = _rename_clashing_segments(source)
    reading = READERS[getattr(source, "kind", "counts")](source, data)
    check_cells(reading)
    return replace(reading, by_names=by_names)


def _rename_clashing_segments(source: Source) -> tuple[Source, dict[str, str]]:
    """Cells have a column for each segment and each measure, so the two need different names."""
    aliases = {name: f"{name} (by)" for name in source.by if _MEASURE.fullmatch(name)}
    columns = {alias: name for name, alias in aliases.items()}
    by = tuple(aliases.get(name, name) for name in source.by)
    keys = {"by": by, "columns": source.columns | columns}
    return source.model_copy(update=keys) if aliases else source, columns


def check_cells(reading: Reading) -> None:
    """Refuse cells that later steps could misread. Readers report bad rows before this."""
    import pandera.pandas as pa
    from pandera.errors import SchemaErrors

    cells, given = reading.cells, reading.conventions.kind == "table"
    keys = [*reading.by, *(name for name in COORDINATES if name in cells)]
    finite = pa.Check(np.isfinite, name="finite")
    columns = {
        name: pa.Column(
            float,
            [finite] if given else [finite, pa.Check.ge(0)],
            nullable=given or str(name).startswith("share"),
        )
        for name in cells
        if name not in keys
    }
    columns |= {name: pa.Column() for name in keys}
    if cells[["age_from", "age_to"]].isna().to_numpy().all():
        columns["age_from"] = columns["age_to"] = pa.Column(nullable=True)
    else:
        columns["age_from"] = pa.Column(checks=[finite, pa.Check.ge(0)])
    ordered = pa.Check(lambda frame: ~(frame["age_to"] < frame["age_from"]), name="ages in order")
    try:
        pa.DataFrameSchema(columns, checks=[ordered], unique=keys).validate(cells, lazy=True)
    except SchemaErrors as errors:
        cases = pd.DataFrame(errors.failure_cases).drop_duplicates(["column", "check"])
        raise InputError(
            *(
                f"The cells' {column} fail the check '{check}', with {value}. Check the values "
                f"in {', '.join(reading.rows_read)}."
                for column, check, value in cases[["column", "check", "failure_case"]].to_numpy()
            )
        ) from None
