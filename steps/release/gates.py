"""Deciding the gates that look beyond one build. A version with a failed gate is held.

The gates on tests of fit are in `fit_gates.py`.
"""

from collections.abc import Iterable

import pandas as pd

from ...reports.entry_lines import format_segment
from ...reports.sections import format_count
from ...warehouse.rows import Frames, Rows
from ...warehouse.version import Version
from .changes import compare_with_current
from .guards import caution_on_namesake, hold_overtaken_build, hold_returning_inputs
from .history import StudyHistory
from .settings import ReleaseRules, find_deciding_approvers

_ALWAYS_NEW = ("lost_figures", "another_study_file")
"""These cautions describe one step from version to version, so none carries over to the next."""


def decide_gates(draft: Version, rules: ReleaseRules, history: StudyHistory) -> Version:
    """The draft with every gate and caution that follows from the study's history."""
    rows = Rows("")
    hold_returning_inputs(rows, draft, history)
    hold_overtaken_build(rows, draft, history)
    caution_on_namesake(rows, draft, history)
    draft = _add_rows(draft, [*compare_with_current(draft, history.current), rows])
    if not rules.hold_new_cautions:
        return draft
    return _add_rows(draft, [_gate_new_cautions(draft, history.current)])


def require_sign_off(draft: Version, history: StudyHistory, hold: bool) -> Version:
    """The draft with the gates that only a person can open."""
    rows = Rows("")
    if hold:
        rows.add("gates", gate="hold", passed=False, detail="Held for sign-off by --hold.")
    if approvers := find_deciding_approvers(draft, history.current):
        detail = f"It needs the approval of {' or '.join(approvers)}, and not of its builder."
        rows.add("gates", gate="approval", passed=False, detail=detail)
    return _add_rows(draft, [rows])


def _gate_new_cautions(draft: Version, current: Version | None) -> Rows:
    rows, new = Rows(""), _find_new_cautions(draft, current)
    detail = "No caution is new."
    if len(new) and current is not None:
        name, segment, text = new.iloc[0][["name", "segment", "text"]]
        place = " ".join(filter(None, (name, format_segment(segment)))) or draft.study
        detail = (
            f"It draws {format_count(len(new), 'caution')} that version {current.number} lacks. "
            f"The first is on {place}: {text}"
        )
    rows.add("gates", gate="new_cautions", passed=new.empty, detail=detail)
    return rows


def _find_new_cautions(draft: Version, current: Version | None) -> pd.DataFrame:
    """Cautions are compared by topic, entry and segment. A version of format 1 has no topics."""
    cautions = draft["notes"].query("kind == 'caution'")
    if current is None or current.record["read_at"] is None:
        return cautions.head(0)
    key = ["name", "segment", "topic"]
    known = current["notes"].query("kind == 'caution'")[key].drop_duplicates()
    known = known.loc[~known["topic"].isin(_ALWAYS_NEW)]
    return cautions.merge(known, "left", indicator=True).query("_merge == 'left_only'")


def _add_rows(draft: Version, added: Iterable[Rows]) -> Version:
    frames: Frames = dict(draft)
    for rows in added:
        for table, frame in rows.frames().items():
            frames[table] = pd.concat([frames[table], frame], ignore_index=True)
    return Version(draft.record, frames.__getitem__)
