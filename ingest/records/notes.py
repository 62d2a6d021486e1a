"""What a reader of the results should know about how the records were taken."""

import pandas as pd

from ..codes import word
from ..relation import Note
from .cells import Tabulation
from .histories import FOLLOWED, SAME_TIME, UNSEEN_MOVE
from .outcomes import DEATH, UNNAMED, Outcomes
from .roles import is_visits
from .spells import USED

EXPECTED_IN_AN_EMPTY_YEAR = 15
"""A year with no event, where this many were to be expected, was probably not observed."""


def notes_on(table: Tabulation, outcomes: Outcomes, cells: pd.DataFrame) -> list[Note]:
    spells = table.spells
    roles = ", ".join(
        f"{role} = '{spells.roles[role]}'" for role in spells.source.ROLES if role in spells.roles
    )
    outcome = outcomes.note
    if spells.times.event_is_time:
        outcome = f"'{spells.roles['event']}' gives the time of the event, where there was one."
    notes = [("choice", f"The records are read with {roles}. {outcome}"), *spells.times.notes()]
    if is_visits(spells.roles, spells.source):
        text = "A life stays in its state until the next visit, so moves between visits are unseen."
        notes.append(("assumption", text))
    cautions = [*_of_histories(table, outcomes), *_unexposed(cells), *_empty_years(cells)]
    return notes + [("caution", text) for text in cautions]


def _of_histories(table: Tabulation, outcomes: Outcomes) -> list[str]:
    counts = dict.fromkeys((FOLLOWED, SAME_TIME, UNSEEN_MOVE), 0)
    for remark, state, mark, count in table.count("remark, state, mark", f"fate = {USED}"):
        cause = outcomes.causes.get((state, mark))
        is_final = cause is not None and (word(cause) in DEATH or (cause == UNNAMED and not state))
        if remark in counts and (remark != FOLLOWED or is_final):
            counts[remark] += count
    texts = {
        FOLLOWED: "Events followed by a later record of the same id: {:,}. All are counted.",
        SAME_TIME: "Changes of state at one time: {:,}. They are taken in the order of the rows.",
        UNSEEN_MOVE: "Changes of state across a gap between spells: {:,}. They count as no move.",
    }
    return [texts[remark].format(count) for remark, count in counts.items() if count]


def _unexposed(cells: pd.DataFrame) -> list[str]:
    events = cells["events"][cells["exposure"] == 0].sum()
    text = (
        f"Events in cells with no exposure: {events:,.0f}. They fell on the day of entry, or on "
        "the first day of a year of age, calendar or duration, and are kept."
    )
    return [text] if events else []


def _empty_years(cells: pd.DataFrame) -> list[str]:
    """Files often hold survivors' earlier years but not the deaths of those years."""
    if "year" not in cells:
        return []
    of_age = cells.groupby("age_from")[["events", "exposure"]].transform("sum")
    crude = of_age["events"] / of_age["exposure"].where(of_age["exposure"] > 0)
    years = (
        cells.assign(expected=crude * cells["exposure"])
        .groupby("year")[["events", "expected"]]
        .sum()
    )
    cautions = []
    for key, side, ordered in (
        ("window_start", "before", years),
        ("window_end", "after", years[::-1]),
    ):
        empty = ordered["events"].cumsum() == 0
        if ordered["expected"][empty].sum() > EXPECTED_IN_AN_EMPTY_YEAR:
            cautions.append(
                f"There is exposure but no event {side} {ordered.index[~empty][0]:.0f}. If events "
                f"were not recorded then, the rates are too low: set `{key}`."
            )
    return cautions
