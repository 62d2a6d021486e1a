"""How far a build's main figures are from the current version's, and which have gone."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ...reports.entry_lines import describe_place
from ...reports.sections import format_count
from ...transforms.segments import Segment
from ...warehouse.rows import Rows
from ...warehouse.version import Version
from ..block import Figures, find_block

_ROUNDING = 1e-13


def compare_with_current(draft: Version, current: Version | None) -> Iterator[Rows]:
    """The `max_change` gates; and for an entry without one, a caution if figures have gone."""
    for name in draft.sections:
        rows, limit = Rows(name), draft.settings(name).get("max_change")
        is_shared = current is not None and current.sections.get(name) == draft.sections[name]
        moves = _measure_moves(name, current, draft) if current and is_shared else pd.DataFrame()
        if current is not None and len(moves):
            _judge_moves(rows, moves, limit, current)
        elif limit is not None:
            detail = "No cell is shared with a current version, so there is nothing to compare."
            rows.add("gates", gate="max_change", passed=True, detail=detail)
            if is_shared:
                rows.note(Segment(), "caution:nothing_to_compare", f"max_change is idle. {detail}")
        yield rows
    if current is not None:
        yield _report_lost_entries(draft, current)


def _measure_moves(name: str, before: Version, after: Version) -> pd.DataFrame:
    """Each figure of the earlier version, and its relative move, which from zero is infinite."""
    parts = [_pair_figures(f, name, before, after) for f in find_block(after, name).max_change]
    if not parts:
        return pd.DataFrame()
    moves = pd.concat(parts, ignore_index=True)
    gap = (moves["after"] - moves["before"]).abs()
    return moves.assign(move=np.where(gap < _ROUNDING, 0.0, gap / moves["before"].abs()))


def _pair_figures(figures: Figures, name: str, before: Version, after: Version) -> pd.DataFrame:
    old, new = (
        figures.select(version.rows(figures.table, name))[[*figures.key, figures.value]]
        .dropna(subset=figures.value)
        .rename(columns={figures.value: side})
        for side, version in {"before": before, "after": after}.items()
    )
    return old.merge(new, "left", on=figures.key).assign(figure=figures.title)


def _judge_moves(rows: Rows, moves: pd.DataFrame, limit: float | None, current: Version) -> None:
    gone = moves.loc[moves["after"].isna()]
    sizes = moves["segment"].value_counts()
    losses = {
        str(label): _describe_loss(lost, sizes[str(label)], current)
        for label, lost in gone.groupby("segment")
    }
    for label, loss in losses.items():
        segment = Segment.from_label(label)
        if limit is None:
            fix = "If that is not meant, check that the data are whole and spelt as before."
            rows.note(segment, "caution:lost_figures", f"{loss} {fix}")
        else:
            rows.add("gates", segment, gate="max_change", passed=False, detail=loss)
    if limit is not None:
        whole = moves.loc[~moves["segment"].isin(losses)]
        for worst in whole.loc[whole.groupby("segment")["move"].idxmax()].to_dict("records"):
            detail = (
                f"The largest move in {worst['figure']} from version {current.number} is "
                f"{worst['move']:.2%}, at {_describe_cell(worst)} ({worst['before']:.6g} to "
                f"{worst['after']:.6g}); the limit is {limit:.2%}."
            )
            passed = worst["move"] <= limit * (1 + 1e-9) + 1e-15
            segment = Segment.from_label(worst["segment"])
            rows.add("gates", segment, gate="max_change", passed=passed, detail=detail)


def _describe_loss(lost: pd.DataFrame, size: int, current: Version) -> str:
    if len(lost) == size:
        return (
            f"Version {current.number} has {format_count(size, 'figure')} here, and all are gone."
        )
    return (
        f"Of the {size:,} figures that version {current.number} has here, this build lacks "
        f"{len(lost):,}, the first at {_describe_cell(lost.to_dict('records')[0])}."
    )


def _describe_cell(move: dict) -> str:
    measured = ("name", "segment", "before", "after", "move", "figure")
    return describe_place(move, *(column for column in move if column not in measured))


def _report_lost_entries(draft: Version, current: Version) -> Rows:
    """An entry that had a `max_change` cannot escape it by going, or by taking a new name."""
    rows = Rows("")
    lost = [
        name
        for name, section in current.sections.items()
        if draft.sections.get(name) != section and not find_block(current, name).is_data
    ]
    detail = f"Version {current.number} has {', '.join(lost)}, which this build lacks."
    if any("max_change" in current.settings(name) for name in lost):
        rows.add("gates", gate="max_change", passed=False, detail=detail)
    elif lost:
        rows.note(Segment(), "caution:lost_figures", f"{detail} Queries that read them will fail.")
    return rows
