"""Fitting a method to every survey of a segment, and choosing its complexity."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...errors import FitError
from ..arrays import Array
from ..goodness.battery import FitTest, assess_chi_square, run_tests
from ..goodness.deviations import Deviations, group_along
from ..rates.domain import Points
from .methods import ShareFit, ShareMethod
from .prevalence import find_invalid_shares
from .survey import Survey


@dataclass(frozen=True)
class Candidate:
    """Resolved settings and their fits. All the surveys share settings, so that they compare."""

    settings: ShareMethod
    surveys: Sequence[Survey]
    fits: Sequence[ShareFit]
    failure: str = ""

    @classmethod
    def of(cls, settings: ShareMethod, surveys: Sequence[Survey]) -> "Candidate":
        try:
            return cls(settings, surveys, [settings.fit(survey) for survey in surveys])
        except FitError as error:
            return cls(settings, surveys, [], str(error))

    def valid_at(self, ages: Array, states: tuple[str, ...]) -> "Candidate":
        """A failure, if its shares leave 0 to 1 at these ages."""
        for fit in self.fits:
            if fault := find_invalid_shares(states, fit.curve.shares(ages), Points(ages)):
                mend = (
                    "Narrow `ages`, or use the multinomial method, whose shares are always valid."
                )
                return replace(self, fits=[], failure=f"{fault}. {mend}")
        return self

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


def choose_lowest_bic(candidates: Sequence[Candidate]) -> Candidate:
    """The one with the lowest BIC. If none fits, the simplest one's failure is raised."""
    if valid := [candidate for candidate in candidates if not candidate.failure]:
        return min(valid, key=lambda candidate: candidate.bic)
    raise FitError(candidates[0].failure)


_ON_ALL_GRADES = ("signs", "runs", "kolmogorov_smirnov", "serial_correlation")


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
