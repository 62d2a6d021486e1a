"""From respondents placed in their cells to each cell's shares, errors and effective counts."""

import math

import numpy as np
import pandas as pd

from ...transforms.arrays import Array
from ..counts.placed_rows import PlacedRows
from ..reading import Note
from ..settings.survey import SurveySource
from ..sql.quoting import quote
from ..types.vocabulary import quote_some
from .design import (
    Design,
    Respondents,
    ShareEstimates,
    estimate_clustering_effects,
    estimate_shares,
)
from .roles import Roles


def estimate_cells(
    source: SurveySource, placed: PlacedRows, roles: Roles, declared: list[str]
) -> pd.DataFrame:
    everyone = _fetch_whole_sample(placed)
    design, cluster = _build_design(source, everyone, "cluster" in roles)
    used = everyone.assign(cluster=cluster).query("used")
    states = sorted({*used["state"], *declared})
    ages = used.filter(placed.keys).drop_duplicates()
    placed.rows.check_limits(len(ages) * len(states), 1)
    sample = Respondents(
        _number_groups(used, placed.keys),
        pd.Categorical(used["state"], states).codes.astype(int),
        *(used[column].to_numpy() for column in ("cluster", "weight", "count")),
    )
    found = estimate_shares(sample, design, len(states))
    effect = np.full(len(ages), source.design_effect or 1.0)
    if roles.keys() & {"stratum", "cluster"}:
        curve = _number_groups(ages, [*placed.segments, "year"])
        effects = estimate_clustering_effects(sample, design, found, curve)
        placed.notes += _note_design(design, effects)
        effect = np.nan_to_num(effects, nan=1.0)[curve]
    placed.notes += _note_sample(source, roles, used)
    cells = ages.rename(columns=placed.segments).merge(pd.DataFrame({"state": states}), how="cross")
    return cells.assign(**_list_measures(found, effect, source.design_effect or 1.0))


def _fetch_whole_sample(placed: PlacedRows) -> pd.DataFrame:
    """Every row that has a place in the design, in a fixed order, so that sums never vary."""
    named = ", ".join(f"{column} AS {quote(name)}" for column, name in placed.measures.items())
    rows = f"SELECT {', '.join(placed.keys)}, {named}, _why IS NULL AS used FROM {placed.table}"
    designed = "stratum IS NOT NULL AND cluster IS NOT NULL"
    return placed.rows.con.execute(f"FROM ({rows}) WHERE {designed} ORDER BY ALL").df()


def _number_groups(frame: pd.DataFrame, columns: list[str]) -> Array:
    """Number the combinations of those columns that the frame has, in order of appearance."""
    keys = [np.zeros(len(frame)), *(column for column in columns if column in frame)]
    return frame.groupby(keys, sort=False, dropna=False).ngroup().to_numpy()


def _build_design(
    source: SurveySource, everyone: pd.DataFrame, clustered: bool
) -> tuple[Design, Array]:
    """The design of all rows, used or not, and each row's cluster. Each year is its own survey."""
    stratum = _number_groups(everyone, ["year", "stratum"])
    centre = source.single_cluster != "certainty"
    if not clustered:
        copies = np.fmax(everyone["count"].to_numpy(), 0)
        return Design(stratum, copies, centre), np.arange(len(everyone))
    cluster = _number_groups(everyone, ["year", "stratum", "cluster"])
    firsts = np.unique(cluster, return_index=True)[1]
    return Design(stratum[firsts], np.ones(len(firsts)), centre), cluster


def _list_measures(found: ShareEstimates, effect: Array, stated_effect: float) -> dict[str, Array]:
    size = np.minimum(found.kish_size / effect, found.respondents.sum(axis=1))
    return {
        "count": (found.share * size[:, None]).ravel(),
        "respondents": found.respondents.ravel(),
        "weight": found.weight.ravel(),
        "share": found.share.ravel(),
        "share_se": found.share_se.ravel() * math.sqrt(stated_effect),
    }


def _note_design(design: Design, effects: Array) -> list[Note]:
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


def _note_sample(source: SurveySource, roles: Roles, used: pd.DataFrame) -> list[Note]:
    columns = ", ".join(f"{role} = '{column}'" for role, column in roles.items())
    read = f"The rows are {'' if 'weight' in roles else 'unweighted '}respondents"
    text = f"{read}{f', with {columns}' * bool(roles)}. States: {quote_some(set(used['state']))}."
    starts, ends, number = used[["age_from", "age_to", "count"]].to_numpy().T
    doubts = _doubt_ages(source, starts, number) if np.all(ends == starts + 1) else []
    return [("choice", text), *(("caution", doubt) for doubt in doubts)]


def _doubt_ages(source: SurveySource, ages: Array, number: Array) -> list[str]:
    """Single ages that look top-coded, or not in years."""
    people, doubts = np.bincount(ages.astype(int), number), []
    top = len(people) - 1
    if people[-4:].all() and top > 3 and people[top] > max(20, 3 * people[-4:-1].mean()):
        text = f"The oldest age, {top}, has far more people than those below it."
        doubts.append(f"{text} If it means {top} and over, set `top_age = {top}`.")
    if top < 13 and "age_unit" not in source.model_fields_set:
        doubts.append(f'The oldest age is {top}. If that is in tens, set `age_unit = "decades"`.')
    return doubts
