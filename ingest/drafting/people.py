"""Guesses for a file with a row for each person: records of lives, or a survey's answers."""

import re

import pandas as pd

from ..limits import OLDEST_AGE
from ..records.outcomes import DEATH, EXITS, NOTHING
from ..types.intervals import parse_band
from ..types.vocabulary import (
    LIKE_A_COUNT,
    LIKE_A_DEATH_DATE,
    LIKE_A_DESIGN,
    LIKE_AN_ONSET,
    NO,
    YES,
    normalise_code,
    slugify,
)
from .draft import SOURCE, Draft, FileProfile, list_some

_RECORDS = {
    "birth": r".*birth.*|dob.*|.*nacim.*|.*naiss.*",
    "end": r"dox|exit.*|.*_exit|end_.*|.*_end|.*terminat.*|.*salida|.*sortie|.*(left|leaving)",
    "event": r"cens(ored)?|dodth|dod|alive|.*(death|died|event|status|reason|caus[ae]|moti[fv]).*",
    "start": r"enter|entry.*|.*_entry|start.*|.*_start|do[a-z]+|.*(issue|inception|effe|join).*"
    r"|(date_of_)?(visit|interview|exam)(_date)?",
    "follow_up": r"time|.*fu_?time|survival.*",
    "id": r"ptnum|(person|patient|subject|member)_?(id|no|num|number)",
}
_STATE = r"adl.*|.*disab.*|.*depend.*|.*limit.*|gali.*|.*status|.*discap.*|incap.*"
_ISSUE = r".*(issue|inception|commence|effe).*"
_LAPSE = r".*(laps|surr|cancel|rescate|rachat|storno).*"
_RECOVERY = r".*(recover|return|recupera|gueri|reprise).*|alta|rtw"
_CLAIM_WEEKS = [0, 4, 8, 13, 26, 39, 52, 78, 104, 156, 260]
_MOST_STATES = 6
_REFUSALS = {"7", "9"}


def draft_records(profile: FileProfile, draft: Draft) -> bool:
    """Fill in a draft of records, if the file has a start and an end of observation."""
    roles = _guess_record_roles(profile)
    has_age = "entry_age" in roles or {"birth", "start"} <= roles.keys()
    visits = has_age and {"id", "state"} <= roles.keys() and not roles.keys() & {"end", "exit_age"}
    visits = visits and ("entry_age" in roles or not roles.keys() & {"event", "follow_up"})
    issue = _find_issue_date(profile, roles)
    lapses = _list_lapse_causes(profile, roles) if issue and not visits else []
    starts = has_age or bool(lapses)
    ends = roles.keys() & {"end", "exit_age", "follow_up"} and roles.keys() & {"event", "state"}
    ends = ends or profile.types.get(roles.get("event", "")) == "DATE"
    if not visits and not (starts and ends):
        return False
    if visits:
        timing = ("entry_age",) if "entry_age" in roles else ("birth", "start")
        roles = {role: roles[role] for role in ("id", "state", *timing)}
    is_place = "state" in roles and "event" in roles and not _are_states(profile, roles)
    roles |= {"state": ""} if is_place else {}
    draft.about = "A row for each life, spell or visit, turned into exposure and events by age."
    if visits:
        draft.about = (
            f'A row for each visit. To fit its moves, add [models.NAME] source = "{SOURCE}".'
        )
    draft.guess("kind", "records")
    draft.guess("columns", roles, f"Guessed from the headings: {list_some(profile.types, 15)}.")
    _add_sex(profile, draft)
    _add_age_unit(profile, draft, roles.get("entry_age"))
    if column := roles.get("follow_up"):
        longest = profile.find_largest(column)
        unit = "days" if longest > 1200 else "months" if longest > 80 else "years"
        draft.guess("follow_up_unit", unit, f"Guess: the longest '{column}' is {longest:g}.")
    is_open_ended = not roles.keys() & {"end", "exit_age", "follow_up"}
    _add_window(profile, draft, roles.get("event" if is_open_ended else "end"))
    if not roles.get("state"):
        _add_rate(profile, draft, roles["event"])
    if "onset" in roles:
        _add_recovery_rate(profile, draft, roles)
    elif lapses:
        _add_lapse_rate(draft, issue, lapses, has_age)
    return True


