"""Tests of a graduation of prevalence."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from ..goodness.battery import Verdict, chi_square, run_tests
from ..goodness.deviations import Deviations
from ..goodness.grouping import group_along
from .survey import Survey

_ON_ALL_GRADES = ("signs", "runs", "kolmogorov_smirnov", "serial_correlation")


def share_tests(
    surveys: Sequence[Survey], fitted: Sequence[Array], effective_parameters: float
) -> dict[str, Verdict]:
    """Pearson's chi-square over every state, and the other tests on all the grades together.

    `fitted` holds each survey's shares by cell. Neighbouring ages are merged until every state
    expects five people.
    """
    grouped = [_grouped(survey, shares) for survey, shares in zip(surveys, fitted, strict=True)]
    people, expected = (np.concatenate(each) for each in zip(*grouped, strict=True))
    statistic = float(np.sum((people - expected) ** 2 / np.maximum(expected, 1e-100)))
    unhealthy = expected[:, 1:].sum(axis=1)
    variance = unhealthy * expected[:, 0] / expected.sum(axis=1)
    deviations = Deviations(events=people[:, 1:].sum(axis=1), expected=unhealthy, variance=variance)
    verdicts = run_tests(deviations, effective_parameters)
    pearson = chi_square(statistic, people[:, 1:].size - effective_parameters)
    return {"chi_square": pearson} | {name: verdicts[name] for name in _ON_ALL_GRADES}


def _grouped(survey: Survey, shares: Array) -> tuple[Array, Array]:
    expected = shares * survey.counts.sizes[:, None]
    firsts = np.flatnonzero(np.diff(group_along(expected.min(axis=1)), prepend=-1))
    return np.add.reduceat(survey.counts.people, firsts), np.add.reduceat(expected, firsts)
