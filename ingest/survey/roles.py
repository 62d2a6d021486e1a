"""Which column of a survey plays which part, and so which layout the file has."""

import re
from collections.abc import Iterable, Mapping

from ...errors import Faults, InputError, suggest
from ..counts.counts import is_remark
from ..settings.survey import SurveySource
from ..sql.quoting import quote
from ..sql.sandbox import fetch_value
from ..tables.relation import NUMERIC
from ..tables.rows import SourceRows
from ..types.vocabulary import LIKE_A_COUNT, find_headings, is_total, slugify

DESIGN = ("weight", "stratum", "cluster")
Roles = Mapping[str, str]


def find_roles(source: SurveySource, rows: SourceRows) -> Roles:
    """The columns other than the axes. A role set to "" is not used."""
    faults, roles = Faults(), {}
    wanted = ["count", "surveyed", *DESIGN, *["state"] * (not source.state_when)]
    for role in [*wanted, *["population_size"] * ("population_size" in source.columns)]:
        with faults.gather():
            if source.columns.get(role) != "" and (column := rows.find_role(role)):
                roles[role] = column
    for name in source.by:
        with faults.gather():
            rows.require_column(name)
    faults.raise_any()
    if not (source.counts_are or source.state_when or "count" in source.columns):
        totals = [column for column in rows.columns if is_total(column) or slugify(column) == "n"]
        if totals and set(roles.values()) <= {totals[0]} and "state" not in roles:
            roles = {"surveyed": totals[0]}
        elif roles.keys() == {"state"}:
            roles |= _find_unnamed_count(source, rows, roles["state"])
    if (
        not roles.keys() & {"state", "count"}
        and is_microdata(roles, source)
        and not source.state_when
    ):
        raise InputError(
            f"{rows.explain_missing_role('state')} Or define the states with `state_when`; "
            "or, if each has its "
            "own column, name the column `surveyed`."
        )
    if "state" in roles or source.state_when:
        for name in find_named_states(source):
            raise InputError(
                f"columns: '{name}' is no role of a survey. {suggest(name, source.ROLES)}"
            )
    return roles


def _find_unnamed_count(source: SurveySource, rows: SourceRows, state: str) -> Roles:
    """A table with a row for each age and state must not pass for a list of respondents."""
    axes = {
        rows.find_named(name) for name in ("age", "age_from", "age_to", "year", "sex", *source.by)
    }
    others = [
        c for c in rows.columns if c not in (*axes, state, *find_headings("id", rows.columns))
    ]
    figures = [c for c in others if rows.columns[c] in NUMERIC and not is_remark(c)]
    if not figures:
        return {}
    labels = [c for c in rows.columns if c in axes or (c in others and c not in figures)]
    groups = (
        f"SELECT count(*) AS rows, count(DISTINCT row({quote(state)})) AS states FROM {rows.view} "
        f"GROUP BY {', '.join(['_file', *map(quote, labels)])}"
    )
    is_table = "bool_and(rows = states) AND avg(rows) > 1.5 AND count(*) > 1"
    if not fetch_value(rows.con, f"SELECT {is_table} FROM ({groups})"):
        return {}
    if len(counts := [c for c in figures if re.fullmatch(LIKE_A_COUNT, slugify(c))]) == 1:
        return {"count": counts[0]}
    raise InputError(
        f"{rows.label}: it has one row for each age and state, but no count. Name that, as in "
        f'`columns = {{ count = "{figures[0]}" }}`; or write `count = ""` if each row is a person.'
    )


def is_microdata(roles: Roles, source: SurveySource) -> bool:
    if roles.keys() & {*DESIGN, "population_size"} or source.state_when or source.replicates:
        return True
    across = "state" not in roles and (source.states or find_named_states(source))
    return not (roles.keys() & {"count", "surveyed"} or source.counts_are or across)


def find_named_states(source: SurveySource) -> dict[str, str]:
    """The states that `columns` gives a column, as it does roles."""
    other = {*source.ROLES, *source.by}
    return {name: column for name, column in source.columns.items() if name not in other}


def refuse_keys(source: SurveySource, keys: Iterable[str], why: str) -> None:
    """Refuse keys that this file's layout would ignore."""
    if idle := [key for key in keys if key in source.model_fields_set]:
        raise InputError(*(f"`{key}` has no effect {why}. Remove it." for key in idle))