def _add_recovery_rate(profile: FileProfile, draft: Draft, roles: dict[str, str]) -> None:
    """In a file of claims that end in recovery, that rate by the time since onset."""
    values = profile.list_values(roles["event"]) if "event" in roles else []
    if not (recoveries := [v for v in values if re.fullmatch(_RECOVERY, slugify(v))]):
        return
    draft.guess("duration_groups", _CLAIM_WEEKS, "Bands of the time since onset. The last is open.")
    draft.guess("duration_unit", "weeks")
    draft.followed_by = [rate for rate in draft.followed_by if "event" in rate.keys]
    rate = Draft("rates.recovery")
    rate.about = "Recoveries by age and by the time since onset, which is in years in a formula."
    rate.guess("source", SOURCE)
    rate.guess("event", recoveries[0] if len(recoveries) == 1 else recoveries)
    rate.guess("over", ["age", "duration"])
    rate.guess("method", "glm")
    rate.guess(
        "formula", "age + sqrt(duration)", "Guess: check actual against expected by duration."
    )
    draft.followed_by.append(rate)


def _find_issue_date(profile: FileProfile, roles: dict[str, str]) -> str:
    """The column of dates of issue, if observation starts from it."""
    dates = [column for column, type in profile.types.items() if type == "DATE"]
    starts = [column for column in dates if roles.get("start", column) == column]
    return profile.find_like(_ISSUE, starts) or ""


def _list_lapse_causes(profile: FileProfile, roles: dict[str, str]) -> list[str]:
    """The values of the event column that mean a lapse."""
    if "event" not in roles or roles.get("state"):
        return []
    values = profile.list_values(roles["event"])
    return [value for value in values if re.fullmatch(_LAPSE, slugify(value))]


def _add_lapse_rate(draft: Draft, issue: str, lapses: list[str], has_age: bool) -> None:
    """A rate of lapse by policy year, beside the rate of death if the file can give one."""
    draft.keys["columns"]["issue"] = issue
    reason = "Initial exposure by policy year. If lapses are dated late, add `grace_days`."
    draft.guess("policy_years", True, reason)
    draft.followed_by = [rate for rate in draft.followed_by if has_age and "event" in rate.keys]
    rate = Draft("rates.lapse")
    rate.about = "Lapses by policy year. `crude_at` keeps a shock out of the smoothing."
    rate.guess("source", SOURCE)
    rate.guess("event", lapses[0] if len(lapses) == 1 else lapses)
    rate.guess("over", ["duration"])
    draft.followed_by.append(rate)


def _are_states(profile: FileProfile, roles: dict[str, str]) -> bool:
    """False for a column `state` of postal codes, such as NY."""
    return not all(re.fullmatch("[A-Z]{2}", value) for value in profile.list_values(roles["state"]))


def _add_window(profile: FileProfile, draft: Draft, end: str | None) -> None:
    ends = profile.frame[end] if end and profile.types[end] == "DATE" else pd.Series()
    if ends.hasnans and not ends.dropna().empty:
        reason = f"CHECK: records with no '{end}' run to this day, the last in that column."
        draft.guess("window_end", f"{ends.max():%Y-%m-%d}", reason)


