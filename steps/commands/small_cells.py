"""Withholding the cells of data that hold few people or few events, for a version that is shared.

Fitted tables are kept. A cell with no events is kept too, if it has enough exposure. A withheld
figure is left blank, so that a report can tell that a sum over it would be incomplete.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd

from ...warehouse.tables import RESULTS
from ...warehouse.version import Version

_COUNTS = ("events", "exposure", "count", "respondents")
"""The measures of a source that count people, their years or their events."""
_KEPT_IN_A_FIT = ("fitted", "age_to", "duration_to", "used", "test_group", "weight")


def withhold_small_cells(version: Version, least: int) -> Version:
    """The version with every figure of such a cell blank."""

    def load(table: str) -> pd.DataFrame:
        withhold = _RULES.get(table)
        return version[table] if withhold is None else withhold(version, table, least)

    notice = (
        f"Cells of data with under {least} people, years of exposure or events (but for none) are "
        "withheld. Totals, tests and fitted rates may still reveal them."
    )
    return Version({**version.record, "withheld": notice}, load)


def _is_small(counts: pd.Series, least: int) -> pd.Series:
    return (counts > 0) & (counts < least)


def _flag_small_source_cells(version: Version, least: int) -> pd.Series:
    """In a survey, one state's small count marks all the states of that age."""
    cells, kinds = version["source_cells"], version["sources"].set_index("name")["kind"]
    is_count = cells["measure"].str.partition(":").iloc[:, 0].isin(_COUNTS) if len(cells) else False
    small = is_count & _is_small(cells["value"], least) & (cells["name"].map(kinds) != "table")
    place = [cells[c] for c in ("name", "segment", "age_from", "duration_from", "year")]
    return small.groupby(place, dropna=False).transform("any")


def _blank_source_cells(version: Version, table: str, least: int) -> pd.DataFrame:
    cells = version[table]
    return cells.assign(value=cells["value"].mask(_flag_small_source_cells(version, least)))


def _blank_figures(version: Version, table: str, least: int) -> pd.DataFrame:
    """A fit by amounts keeps no count of lives, so none of its cells is known to be large."""
    rows = version[table]
    small = _is_small(rows["events"], least) | _is_small(rows["exposure"], least)
    if "view" in rows:
        level = [rows[column] for column in ("name", "segment", "view")]
        small = small.groupby(level).transform("any")
    else:
        by_amounts = [n for n in version.sections if version.settings(n).get("weight") == "amounts"]
        small |= rows["name"].isin(by_amounts)
    figures = (c.name for c in RESULTS[table].own_columns if c.type == "DOUBLE" and not c.key)
    return rows.assign(**{c: rows[c].mask(small) for c in figures if c not in _KEPT_IN_A_FIT})


def _blank_crude_shares(version: Version, table: str, least: int) -> pd.DataFrame:
    rows, cells = version[table], version["source_cells"]
    cells, small = cells.loc[_flag_small_source_cells(version, least)], np.zeros(len(rows), bool)
    for name in rows["name"].unique():
        own = cells.loc[cells["name"].isin(version.uses(name))]
        for label, start, end in (
            own[["segment", "age_from", "age_to"]].drop_duplicates().to_numpy()
        ):
            inside = (rows["age"] > start - 1) & (rows["age"] < max(end, start + 1))
            small |= (rows["name"] == name) & (rows["segment"] == label) & inside
    return rows.assign(crude=rows["crude"].mask(small))


def _drop_small_metrics(version: Version, table: str, least: int) -> pd.DataFrame:
    rows = version[table]
    small = (rows["item"] == "actual_events") & _is_small(rows["value"], least)
    band = [rows[column] for column in ("name", "segment", "age")]
    in_small_band = small.groupby(band, dropna=False).transform("any")
    return rows.loc[~(in_small_band & rows["item"].str.startswith("actual_"))]


def _drop_stray_events(version: Version, table: str, least: int) -> pd.DataFrame:
    return version[table].query("kind != 'events_without_exposure'")


def _drop_all_rows(version: Version, table: str, least: int) -> pd.DataFrame:
    return version[table].iloc[:0]


def _drop_rare_intervals(version: Version, table: str, least: int) -> pd.DataFrame:
    """The whole row goes, since its age, states and length may describe one person."""
    rows = version[table]
    return rows.loc[~_is_small(rows["count"], least)]


def _blank_observed_visits(version: Version, table: str, least: int) -> pd.DataFrame:
    rows = version[table]
    return rows.assign(observed=rows["observed"].mask(_is_small(rows["observed"], least)))


_RULES: dict[str, Callable[[Version, str, int], pd.DataFrame]] = {
    "source_cells": _blank_source_cells,
    "number_cells": _drop_all_rows,
    "visit_intervals": _drop_rare_intervals,
    "visit_moves": _blank_observed_visits,
    "visit_prevalence": _blank_observed_visits,
    "trend_cells": _blank_figures,
    "experience": _blank_figures,
    "actual_expected": _blank_figures,
    "actual_expected_cells": _blank_figures,
    "prevalence": _blank_crude_shares,
    "metrics": _drop_small_metrics,
    "adjustments": _drop_stray_events,
}
