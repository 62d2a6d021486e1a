"""From respondents placed in their cells to each cell's shares, errors and effective counts."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ...errors import InputError
from ...transforms.arrays import Array
from ...transforms.cells import CELL_SIZE
from ..counts.placed_rows import PlacedRows
from ..reading import Note
from ..settings.survey import SurveySource
from ..sql.quoting import quote
from ..types.vocabulary import quote_some
from .design import (
    Design,
    Respondents,
    ShareEstimates,
    assume_simple_sample,
    estimate_clustering_effect,
    read_share_errors,
)
from .replicates import MEASURE, ReplicateTotals, check_replicates
from .roles import DESIGN, Roles

MOST_COVARIANCES = 3_000_000
_FEW_DEGREES_OF_FREEDOM = 8


@dataclass(frozen=True)
class _SurveyCurve:
    """The cells of one segment and year."""

    ages: pd.DataFrame
    """Each cell's keys."""
    found: ShareEstimates
    covariance: Array
    effect: float
    """NaN if the design shows no variance."""
    freedom: float

    @property
    def effective_size(self) -> Array:
        size = self.found.kish_size / (1 if np.isnan(self.effect) else self.effect)
        return np.minimum(size, self.found.respondents.sum(axis=1))


def estimate_cells(
    source: SurveySource, placed: PlacedRows, roles: Roles, declared: list[str]
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """The cells and, where the file gives a design, the rows of `share_covariances`."""
    everyone = _fetch_whole_sample(placed)
    design, cluster = _build_design(source, everyone, "cluster" in roles)
    used = everyone.assign(cluster=cluster).query("used")
    if used.empty:
        return used, None
    states = sorted({*used["state"], *declared})
    used = used.assign(cell=_number_groups(used, placed.keys))
    placed.rows.check_limits((used["cell"].to_numpy().max() + 1) * len(states), 1)
    is_complex = bool(source.replicates or roles.keys() & {"stratum", "cluster", "population_size"})
    curves = list(_estimate_curves(source, placed, design, used, states, is_complex))
    if source.replicates:
        placed.notes += check_replicates(source.replicates, placed)
    if is_complex:
        placed.notes += _note_design(source, design, curves)
    placed.notes += _note_sample(source, roles, used)
    cells = pd.concat([_list_cells(curve, states, source.design_effect or 1.0) for curve in curves])
    cells = cells.rename(columns=placed.segments).reset_index(drop=True)
    if source.design_effect or not roles.keys() & {*DESIGN, "population_size"}:
        return cells, None
    linked = bool(source.replicates or roles.keys() & {"stratum", "cluster"})
    size = sum((len(curve.ages) * (len(states) + 1)) ** 2 // 2 for curve in curves)
    if linked and size > MOST_COVARIANCES:
        text = (
            f"The shares have {size:,} covariances, which are too many to store, so one design "
            "effect stands for them all, and errors may be a third out. Set `age_groups`."
        )
        placed.notes.append(("caution:one_design_effect", text))
        return cells, None
    covariances = pd.concat([_list_covariances(curve, states, design, linked) for curve in curves])
    return cells, covariances.rename(columns=placed.segments).reset_index(drop=True)


def _estimate_curves(
    source: SurveySource,
    placed: PlacedRows,
    design: Design,
    used: pd.DataFrame,
    states: list[str],
    is_complex: bool,
) -> Iterator[_SurveyCurve]:
    replicates = source.replicates and ReplicateTotals.fetch(
        source.replicates, placed, used["cell"].to_numpy(), states
    )
    for _, rows in used.groupby(_number_groups(used, [*placed.segments, "year"])):
        cells, first, cell = np.unique(rows["cell"], return_index=True, return_inverse=True)
        sample = Respondents(
            cell,
            pd.Categorical(rows["state"], states).codes.astype(int),
            *(rows[column].to_numpy() for column in ("cluster", "weight", "count")),
        )
        found = ShareEstimates.of(sample, len(states))
        if replicates:
            covariance = replicates.estimate_covariance(cells, found)
            freedom = replicates.totals.shape[-1] - 1
        else:
            covariance, freedom = design.linearise(sample, found), design.count_freedom(sample)
        effect = (
            estimate_clustering_effect(found, covariance) if is_complex else source.design_effect
        )
        yield _SurveyCurve(rows.iloc[first][placed.keys], found, covariance, effect or 1.0, freedom)


def _fetch_whole_sample(placed: PlacedRows) -> pd.DataFrame:
    """Every row that has a place in the design, in a fixed order, so that sums never vary."""
    named = ", ".join(
        f"{column} AS {quote(name)}"
        for column, name in placed.measures.items()
        if not name.startswith(MEASURE.format(""))
    )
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
    if clustered:
        cluster = _number_groups(everyone, ["year", "stratum", "cluster"])
        firsts = np.unique(cluster, return_index=True)[1]
        design = Design(stratum[firsts], np.ones(len(firsts)), centre)
    else:
        cluster = np.arange(len(everyone))
        design = Design(stratum, np.fmax(everyone["count"].to_numpy(), 0), centre)
    if "population_size" in everyone:
        design = replace(design, unsampled=_find_unsampled(everyone, stratum, design))
    return design, cluster


def _find_unsampled(everyone: pd.DataFrame, stratum: Array, design: Design) -> Array:
    """Sizes that are all 1 or less are sampling fractions, as in R's survey."""
    by_stratum = everyone.groupby(stratum)
    least, most = (by_stratum["population_size"].agg(end).to_numpy() for end in ("min", "max"))
    names, drawn = by_stratum["stratum"].first().to_numpy(), design.clusters_in_stratum
    fractions = (
        most if np.nanmax(most) <= 1 and np.nanmin(most) < 1 else drawn / np.fmax(most, 1e-300)
    )
    for n in np.flatnonzero((least < most) | (fractions > 1 + 1e-9))[:1]:
        place = f"the stratum '{names[n]}'" if names[n] else "the sample"
        found = (
            f"runs from {least[n]:g} to {most[n]:g}" if least[n] < most[n] else f"is {most[n]:g}"
        )
        raise InputError(
            f"population_size: in {place} it {found}, and {drawn[n]:g} were drawn. Give each row "
            "the number of clusters in its stratum's population or, with no clusters, of people."
        )
    return np.maximum(1 - np.nan_to_num(fractions), 0)


def _list_cells(curve: _SurveyCurve, states: list[str], stated_effect: float) -> pd.DataFrame:
    found = curve.found
    return curve.ages.merge(pd.DataFrame({"state": states}), how="cross").assign(
        count=(found.share * curve.effective_size[:, None]).ravel(),
        respondents=found.respondents.ravel(),
        weight=found.weight.ravel(),
        share=found.share.ravel(),
        share_se=read_share_errors(curve.covariance).ravel() * math.sqrt(stated_effect),
    )


def _list_covariances(
    curve: _SurveyCurve, states: list[str], design: Design, linked: bool
) -> pd.DataFrame:
    """Each pair once. Unless strata, clusters or replicates link them, ages are independent."""
    covariance, names = curve.covariance, np.array([*states, CELL_SIZE], object)
    if np.isnan(curve.effect) and np.any(design.unsampled):
        covariance = assume_simple_sample(curve.found.share, curve.effective_size)
    first, second = np.triu_indices(len(curve.ages) * len(names))
    if not linked:
        first, second = (
            index[first // len(names) == second // len(names)] for index in (first, second)
        )
    (cell_a, state_a), (cell_b, state_b) = (divmod(index, len(names)) for index in (first, second))
    ages = curve.ages["age_from"].to_numpy()
    pairs = {"age_a": ages[cell_a], "state_a": names[state_a], "age_b": ages[cell_b]}
    keys = {"year": np.nan} | curve.ages.drop(columns=["age_from", "age_to"]).iloc[0].to_dict()
    value = covariance[cell_a, state_a, cell_b, state_b]
    return pd.DataFrame(keys | pairs | {"state_b": names[state_b], "value": value})


def _note_design(
    source: SurveySource, design: Design, curves: list[_SurveyCurve]
) -> Iterator[Note]:
    sizes, varied = design.clusters_in_stratum, [c for c in curves if not np.isnan(c.effect)]
    if varied:
        effects = [curve.effect for curve in varied]
        span = " to ".join(
            dict.fromkeys(f"{effect:.2f}" for effect in (min(effects), max(effects)))
        )
        cause = (
            "The design multiplies"
            if source.replicates
            else f"{len(sizes):,} strata and {sizes.sum():,.0f} clusters multiply"
        )
        yield "choice", f"{cause} the variance by {span}, beyond the effect of the weights."
    if len(varied) < len(curves) and np.any(design.unsampled):
        text = "A segment shows no variance between clusters, so its counts allow only for weights."
        yield "caution:no_design_variance", text
    if (fewest := min((c.freedom for c in varied), default=np.inf)) < _FEW_DEGREES_OF_FREEDOM:
        text = (
            f"A segment's errors rest on only {fewest:g} degree(s) of freedom, so they are rough, "
            "and its 95% bands are too narrow. Pool segments, to bring in more clusters."
        )
        yield "caution:few_clusters", text
    if single := int(np.sum((sizes == 1) & (np.asarray(design.unsampled) > 0))) * (
        not source.replicates
    ):
        how = "vary about the survey's mean" if design.centre_single else "add no variance"
        yield "caution:single_clusters", f"Strata with one cluster ({single:,}) are taken to {how}."


def _note_sample(source: SurveySource, roles: Roles, used: pd.DataFrame) -> list[Note]:
    columns = ", ".join(f"{role} = '{column}'" for role, column in roles.items())
    read = f"The rows are {'' if 'weight' in roles else 'unweighted '}respondents"
    text = f"{read}{f', with {columns}' * bool(roles)}. States: {quote_some(set(used['state']))}."
    starts, ends, number = used[["age_from", "age_to", "count"]].to_numpy().T
    doubts = _doubt_ages(source, starts, number) if np.all(ends == starts + 1) else []
    return [("choice", text), *(("caution:doubtful_ages", doubt) for doubt in doubts)]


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
