"""Which column of a survey plays which part, and so which layout the file has."""

from collections.abc import Iterable, Mapping

from ...errors import Faults, InputError, suggest
from ...study.survey import SurveySource
from ..rows import Rows
from ..vocabulary import is_total

DESIGN = ("weight", "stratum", "cluster")
Roles = Mapping[str, str]


def find_roles(source: SurveySource, rows: Rows) -> Roles:
    """The columns other than the axes. A role set to "" is not used."""
    faults, roles = Faults(), {}
    wanted = ["count", "surveyed", *DESIGN, *["state"] * (not source.state_when)]
    for role in wanted:
        with faults.gathered():
            if source.columns.get(role) != "" and (column := rows.find(role)):
                roles[role] = column
    for name in source.by:
        with faults.gathered():
            rows.column(name)
    faults.raise_any()
    totals = [column for column in rows.columns if is_total(column)]
    if totals and not roles and not (source.counts_are or source.state_when):
        roles["surveyed"] = totals[0]
    if (
        not roles.keys() & {"state", "count"}
        and is_microdata(roles, source)
        and not source.state_when
    ):
        raise InputError(
            f"{rows.lacks('state')} Or define the states with `state_when`; or, if each has its "
            "own column, name the column `surveyed`."
        )
    if "state" in roles or source.state_when:
        for name in named_states(source):
            raise InputError(
                f"columns: '{name}' is no role of a survey. {suggest(name, source.ROLES)}"
            )
    return roles


def is_microdata(roles: Roles, source: SurveySource) -> bool:
    if roles.keys() & DESIGN or source.state_when:
        return True
    across = "state" not in roles and (source.states or named_states(source))
    return not (roles.keys() & {"count", "surveyed"} or source.counts_are or across)


def named_states(source: SurveySource) -> dict[str, str]:
    """The states that `columns` gives a column, as it does roles."""
    other = {*source.ROLES, *source.by}
    return {name: column for name, column in source.columns.items() if name not in other}


def refuse_keys(source: SurveySource, keys: Iterable[str], why: str) -> None:
    """Refuse keys that this file's layout would ignore."""
    if idle := [key for key in keys if key in source.model_fields_set]:
        raise InputError(*(f"`{key}` has no effect {why}. Remove it." for key in idle))
