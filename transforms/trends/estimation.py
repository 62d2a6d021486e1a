"""From a model and a population to a fit: its terms, its forecast and its scores."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...errors import FitError
from ..arrays import Array
from ..graduation.method import Estimates
from .fitting import FittedTerms, NoConvergenceError, check_deaths_everywhere, maximise_likelihood
from .forecasts import ConvergingForecast, Forecast, SeriesForecast
from .likelihood import TermLikelihood, Values
from .models import COMMON_TREND, MODELS, TrendModel
from .population import Population
from .terms import Predictor

FEWEST_YEARS = 5
_FEWEST_COHORTS = 10


@dataclass(frozen=True)
class TrendFit:
    model: TrendModel
    forecast: Forecast
    group_share: float = 0.0
    """This population's share of its group's deaths, and so of the common trend's parameters."""

    @property
    def deviance(self) -> float:
        return self.forecast.fitted.deviance

    @property
    def objective(self) -> float:
        """The deviance, with any penalty."""
        fitted = self.forecast.fitted
        return self.deviance + float(np.sum((fitted.problem.roughness @ fitted.parameters) ** 2))

    @property
    def effective_parameters(self) -> float:
        *common, own = self._list_steps()
        shared = sum(step.effective_parameters - len(step.values["A"]) for step in common)
        return own.effective_parameters + self.group_share * shared

    @property
    def aic(self) -> float:
        return 2 * (self.effective_parameters - self.forecast.fitted.poisson_log_likelihood)

    @property
    def bic(self) -> float:
        cells = np.count_nonzero(self.forecast.population.weights)
        return self.aic + (np.log(cells) - 2) * self.effective_parameters

    @property
    def values(self) -> dict[str, Array]:
        """All that `fit_model` needs to give this fit again without a search."""
        return {name: v for step in self._list_steps() for name, v in step.values.items()}

    def list_estimates(self) -> Estimates:
        """Terms such as `k[1961]`, with their variances, and then the time series' parameters."""
        steps, series = list(self._list_steps()), self.forecast.describe_series()
        names = [
            f"{name}[{label:g}]"
            for step in steps
            for name, labels in step.problem.labels.items()
            for label in np.floor(labels)
        ]
        values = np.concatenate([*(step.parameters for step in steps), list(series.values())])
        errors = np.concatenate([*(s.standard_errors for s in steps), [np.nan] * len(series)])
        variances = np.where(np.eye(len(errors), dtype=bool), errors**2, np.nan)
        return Estimates((*names, *series), values, variances)

    def _list_steps(self) -> Iterator[FittedTerms]:
        if isinstance(self.forecast, SeriesForecast) and self.forecast.group is not None:
            yield self.forecast.group.fitted
        yield self.forecast.fitted


def fit_model(model: TrendModel, population: Population, stored: Values | None = None) -> TrendFit:
    """With `stored` values, the terms are taken as they were once fitted."""
    _check_enough_data(model, population)
    try:
        if model.method == "li_lee":
            return _fit_li_lee(model, population, stored)
        start = None
        if model.method == "renshaw_haberman" and stored is None:
            start = _fit_terms(MODELS["lee_carter"].predictor, population, None).values
        fitted = _fit_terms(model.predictor, population, stored, start)
    except NoConvergenceError:
        fix = "Narrow `fit_ages` to those with many deaths, or use a model with fewer terms"
        if model.method == "renshaw_haberman" and model.cohort_slope:
            fix = "Its period and cohort trends can offset each other. Set cohort_slope = false"
        raise FitError(f"the {model.declaration.title} fit does not converge. {fix}.") from None
    if model.method != "apci":
        return TrendFit(model, SeriesForecast.estimate(fitted, model.declaration.cohort_order))
    forecast = ConvergingForecast(
        fitted=fitted,
        long_term_rate=model.long_term_rate,
        period_years=model.convergence_years.period,
        cohort_years=model.convergence_years.cohort,
    )
    return TrendFit(model, forecast)


def _fit_terms(
    predictor: Predictor,
    population: Population,
    stored: Values | None,
    start: Values | None = None,
    offset: Array | float = 0.0,
) -> FittedTerms:
    problem = TermLikelihood(predictor, population, offset)
    if stored is not None:
        return FittedTerms(problem, problem.join(stored))
    check_deaths_everywhere(problem)
    fitted = FittedTerms(problem, maximise_likelihood(problem, start))
    fitted.check_determined()
    return fitted


def _fit_li_lee(model: TrendModel, population: Population, stored: Values | None) -> TrendFit:
    """Lee-Carter on the whole group, and then on what that leaves of this population."""
    if population.group is None:
        raise FitError(
            "li_lee fits several populations together, and there is only one. Split the source "
            "with `by`, or use lee_carter."
        )
    common = _fit_terms(COMMON_TREND, population.group, stored)
    offset = np.zeros(population.deaths.shape)
    offset[common.problem.cells] = common.problem.predict(common.parameters)
    own = _fit_terms(model.predictor, population, stored, _decompose(population, offset), offset)
    forecast = SeriesForecast.estimate(own, group=SeriesForecast.estimate(common))
    return TrendFit(model, forecast, population.deaths.sum() / population.group.deaths.sum())


def _decompose(population: Population, offset: Array) -> Values:
    """A start for a, b and k, from the leading singular vectors of the log ratios to an offset."""
    years = population.weights.any(axis=0)
    deaths = (population.weights * population.deaths)[:, years]
    expected = (population.weights * population.exposure * np.exp(offset))[:, years]
    ratios, precision = np.log((deaths + 0.5) / (expected + 0.5)), np.sqrt(deaths.sum(axis=1) + 1)
    a = ratios.mean(axis=1)
    left, sizes, right = np.linalg.svd((ratios - a[:, None]) * precision[:, None], False)
    return {"a": a, "b": left[:, 0] / precision, "k": sizes[0] * (right[0] - right[0].mean())}


def _check_enough_data(model: TrendModel, population: Population) -> None:
    predictor, name = model.predictor, model.method
    full = np.count_nonzero((population.year_weights == 1) & population.weights.any(axis=0))
    if full < FEWEST_YEARS:
        raise FitError(
            f"a trend needs {FEWEST_YEARS} calendar years or more at full weight, and has {full}. "
            "Widen `fit_years`, lower `clip_cohorts`, or use a longer source."
        )
    has_cohorts = bool(predictor.list_names("cohort"))
    fewest_ages = len(predictor.list_names("year")) + 3 * has_cohorts
    if len(population.ages) < fewest_ages:
        raise FitError(
            f"{name} needs {fewest_ages} ages or more, and has {len(population.ages)}. "
            "Widen `fit_ages`."
        )
    if np.isinf(population.age_ends[-1]) and (has_cohorts or predictor.logit):
        raise FitError(
            f"{name} cannot place the open band from age {population.age_starts[-1]:g}. "
            'Leave it out with `fit_ages`, such as "55-89".'
        )
    if not has_cohorts:
        return
    if not population.has_single_ages or np.any(np.diff(population.ages) != 1):
        raise FitError(
            f"{name} follows cohorts, so it needs single ages with none missing. For bands of "
            "ages, use lee_carter, cbd or li_lee."
        )
    cohorts = len(population.ages) + np.ptp(population.years) - 2 * population.clip_cohorts
    if cohorts < _FEWEST_COHORTS:
        raise FitError(
            f"{name} needs {_FEWEST_COHORTS} cohorts or more, and has {max(cohorts, 0):g}. Widen "
            "`fit_ages` or `fit_years`, or lower `clip_cohorts`."
        )
