"""A given table that is smoothed by a method, or interpolated between its ages."""

from typing import Any

import numpy as np

from ...errors import InputError, locate_faults
from ...transforms.cells import Cells
from ...transforms.formulas import Formula
from ...transforms.rates.domain import describe_ages
from ...transforms.rates.given import GivenRate
from ...transforms.rates.rate import Rate
from ...transforms.rates.table_smoothing import interpolate_table, smooth_table
from .segment_run import SegmentRun
from .settings import FittedEntry, GivenEntry, RateEntry, SmoothedEntry

_LARGEST_LIKELY_MOVE = 0.5


def restate_as_smoothing(entry: FittedEntry, cells: Cells) -> SmoothedEntry:
    """A method on a source that is a table smooths that table's one column of q."""
    columns = [name for name in cells.measures if name.lower() in ("q", "qx", "q(x)")]
    if len(columns) != 1:
        raise InputError(
            f"the source '{entry.source}' is a table, with no events and exposure to fit. To "
            f"smooth one of its columns ({', '.join(cells.measures)}), name it as `q`."
        )
    if unused := entry.model_fields_set - SmoothedEntry.model_fields.keys():
        raise InputError(f"`{min(unused)}` needs events and exposure, and the source is a table.")
    stated: dict[str, Any] = {key: getattr(entry, key) for key in entry.model_fields_set}
    smoothed = SmoothedEntry.model_construct(**stated, q=Formula(columns[0]))
    if fault := smoothed.find_fault():
        raise InputError(f"{fault}.")
    return smoothed


def smooth_or_interpolate(run: SegmentRun[GivenEntry], rate: GivenRate) -> Rate:
    entry = run.entry
    if isinstance(entry, SmoothedEntry):
        with locate_faults("method"):
            return _smooth(run, entry, rate)
    with locate_faults("interpolation"):
        return interpolate_table(rate, entry.interpolation == "log_cubic_spline")


def _smooth(run: SegmentRun[RateEntry], entry: SmoothedEntry, rate: GivenRate) -> Rate:
    table = smooth_table(rate, entry.method, entry.fit_ages)
    remark = table.remarks[0] if len(set(table.remarks)) == 1 else "Each column has its own choice."
    if entry.method.name == "moving_average":
        remark = "The ages at each end, which have no average, keep their given q."
    run.note(
        "choice", f"q is smoothed by {entry.method.name}, all ages weighing alike. {remark}".strip()
    )
    moved = np.abs(table.after - table.before) > _LARGEST_LIKELY_MOVE * table.before
    if (moved := (moved & (table.before > 0)).any(axis=1)).any():
        run.note(
            "caution:smoothing_moves_table",
            f"Smoothing moves q by over half at {describe_ages(table.ages[moved])}. If the table's "
            "shape there is real, as in infancy, leave those ages out of `fit_ages`.",
        )
    return table.rate
