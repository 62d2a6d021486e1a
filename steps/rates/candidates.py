"""Fitting an entry's candidates, in one segment or across several, afresh or as a version did."""

import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...errors import FitError, InputError, suggest
from ...transforms.arrays import Array
from ...transforms.candidates import Candidate, Comparison
from ...transforms.graduation.experience import Experience
from ...transforms.graduation.fitting import Fit, fit_method
from ...transforms.graduation.freedom import allow_for_estimated_variance, count_unseen_parameters
from ...transforms.graduation.method import Curve
from ...transforms.graduation.selection import (
    RateCandidate,
    RateComparison,
    compare_methods,
    score_on_shared_cells,
)
from ...transforms.rates.domain import Points
from ...transforms.segments import Segment
from .fit_data import FitData
from .nested_settings import parse_method
from .segment_run import SegmentRun
from .settings import FittedEntry

_TOO_FEW_EVENTS = 10
"""In a blend, a method that fails on fewer than this gives way to one ratio for all ages."""


@dataclass(frozen=True)
class SegmentFit:
    """One segment's cells within a fit, which may run across several."""

    comparison: RateComparison
    segment: Segment
    cells: slice
    coarse_cell: Array | None
    """Where numbers from the records split the cells, the whole cell to which each belongs."""

    @property
    def defined(self) -> Array:
        return ~np.isnan(self.total_by_cell(self.comparison.best.graduation.expected))

    def total_by_cell(self, values: Array) -> Array:
        """From a value for each cell of the fit, those of the segment's own whole cells."""
        own = values[self.cells]
        return own if self.coarse_cell is None else np.bincount(self.coarse_cell, own)

    def select_curve(self, fit: Fit) -> Curve:
        return fit.graduation.curve.in_segment(dict(self.segment.pairs))

    def count_parameters(self, fit: Fit, cell_group: Array | None) -> float:
        """Those that the test groups can see. A segment bears its exposed cells' share of them."""
        exposed = fit.experience.exposed
        unseen = 0.0 if cell_group is None else count_unseen_parameters(fit, cell_group)
        return (fit.effective_parameters - unseen) * exposed[self.cells].sum() / exposed.sum()


def fit_segments(
    run: SegmentRun[FittedEntry], datas: Mapping[Segment, FitData]
) -> dict[Segment, SegmentFit]:
    """One fit to these segments. `run` is in the segment that they share."""
    entry, parts = run.entry, {segment: data.to_fit for segment, data in datas.items()}
    experience = (
        _stack_segments(entry, parts) if entry.fitted_across else next(iter(parts.values()))
    )
    labels = (segment.label for segment in (run.segment, *datas))  # Format 1 has a copy in each.
    stored = next(filter(None, map(run.stored.fits.get, labels)), None)
    try:
        comparison = _compare_candidates(entry, experience, stored)
    except FitError as error:
        events = sum(data.totals.counted_events[data.totals.used].sum() for data in datas.values())
        if entry.full_credibility_events is None or events >= _TOO_FEW_EVENTS:
            raise
        comparison = compare_methods(experience, [parse_method({"method": "glm", "formula": "1"})])
        text = f"One ratio serves all ages, as the fit fails on {events:g} event(s): {error}"
        run.note("caution:too_few_events", text)
    if entry.variance_factor == "estimate":
        widened = (
            replace(c, fit=c.fit and allow_for_estimated_variance(c.fit))
            for c in comparison.candidates
        )
        comparison = replace(comparison, candidates=tuple(widened))
    ends = np.cumsum([0, *(len(part.events) for part in parts.values())])
    return {
        segment: SegmentFit(comparison, segment, slice(*ends[n : n + 2]), data.coarse_cell)
        for n, (segment, data) in enumerate(datas.items())
    }


def _compare_candidates(
    entry: FittedEntry, experience: Experience, stored: list[dict[str, Any]] | None
) -> RateComparison:
    """To verify a version, its resolved settings prevail over any that would be chosen today."""
    estimate = entry.variance_factor == "estimate"
    if stored is None:
        return compare_methods(experience, entry.methods, entry.select, estimate_variance=estimate)
    with suppress(FitError):
        fresh = compare_methods(experience, entry.methods, entry.select, estimate_variance=estimate)
        choices = [(dump_settings(c), n == fresh.chosen) for n, c in enumerate(fresh.candidates)]
        if choices == [(row["settings"], row["chosen"]) for row in stored]:
            return fresh
    candidates, _ = score_on_shared_cells(
        experience, [_refit_as_stored(experience, row) for row in stored]
    )
    return Comparison(tuple(candidates), [row["chosen"] for row in stored].index(True))


def dump_settings(candidate: RateCandidate) -> str:
    """JSON: the method's settings as resolved, and the variance factor in force."""
    if (result := candidate.fit) is None:
        return json.dumps(candidate.method.model_dump(mode="json"))
    settings = result.graduation.settings.model_dump(mode="json")
    return json.dumps(settings | {"variance_factor": result.experience.variance_factor})


def _refit_as_stored(experience: Experience, row: dict[str, Any]) -> RateCandidate:
    settings = json.loads(row["settings"])
    experience = replace(experience, variance_factor=settings.pop("variance_factor", 1.0))
    method = parse_method(settings)
    result = fit_method(experience, method) if row["converged"] else None
    if result is not None and result.graduation.objective is None:
        # A bandwidth's score, like the message, belongs to the search that is not repeated.
        result = replace(result, graduation=replace(result.graduation, objective=row["objective"]))
    message = row["message"] if isinstance(row["message"], str) else ""
    return Candidate(
        parse_method(row["method"]) if row["method"] != method.name else method, result, message
    )


def _stack_segments(entry: FittedEntry, segments: Mapping[Segment, Experience]) -> Experience:
    """Several segments' cells as one experience, with their `by` values as covariates."""
    values, parts = [dict(segment.pairs) for segment in segments], list(segments.values())
    first, sizes = parts[0], [len(part.events) for part in parts]
    for column in entry.fitted_across:
        if column not in (known := [*values[0], *first.numbers]):
            raise InputError(
                f"the formula names '{column}', which is neither an axis nor one of the rate's "
                f"`by` columns. {suggest(column, [*known, *first.bounds])}"
            )

    def join_field(field: str) -> Any:
        own = [getattr(part, field) for part in parts]
        return None if own[0] is None else np.concatenate(own)

    offsets = np.cumsum(sizes) - sizes
    return replace(
        first,
        events=join_field("events"),
        exposure_years=join_field("exposure_years"),
        part_exposure_years=join_field("part_exposure_years"),
        part_standard_mu=join_field("part_standard_mu"),
        dispersions=join_field("dispersions"),
        part_cell=np.concatenate([p.part_cell + n for p, n in zip(parts, offsets, strict=True)]),
        bounds={axis: tuple(np.hstack([p.bounds[axis] for p in parts])) for axis in first.bounds},
        parts=Points(
            **{
                axis: np.concatenate([p.parts.axes[axis] for p in parts])
                for axis in first.parts.axes
            }
        ),
        numbers={name: np.concatenate([p.numbers[name] for p in parts]) for name in first.numbers},
        covariates={
            column: np.repeat([own[column] for own in values], sizes)
            for column in entry.fitted_across
            if column in values[0]
        },
    )
