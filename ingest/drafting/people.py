"""Guesses for a file with a row for each person: records of lives, or a survey's answers."""

import re

import pandas as pd

from ..limits import OLDEST_AGE
from ..records.outcomes import DEATH, EXITS, NOTHING
from ..types.codes import NO, YES, word
from ..types.labels import age_span
from ..types.vocabulary import LIKE_A_COUNT, LIKE_A_DEATH_DATE, LIKE_A_DESIGN, slug
from .draft import SOURCE, Draft, some
from .profile import Profile

_RECORDS = {
    "birth": r".*birth.*|dob.*|.*nacim.*|.*naiss.*",
    "end": r"dox|exit.*|.*_exit|end_.*|.*_end|.*terminat.*|.*salida|.*sortie|.*(left|leaving)",
    "event": r"cens(ored)?|dodth|dod|alive|.*(death|died|event|status|reason|caus[ae]|moti[fv]).*",
    "start": r"enter|entry.*|.*_entry|start.*|.*_start|do[a-z]+|.*(issue|inception|effe|join).*",
    "follow_up": r"time|.*fu_?time|survival.*",
    "id": r"ptnum|(person|patient|subject|member)_?(id|no|num|number)",
}
_STATE = r"adl.*|.*disab.*|.*depend.*|.*limit.*|gali.*|.*status|.*discap.*|incap.*"
_MOST_STATES = 6
_REFUSALS = {"7", "9"}


def records(profile: Profile, draft: Draft) -> bool:
    """Fill in a draft of records, if the file has a start and an end of observation."""
    roles = _record_roles(profile)
    visits = {"id", "state", "entry_age"} <= roles.keys() and not roles.keys() & {"end", "exit_age"}
    starts = "entry_age" in roles or {"birth", "start"} <= roles.keys()
    ends = roles.keys() & {"end", "exit_age", "follow_up"} and roles.keys() & {"event", "state"}
    ends = ends or profile.types.get(roles.get("event", "")) == "DATE"
    if not visits and not (starts and ends):
        return False
    if visits:
        roles = {role: roles[role] for role in ("id", "state", "entry_age")}
    is_place = "state" in roles and "event" in roles and not _are_states(profile, roles)
    roles |= {"state": ""} if is_place else {}
    draft.about = "A row for each life, spell or visit, turned into exposure and events by age."
    draft.guess("kind", "records")
    draft.guess("columns", roles, f"Guessed from the headings: {some(profile.types, 15)}.")
    _add_sex(profile, draft)
    _add_age_unit(profile, draft, roles.get("entry_age"))
    if column := roles.get("follow_up"):
        longest = profile.most(column)
        unit = "days" if longest > 1200 else "months" if longest > 80 else "years"
        draft.guess("follow_up_unit", unit, f"Guess: the longest '{column}' is {longest:g}.")
    is_open_ended = not roles.keys() & {"end", "exit_age", "follow_up"}
    _add_window(profile, draft, roles.get("event" if is_open_ended else "end"))
    if not roles.get("state"):
        _add_rate(profile, draft, roles["event"])
    return True


def _are_states(profile: Profile, roles: dict[str, str]) -> bool:
    """False for a column `state` of postal codes, such as NY."""
    return not all(re.fullmatch("[A-Z]{2}", value) for value in profile.values(roles["state"]))


def _add_window(profile: Profile, draft: Draft, end: str | None) -> None:
    ends = profile.frame[end] if end and profile.types[end] == "DATE" else pd.Series()
    if ends.hasnans and not ends.dropna().empty:
        reason = f"CHECK: records with no '{end}' run to this day, the last in that column."
        draft.guess("window_end", f"{ends.max():%Y-%m-%d}", reason)


def _add_rate(profile: Profile, draft: Draft, event: str) -> None:
    """A rate of death, if that is among several causes; otherwise of any event."""
    rate, values = draft.add_fitted_rate(), profile.values(event)
    if profile.types[event] == "DATE" or profile.most(event) > 1800:
        return
    if NOTHING & set(slug(event).split("_")) - {"cens"} and set(map(word, values)) <= YES | NO:
        yes = [value for value in values if word(value) in YES]
        draft.guess("censored", yes, f"CHECK: yes in '{event}' is taken to mean no event.")
        return
    causes = [value for value in values if word(value) not in NO | NOTHING]
    coded = len(causes) > 1 and not {word(cause) for cause in causes} <= EXITS | YES
    if coded and len(causes) == len(values) and not profile.frame[event].hasnans:
        nothing = next((value for value in values if word(value) in ("a", "c")), None)
        nothing = nothing or (min(values) if event in profile.numeric else values[0])
        draft.guess("censored", [nothing], f"CHECK: of {some(values)}, this means no event.")
        causes.remove(nothing)
    deaths = [cause for cause in causes if word(cause) in DEATH | {"d"}]
    if deaths and len({word(cause) for cause in causes}) > 1:
        rate.guess("event", deaths[0], f"One of the causes: {some(causes)}.")
    elif len(causes) > 1:
        rate.about += f" Every cause counts ({some(causes)}); `event` picks one."


