"""A prevalence's rows in the warehouse: its shares, its fits and Sullivan's expectancies."""

import json
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from ...errors import InputError
from ...transforms.arrays import Array
from ...transforms.prevalence import sullivan
from ...transforms.prevalence.curve import KernelWeights
from ...transforms.prevalence.matrices import clip_shares
from ...transforms.prevalence.prevalence import Prevalence
from ...transforms.prevalence.selection import Candidate, run_share_tests
from ...transforms.prevalence.sullivan import Survivors, bound_ages
from ...transforms.prevalence.survey import SurveyCounts
from ...transforms.rates.domain import Points
from ...transforms.segments import Segment
from ...warehouse.rows import Rows
from .settings import PrevalenceEntry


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


def add_candidate(
    rows: Rows, segment: Segment, number: int, candidate: Candidate, chosen: bool, message: str
) -> None:
    settings = candidate.settings.model_dump(mode="json", exclude_none=True)
    names = (
        () if candidate.failure else ("objective", "deviance", "effective_parameters", "aic", "bic")
    )
    rows.add(
        "fits",
        segment,
        candidate=number,
        method=settings["method"],
        settings=json.dumps(settings),
        chosen=chosen,
        converged=not candidate.failure,
        message=candidate.failure or message or None,
        **{name: getattr(candidate, name) for name in names},
    )
    if not candidate.failure:
        tests = run_share_tests(candidate.surveys, candidate.fitted, candidate.effective_parameters)
        for test, verdict in tests.items():
            rows.add(
                "fit_tests", segment, candidate=number, test=test, blocking=False, **vars(verdict)
            )


def add_parameters(
    rows: Rows,
    segment: Segment,
    number: int,
    candidate: Candidate,
    grades: Sequence[str],
    years: Sequence[float | None],
) -> None:
    """Each is named [year:]state:term. Different years' surveys are independent."""
    position = 0
    for fit, year in zip(candidate.fits, years, strict=False):
        curve, prefix = fit.curve, "" if year is None else f"{year:.10g}:"
        if isinstance(curve.basis, KernelWeights):
            bandwidth = {"parameter": "bandwidth", "estimate": curve.basis.bandwidth}
            rows.add("parameters", segment, candidate=number, position=0, **bandwidth)
            return
        names = np.array(
            [f"{prefix}{g}:{term}" for g in grades for term in curve.basis.labels], object
        )
        root = curve.root.swapaxes(0, 1).reshape(len(names), -1)
        covariance = root @ root.T
        rows.add(
            "parameters",
            segment,
            candidate=number,
            position=position + np.arange(len(names)),
            parameter=names,
            estimate=curve.coefficients.T.ravel(),
            se=np.sqrt(np.diag(covariance)),
        )
        pairs = {"parameter_a": names[:, None], "parameter_b": names}
        rows.add("covariances", segment, candidate=number, value=covariance, **pairs)
        position += len(names)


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
    se = sullivan.compute_binomial_se(*weights, counts.crude, counts.sizes)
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