def _add_rate(profile: FileProfile, draft: Draft, event: str) -> None:
    """A rate of death, if that is among several causes; otherwise of any event."""
    rate, values = draft.add_fitted_rate(), profile.list_values(event)
    if profile.types[event] == "DATE" or profile.find_largest(event) > 1800:
        return
    if (
        NOTHING & set(slugify(event).split("_")) - {"cens"}
        and set(map(normalise_code, values)) <= YES | NO
    ):
        yes = [value for value in values if normalise_code(value) in YES]
        draft.guess("censored", yes, f"CHECK: yes in '{event}' is taken to mean no event.")
        return
    causes = [value for value in values if normalise_code(value) not in NO | NOTHING]
    coded = len(causes) > 1 and not {normalise_code(cause) for cause in causes} <= EXITS | YES
    if coded and len(causes) == len(values) and not profile.frame[event].hasnans:
        nothing = next((value for value in values if normalise_code(value) in ("a", "c")), None)
        nothing = nothing or (min(values) if event in profile.numeric else values[0])
        draft.guess("censored", [nothing], f"CHECK: of {list_some(values)}, this means no event.")
        causes.remove(nothing)
    deaths = [cause for cause in causes if normalise_code(cause) in DEATH | {"d"}]
    if deaths and len({normalise_code(cause) for cause in causes}) > 1:
        rate.guess("event", deaths[0], f"One of the causes: {list_some(causes)}.")
    elif len(causes) > 1:
        rate.about += f" Every cause counts ({list_some(causes)}); `event` picks one."


def _guess_record_roles(profile: FileProfile) -> dict[str, str]:
    dates = [column for column, type in profile.types.items() if type == "DATE"]
    onset = profile.find_like(LIKE_AN_ONSET, dates)
    roles: dict[str, str] = {"onset": onset} if onset else {}
    wanted = ("birth", "exit_age", "entry_age", "end", "event", "start", "follow_up", "id", "state")
    for role in wanted:
        free = [column for column in profile.types if column not in roles.values()]
        known = profile.find_known(role)
        if role == "event" and normalise_code(known) not in DEATH | {"event"}:
            known = profile.find_like(LIKE_A_DEATH_DATE) or known
        if column := (
            known if known in free else profile.find_like(_RECORDS.get(role, role), free)
        ):
            roles[role] = column
    if onset and profile.frame[onset].hasnans:  # These are policies, of which only some claim.
        del roles["onset"]
    elif onset and ("start" not in roles or re.fullmatch(_ISSUE, slugify(roles["start"]))):
        free = [column for column in dates if column not in roles.values()]
        roles["start"] = profile.find_like(r".*(start|commence).*", free) or onset
    for time, age in (("start", "entry_age"), ("end", "exit_age")):
        if time in roles and 0 < profile.find_largest(roles[time]) < 12 * OLDEST_AGE:
            roles[age] = roles.pop(time)
    unneeded = {
        "follow_up": bool(roles.keys() & {"end", "exit_age"}),
        "end": "exit_age" in roles and "entry_age" in roles,
        "entry_age": {"birth", "start"} <= roles.keys(),
        "birth": "entry_age" in roles and "start" not in roles and "end" not in roles,
        "start": "entry_age" in roles and "birth" not in roles and "end" not in roles,
    }
    return {role: column for role, column in roles.items() if not unneeded.get(role)}


