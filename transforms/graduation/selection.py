"""Fit several methods to the same experience, and choose one."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np

from ...errors import FitError
from ..arrays import Array
from ..candidates import Candidate, Comparison, attempt_fit, choose_candidate
from .experience import Experience
from .fitting import Fit, fit_method, predict_events
from .method import Method

Criterion = Literal["aic", "bic", "cross_validation"]
FOLDS = 10
_IN_WORDS = {"aic": "AIC", "bic": "BIC", "cross_validation": "cross-validated deviance"}


RateCandidate = Candidate[Method, Fit]
RateComparison = Comparison[Method, Fit]


def compare_methods(
    experience: Experience,
    methods: Sequence[Method],
    criterion: Criterion = "aic",
    *,
    estimate_variance: bool = False,
) -> RateComparison:
    """Choose the lowest score, and the earlier method in a tie. Raise `FitError` if all fail.

    Scores compare only under one variance factor, so the smallest estimate serves every method.
    """
    fit = partial(fit_method, experience, estimate_variance=estimate_variance)
    if len(methods) == 1:
        only = fit(methods[0])
        return Comparison((Candidate(methods[0], only, only.remark),), 0)
    candidates = [attempt_fit(method, fit) for method in methods]
    if estimate_variance and (fits := [c.fit for c in candidates if c.fit]):
        factor = min(each.experience.variance_factor for each in fits)
        experience = replace(experience, variance_factor=factor)
        note = f"The variance factor is {factor:.4g}, the least of the candidates' estimates."
        fit = partial(fit_method, experience)
        candidates = [attempt_fit(method, fit).add_remark(note) for method in methods]
    candidates, shared = score_on_shared_cells(experience, candidates)
    candidates = [_score_candidate(candidate, criterion, shared) for candidate in candidates]
    return choose_candidate(candidates).remark_on_choice("It is the lowest.")


def score_on_shared_cells(
    experience: Experience, candidates: Sequence[RateCandidate]
) -> tuple[list[RateCandidate], Array]:
    """The candidates as scored on the cells in which all give a value, and flags on those cells."""
    shared = np.all([experience.exposed, *(c.fit.defined for c in candidates if c.fit)], axis=0)
    if len(candidates) == 1 or not shared.any() or (shared == experience.exposed).all():
        return list(candidates), shared
    fits = [
        c.fit and Fit.from_graduation(c.fit.graduation, c.fit.experience, shared, c.fit.remark)
        for c in candidates
    ]
    return [replace(c, fit=own) for c, own in zip(candidates, fits, strict=True)], shared


def cross_validate_deviance(experience: Experience, method: Method, cells: Array) -> float:
    """The deviance of the flagged cells, each predicted by a fit that did not see it.

    Cells are dealt into folds in turn. The youngest and oldest ages are never left out, so that
    the score measures graduation and not extrapolation.
    """
    if experience.numbers:
        raise FitError('cells are split by a number from the records. Use select = "aic".')
    starts = experience.first_bounds[0]
    seen = starts[experience.exposed]
    inner = cells & (starts > seen.min()) & (starts < seen.max())
    if not inner.any():
        raise FitError('cross-validation needs three ages or more. Use select = "aic".')
    folds = np.where(inner, _assign_folds(experience), -1)
    total = 0.0
    for fold in np.unique(folds[inner]):
        curve = fit_method(experience.without(folds == fold), method).graduation.curve
        total += experience.likelihood.compute_deviances(predict_events(curve, experience))[
            folds == fold
        ].sum()
    if not np.isfinite(total):
        raise FitError("it predicts no events in a cell that has some.")
    return float(total)


def _assign_folds(experience: Experience) -> Array:
    """Neighbours on any axis fall in different folds."""
    keys = [starts for starts, _ in experience.bounds.values()] + [*experience.covariates.values()]
    ranks = [np.unique(key, return_inverse=True)[1] for key in keys]
    return (ranks[0] + 3 * np.sum(ranks[1:], axis=0, dtype=int)) % FOLDS


def _score_candidate(
    candidate: RateCandidate, criterion: Criterion, shared: Array
) -> RateCandidate:
    if (result := candidate.fit) is None:
        return candidate
    experience, where = result.experience, ""
    if not shared.any():
        return candidate.add_remark("The candidates share no cell. Leave out the moving averages.")
    if (shared != experience.exposed).any():
        where = f", on the {shared.sum()} cells that every candidate covers"
    if criterion == "cross_validation":
        try:
            score = cross_validate_deviance(experience, candidate.method, shared)
        except FitError as error:
            return candidate.add_remark(f"It cannot be cross-validated: {error}")
    else:
        score = result.aic if criterion == "aic" else result.bic
    note = f"Its {_IN_WORDS[criterion]} is {score:.2f}{where}."
    return replace(candidate, score=score).add_remark(note)
