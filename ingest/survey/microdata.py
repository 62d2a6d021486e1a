"""Surveys with a row for each respondent, and their weights, strata and clusters."""

import math

import numpy as np
import pandas as pd

from ...errors import InputError
from ...study.survey import SurveySource
from ...study.units import YEARS
from ...transforms.cells import Conventions
from ..axes import Axes, axes_of
from ..bands import overlaps
from ..codes import some_of
from ..columns import UNKNOWN_AGE, Check
from ..counts import reading_of
from ..limits import OLDEST_AGE
from ..placing import Placed, place
from ..reading import Reading
from ..relation import NUMERIC, Note
from ..rows import Rows
from ..sandbox import literal, quote
from .answers import from_column, from_conditions
from .design import Design, Estimates, Respondents, clustering_effects, estimate_shares
from .roles import DESIGN, Roles, refuse_keys


def read_microdata(source: SurveySource, rows: Rows, roles: Roles) -> Reading:
    summed = ("counts_are", "sample_size", "nested", "overlap", "age_bands")
    refuse_keys(source, summed, "on rows that are respondents")
    if roles.keys() & {"stratum", "cluster"}:
        refuse_keys(source, ["design_effect"], "where strata or clusters give the design")
    if "stratum" not in roles:
        refuse_keys(source, ["single_cluster"], "without a `stratum` in `columns`")
    if "surveyed" in roles or not (source.state_when or "state" in roles):
        raise InputError(
            f"{rows.label}: rows with a weight, stratum or cluster need a `state` and no "
            '`surveyed`. To set a column aside, write for example `columns = { weight = "" }`.'
        )
    answers = (
        from_conditions(source, rows)
        if source.state_when
        else from_column(source, rows, roles["state"])
    )
    axes = _axes(source, rows)
    axes.reasons += [answers.reason, *_unusable(source, rows, roles)]
    values = {"state": answers.state}
    values |= {r: rows.number(roles[r]) if r in roles else "1::DOUBLE" for r in ("weight", "count")}
    values |= {r: rows.text(roles[r]) if r in roles else "''" for r in ("stratum", "cluster")}
    checks = [*answers.checks, *_design_checks(rows, roles)]
    placed, faults = place(rows, source, axes, values, (), checks, source.by)
    if faults := faults or overlaps(placed):
        raise InputError(*faults)
    cells = _cells(source, placed, roles, answers.declared)
    return reading_of(placed, cells, Conventions("survey"))


def _axes(source: SurveySource, rows: Rows) -> Axes:
    """Ages in whole years or bands, and the year of the survey."""
    axes = axes_of(rows, source)
    axes.coordinates = {k: v for k, v in axes.coordinates.items() if not k.startswith("duration")}
    column = axes.columns[1] if "age" in axes.stated_ends else axes.columns[0]
    start, end = axes.coordinates["age_from"], axes.coordinates["age_to"]
    if "age" not in axes.stated_ends and rows.columns[column] in NUMERIC:
        start = f"floor(round({rows.number(column)} * {YEARS[source.age_unit]!r}::DOUBLE, 9))"
        end = f"if({start} = {literal(source.top_age)}, {literal(math.inf)}, {start} + 1)"
        oldest = source.top_age or OLDEST_AGE
        axes.checks = [check for check in axes.checks if "is outside" not in check.text]
        axes.checks.append(
            Check(
                f"{start} NOT BETWEEN 0 AND {oldest}",
                f"age {{}} is outside 0 to {oldest} years. If ages are in another unit, set "
                "`age_unit`; if it is a code for no answer, leave it out with `where`.",
                (rows.text(column),),
            )
        )
    elif source.age_unit != "years":
        raise InputError(f"age_unit: '{column}' holds labels or text, not numbers. Remove it.")
    axes.reasons.append(f"if({quote(column)} IS NULL, {literal(UNKNOWN_AGE)}, NULL)")
    axes.coordinates |= {"age_from": start, "age_to": end}
    if source.age_groups:
        _group(axes, source.age_groups, rows.text(column))
    return axes


def _group(axes: Axes, starts: tuple[float, ...], label: str) -> None:
    start, end = axes.coordinates["age_from"], axes.coordinates["age_to"]
    bands = list(zip(starts, [*starts[1:], math.inf], strict=True))[::-1]
    for name, side in (("age_from", 0), ("age_to", 1)):
        cases = " ".join(f"WHEN age >= {band[0]} THEN {literal(band[side])}" for band in bands)
        axes.coordinates[name] = f"list_transform([{start}], lambda age: CASE {cases} END)[1]"
    axes.reasons.append(f"if({end} <= {starts[0]}, 'younger than `age_groups`', NULL)")
    axes.checks.append(
        Check(
            f"{start} >= 0 AND coalesce({end} > {axes.coordinates['age_to']}, true)",
            "the ages '{}' lie in more than one of `age_groups`. Start no group within a band, "
            "or above the top-coded age.",
            (label,),
        )
    )


def _unusable(source: SurveySource, rows: Rows, roles: Roles) -> list[str]:
    """Reasons to leave out a row that is no fault of the file."""
    conditions = {
        f"no answer for {name}": f"{text} IS NULL" for name, text in rows.segments().items()
    }
    conditions |= {
        f"a {r} of zero": f"{rows.number(roles[r])} = 0" for r in ("weight", "count") if r in roles
    }
    return [f"if({condition}, {literal(why)}, NULL)" for why, condition in conditions.items()]