def draft_survey(profile: FileProfile, draft: Draft) -> bool:
    """Fill in a draft of a survey, if many rows share an age and some column is a state."""
    age = profile.find_known("age") or profile.find_like(r"ridageyr|age.*|.*_age")
    design = {
        role: profile.find_known(role) or profile.find_like(p) for role, p in LIKE_A_DESIGN.items()
    }
    roles = {role: column for role, column in ({"age": age} | design).items() if column}
    state = _guess_state_column(profile, [*roles.values(), profile.sex or ""])
    count = profile.find_known("count") or profile.find_like(LIKE_A_COUNT, profile.numeric)
    summary = profile.find_known("surveyed") or (count and profile.find_known("state"))
    if not age or not (summary or (state and _is_microdata(profile, age, len(roles) > 1))):
        return False
    if state and not profile.find_known("surveyed"):
        roles["state"] = state
    draft.about = "A survey: how many people of each age are in each state."
    draft.guess("kind", "survey")
    draft.guess("columns", roles, f"Guessed from the headings: {list_some(profile.types, 15)}.")
    _add_sex(profile, draft)
    _add_age_unit(profile, draft, None if summary else age)
    states = profile.list_values(roles["state"]) if "state" in roles else []
    if profile.find_known("surveyed"):
        states = _list_state_headings(profile, age)
    if (refusals := sorted(_REFUSALS & set(states))) and len(states) - len(refusals) == 2:
        draft.guess("refusals", refusals, "Guess: these codes are no answer.")
        states = [code for code in states if code not in refusals]
    is_open = any(
        (parse_band(label) or (0, 0))[1] > OLDEST_AGE for label in profile.list_values(age)
    )
    if states and not is_open:
        entry = Draft("prevalence.shares")
        entry.guess("source", SOURCE)
        order = "Guess: the commonest first. List the healthy first, then by rising severity."
        entry.guess("states", states, order)
        draft.followed_by.append(entry)
    elif is_open:
        draft.about += " To graduate its open band, [prevalence] needs a `population` rate."
    return True


def _list_state_headings(profile: FileProfile, age: str) -> list[str]:
    """The states of a table with a column for each, after the healthy if they have none."""
    surveyed = profile.find_known("surveyed")
    other = (age, surveyed, profile.sex, *map(profile.find_known, ("year", "id", "count")))
    columns = [column for column in profile.numeric if column not in other]
    columns.sort(key=lambda column: -profile.frame[column].sum())
    is_whole = profile.frame[columns].sum().sum() > 0.995 * profile.frame[surveyed].sum()
    return columns if is_whole else ["healthy", *columns]


def _guess_state_column(profile: FileProfile, taken: list[str]) -> str | None:
    few = [
        c for c in profile.types if c not in taken and 1 < profile.count_groups([c]) <= _MOST_STATES
    ]
    pairs = [column for column in few if len(set(profile.list_values(column)) - _REFUSALS) == 2]
    return (
        profile.find_known("state")
        or profile.find_like(_STATE, few)
        or next(iter(pairs + few), None)
    )


def _is_microdata(profile: FileProfile, age: str, has_design: bool) -> bool:
    """In a table, the labels and the year pick out one row. Among people, they do not."""
    keys = [age, *profile.labels, *filter(None, [profile.find_known("year"), profile.sex])]
    keys += [column for column, type in profile.types.items() if type == "DATE"]
    rows = len(profile.frame)
    distinct = [c for c in dict.fromkeys(keys) if c == age or profile.count_groups([c]) < rows]
    has_cells = (
        profile.find_known("value")
        or profile.find_known("duration")
        or profile.find_like("p|total")
    )
    return has_design or (not has_cells and profile.count_groups(distinct) < 0.9 * rows)


def _add_sex(profile: FileProfile, draft: Draft) -> None:
    sex = profile.sex
    if (
        sex
        and len(profile.list_values(sex)) == 2
        and not pd.isna(profile.frame[sex]).to_numpy().any()
    ):
        if profile.find_known("sex") != sex:
            draft.keys["columns"]["sex"] = sex
        draft.guess(
            "by", ["sex"], f"One result for each of: {list_some(sorted(profile.list_values(sex)))}."
        )


def _add_age_unit(profile: FileProfile, draft: Draft, column: str | None) -> None:
    oldest = profile.find_largest(column) if column else 0
    fractional = column and profile.types[column] == "DOUBLE"
    if oldest > OLDEST_AGE or (fractional and 0 < oldest < 12):
        unit = "days" if oldest > 12 * OLDEST_AGE else "months" if oldest > 12 else "decades"
        draft.guess("age_unit", unit, f"Guess: the largest '{column}' is {oldest:g}.")
