"""The pandera schema of every table that is published, made from its declaration."""

from collections.abc import Iterator, Mapping
from functools import cache

import numpy as np
import pandas as pd
import pandera.pandas as pa
from pandera.errors import SchemaErrors

from ..errors import InputError
from .tables import RESULTS
from .tables.declaration import Column


def validate_tables(frames: Mapping[str, pd.DataFrame]) -> None:
    """Refuse a number that is out of range or not finite, a missing value or a repeated key."""
    faults = [
        f for table, frame in frames.items() if len(frame) for f in _find_faults(table, frame)
    ]
    if faults:
        raise InputError(*faults)


def _find_faults(table: str, frame: pd.DataFrame) -> Iterator[str]:
    try:
        _build_schema(table).validate(frame, lazy=True, inplace=True)
    except SchemaErrors as errors:
        failures = errors.failure_cases.drop_duplicates(["column", "check"])
        for failure in failures.to_dict("records"):
            row = frame.loc[failure["index"], list(RESULTS[table].key)].dropna()
            place = ", ".join(f"{key} {value}" for key, value in row.items() if str(value))
            yield (
                f"{table} ({place}): {failure['column']} = {failure['failure_case']} breaks the "
                f"rule {failure['check']}, so nothing is stored. Check that entry's range."
            )


@cache
def _build_schema(table: str) -> pa.DataFrameSchema:
    columns = {
        column.name: pa.Column(checks=checks, nullable=not column.required)
        for column in RESULTS[table].body
        if (checks := _list_checks(column)) or column.required
    }
    return pa.DataFrameSchema(columns, unique=list(RESULTS[table].key))


def _list_checks(column: Column) -> list[pa.Check]:
    if column.choices:
        return [pa.Check.isin(column.choices)]
    if column.type != "DOUBLE" or column.infinite:
        return []
    least = -np.inf if column.least is None else column.least
    most = np.inf if column.most is None else column.most

    def valid(values: pd.Series) -> bool | pd.Series:
        array = values.to_numpy()
        wrong = (array < least) | (array > most) | np.isinf(array)
        return pd.Series(~wrong, values.index) if wrong.any() else True

    return [pa.Check(valid, name=f"'finite, from {least:g} to {most:g}'", ignore_na=False)]
