"""Reading a source of any kind."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from ..study.records import RecordsSource
from ..study.source import Source
from ..study.sources import Counts, GivenTable
from ..study.survey import SurveySource
from .aggregated.census import read_census
from .aggregated.counts import read_counts
from .aggregated.given import read_table
from .aggregated.pairs import read_pair
from .contracts import check_cells
from .reading import Reading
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
