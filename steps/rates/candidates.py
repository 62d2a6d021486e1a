"""Fitting an entry's candidates, in one segment or across several, afresh or as a version did."""

import json
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ...errors import FitError, InputError, suggest
from ...transforms.candidates import Candidate, Comparison
from ...transforms.graduation.experience import Experience
from ...transforms.graduation.fitting import fit_method
from ...transforms.graduation.selection import (
    RateCandidate,
    RateComparison,
    compare_methods,
    score_on_shared_cells,
)
from ...transforms.rates.domain import Points
from .nested_settings import parse_method
from .segment_run import SegmentRun
from .settings import FittedEntry


def compare_candidates(
    runs: Sequence[SegmentRun[FittedEntry]], parts: Sequence[Experience]
) -> RateComparison:
    """To verify a version, its resolved settings prevail over any that would be chosen today."""
    run, entry = runs[0], runs[0].entry
    experience = _stack_segments(runs, parts) if entry.fitted_across else parts[0]
    estimate = entry.variance_factor == "estimate"
    if (stored := run.stored.fits.get(run.segment.label)) is None:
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


def _stack_segments(
    runs: Sequence[SegmentRun[FittedEntry]], parts: Sequence[Experience]
) -> Experience:
    """Several segments' cells as one experience, with their `by` values as covariates."""
    values, sizes = [dict(run.segment.pairs) for run in runs], [len(p.events) for p in parts]
    for column in runs[0].entry.fitted_across:
        if column not in values[0]:
            raise InputError(
                f"the formula names '{column}', which is neither an axis nor one of the source's "
                f"`by` columns. {suggest(column, [*values[0], *parts[0].bounds])}"
            )

    def join_field(field: str) -> Any:
        return np.concatenate([getattr(part, field) for part in parts])

    axes, firsts = parts[0].bounds, np.cumsum(sizes) - sizes
    return replace(
        parts[0],
        events=join_field("events"),
        exposure_years=join_field("exposure_years"),
        part_exposure_years=join_field("part_exposure_years"),
        part_standard_mu=join_field("part_standard_mu") if parts[0].relative else None,
        part_cell=np.concatenate([p.part_cell + n for p, n in zip(parts, firsts, strict=True)]),
        bounds={axis: tuple(np.hstack([part.bounds[axis] for part in parts])) for axis in axes},
        parts=Points(**{a: np.concatenate([p.parts.axes[a] for p in parts]) for a in axes}),
        covariates={
            column: np.repeat([own[column] for own in values], sizes)
            for column in runs[0].entry.fitted_across
        },
    )
