"""Sources of kind `survey`."""

from collections.abc import Mapping

import pandas as pd

from ...errors import InputError
from ..reading import Reading
from ..settings.survey import SurveySource
from ..sql.quoting import quote
from ..tables.columns import RowCheck
from ..tables.opening import Data, process_each_file, process_rows
from ..tables.rows import SourceRows
from ..types.vocabulary import quote_some
from .microdata import read_microdata
from .roles import find_roles, is_microdata
from .summaries import read_summary


def read_survey(source: SurveySource, data: Data) -> Reading:
    if not isinstance(data, pd.DataFrame) and len(data) > 1 and source.sql is None:
        unfiltered = source.model_copy(update={"where": None})
        join = process_each_file(unfiltered, data, lambda named: _write_join(source, named))
        source = source.model_copy(update={"sql": join})
    return process_rows(source, data, lambda rows: _read_rows(source, rows))


def _read_rows(source: SurveySource, rows: SourceRows) -> Reading:
    roles = find_roles(source, rows)
    read = read_microdata if is_microdata(roles, source) else read_summary
    return read(source, rows, roles)


def _write_join(source: SurveySource, named: Mapping[str, SourceRows]) -> str:
    """SQL that keeps everyone in any file, so that those who were not asked stay in the design."""
    first, *others = named.values()
    shared = [column for column in first.columns if all(rows.find_named(column) for rows in others)]
    if not source.join_on and len(shared) != 1:
        raise InputError(
            f"path: the files share {quote_some(shared) or 'no column'}. Name the key that "
            "identifies "
            "a respondent in `join_on`, or join them with `sql`."
        )
    keys = [first.require_column(key) for key in source.join_on or shared]
    tables = []
    for name, rows in named.items():
        _require_unique(rows, keys)
        renamed = ", ".join(f"{quote(rows.require_column(key))} AS {quote(key)}" for key in keys)
        tables.append(f"(SELECT * RENAME ({renamed}) FROM {quote(name)})")
    using = ", ".join(map(quote, keys))
    return " ".join(
        [f"SELECT * FROM {tables[0]}", *(f"FULL JOIN {t} USING ({using})" for t in tables[1:])]
    )


def _require_unique(rows: SourceRows, keys: list[str]) -> None:
    columns = ", ".join(quote(rows.require_column(key)) for key in keys)
    window = f"(PARTITION BY {columns} ORDER BY _file, _row)"
    ranks = f"first(_row) OVER {window} AS _first, row_number() OVER {window} AS _nth"
    numbered = f"(SELECT *, {ranks} FROM {rows.numbered})"
    text = "its key is also in row {}, so the join would count someone twice. Remove one of them."
    if faults := rows.report_rows([RowCheck("_nth > 1", text, ("_first",))], numbered):
        raise InputError(*faults)
