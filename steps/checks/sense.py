"""The list of checks that every build runs. A new check is a function, and a line here.

Sound data must stay quiet, so `benchmarks/bench_cautions.py` counts the false alarms.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from ...study.study import Study
from ...transforms.segments import Segment, Segmented
from ...warehouse.rows import Frames, Rows
from . import events, inputs, results
from .caution import BuiltStudy

CHECKS = (
    inputs.find_identical_files,
    events.check_events_against_exposure,
    results.find_select_jumps,
    results.find_unreproduced_totals,
    results.find_negative_reserves,
)


def check_sense(
    study: Study, values: Mapping[str, Segmented[Any]], frames: Frames
) -> Iterator[pd.DataFrame]:
    """Rows of `notes`."""
    built, notes = BuiltStudy(study, values, frames), dict[str, Rows]()
    for caution in (caution for check in CHECKS for caution in check(built)):
        rows = notes.setdefault(caution.name, Rows(caution.name))
        rows.note(Segment.from_label(caution.label), f"caution:{caution.topic}", caution.text)
    return (rows.frames()["notes"] for rows in notes.values())