def _record_roles(profile: Profile) -> dict[str, str]:
    roles: dict[str, str] = {}
    wanted = ("birth", "exit_age", "entry_age", "end", "event", "start", "follow_up", "id", "state")
    for role in wanted:
        free = [column for column in profile.types if column not in roles.values()]
        known = profile.known(role)
        if role == "event" and word(known) not in DEATH | {"event"}:
            known = profile.like(LIKE_A_DEATH_DATE) or known
        if column := (known if known in free else profile.like(_RECORDS.get(role, role), free)):
            roles[role] = column
    for time, age in (("start", "entry_age"), ("end", "exit_age")):
        if time in roles and 0 < profile.most(roles[time]) < 12 * OLDEST_AGE:
            roles[age] = roles.pop(time)
    unneeded = {
        "follow_up": bool(roles.keys() & {"end", "exit_age"}),
        "end": "exit_age" in roles and "entry_age" in roles,
        "entry_age": {"birth", "start"} <= roles.keys(),
        "birth": "entry_age" in roles and "start" not in roles and "end" not in roles,
        "start": "entry_age" in roles and "birth" not in roles and "end" not in roles,
    }
    return {role: column for role, column in roles.items() if not unneeded.get(role)}


def survey(profile: Profile, draft: Draft) -> bool:
    """Fill in a draft of a survey, if many rows share an age and some column is a state."""
    age = profile.known("age") or profile.like(r"ridageyr|age.*|.*_age")
    design = {role: profile.known(role) or profile.like(p) for role, p in LIKE_A_DESIGN.items()}
    roles = {role: column for role, column in ({"age": age} | design).items() if column}
    state = _state_column(profile, [*roles.values(), profile.sex or ""])
    count = profile.known("count") or profile.like(LIKE_A_COUNT, profile.numeric)
    summary = profile.known("surveyed") or (count and profile.known("state"))
    if not age or not (summary or (state and _is_microdata(profile, age, len(roles) > 1))):
        return False
    if state and not profile.known("surveyed"):
        roles["state"] = state
    draft.about = "A survey: how many people of each age are in each state."
    draft.guess("kind", "survey")
    draft.guess("columns", roles, f"Guessed from the headings: {some(profile.types, 15)}.")
    _add_sex(profile, draft)
    _add_age_unit(profile, draft, None if summary else age)
    states = profile.values(roles["state"]) if "state" in roles else []
    if profile.known("surveyed"):
        states = _state_headings(profile, age)
    if (refusals := sorted(_REFUSALS & set(states))) and len(states) - len(refusals) == 2:
        draft.guess("refusals", refusals, "Guess: these codes are no answer.")
        states = [code for code in states if code not in refusals]
    is_open = any((age_span(label) or (0, 0))[1] > OLDEST_AGE for label in profile.values(age))
    if states and not is_open:
        entry = Draft("prevalence.shares")
        entry.guess("source", SOURCE)
        order = "Guess: the commonest first. List the healthy first, then by rising severity."
        entry.guess("states", states, order)
        draft.followed_by.append(entry)
    elif is_open:
        draft.about += " To graduate its open band, [prevalence] needs a `population` rate."
    return True


def _state_headings(profile: Profile, age: str) -> list[str]:
    """The states of a table with a column for each, after the healthy if they have none."""
    surveyed = profile.known("surveyed")
    other = (age, surveyed, profile.sex, *map(profile.known, ("year", "id", "count")))
    columns = [column for column in profile.numeric if column not in other]
    columns.sort(key=lambda column: -profile.frame[column].sum())
    is_whole = profile.frame[columns].sum().sum() > 0.995 * profile.frame[surveyed].sum()
    return columns if is_whole else ["healthy", *columns]


def _state_column(profile: Profile, taken: list[str]) -> str | None:
    few = [c for c in profile.types if c not in taken and 1 < profile.groups([c]) <= _MOST_STATES]
    pairs = [column for column in few if len(set(profile.values(column)) - _REFUSALS) == 2]
    return profile.known("state") or profile.like(_STATE, few) or next(iter(pairs + few), None)


def _is_microdata(profile: Profile, age: str, has_design: bool) -> bool:
    """In a table, the labels and the year pick out one row. Among people, they do not."""
    keys = [age, *profile.labels, *filter(None, [profile.known("year"), profile.sex])]
    keys += [column for column, type in profile.types.items() if type == "DATE"]
    rows = len(profile.frame)
    distinct = [c for c in dict.fromkeys(keys) if c == age or profile.groups([c]) < rows]
    has_cells = profile.known("value") or profile.known("duration") or profile.like("p|total")
    return has_design or (not has_cells and profile.groups(distinct) < 0.9 * rows)


def _add_sex(profile: Profile, draft: Draft) -> None:
    sex = profile.sex
    if sex and len(profile.values(sex)) == 2 and not pd.isna(profile.frame[sex]).to_numpy().any():
        if profile.known("sex") != sex:
            draft.keys["columns"]["sex"] = sex
        draft.guess("by", ["sex"], f"One result for each of: {some(sorted(profile.values(sex)))}.")


def _add_age_unit(profile: Profile, draft: Draft, column: str | None) -> None:
    oldest = profile.most(column) if column else 0
    fractional = column and profile.types[column] == "DOUBLE"
    if oldest > OLDEST_AGE or (fractional and 0 < oldest < 12):
        unit = "days" if oldest > 12 * OLDEST_AGE else "months" if oldest > 12 else "decades"
        draft.guess("age_unit", unit, f"Guess: the largest '{column}' is {oldest:g}.")
