"""The parts of `explain` that the blocks share: the rows at a place, and the fit behind them."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..errors import InputError, suggest
from ..reports import fits
from ..reports.extracts import pick_default
from ..reports.sections import Section, format_value
from ..warehouse.version import Version
from .job import Place

_MOST_PARAMETERS = 100


def select_rows_at(rows: pd.DataFrame, place: Place, asked: bool = False) -> pd.DataFrame:
    """The rows at a place. Only the entry that was asked about must have exactly that place."""
    age = "entry_age" if "entry_age" in rows else "age"
    if age not in rows:
        return rows
    if asked and place.age is None and rows[age].nunique() > 1:
        raise InputError(
            f"give --age, from {format_value(rows[age].min())} to {format_value(rows[age].max())}."
        )
    if asked and rows.empty:
        raise InputError("this entry publishes no rows of its own. Explain an entry that uses it.")
    axes = {age: place.age, "duration": place.duration, "year": place.year}
    for axis, wanted in axes.items():
        values = rows[axis].dropna() if axis in rows else pd.Series()
        if values.empty:
            if asked and wanted is not None:
                raise InputError(f"this entry publishes nothing by {axis}. Leave out --{axis}.")
            continue
        wanted = pick_default(axis, values) if wanted is None else wanted
        nearest = values.iloc[np.abs(values.to_numpy() - wanted).argmin()]
        if asked and not abs(nearest - wanted) <= 1e-6:
            raise InputError(
                f"nothing is published at {axis} {wanted:g}. The table runs from "
                f"{format_value(values.min())} to {format_value(values.max())}; "
                f"the nearest is {format_value(nearest)}."
            )
        rows = rows.loc[rows[axis].isna() | (rows[axis] == nearest)]
    return _select_states(rows, place)


def _select_states(rows: pd.DataFrame, place: Place) -> pd.DataFrame:
    for column, state in {"from_state": place.from_state, "to_state": place.to_state}.items():
        if state is not None:
            known = list(rows[column].unique()) if column in rows else []
            if state not in known:
                raise InputError(f"'{state}' is not a {column} here. {suggest(state, known)}")
            rows = rows.loc[rows[column] == state]
    return rows


def explain_fit(version: Version, name: str, label: str) -> Iterator[Section]:
    tallies = fits.summarise_fits(version, name)[["segment", "tests_passed", "failed"]]
    chosen = fits.list_fits_by_segment(version, name).query("chosen")
    for fit in chosen.loc[chosen["segment"] == label].merge(tallies).to_dict("records"):
        size = f"{format_value(fit['effective_parameters'], 4)} effective parameters"
        tests = "" if pd.isna(fit["tests_passed"]) else f" It passed {fit['tests_passed']} tests."
        failed = "" if pd.isna(fit["failed"]) else f" Failed: {fit['failed']}."
        parameters = fits.tabulate_parameters(version, name, label, _MOST_PARAMETERS)
        lines = [f"{fit['method']}, with {size}.{tests}{failed}"]
        lines += [f"Resolved settings: {fit['settings']}", *parameters.lines]
        yield Section(f"{name}: fit", lines, parameters.table)
