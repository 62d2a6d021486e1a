"""The rows that record any block's candidates: their scores, parameters, tests and gates."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from ..transforms.candidates import Candidate, Comparison
from ..transforms.goodness.battery import FitTest
from ..transforms.graduation.method import Estimates
from ..transforms.segments import Segment
from ..warehouse.rows import Rows
from .release.fit_gates import decide_test_gates

SCORES = ("objective", "effective_parameters", "deviance", "aic", "bic")
"""What a candidate's fit must have, as attributes."""


def write_candidate(
    rows: Rows, segment: Segment, comparison: Comparison[Any, Any], number: int, settings: str
) -> None:
    """`settings` is the JSON from which the fit can be repeated."""
    candidate: Candidate[Any, Any] = comparison.candidates[number]
    scores = {score: getattr(candidate.fit, score) for score in SCORES if candidate.fit is not None}
    rows.add(
        "fits",
        segment,
        candidate=number,
        method=candidate.method.name,
        settings=settings,
        chosen=number == comparison.chosen,
        converged=candidate.fit is not None,
        message=candidate.message or None,
        **{score: value for score, value in scores.items() if value != np.inf},
    )


def write_estimates(rows: Rows, segment: Segment, number: int, estimates: Estimates) -> None:
    """A covariance that is NaN has no row."""
    if not estimates.names:
        return
    names, covariance = np.array(estimates.names, object), estimates.covariance
    rows.add(
        "parameters",
        segment,
        candidate=number,
        position=np.arange(len(names)),
        parameter=names,
        estimate=estimates.values,
        se=None if covariance is None else np.sqrt(np.diagonal(covariance)),
    )
    if covariance is not None:
        a, b = np.nonzero(np.isfinite(covariance))
        pairs = {"parameter_a": names[a], "parameter_b": names[b]}
        rows.add("covariances", segment, candidate=number, **pairs, value=covariance[a, b])


def write_tests(
    rows: Rows,
    segment: Segment,
    number: int,
    tests: Mapping[str, FitTest],
    required: Collection[str],
    basis: str | None = None,
) -> None:
    """Each required test is also a gate, which holds the build unless it passes."""
    numbers = np.array([(t.statistic, t.df, t.p_value, t.passed) for t in tests.values()], float)
    rows.add(
        "fit_tests",
        segment,
        candidate=number,
        test=np.array(list(tests), object),
        **dict(zip(("statistic", "df", "p_value", "passed"), numbers.T, strict=True)),
        blocking=np.array([name in required for name in tests]),
        basis=basis,
    )
    decide_test_gates(rows, segment, tests, required)


def note_choice(rows: Rows, segment: Segment, comparison: Comparison[Any, Any]) -> None:
    """Say which of the study's candidates is chosen, and which failed."""
    chosen, count = comparison.candidates[comparison.chosen], len(comparison.candidates)
    if count > 1:
        which = f"Candidate {comparison.chosen} ({chosen.method.name}) is chosen of {count}."
        rows.note(segment, "choice", f"{which} {chosen.message}")
    elif chosen.message:
        rows.note(segment, "choice", chosen.message)
    note_failures(rows, segment, comparison)


def note_failures(rows: Rows, segment: Segment, comparison: Comparison[Any, Any]) -> None:
    for number, candidate in enumerate(comparison.candidates):
        if candidate.fit is None:
            text = f"Candidate {number} ({candidate.method.name}) fails: {candidate.message}"
            rows.note(segment, "caution:candidate_fails", text)
