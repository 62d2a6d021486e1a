"""Visits as counts of unlinked intervals, which is all that the panel likelihood needs of them."""

import pandas as pd

from ...transforms.cells import UNSEEN
from ..reading import Note
from ..settings.common import DAYS_IN_YEAR
from ..types.vocabulary import normalise_code
from .cells import Tabulation
from .outcomes import DEATH, Outcomes
from .timeline import DayTimeline

_FEWEST_TO_JUDGE = 20


def count_intervals(table: Tabulation, outcomes: Outcomes) -> tuple[pd.DataFrame, list[Note]]:
    """The `by` columns and the fields of `VisitIntervals`, and what a reader should know of them.

    An interval counts if it starts within the window. One that outlasts it is cut there, and its
    last state is unseen: to drop it would keep the early deaths and lose the survivors.
    """
    spells, timeline = table.spells, table.spells.times.timeline
    first, after = spells.times.window
    per_year = DAYS_IN_YEAR if isinstance(timeline, DayTimeline) else timeline.per_year
    inside = [f"entered >= {first}"] * bool(first) + [f"entered < {after}"] * bool(after)
    keys = [*spells.segments.values(), "from_state", "to_state", "age", "years"]
    intervals = f"""
        SELECT *, state AS from_state, {timeline.count_anniversaries("born", "entered")} AS age,
               if(exited >= {after or "NULL"}, NULL, mark) AS to_state,
               (least(exited, {after or "NULL"}) - entered) / {per_year} AS years,
               entered < max(entered) OVER (PARTITION BY id) AS followed
        FROM ({spells.select_checked()})
        WHERE {" AND ".join(["_kept", "fault IS NULL", "mark IS NOT NULL", *inside])}"""
    frame = spells.rows.con.sql(f"""
        SELECT {", ".join(keys)}, count(*) AS count, count_if(followed)::BIGINT AS followed,
               sum((entered - born) / {per_year} - age) AS age_fraction
        FROM ({intervals}) GROUP BY ALL""").df()
    frame = table.respell_labels(frame, outcomes, "from_state", "to_state")
    frame = frame.fillna({"to_state": UNSEEN}).groupby(keys, as_index=False).sum()
    frame["age_fraction"] = (
        round(4 * frame["age_fraction"].sum() / max(frame["count"].sum(), 1)) / 4
    )
    notes = _describe_intervals(frame)
    names = {alias: name for name, alias in spells.segments.items()}
    return frame.drop(columns="followed").rename(columns=names), notes


def _describe_intervals(frame: pd.DataFrame) -> list[Note]:
    text = (
        f"The {frame['count'].sum():,} intervals between visits are stored as counts by states, "
        "length and whole age, with nothing to link one to the next. Rare intervals remain "
        f"visible: {(frame['count'] == 1).sum():,} are the only one of their kind."
    )
    notes = [("assumption", text)]
    stays = frame.loc[frame["from_state"] == frame["to_state"], "followed"].sum()
    if not stays and frame["followed"].sum() >= _FEWEST_TO_JUDGE:
        text = (
            "Every row but a life's last is a change of state, so the rows look like the times of "
            'moves and not like visits. If they are, give the model observed = "exact".'
        )
        notes.append(("caution:visits_are_moves", text))
    dead = frame["from_state"].map(normalise_code).isin(DEATH)
    if risen := frame.loc[
        dead & (frame["from_state"] != frame["to_state"]) & (frame["to_state"] != UNSEEN), "count"
    ].sum():
        text = (
            f"Visits that find a life alive after its death: {risen:,}. A model takes each as a "
            "move. Correct them, or look for an `id` that two people share."
        )
        notes.append(("caution:visits_after_death", text))
    return notes
