"""Choosing among trend models: by BIC, by a backtest, or as an average weighted by a backtest."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ...errors import FitError
from ..candidates import Candidate, Comparison, attempt_fit, choose_candidate
from ..numerics.likelihood import Likelihood
from ..variation import Z_95
from .estimation import TrendFit, fit_model
from .models import TrendModel
from .population import Population
from .trend import Trend

Criterion = Literal["bic", "backtest", "average"]
_USUAL_BACKTEST_YEARS = 10


@dataclass(frozen=True)
class Backtest:
    """How a forecast did on years that it had not seen."""

    first_year: float
    last_year: float
    error: float
    """The root of the Poisson deviance over the deaths: about the typical relative error in m."""
    bias: float
    """Forecast deaths over actual deaths, less 1."""
    cover: float
    """The share of cells whose deaths lie within the 95% limits, chance in the deaths included."""


@dataclass(frozen=True)
class TrendChoice:
    comparison: Comparison[TrendModel, TrendFit]
    backtests: dict[int, Backtest]
    """By the candidate's number."""
    weights: dict[int, float]
    """Of the candidates that make up the published trend."""


def choose_trend(
    models: Sequence[TrendModel],
    population: Population,
    criterion: Criterion,
    backtest_years: int | None = None,
) -> TrendChoice:
    """Under BIC, a backtest is run only if `backtest_years` is given, and decides nothing."""
    candidates = [attempt_fit(m, lambda model: fit_model(model, population)) for m in models]
    if len(candidates) == 1 and candidates[0].fit is None:
        raise FitError(candidates[0].message)
    backtests: dict[int, Backtest] = {}
    for number, candidate in enumerate(candidates):
        if candidate.fit is None:
            continue
        if criterion == "bic":
            candidates[number] = candidate = replace(candidate, score=candidate.fit.bic)
        if criterion != "bic" or backtest_years:
            try:
                backtests[number] = run_backtest(candidate.method, population, backtest_years)
            except FitError as error:
                remark = f"It has no backtest: without the last years, {error.faults[0]}"
                candidates[number] = candidate.add_remark(remark)
            else:
                candidates[number] = _record_backtest(candidate, backtests[number])
    comparison = choose_candidate(candidates)
    if criterion == "average":
        return TrendChoice(comparison, backtests, weigh_by_backtest(backtests))
    if len(candidates) > 1:
        reason = "BIC" if criterion == "bic" else "error in the backtest"
        comparison = comparison.remark_on_choice(f"It has the lowest {reason}.")
    return TrendChoice(comparison, backtests, {comparison.chosen: 1.0})


def _record_backtest(
    candidate: Candidate[TrendModel, TrendFit], test: Backtest
) -> Candidate[TrendModel, TrendFit]:
    remark = (
        f"Its forecast of {test.first_year:g}-{test.last_year:g} errs by {test.error:.1%}, and its "
        f"95% limits cover {test.cover:.0%} of the cells."
    )
    score = test.error if candidate.score is None else candidate.score
    return replace(candidate, score=score).add_remark(remark)


def weigh_by_backtest(backtests: dict[int, Backtest]) -> dict[int, float]:
    """In inverse proportion to the squared errors (Bates and Granger, 1969)."""
    precisions = {number: max(test.error, 1e-9) ** -2 for number, test in backtests.items()}
    return {number: value / sum(precisions.values()) for number, value in precisions.items()}


def run_backtest(model: TrendModel, population: Population, years: int | None = None) -> Backtest:
    """Refit without the last years that have weight: by default ten, or a third if that is less."""
    weighted = population.years[population.year_weights > 0]
    years = years or min(_USUAL_BACKTEST_YEARS, len(weighted) // 3)
    if years >= len(weighted):
        raise FitError("no year is left. Lower `backtest_years`.")
    known = weighted[-years - 1]
    forecast = fit_model(model, population.cut_after(known)).forecast
    return score_forecast(Trend(forecasts=(forecast,), last_year=weighted[-1]), population, known)


def score_forecast(trend: Trend, population: Population, after_year: float) -> Backtest:
    """Against the population's later cells, each at the weight of its year."""
    weights = (population.exposure > 0) * population.year_weights * (population.years > after_year)
    cells = weights > 0
    age, year = (axis[cells] for axis in population.mesh)
    weights, deaths, exposure = weights[cells], population.deaths[cells], population.exposure[cells]
    expected = exposure * np.exp(trend.log_m(age, year))
    deviances = np.maximum(Likelihood(deaths, exposure).compute_deviances(expected), 0)
    dispersion = np.dot(trend.weights, [f.fitted.dispersion for f in trend.forecasts])
    # The signed root of a deviance is nearly normal, even with few deaths.
    variances = dispersion + expected * trend.log_m_se(age, year) ** 2
    return Backtest(
        first_year=year.min(),
        last_year=year.max(),
        error=float(np.sqrt(weights @ deviances / (weights @ deaths))),
        bias=float(weights @ expected / (weights @ deaths)) - 1,
        cover=weights @ (deviances <= Z_95**2 * variances) / weights.sum(),
    )
