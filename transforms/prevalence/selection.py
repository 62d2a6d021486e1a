"""Fitting a method to every survey of a segment, and choosing its complexity."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...errors import FitError
from ..arrays import Array
from ..candidates import Candidate, Comparison, attempt_fit, choose_candidate
from ..goodness.battery import FitTest, assess_chi_square, run_tests
from ..goodness.deviations import Deviations, group_along
from ..rates.domain import Points
from .methods import ShareFit, ShareMethod
from .prevalence import find_invalid_shares
from .survey import Survey


@dataclass(frozen=True)
class SurveyFits:
    """One method's fit to each survey. All the surveys share settings, so that they compare."""

    surveys: Sequence[Survey]
    fits: Sequence[ShareFit]

    @cached_property
    def fitted(self) -> list[Array]:
        """Each survey's shares by cell."""
        pairs = zip(self.surveys, self.fits, strict=True)
        return [survey.cell_means(fit.curve.shares(survey.part_ages)) for survey, fit in pairs]

    @property
    def deviance(self) -> float:
        return sum(s.deviance(fitted) for s, fitted in zip(self.surveys, self.fitted, strict=True))

    @property
    def objective(self) -> float | None:
        values = [fit.objective for fit in self.fits if fit.objective is not None]
        return sum(values) if values else None

    @property
    def effective_parameters(self) -> float:
        return sum(fit.effective_parameters for fit in self.fits)

    @property
    def aic(self) -> float:
        return self.deviance + 2 * self.effective_parameters

    @property
    def bic(self) -> float:
        """n counts the cells in which anybody was surveyed."""
        cells = sum(len(survey.mean_ages) for survey in self.surveys)
        return self.deviance + math.log(cells) * self.effective_parameters


ShareCandidate = Candidate[ShareMethod, SurveyFits]
ShareComparison = Comparison[ShareMethod, SurveyFits]


def try_method(
    method: ShareMethod, surveys: Sequence[Survey], ages: Array, states: tuple[str, ...]
) -> ShareCandidate:
    """Fit resolved settings. They fail if their shares leave 0 to 1 at any of the ages."""

    def fit_surveys(method: ShareMethod) -> SurveyFits:
        fits = [method.fit(survey) for survey in surveys]
        for fit in fits:
            if fault := find_invalid_shares(states, fit.curve.shares(ages), Points(ages)):
                raise FitError(
                    f"{fault}. Narrow `ages`, or use the multinomial method, whose shares are "
                    "always valid."
                )
        return SurveyFits(surveys, fits)

    return attempt_fit(method, fit_surveys)


def compare_share_fits(candidates: Sequence[ShareCandidate], criterion: str) -> ShareComparison:
    """Choose by `aic` or `bic`."""
    return choose_candidate(
        [replace(c, score=getattr(c.fit, criterion)) if c.fit else c for c in candidates]
    )


_ON_ALL_GRADES = ("signs", "runs", "kolmogorov_smirnov", "serial_correlation")
SHARE_TESTS = ("chi_square", *_ON_ALL_GRADES)


def run_share_tests(
    surveys: Sequence[Survey], fitted: Sequence[Array], effective_parameters: float
) -> dict[str, FitTest]:
    """Pearson's chi-square over every state, and the other tests on all the grades together.

    `fitted` holds each survey's shares by cell. Neighbouring ages are merged until every state
    expects five people.
    """
    grouped = [_group_cells(survey, shares) for survey, shares in zip(surveys, fitted, strict=True)]
    people, expected = (np.concatenate(each) for each in zip(*grouped, strict=True))
    statistic = float(np.sum((people - expected) ** 2 / np.maximum(expected, 1e-100)))
    unhealthy = expected[:, 1:].sum(axis=1)
    variance = unhealthy * expected[:, 0] / expected.sum(axis=1)
    deviations = Deviations(events=people[:, 1:].sum(axis=1), expected=unhealthy, variance=variance)
    verdicts = run_tests(deviations, effective_parameters)
    pearson = assess_chi_square(statistic, people[:, 1:].size - effective_parameters)
    return {"chi_square": pearson} | {name: verdicts[name] for name in _ON_ALL_GRADES}


def _group_cells(survey: Survey, shares: Array) -> tuple[Array, Array]:
    expected = shares * survey.counts.sizes[:, None]
    firsts = np.flatnonzero(np.diff(group_along(expected.min(axis=1)), prepend=-1))
    return np.add.reduceat(survey.counts.people, firsts), np.add.reduceat(expected, firsts)
