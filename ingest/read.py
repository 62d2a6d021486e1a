"""Reading a source of any kind."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from .cell_schema import check_cells
from .counts.census import read_census
from .counts.counts import read_counts
from .counts.given import read_table
from .counts.pairs import read_pair
from .reading import Reading
from .settings.common import Source
from .settings.kinds import Counts, GivenTable
from .settings.records import RecordsSource
from .settings.survey import SurveySource
from .tables.opening import Data, through_each, through_rows


def _counts(source: Counts, data: Data) -> Reading:
    if source.is_pair and not isinstance(data, pd.DataFrame):
        return through_each(source, data, lambda named: read_pair(source, named))
    return through_rows(source, data, lambda rows: read_counts(source, rows))


def _table(source: GivenTable, data: Data) -> Reading:
    return through_rows(source, data, lambda rows: read_table(source, rows))


def _records(source: RecordsSource, data: Data) -> Reading:
    from .records.read import read_records

    return read_records(source, data)


def _survey(source: SurveySource, data: Data) -> Reading:
    from .survey.read import read_survey

    return read_survey(source, data)


READERS: dict[str, Callable[[Any, Data], Reading]] = {
    "counts": _counts,
    "table": _table,
    "records": _records,
    "survey": _survey,
    "census": read_census,
}


def read_source(source: Source, data: Data) -> Reading:
    """A source's cells, with every row accounted for. Given a frame, `source.path` is not used."""
    reading = READERS[getattr(source, "kind", "counts")](source, data)
    check_cells(reading)
    return reading
