"""The cells in which a fitted rate keeps to its data: `crude_at`, and the first year of life."""

import numpy as np

from ...transforms.rates.domain import Points
from ...transforms.rates.fitted import FittedRate
from ...transforms.rates.observed import STEEP_FIRST_YEAR, CrudeCellsRate, FirstYearRate
from ...transforms.rates.rate import Rate
from .fit_data import FitData
from .segment_run import SegmentRun
from .settings import FittedEntry

_FEWEST_EVENTS = 10


def keep_crude_cells(
    run: SegmentRun[FittedEntry], data: FitData, rate: Rate, variance_factor: float
) -> Rate:
    totals = data.totals
    for axis, grid in run.entry.crude_at.items():
        if absent := [f"{v:g}" for v in grid if not totals.flag_crude_at(axis, [v]).any()]:
            run.note(
                "caution:crude_at",
                f"crude_at: no exposed cell lies at {axis} {', '.join(absent)}, so nothing is kept "
                "there. Durations count from 0, and a band must be listed whole.",
            )
    if not totals.crude.any():
        return rate
    events = (totals.events * totals.to_counts)[totals.crude]
    run.note("choice", f"{len(events):,} cell(s) are kept as observed, and left out of the fit.")
    if (typical := np.median(events)) < _FEWEST_EVENTS and events.any():
        run.note(
            "caution:crude_at",
            f"The cells kept as observed have about {typical:.2g} events each, so their rates are "
            "mostly noise. Take a dimension out of `over`, or use a glm with factor(...).",
        )
    return CrudeCellsRate.of(rate, totals, variance_factor, run.seed("crude"))


def split_first_year(run: SegmentRun[FittedEntry], data: FitData, fitted: FittedRate) -> Rate:
    """Only where the cell of age 0 is half a year, and its rate stands well above the next."""
    if not data.starts_with_half_year or fitted.domain.age.end < 4:
        return fitted
    others = {axis: fitted.grid(axis) for axis in fitted.domain.axes if axis != "age"}
    with np.errstate(all="ignore"):
        cells = fitted.curve.read_as_fitted(Points.mesh({"age": np.arange(4.0)} | others))
    if not ((cells > 0).all() and np.mean(cells[0] / cells[1]) > STEEP_FIRST_YEAR):
        return fitted
    run.note(
        "assumption",
        "The cell of age 0 is half a year. The rest of the first year has the events of age 1 "
        "that lie above the line back from ages 2 and 3.",
    )
    return FirstYearRate.on(fitted, best=fitted.curve)
