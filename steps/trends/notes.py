"""What a trend assumes, and what is doubtful in its data, its fit or its forecast."""

from collections.abc import Iterator

import numpy as np

from ...transforms.rates.domain import describe_ages
from ...transforms.segments import Segment
from ...transforms.trends.estimation import TrendFit
from ...transforms.trends.forecasts import SeriesForecast
from ...transforms.trends.population import describe_years
from ...transforms.trends.shocks import find_shocks
from ...transforms.trends.time_series import Reversion
from ...transforms.trends.trend import Trend
from ...warehouse.rows import Rows

Notes = Iterator[tuple[str, str]]
"""The kind and the text of each."""
_LOOK_AHEAD = 20
_WORST_MISFIT = 0.10
_FASTEST_LIKELY_CHANGE = 0.06
_LARGEST_LIKELY_TURN = 0.015
_STEEPEST_COHORT_SLOPE = 0.01
_VAGUEST_FORECAST = 0.5


def note_trend(rows: Rows, segment: Segment, trend: Trend, members: list[TrendFit]) -> None:
    notes = [*_review_data(trend), *_review_forecast(trend)]
    for fit in members:
        notes += _review_model(fit, trend)
    for kind, text in notes:
        rows.note(segment, kind, text)


def _review_data(trend: Trend) -> Notes:
    population = trend.population
    if shocks := find_shocks(population):
        weights = ", ".join(f"{year:g} = 0" for year in shocks.departures)
        fix = f"If it will not last, discount it, as in year_weights = {{ {weights} }}."
        yield "caution:shock_year", f"{shocks.describe()} {fix}"
    if len(light := population.years[population.year_weights < 1]):
        yield "assumption", f"The fit gives less weight, or none, to {describe_years(light)}."
    if (absent := (population.exposure == 0) & (population.year_weights > 0)).any():
        ages = describe_ages(np.floor(population.ages[absent.any(axis=1)]))
        text = f"{absent.sum():,} cell(s) at {ages} have no exposure, and take the model's rates."
        yield "assumption", text


def _review_model(fit: TrendFit, trend: Trend) -> Notes:
    model, forecast, fitted = fit.model, fit.forecast, fit.forecast.fitted
    cells = np.count_nonzero(fitted.problem.cells)
    misfit = np.sqrt(max(fit.deviance - cells, 0) / fitted.problem.likelihood.events.sum())
    if misfit > _WORST_MISFIT and fitted.dispersion > 2:
        yield (
            "caution:trend_misfit",
            f"{model.name} misses the observed rates by about {misfit:.0%}, beyond chance. Narrow "
            "`fit_ages` or `fit_years`, or compare other models with `candidates`.",
        )
    if model.name == "apci":
        projects = trend.last_year > forecast.last_fitted_year
        yield "assumption", "apci has the form of the CMI's model. It is not the CMI's software."
        if "long_term_rate" not in model.model_fields_set and projects:
            yield (
                "caution:long_term_rate",
                f"The long-term rate is taken as {model.long_term_rate:.1%} a year. It is a "
                "judgement, which the data do not give: state yours as `long_term_rate`.",
            )
    if model.name == "renshaw_haberman":
        slope = np.polyfit(fitted.problem.labels["g"], fitted.values["g"], 1)[0]
        if abs(slope) > _STEEPEST_COHORT_SLOPE:
            yield (
                "caution:cohort_slope",
                f"The cohort term of {model.name} moves by {slope:+.1%} a year, which the data can "
                "hardly tell from the period's trend. Such fits forecast badly: compare one with "
                "cohort_slope = false.",
            )
    period = forecast.period if isinstance(forecast, SeriesForecast) else None
    if isinstance(period, Reversion) and not period.settles:
        yield (
            "caution:diverging_population",
            "This population's gap from the common trend shows no sign of settling, so the "
            "forecast holds it where it stands. If it will go on growing, use lee_carter.",
        )


def _review_forecast(trend: Trend) -> Notes:
    ages, last = trend.population.ages, trend.last_fitted_year
    if (ahead := min(trend.last_year - last, _LOOK_AHEAD)) < 1:
        return
    later = np.full(ages.shape, last + ahead)
    fall = -trend.log_factor(ages, later, last) / ahead
    mean = np.average(fall, weights=trend.population.deaths.sum(axis=1))
    yield (
        "assumption",
        f"From {last:g} to {last + ahead:g}, m {'falls' if mean >= 0 else 'rises'} by "
        f"{abs(np.expm1(-mean)):.2%} a year, on average over the ages at death.",
    )
    fix = "Narrow `fit_ages`, raise `clip_cohorts`, or compare simpler models by a backtest."
    population, weighted = trend.population, trend.population.weights.any(axis=0)
    since = population.years[weighted][0]
    past = -trend.log_factor(ages, np.full(ages.shape, last), since) / (last - since)
    past = np.average(past, weights=population.deaths.sum(axis=1))
    extrapolates = any(isinstance(forecast, SeriesForecast) for forecast in trend.forecasts)
    if ahead >= 10 and extrapolates and abs(mean - past) > _LARGEST_LIKELY_TURN:
        yield (
            "caution:trend_turns",
            f"The forecast parts from the past: m changes by {np.expm1(-mean):+.2%} a year, "
            f"against {np.expm1(-past):+.2%} since {since:g}. A cohort term can do that when it is "
            "carried on. Compare a model that has none, or use apci with a long-term rate.",
        )
    elif ahead >= 5 and (wild := np.abs(fall) > _FASTEST_LIKELY_CHANGE).any():
        yield (
            "caution:trend_implausible",
            f"At {describe_ages(np.floor(ages[wild]))}, the forecast moves m by over "
            f"{_FASTEST_LIKELY_CHANGE:.0%} a year up to {last + ahead:g}. {fix}",
        )
    elif (vague := trend.log_factor_se(ages, later, last) > _VAGUEST_FORECAST).any():
        yield (
            "caution:trend_vague",
            f"At {describe_ages(np.floor(ages[vague]))}, the data say little of the trend: by "
            f"{last + ahead:g}, m has a standard error of over {_VAGUEST_FORECAST:.0%}. {fix}",
        )
