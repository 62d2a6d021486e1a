"""A prevalence's rows in the warehouse: its shares, its fits and Sullivan's expectancies."""

import json
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from ...errors import InputError
from ...transforms.arrays import Array
from ...transforms.graduation.method import Estimates
from ...transforms.prevalence import sullivan
from ...transforms.prevalence.curve import KernelWeights
from ...transforms.prevalence.matrices import clip_shares
from ...transforms.prevalence.prevalence import Prevalence
from ...transforms.prevalence.selection import ShareComparison, SurveyFits, run_share_tests
from ...transforms.prevalence.sullivan import Survivors, bound_ages
from ...transforms.prevalence.survey import SurveyCounts
from ...transforms.rates.domain import Points
from ...transforms.segments import Segment
from ...warehouse.rows import Rows
from ..candidate_rows import write_candidate, write_estimates, write_tests
from .settings import GraduatedShares, PrevalenceEntry


def add_shares(
    rows: Rows, segment: Segment, prevalence: Prevalence, at: Points, counts: SurveyCounts | None
) -> None:
    fitted, (lower, upper) = prevalence.shares(at), prevalence.band(at)
    rows.add(
        "prevalence",
        segment,
        **{axis: values[:, None] for axis, values in at.axes.items()},
        state=prevalence.states,
        crude=None if counts is None else counts.crude_at(at.age),
        fitted=fitted,
        lower=lower,
        upper=upper,
    )


def add_comparison(
    rows: Rows,
    segment: Segment,
    entry: GraduatedShares,
    comparison: ShareComparison,
    years: Sequence[float | None],
) -> None:
    """Every candidate's scores, tests and parameters. Only the chosen one's tests are gates."""
    for number, candidate in enumerate(comparison.candidates):
        settings = candidate.method.model_dump(mode="json", exclude_none=True)
        write_candidate(rows, segment, comparison, number, json.dumps(settings))
        if (result := candidate.fit) is not None:
            tests = run_share_tests(result.surveys, result.fitted, result.effective_parameters)
            required = entry.require if number == comparison.chosen else ()
            write_tests(rows, segment, number, tests, required)
            write_estimates(rows, segment, number, _list_estimates(result, entry.states[1:], years))


def _list_estimates(
    result: SurveyFits, grades: Sequence[str], years: Sequence[float | None]
) -> Estimates:
    """Each is named [year:]state:term. Different years' surveys have no covariance stored."""
    curves = [fit.curve for fit in result.fits]
    if isinstance(basis := curves[0].basis, KernelWeights):
        return Estimates(("bandwidth",), np.array([basis.bandwidth]))
    prefixes = ["" if year is None else f"{year:.10g}:" for year in years]
    names = [f"{p}{grade}:{term}" for p in prefixes for grade in grades for term in basis.labels]
    size = len(names) // len(curves)
    covariance = np.full((len(names), len(names)), np.nan)
    for first, curve in zip(range(0, len(names), size), curves, strict=True):
        root = curve.root.swapaxes(0, 1).reshape(size, -1)
        covariance[first : first + size, first : first + size] = root @ root.T
    values = np.concatenate([curve.coefficients.T.ravel() for curve in curves])
    return Estimates(tuple(names), values, covariance)


def add_fitted_expectancies(
    rows: Rows, segment: Segment, prevalence: Prevalence, table: Survivors, year: float | None
) -> None:
    """Each year of age takes the shares at its middle."""
    middles = Points.of(table.at.age + 0.5, year=year)

    def years(shares: Prevalence) -> Array:
        valid = clip_shares(shares.lookup(middles))
        return sullivan.compute_expectancies(table.alive[:-1], table.person_years, valid)

    results = years(prevalence), prevalence.standard_error(years)
    _add_expectancies(rows, segment, "fitted", prevalence.states, table.edges, year, *results)


def add_crude_expectancies(
    rows: Rows,
    segment: Segment,
    states: Sequence[str],
    counts: SurveyCounts,
    table: Survivors,
    year: float | None,
) -> None:
    """For the last unbroken run of cells within the life table, from each cell's start."""
    edges = table.edges
    ends = np.minimum(counts.ends, edges[-1]) if table.q[-1] == 1 else counts.ends
    ends = np.where(np.isinf(ends), edges[-1], ends)
    kept = np.flatnonzero(
        (counts.starts >= edges[0]) & (counts.starts < ends) & (ends <= edges[-1])
    )
    if not kept.size:
        return
    broken = np.flatnonzero(counts.starts[kept[1:]] != ends[kept[:-1]])
    kept = kept[broken[-1] + 1 :] if broken.size else kept
    counts, bounds = counts.select(kept), np.append(counts.starts[kept], ends[kept[-1]])
    to_come = np.append(np.cumsum(table.person_years[::-1])[::-1], 0)
    weights = table.alive_at(counts.starts), -np.diff(np.interp(bounds, edges, to_come))
    years = sullivan.compute_expectancies(*weights, counts.crude)
    se = sullivan.compute_expectancy_errors(*weights, counts.crude_covariance)
    _add_expectancies(rows, segment, "crude", states, bounds, year, years, se)


def _add_expectancies(
    rows: Rows,
    segment: Segment,
    basis: str,
    states: Sequence[str],
    edges: Array,
    year: float | None,
    years: Array,
    se: Array | None,
) -> None:
    rows.add(
        "health_expectancies",
        segment,
        age=edges[:-1, None],
        year=year,
        basis=basis,
        state=states,
        to_age=float(edges[-1]),
        years=years,
        se=se,
    )


def list_published_years(prevalence: Prevalence) -> Sequence[float | None]:
    span = prevalence.domain.year
    return [None] if span is None else np.arange(span.start, span.end + 1).tolist()


def list_published_ages(
    entry: PrevalenceEntry, prevalence: Prevalence, year: float | None
) -> Array:
    """Formulas that set no limit are published as far as they give valid shares."""
    if entry.ages or prevalence.domain.age.bounded:
        return np.array(entry.ages or prevalence.domain.age.whole_years())
    tried, valid = bound_ages(prevalence.domain.age).whole_years(), []
    for age in tried:
        with suppress(InputError):
            prevalence.shares(Points.of([age], year=year))
            valid.append(age)
    return np.array(valid) if valid else tried
