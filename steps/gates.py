"""The gates that look beyond one build: the move from the current version, and sign-off."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from ..study.study import Study
from ..transforms.formulas import AXES
from ..transforms.segments import Segment
from ..warehouse.rows import Frames, Rows, combined
from ..warehouse.version import Version


def with_gates(
    frames: Frames, study: Study, current: Callable[[], Version | None], hold: bool
) -> Frames:
    limits = {
        name: limit
        for name, item in study.items.items()
        if (limit := getattr(item.entry, "max_change", None)) is not None
    }
    before = current() if limits else None
    added = [_max_change(name, limit, frames["rates"], before) for name, limit in limits.items()]
    if hold:
        added.append(Rows(""))
        added[-1].add("gates", gate="hold", passed=False, detail="Held for sign-off by --hold.")
    return combined([frames, *(rows.frames() for rows in added)]) if added else frames


def _max_change(name: str, limit: float, rates: pd.DataFrame, before: Version | None) -> Rows:
    rows = Rows(name)
    moves = _moves(rates.loc[rates["name"] == name], before.rows("rates", name)) if before else None
    if before is None or moves is None or moves.empty:
        detail = "No cell is shared with a current version, so there is nothing to compare."
        rows.add("gates", gate="max_change", passed=True, detail=detail)
        if before is not None and name in before.sections:
            rows.note(Segment(), "caution", f"max_change could not act. {detail}")
        return rows
    for worst in moves.loc[moves.groupby("segment")["move"].idxmax()].to_dict("records"):
        place = ", ".join(f"{axis} {worst[axis]:g}" for axis in AXES if pd.notna(worst[axis]))
        detail = (
            f"The largest move in q from version {before.number} is {worst['move']:.2%}, "
            f"at {place} ({worst['q_before']:.6g} to {worst['q']:.6g}); the limit is {limit:.2%}."
        )
        passed = worst["move"] <= limit * (1 + 1e-9) + 1e-15
        segment = Segment.from_label(worst["segment"])
        rows.add("gates", segment, gate="max_change", passed=passed, detail=detail)
    return rows


def _moves(now: pd.DataFrame, before: pd.DataFrame) -> pd.DataFrame:
    """The relative move of q in each shared cell. Any move from zero is infinite."""
    cells = now.merge(before, on=["segment", *AXES], suffixes=("", "_before"))
    cells = cells.dropna(subset=["q", "q_before"])
    gap = (cells["q"] - cells["q_before"]).abs()
    return cells.assign(move=np.where(gap == 0, 0.0, gap / cells["q_before"]))
