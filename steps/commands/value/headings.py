"""Which column of a file of policies plays which role."""

from collections.abc import Collection, Iterator, Mapping
from difflib import get_close_matches

from ....errors import InputError
from ....ingest.tables.rows import Rows
from ....ingest.types.vocabulary import slug, spelt_like

BY = "by:"
"""Before a segment's key, it makes a role."""
ATTAINED_AGE = "attained_age"
"""The role that may stand in for `age`."""
_HEADINGS = {
    "age": ("entry_age", "age_at_entry", "issue_age", "age"),
    ATTAINED_AGE: ("attained_age", "current_age"),
    "time_in_force": ("time_in_force", "years_in_force", "in_force", "t"),
    "amount": ("amount", "sum_assured", "sum_insured"),
    "state": ("state",),
    "duration": ("duration",),
    "year": ("entry_year", "issue_year", "year"),
    "term": ("term", "policy_term"),
    "segment": ("segment",),
}
"""Role -> the headings that stand for it, the likeliest first."""


def columns_by_role(rows: Rows, roles: Collection[str], by: Collection[str]) -> dict[str, str]:
    """A `segment` is read only if some key has no column of its own."""
    headed = {BY + key: column for key in by if (column := rows.named(key))}
    roles = [role for role in roles if role != "segment" or len(headed) < len(by)]
    spare = [column for column in rows.columns if column not in headed.values()]
    for role in (*roles, ATTAINED_AGE):
        found = next(filter(None, (spelt_like(name, spare) for name in _HEADINGS[role])), None)
        if found and not (role == ATTAINED_AGE and "age" in headed):
            headed[role] = found
    _refuse_slips(rows, headed, [role for role in roles if role not in headed])
    return headed


def _refuse_slips(rows: Rows, headed: Mapping[str, str], missing: Collection[str]) -> None:
    """A heading that nearly names a missing role, or that repeats another, is taken for a slip."""
    others = {slug(column): column for column in rows.columns if column not in headed.values()}
    for role in missing:
        slips = get_close_matches(role, others, n=1, cutoff=0.82)
        slips += [name for name in others if slug(others[name].partition("(")[0]) == role]
        if role == "time_in_force" and "duration" in others:
            slips.append("duration")
        if slips:
            raise InputError(
                f"{rows.label}: there is no column '{role}', and '{others[slips[0]]}' would be "
                f"ignored. Head it '{role}', or something quite different. Times are in years."
            )
    for role, column in headed.items():
        if twin := others.get(f"{slug(column)}_2"):
            raise InputError(
                f"{rows.label}: both '{column}' and '{twin}' could be the {role.removeprefix(BY)}. "
                "Rename the one that is not."
            )


def readings(rows: Rows, headed: Mapping[str, str]) -> Iterator[str]:
    """How columns are read, where a reader could expect something else."""
    if "time_in_force" in headed and slug(headed.get("age", "")) == "age":
        yield (
            f"'{headed['age']}' is read as the age at entry. If it is the age today, head it "
            f"'{ATTAINED_AGE}'."
        )
    if unused := [column for column in rows.columns if column not in headed.values()]:
        yield f"These columns play no part in the values: {', '.join(unused)}."
