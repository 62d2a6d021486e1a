"""What a reader of the results should know about how the records were taken."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..reading import Note
from ..settings.records import RecordsSource
from ..sql.sandbox import fetch_value
from ..types.vocabulary import (
    LIKE_A_DEATH_DATE,
    LIKE_A_NUMBER_OF_LIVES,
    LIKE_AN_ONSET,
    YES,
    describe_respellings,
    normalise_code,
    quote_some,
    slugify,
)
from .cells import Tabulation
from .heaping import caution_on_heaped_exits
from .histories import FOLLOWED, SAME_TIME, UNSEEN_MOVE
from .outcomes import DEATH, EXITS, NOTHING, UNNAMED, Outcomes
from .roles import is_visits
from .spells import LATE, NOT_KEPT, USED, RecordSpells

RAREST_AGE = 114


def write_notes(table: Tabulation, outcomes: Outcomes, cells: pd.DataFrame) -> list[Note]:
    spells = table.spells
    roles = ", ".join(
        f"{role} = '{spells.roles[role]}'" for role in spells.source.ROLES if role in spells.roles
    )
    outcome = outcomes.note
    if spells.times.event_is_time:
        outcome = f"'{spells.roles['event']}' gives the time of the event, where there was one."
    notes = [
        ("choice", f"The records are read with {roles}. {outcome}"),
        *spells.times.list_assumptions(),
        *(number.note for number in spells.numbers),
    ]
    notes += _note_likely_onset(spells)
    if spells.source.policy_years:
        notes.append(("assumption", _describe_policy_years(spells.source)))
    respelt = [(name, usual) for name, usual in table.respellings.items() if usual]
    cautions = {
        "odd_histories": _caution_on_histories(table, outcomes),
        "late_events": _caution_on_late_events(table),
        "unfamiliar_causes": _caution_on_unfamiliar_causes(table, outcomes),
        "unused_columns": _caution_on_unused_columns(spells),
        "respelt_labels": [describe_respellings(usual, name) for name, usual in respelt],
    }
    if not is_visits(spells.roles, spells.source):  # Visits are often planned for round ages.
        cautions["heaped_exits"] = caution_on_heaped_exits(table, outcomes, cells)
        cautions["unexposed_events"] = _caution_on_unexposed_events(cells)
    cautions["very_old_lives"] = _caution_on_very_old_lives(cells)
    if table.count("disposition", f"disposition = {NOT_KEPT}"):
        rows = spells.rows
        unsure = f"SELECT count(*) FROM {rows.view} WHERE ({rows.condition}) IS NULL"
        notes += rows.note_undecided(fetch_value(rows.con, unsure))
    return notes + [(f"caution:{topic}", text) for topic in cautions for text in cautions[topic]]


def _describe_policy_years(source: RecordsSource) -> str:
    grace = f", or up to {source.grace_days} days after it," if source.grace_days else ""
    text = (
        f"Exposure is initial, by policy year. An exit on an anniversary{grace} belongs to the "
        "year just ended."
    )
    if source.grace_days and source.window_end:
        text += f" The file should hold the exits of the {source.grace_days} days after the window."
    if source.partial_years == "drop":
        text += " Policy years that are only partly observed are left out, with their events."
    return text


def _caution_on_histories(table: Tabulation, outcomes: Outcomes) -> list[str]:
    counts = dict.fromkeys((FOLLOWED, SAME_TIME, UNSEEN_MOVE), 0)
    for remark, state, mark, count in table.count("remark, state, mark", f"disposition = {USED}"):
        cause = outcomes.causes.get((state, mark))
        is_final = cause is not None and (
            normalise_code(cause) in DEATH or (cause == UNNAMED and not state)
        )
        if remark in counts and (remark != FOLLOWED or is_final):
            counts[remark] += count
    texts = {
        FOLLOWED: "Events followed by a later record of the same id: {:,}. All are counted.",
        SAME_TIME: "Changes of state at one time: {:,}. They are taken in the order of the rows.",
        UNSEEN_MOVE: "Changes of state across a gap between spells: {:,}. They count as no move.",
    }
    return [texts[remark].format(count) for remark, count in counts.items() if count]


def _caution_on_unfamiliar_causes(table: Tabulation, outcomes: Outcomes) -> list[str]:
    """Any value that is not known to mean "nothing happened" is a cause, though it may not be."""
    source, causes = table.spells.source, set(outcomes.causes.values())
    unsure = {cause for cause in causes - {UNNAMED} if normalise_code(cause) not in EXITS | YES}
    stated = source.decrements or source.censored is not None or "state" in table.spells.roles
    if stated or not unsure:
        return []
    return [
        f"{quote_some(unsure)} in '{table.spells.roles['event']}' count as events. List any "
        "that do "
        "not in `censored`, or name the causes in `decrements`."
    ]


def _caution_on_unused_columns(spells: RecordSpells) -> Iterator[str]:
    """Headings that suggest that the file means something other than what was taken from it."""
    source, event = spells.source, spells.roles.get("event", "")
    used = {*spells.roles.values(), *map(spells.rows.require_column, source.by_columns)}
    used |= {spells.rows.require_column(band.column) for band in source.bands.values()}
    spare = [column for column in spells.rows.columns if column not in used]
    deaths = [column for column in spare if re.fullmatch(LIKE_A_DEATH_DATE, slugify(column))]
    if (
        deaths
        and "event" not in source.columns
        and normalise_code(event) not in DEATH | {"", "event"}
    ):
        yield f"Events are read from '{event}', not '{deaths[0]}'. `event` in `columns` chooses."
    if normalise_code(event) in NOTHING - {"cens"} and source.censored is None:
        yield f"Yes in '{event}' is read as an event. If it means none, list it in `censored`."
    for column in [c for c in spare if re.fullmatch(LIKE_A_NUMBER_OF_LIVES, slugify(c))][:1]:
        yield f"Each row counts as one life. '{column}' is not used, unless it is the `amount`."


def _note_likely_onset(spells: RecordSpells) -> list[Note]:
    """A date of falling sick, from which duration is not counted as the time in the state."""
    source, roles, rows = spells.source, spells.roles, spells.rows
    if not source.has_duration or "onset" in source.columns:
        return []
    others = {column for role, column in roles.items() if role != "issue"}
    for column in rows.columns:
        is_time = (
            rows.is_date(column)
            or column == roles.get("issue")
            or "age" in slugify(column).split("_")
        )
        if column not in others and is_time and re.fullmatch(LIKE_AN_ONSET, slugify(column)):
            clock = (
                "issue, on the policy's clock," if "issue" in roles else "the start of observation"
            )
            text = (
                f"Duration runs from {clock} and not from falling sick. If '{column}' is when a "
                'claim began, name it as `onset` in `columns`; if not, write `onset = ""` there.'
            )
            return [("caution:unused_onset", text)]
    return []


def _caution_on_very_old_lives(cells: pd.DataFrame) -> list[str]:
    oldest = cells["age_from"].max()
    text = (
        f"Some lives reach age {oldest:.0f}. Look for a stand-in date of birth, such as "
        "1900-01-01, or for deaths that were not recorded."
    )
    return [text] if oldest >= RAREST_AGE else []


def _caution_on_late_events(table: Tabulation) -> list[str]:
    late = table.count("mark", f"disposition = {USED} AND seen AND mark = '{LATE}'")
    text = "Events dated after the end of their record: {:,}. They are not counted."
    return [text.format(count) for _, count in late if table.spells.times.event_is_time]


def _caution_on_unexposed_events(cells: pd.DataFrame) -> list[str]:
    events = np.sum(cells["events"].to_numpy(), where=cells["exposure"].to_numpy() == 0)
    text = (
        f"Events in cells with no exposure: {events:,.0f}. They fell on the day of entry, or on "
        "the first day of a year of age, calendar or duration, and are kept."
    )
    return [text] if events else []
