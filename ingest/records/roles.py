"""Which column plays which part. What `columns` names comes first; headings fill what it lacks."""

from collections.abc import Mapping

from ...errors import Faults, InputError
from ..settings.records import RecordsSource
from ..tables.rows import SourceRows, refuse_personal_segments

ENTRY = ("birth", "start", "entry_age")
EXIT = ("end", "exit_age", "follow_up")
OTHERS = ("event", "id", "state", "amount", "issue")

ORIGINS = ("onset", "issue")
"""Duration runs from one of these: entry to the state, as when a claimant fell sick, or issue."""

Roles = Mapping[str, str]


def find_roles(source: RecordsSource, rows: SourceRows) -> Roles:
    named = {
        r: rows.require_column(c) for r, c in source.columns.items() if c and r in source.ROLES
    }
    taken = {*named.values(), *(rows.require_column(key) for key in source.by_columns)}
    headings = {
        role: rows.find_role(role)
        for role in source.ROLES
        if role not in (*source.columns, "onset")
    }
    found = {role: column for role, column in headings.items() if column and column not in taken}
    roles = {role: found[role] for role in OTHERS if role in found} | named
    if "onset" in named and "issue" not in named:
        roles.pop("issue", None)
    if not roles.keys() & EXIT and source.layout != "visits":
        by_ages = "entry_age" in named or not {"birth", "start"} <= (named | found).keys()
        order = ("exit_age", "end", "follow_up") if by_ages else EXIT
        roles |= next(({role: found[role]} for role in order if role in found), {})
    for role in ENTRY:
        if role in found and _lacks_entry(roles, source, role):
            roles[role] = found[role]
    if (origin := find_origin(roles)) and _starts_at_origin(roles, source):
        roles["start"] = roles[origin]
    if is_visits(roles, source) and "event" not in named:
        roles.pop("event", None)
    for name in source.by_columns:
        refuse_personal_segments(rows, name)
    _check_roles(roles, source, rows)
    return roles


def find_origin(roles: Roles) -> str | None:
    return next((role for role in ORIGINS if role in roles), None)


def has_calendar(roles: Roles) -> bool:
    return "start" in roles or {"birth", "entry_age"} <= roles.keys()


def has_age(roles: Roles) -> bool:
    return "birth" in roles or "entry_age" in roles


def is_visits(roles: Roles, source: RecordsSource) -> bool:
    if source.layout:
        return source.layout == "visits"
    sightings = {"id", "state"} <= roles.keys() and not roles.keys() & EXIT
    return sightings and not source.columns.get("event")


def _lacks_entry(roles: Roles, source: RecordsSource, role: str) -> bool:
    """Any two of birth, start and age at entry fix the third. Age alone gives no calendar."""
    if len(roles.keys() & ENTRY) >= 2:
        return False
    return (
        role == "entry_age" or "entry_age" not in roles or bool(_list_calendar_needs(roles, source))
    )


def _starts_at_origin(roles: Roles, source: RecordsSource) -> bool:
    """Whether a date of issue or onset is all that could say when observation began."""
    if has_calendar(roles):
        return False
    return "entry_age" not in roles or bool(_list_calendar_needs(roles, source))


def _list_calendar_needs(roles: Roles, source: RecordsSource) -> list[str]:
    needs = {
        "the column `end`": "end" in roles,
        "a study window": source.window_start or source.window_end,
        "a split by year": source.split_by_year,
    }
    return [need for need, present in needs.items() if present]


def _check_roles(roles: Roles, source: RecordsSource, rows: SourceRows) -> None:
    faults = Faults()
    for fault in (*_list_missing_roles(roles, source), *_list_idle_keys(roles, source)):
        faults.add(f"{rows.label}: {fault}")
    if faults.found:
        raise InputError(
            *faults.found[:-1], f"{faults.found[-1]} {_describe_headings(roles, rows)}"
        )


def _describe_headings(roles: Roles, rows: SourceRows) -> str:
    used = ", ".join(f"{role} = '{column}'" for role, column in roles.items()) or "none"
    return f"(Roles so far: {used}. The columns are: {', '.join(list(rows.columns)[:40])}.)"


def _list_missing_roles(roles: Roles, source: RecordsSource) -> list[str]:
    linked = {"id", "state"} <= roles.keys()
    ends = [role for role in EXIT if role in roles]
    has_entry_age = "entry_age" in roles or {"birth", "start"} <= roles.keys()
    by_duration_alone = source.has_duration and not has_age(roles) and "exit_age" not in roles
    tests = [
        (
            not has_entry_age and not by_duration_alone,
            "no age at entry. In `columns`, name `birth` and `start`, or `entry_age`. "
            "Records with no ages need `policy_years` or `split_by_duration`.",
        ),
        (
            by_duration_alone and "start" not in roles and "follow_up" not in roles,
            "no start of observation. In `columns`, name `start`, `issue` or `onset`.",
        ),
        *(
            (
                not has_calendar(roles) and ("entry_age" in roles or "follow_up" in roles),
                f"{need} needs dates, and these records have only "
                f"{'ages' if has_age(roles) else 'lengths of time'}. "
                "In `columns`, name `start` or `birth` too.",
            )
            for need in _list_calendar_needs(roles, source)
        ),
        (
            not ends and not linked and not ("event" in roles and source.window_end),
            "no end of observation. In `columns`, name `end`, `exit_age` or `follow_up`; "
            "or `id` and `state` for visits; or a date as `event`, with `window_end`.",
        ),
        (
            "event" not in roles and not linked,
            "no event. In `columns`, name `event`: a column of yes and no, of causes, or of the "
            "event's date. Or name `id` and `state`, to count moves.",
        ),
        (len(ends) > 1, f"{' and '.join(ends)} each give the end. Keep one in `columns`."),
        (
            set(ORIGINS) <= roles.keys(),
            "duration runs from `onset` or from `issue`. Keep one in `columns`; for both clocks, "
            "read the file as two sources.",
        ),
        (set(ENTRY) <= roles.keys(), "birth and start fix entry_age. Keep two in `columns`."),
        (
            "follow_up" in roles and source.follow_up_unit is None,
            'follow-up has no unit. Set `follow_up_unit` to "days", "months" or "years".',
        ),
        (
            source.layout == "spells" and linked and not ends and source.window_end is None,
            "the last spell of each life has no end. Set `window_end`, or name `end` in `columns`.",
        ),
        (
            source.layout == "visits" and (not linked or bool(ends) or "event" in roles),
            "visits need `id` and `state` in `columns`, and have no end and no `event`.",
        ),
    ]
    return [fault for failed, fault in tests if failed]


def _list_idle_keys(roles: Roles, source: RecordsSource) -> list[str]:
    """Keys that could have no effect."""
    needs = {
        "age_unit": ("entry_age", "exit_age"),
        "follow_up_unit": ("follow_up",),
        "censored": ("event",),
        "decrements": ("event",),
        "overlaps": ("event",) if "id" in roles else ("id",),
    }
    return [
        f"`{key}` has no effect without `{wanted[0]}` in `columns`. Name that, or remove the key."
        for key, wanted in needs.items()
        if key in source.model_fields_set and not roles.keys() & wanted
    ]
