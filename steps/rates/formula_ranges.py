"""A rate that is only a formula has no range of its own, so it is published where it is used."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ...errors import locate_faults
from ...study.study import Item, Study
from ...transforms.arrays import Array
from ...transforms.formulas import AXES
from ...transforms.rates.domain import Points
from ...transforms.rates.rate import Rate
from ...transforms.segments import Segment, Segmented
from ...warehouse.rows import Frames, Rows
from ..runner import Results

Grids = dict[str, set[float]]


def finish_rates(study: Study, results: Results) -> Iterator[Frames]:
    """Each rate's clocks, and the tables of formulas that take their range from their users."""
    for name in (item.name for item in study.items.values() if item.section == "rates"):
        rows = Rows(name)
        for segment, rate in results.values[name].items.items():
            if rate.domain.duration is not None:
                rows.add("clocks", segment, **vars(rate.clocks))
        yield rows.frames()
    yield from _publish_where_used(study, results.values, results.parts)


def _publish_where_used(
    study: Study, values: Mapping[str, Segmented[Any]], parts: list[Frames]
) -> Iterator[Frames]:
    published = {part["rates"]["name"].iloc[0] for part in parts if len(part.get("rates", ()))}
    waiting = [i for i in study.items.values() if i.section == "rates" and i.name not in published]
    used = _collect_used_grids(study, parts, {item.name for item in waiting}) if waiting else {}
    for item in waiting:
        rows = Rows(item.name)
        for segment, rate in values[item.name].items.items():
            with locate_faults(item.heading):
                _publish_formula(rows, segment, rate, item, used[item.name])
        yield rows.frames()


def _publish_formula(rows: Rows, segment: Segment, rate: Rate, item: Item, used: Grids) -> None:
    from .publish import publish_given

    grids = {
        axis: span.whole_years() if span.bounded else np.array(sorted(used[axis]))
        for axis, span in rate.domain.axes.items()
    }
    if all(len(grid) for grid in grids.values()):
        grids["age"] = _find_valid_ages(rate, grids)
    if missing := [f"{axis}s" for axis, grid in grids.items() if not len(grid)]:
        text = f"No table is published for this formula. Give it {' and '.join(missing)}."
        rows.note(segment, "caution:no_table", text)
    else:
        entry: Any = item.entry
        publish_given(rows, segment, rate, entry, *(grids.get(axis) for axis in AXES))


def _find_valid_ages(rate: Rate, grids: dict[str, Array]) -> Array:
    """A user may shift the formula or take one branch of it, and so never need its other ages."""
    at = Points(**dict(zip(grids, np.meshgrid(*grids.values(), indexing="ij"), strict=True)))
    valid = (rate.lookup("mu", at) >= 0) & ~(rate.lookup("q", at) < 0)
    return grids["age"][valid.reshape(len(valid), -1).all(axis=1)]


def _collect_used_grids(study: Study, parts: list[Frames], waiting: set[str]) -> dict[str, Grids]:
    own: dict[str, Grids] = {name: {axis: set() for axis in AXES} for name in study.items}
    for part in parts:
        for table in part.keys() & {"rates", "prevalence", "transitions", "occupancy"}:
            frame = _add_ages_at_risk(part[table]) if table == "occupancy" else part[table]
            for axis in set(AXES) & set(frame.columns) if len(frame) else ():
                own[frame["name"].iloc[0]][axis].update(frame[axis].dropna().unique())
    for item in (item for item in study.items.values() if item.section == "experience"):
        own[item.name] = _collect_grids_of_data(item.uses[0], parts)
    for item in reversed(study.items.values()):
        for name in waiting.intersection(item.uses):
            for axis in AXES:
                own[name][axis] |= own[item.name][axis]
    return own


def _collect_grids_of_data(source: str, parts: list[Frames]) -> Grids:
    tables = (part["source_cells"] for part in parts if "source_cells" in part)
    cells = next(table for table in tables if table["name"].iloc[0] == source)
    columns = {"age": "age_from", "duration": "duration_from", "year": "year"}
    return {axis: set(np.floor(cells[name].dropna().unique())) for axis, name in columns.items()}


def _add_ages_at_risk(occupancy: pd.DataFrame) -> pd.DataFrame:
    before_end = occupancy["t"] < occupancy.groupby("entry_age")["t"].transform("max")
    return occupancy.assign(age=np.floor(occupancy["entry_age"] + occupancy["t"])).loc[before_end]