def _design_checks(rows: Rows, roles: Roles) -> list[Check]:
    fix = "Supply it, or leave the row out with `where`."
    checks = [
        Check(
            f"{quote(roles[r])} IS NULL",
            f"the {r} in column '{{}}' is missing. {fix}",
            (literal(roles[r]),),
        )
        for r in (*DESIGN, "count")
        if r in roles
    ]
    for role in [role for role in ("weight", "count") if role in roles]:
        value = rows.number(roles[role])
        checks.append(rows.unreadable(roles[role], value, "a number"))
        text = f"the {role} is {{}}. It must be from 0 to 1e15: mend it, or list the code in `missing`."
        checks.append(Check(f"{value} NOT BETWEEN 0 AND 1e15", text, (value,)))
    return checks


def _cells(source: SurveySource, placed: Placed, roles: Roles, declared: list[str]) -> pd.DataFrame:
    named = ", ".join(f"{column} AS {quote(name)}" for column, name in placed.measures.items())
    query = f"SELECT {', '.join(placed.keys)}, {named}, _why IS NULL AS used FROM {placed.table}"
    everyone = placed.rows.con.execute(f"{query} ORDER BY ALL").df()
    everyone = everyone[everyone[["stratum", "cluster"]].notna().all(axis=1)]
    design, cluster = _design(source, everyone, "cluster" in roles)
    used = everyone[everyone["used"]]
    states = sorted({*used["state"], *declared})
    by_cell = used.groupby(placed.keys)
    sample = Respondents(
        by_cell.ngroup().to_numpy(),
        pd.Categorical(used["state"], states).codes.astype(int),
        cluster[everyone["used"].to_numpy()],
        used["weight"].to_numpy(),
        used["count"].to_numpy(),
    )
    ages = by_cell.size().index.to_frame(index=False)
    placed.rows.check_limits(len(ages) * len(states), 1)
    found = estimate_shares(sample, design, len(states))
    effect = np.full(len(ages), source.design_effect or 1.0)
    if roles.keys() & {"stratum", "cluster"}:
        curve = (
            ages.assign(all=0)
            .groupby(["all", *placed.segments, *["year"] * ("year" in ages)])
            .ngroup()
            .to_numpy()
        )
        effects = clustering_effects(sample, design, found, curve)
        placed.notes += _design_notes(design, effects)
        effect = np.nan_to_num(effects, nan=1.0)[curve]
    placed.notes += _sample_notes(source, roles, used)
    cells = ages.rename(columns=placed.segments).merge(pd.DataFrame({"state": states}), how="cross")
    return cells.assign(**_measures(found, effect, source.design_effect or 1.0))


def _design(
    source: SurveySource, everyone: pd.DataFrame, clustered: bool
) -> tuple[Design, np.ndarray]:
    """The design of all rows, used or not, and each row's cluster. Each year is its own survey."""
    strata = ["stratum", *["year"] * ("year" in everyone)]
    stratum = everyone.groupby(strata, dropna=False).ngroup().to_numpy()
    centre = source.single_cluster != "certainty"
    if not clustered:
        copies = everyone["count"].where(everyone["count"] >= 0, 0).to_numpy()
        return Design(stratum, copies, centre), np.arange(len(everyone))
    cluster = everyone.groupby([*strata, "cluster"], dropna=False).ngroup().to_numpy()
    firsts = np.unique(cluster, return_index=True)[1]
    return Design(stratum[firsts], np.ones(len(firsts)), centre), cluster


def _measures(found: Estimates, effect: np.ndarray, stated_effect: float) -> dict[str, np.ndarray]:
    size = np.minimum(found.kish_size / effect, found.respondents.sum(axis=1))
    return {
        "count": (found.share * size[:, None]).ravel(),
        "respondents": found.respondents.ravel(),
        "weight": found.weight.ravel(),
        "share": found.share.ravel(),
        "share_se": found.share_se.ravel() * math.sqrt(stated_effect),
    }


def _design_notes(design: Design, effects: np.ndarray) -> list[Note]:
    sizes, notes = design.clusters_in_stratum, []
    if len(known := effects[~np.isnan(effects)]):
        span = " to ".join(dict.fromkeys(f"{effect:.2f}" for effect in (known.min(), known.max())))
        text = (
            f"{len(sizes):,} strata and {sizes.sum():,.0f} clusters multiply the variance by {span}"
        )
        notes.append(("choice", f"{text}, beyond the effect of the weights."))
    if len(known) < len(effects):
        text = "A segment shows no variance between clusters, so its counts allow only for weights."
        notes.append(("caution", text))
    if single := int((sizes == 1).sum()):
        how = "vary about the survey's mean" if design.centre_single else "add no variance"
        notes.append(("caution", f"Strata with one cluster ({single:,}) are taken to {how}."))
    return notes


def _sample_notes(source: SurveySource, roles: Roles, used: pd.DataFrame) -> list[Note]:
    weights = f"weighted by '{roles['weight']}'" if "weight" in roles else "unweighted"
    notes = [
        (
            "choice",
            f"Each row is a respondent, {weights}. The states are {some_of(set(used['state']))}.",
        )
    ]
    by_age = used.groupby("age_from")["count"].sum()
    top = by_age.index[-1]
    single = (used["age_to"] == used["age_from"] + 1).all()
    if single and len(by_age) > 3 and by_age.iloc[-1] > max(20, 3 * by_age.iloc[-4:-1].mean()):
        text = f"The oldest age, {top:g}, has far more people than those below it."
        notes.append(("caution", f"{text} If it means {top:g} and over, set `top_age = {top:g}`."))
    if single and top < 13 and "age_unit" not in source.model_fields_set:
        text = (
            f'The oldest age is {top:g}. If ages are in tens of years, set `age_unit = "decades"`.'
        )
        notes.append(("caution", text))
    return notes
