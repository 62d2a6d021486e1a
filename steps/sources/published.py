"""A source that is a rate which another study has published."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...errors import InputError
from ...ingest.reading import Reading
from ...transforms.cells import Cells, Conventions
from ...transforms.formulas import AXES
from ...transforms.rates.domain import Points, Span, get_labelled_bounds
from ...transforms.rates.inherited import InheritedRate
from ...transforms.rates.rate import Rate
from ...transforms.segments import PROFILE, Segment, Segmented
from ...warehouse.rows import Rows
from ...warehouse.version import Version
from ..job import Outcome
from .run import store_reading

_AGREES_WITHIN = 1e-6


def read_published_table(name: str, parent: Version, rate: str) -> Outcome:
    """The rate's rows at whole years, as a table source with the one column `q`."""
    table, by = _select_published_rows(parent, rate)
    axes = [axis for axis in AXES if axis in table]
    table = table.loc[(table[axes] % 1 == 0).all(axis=1)]
    if table.empty:
        raise InputError(
            f"'{parent.study}.{rate}' is published only within years, so it has no table of yearly "
            "q. Define the rate in this study, or publish it at whole values too."
        )
    cells = table.loc[:, [*by, "q", *({"year"} & {*axes})]]
    cells["age_from"] = cells["age_to"] = np.nan
    for axis in {"age", "duration"} & {*axes}:
        cells[f"{axis}_from"], cells[f"{axis}_to"] = table[axis], table[axis] + 1
    clocks = _read_clocks(parent, rate) if "duration" in table else {}
    reading = Reading(cells, by, Conventions(kind="table", **clocks), {}, {})
    return store_reading(reading, Rows(name))


def take_published_rate(
    name: str, parent: Version, rate: str, rebuilt: Segmented[Rate] | None
) -> Outcome:
    """The published table, and the rebuilt rate behind it if that still gives the same table."""
    outcome, rows = read_published_table(name, parent, rate), Rows(name)
    if rebuilt is not None:
        outcome = attach_rates(name, outcome, rebuilt)
    inherits = rebuilt is not None and all(map(_agrees_with_rate, outcome.values.values()))
    rows.add(
        "lineage",
        parent_study=parent.study,
        parent_version=parent.number,
        parent_name=rate,
        inherits_rate=inherits,
    )
    if not inherits:
        _explain_bare_table(rows, parent, rate)
        bare = {s: replace(cells, inherited_rate=None) for s, cells in outcome.values.items()}
        outcome = replace(outcome, values=bare)
    return replace(outcome, frames=outcome.frames | rows.frames())


def attach_rates(name: str, outcome: Outcome, rates: Segmented[Rate]) -> Outcome:
    values = {
        segment: replace(cells, inherited_rate=_inherit_rate(name, cells, rates.at(segment)))
        for segment, cells in outcome.values.items()
    }
    return replace(outcome, values=values)


def _inherit_rate(name: str, cells: Cells, rate: Rate) -> Rate:
    """A formula that holds at any age or year is taken over those at which it was published."""
    spans = {
        axis: Span(start.min(), start.max() + 1)
        for axis, (start, _) in get_labelled_bounds(cells).items()
        if not (np.isnan(start).any() or rate.domain.axes[axis].bounded)
    }
    domain = replace(rate.domain, **spans)
    return InheritedRate(name=f"{name}.q", domain=domain, clocks=rate.clocks, base=rate)


def _agrees_with_rate(cells: Cells) -> bool:
    assert cells.inherited_rate is not None
    starts = {axis: np.nan_to_num(start) for axis, (start, _) in get_labelled_bounds(cells).items()}
    q = cells.inherited_rate.lookup("q", Points(**starts))
    return np.allclose(q, cells.measures["q"], rtol=_AGREES_WITHIN, atol=0)


def _explain_bare_table(rows: Rows, parent: Version, rate: str) -> None:
    cause = f"A rebuild no longer gives '{parent.study}.{rate}' as version {parent.number} has it"
    fix = f"Run `gradua verify {parent.study}` for the cause, and build that study again."
    table, _ = _select_published_rows(parent, rate)
    if (table[[axis for axis in AXES if axis in table]] % 1 != 0).any(axis=None):
        raise InputError(f"{cause}, and its yearly q alone would misstate it. {fix}")
    lost = "with no uncertainty, shape within the year or ultimate rate"
    rows.note(Segment(), "caution:bare_table", f"{cause}, so only its q is taken, {lost}. {fix}")


def _select_published_rows(parent: Version, rate: str) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """With their `by` columns. Any profiles, which have another set of those, stay behind."""
    if parent.section_of(rate) != "rates" or parent.rows("rates", rate).empty:
        raise InputError(f"'{parent.study}.{rate}' is not a published rate. Name one from [rates].")
    segments = parent.by(rate)
    own = [label for label, values in segments.items() if PROFILE not in values] or list(segments)
    table = parent.entry(rate, segments=own).dropna(subset="q").dropna(axis="columns", how="all")
    return table, tuple(segments[own[0]])


def _read_clocks(parent: Version, rate: str) -> dict[str, Any]:
    [row] = parent.rows("clocks", rate).head(1).to_dict("records")
    return {"age_is": row["age_is"], "duration_since": row["duration_since"]}
