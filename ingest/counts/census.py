"""Sources of kind `census`: exposure from head counts, taken as linear between their dates.

E(x, y) is the integral of P(x, t) over calendar year y. With counts each 1 January it is
(P(x, y) + P(x, y + 1)) / 2. Counts and events must define age in the same way.
"""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from ...errors import Faults, InputError
from ...transforms.arrays import Array
from ..reading import Reading
from ..settings.census import CensusSource
from ..sql.quoting import quote, quote_value
from ..tables.opening import Data, process_each_file
from ..tables.rows import SourceRows
from .counts import (
    ORDERED_SUM,
    SUPPRESSED,
    finish_placing,
    leave_out_withheld,
    make_reading,
    place_counts,
)
from .pairs import check_alike, find_measure_column, join_readings, match_cells
from .placed_rows import PlacedRows

LAST_DAY = 0.9975
"""A count later than this in its year, on 31 December, closes the year."""
UNCOVERED = "events of a year that the censuses do not span"


def read_census(source: CensusSource, data: Data) -> Reading:
    return process_each_file(source, data, lambda named: _read_census_rows(source, named))


def compute_trapezium_weights(times: Array, start: float, end: float) -> Array:
    """What each count is multiplied by, to integrate the line through them from start to end."""
    knots = np.unique(np.clip(np.append(times, [start, end]), start, end))
    hats = np.array([np.interp(knots, times, unit) for unit in np.eye(len(times))])
    return np.asarray(np.trapezoid(hats, knots))


def _read_census_rows(source: CensusSource, named: Mapping[str, SourceRows]) -> Reading:
    only = next(iter(named.values()))
    heads = _place_side(source, named.get("population", only), "population", len(named) == 1)
    events = _place_side(source, named.get("events", only), "events", len(named) == 1)
    if "year" not in heads.coordinates:
        raise InputError(heads.rows.explain_missing_role("date"))
    timeless = [name for name in heads.coordinates if name != "year" or name in events.coordinates]
    check_alike(replace(heads, coordinates=timeless), events)
    cells = match_cells(source.unmatched, _integrate_exposure(source, heads, events), events)
    if len(named) > 1:
        return join_readings(make_reading(heads, cells), make_reading(events, cells))
    heads.notes += events.notes
    return make_reading(heads, cells)


def _place_side(source: CensusSource, rows: SourceRows, role: str, shares_file: bool) -> PlacedRows:
    """One side's rows in their cells. A date takes the place of the year."""
    columns = {name: column for name, column in source.columns.items() if name != "date"}
    if "date" in source.columns and (role == "population" or rows.find_named("date")):
        columns["year"] = rows.require_column("date")
    elif role == "population" and "year" in columns and not rows.find_named("year"):
        del columns["year"]
    column = rows.require_roles(role)[0] if shares_file else find_measure_column(rows, role)
    view, numbered = f"{rows.view}_{role}", f"{rows.numbered}_{role}"
    given = f"{quote(column)} IS NOT NULL" if shares_file and role == "events" else "true"
    rows.con.execute(f"CREATE VIEW {view} AS FROM {rows.view} WHERE {given}")
    rows.con.execute(f"CREATE VIEW {numbered} AS FROM {rows.numbered} WHERE {given}")
    own = source.model_copy(update={"columns": columns})
    rows, faults = replace(rows, source=own, view=view, numbered=numbered), Faults()
    placed = place_counts(own, rows, {role: column}, source.by, faults)
    leave_out_withheld(placed, {role: column}, placed.keys)
    finish_placing(placed, faults)
    return placed


def _tabulate_head_counts(source: CensusSource, heads: PlacedRows) -> pd.DataFrame:
    """A row for each age of each segment, and a column for each census time."""
    cells, label = heads.aggregate_cells(ORDERED_SUM), heads.rows.label
    column = heads.rows.find_role("year") or "date"
    times = cells["year"].to_numpy()
    dated = heads.rows.columns[column] == "DATE" or bool(np.any(times % 1))
    if dated and source.census_point is not None:
        raise InputError(f"census_point: {label} gives each count's date. Remove it.")
    if not dated and source.census_point is None:
        text = "Each year's head count is taken at 1 January. `census_point` can say otherwise."
        heads.notes.append(("assumption", text))
    times = times + (source.census_point or 0)
    cells["year"] = times = np.where(times % 1 < LAST_DAY, times, np.ceil(times))
    keys = list(cells.columns[:-1])
    if len(set(times)) < 2 or len(cells.drop_duplicates(keys)) < len(cells):
        raise InputError(
            f"{label}: a census needs counts at two dates or more, and 31 December is the same as "
            'the next 1 January. One mid-year count is an exposure: use `kind = "counts"`.'
        )
    return cells.pivot(index=keys[:-1], columns="year", values="population")


def _weigh_periods(times: Array, events: PlacedRows) -> dict[float | None, Array]:
    """Each year of events that the censuses span, or else the whole span -> its weights."""
    if "year" not in events.coordinates:
        span = times[-1] - times[0]
        text = f"The events are taken to cover the {span:.4g} years between the outer censuses."
        events.notes.append(("assumption", text))
        return {None: compute_trapezium_weights(times, times[0], times[-1])}
    events.run(f"UPDATE {events.table} SET year = floor(year)")
    first, after = math.ceil(times[0]), math.floor(times[-1])
    if events.leave_out(f"year < {first} OR year >= {after}", UNCOVERED):
        span = f"{times[0]:.6g} to {times[-1]:.6g}"
        text = f"The censuses span {span}. Events of other years, and of part years, are left out."
        events.notes.append(("caution:census_events", text))
    years = [year for (year,) in events.run(f"SELECT DISTINCT year FROM {events.used} ORDER BY 1")]
    if not years:
        raise InputError(
            f"{events.rows.label}: none of its years lies wholly between the first census, at "
            f"{times[0]:.6g}, and the last, at {times[-1]:.6g}. Add a census, or check the dates."
        )
    return {year: compute_trapezium_weights(times, year, year + 1) for year in years}


def _integrate_exposure(source: CensusSource, heads: PlacedRows, events: PlacedRows) -> PlacedRows:
    """The cells that the counts expose. Each is at its age's first row, for messages."""
    counts = _tabulate_head_counts(source, heads)
    periods = _weigh_periods(counts.columns.to_numpy(), events)
    exposure = pd.concat(
        counts.loc[:, weights > 0]
        .mul(weights[weights > 0])
        .sum(axis=1, skipna=source.unmatched == "zero")
        .to_frame("m0")
        .assign(year=year)
        for year, weights in periods.items()
    )
    of_age = [key for key in heads.keys if key != "year"]
    heads.rows.con.register("census_exposure", exposure.rename_axis(of_age).reset_index())
    keys, table = ", ".join(of_age), f"{heads.table}_exposure"
    gone = f"ends_with(_why, '{SUPPRESSED}')"
    unknown = f"_suppressed AND ({quote_value(source.unmatched)} = 'zero' OR m0 IS NULL)"
    heads.run(
        f"""CREATE TABLE {table} AS SELECT *, if({unknown}, 'a count {SUPPRESSED}', NULL) AS _why
        FROM census_exposure JOIN (
            SELECT {keys}, min(_file) AS _file, min(_row) AS _row, bool_or({gone}) AS _suppressed
            FROM {heads.table} WHERE _why IS NULL OR {gone} GROUP BY ALL) USING ({keys})
        WHERE m0 IS NOT NULL OR _suppressed"""
    )
    measures = {"m0": "exposure"}
    return replace(heads, table=table, coordinates=events.coordinates, others={}, measures=measures)
