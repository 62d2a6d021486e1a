"""A trend's rows in the warehouse."""

import json

import numpy as np

from ...errors import InputError
from ...transforms.arrays import Array
from ...transforms.numerics.likelihood import Likelihood
from ...transforms.segments import Segment
from ...transforms.trends.expectancy import ExpectancyBasis
from ...transforms.trends.selection import TrendChoice
from ...transforms.trends.terms import convert_to_q
from ...transforms.trends.trend import Trend
from ...transforms.variation import Z_95, Variation
from ...warehouse.rows import Rows
from ..candidate_rows import note_choice, note_failures, write_candidate, write_estimates

_USUAL_EXPECTANCY_AGE = 65
_PATHS, _PATHS_AT_ONCE = 500, 100
_PERCENTILES = {"lower": 2.5, "lower_quartile": 25, "upper_quartile": 75, "upper": 97.5}
_WIDEST_LOG_BAND = 50


def add_candidates(rows: Rows, segment: Segment, choice: TrendChoice) -> None:
    comparison = choice.comparison
    for number, candidate in enumerate(comparison.candidates):
        settings = json.dumps(candidate.method.dump_settings())
        write_candidate(rows, segment, comparison, number, settings)
        if candidate.fit is not None:
            write_estimates(rows, segment, number, candidate.fit.list_estimates())
    for number, backtest in choice.backtests.items():
        weight = choice.weights.get(number, 0.0)
        rows.add("trend_backtests", segment, candidate=number, **vars(backtest), weight=weight)
    if len(choice.weights) == 1:
        note_choice(rows, segment, comparison)
        return
    shares = (f"{comparison.candidates[n].method.name} {w:.0%}" for n, w in choice.weights.items())
    rows.note(segment, "choice", f"The trend is an average of its candidates: {', '.join(shares)}.")
    note_failures(rows, segment, comparison)


def add_rates(rows: Rows, segment: Segment, trend: Trend, years: Array) -> None:
    population = trend.population
    age, year = np.tile(population.ages, len(years)), np.repeat(years, len(population.ages))
    m, m_before = np.exp(trend.log_m(age, year)), np.exp(trend.log_m(age, year - 1))
    q = convert_to_q(m, trend.logit)
    improvement = 1 - q / convert_to_q(m_before, trend.logit)
    spread = np.exp(np.minimum(Z_95 * trend.log_m_se(age, year), _WIDEST_LOG_BAND))
    rows.add(
        "trends",
        segment,
        age=np.tile(population.age_starts, len(years)),
        year=year,
        m=m,
        q=q,
        improvement=np.where(year > trend.first_year, improvement, np.nan),
        lower=m / spread,
        upper=m * spread,
        origin=np.where(year > trend.last_fitted_year, "projected", "fitted").astype(object),
    )


def add_cells(rows: Rows, segment: Segment, trend: Trend) -> None:
    population = trend.population
    cells = population.exposure > 0
    age, year = (axis[cells] for axis in population.mesh)
    deaths, exposure = population.deaths[cells], population.exposure[cells]
    expected = exposure * np.exp(trend.log_m(age, year))
    deviances = np.maximum(Likelihood(deaths, exposure).compute_deviances(expected), 0)
    rows.add(
        "trend_cells",
        segment,
        age=population.age_starts[np.nonzero(cells)[0]],
        year=year,
        events=deaths,
        exposure=exposure,
        expected=expected,
        weight=population.weights[cells],
        residual=np.sign(deaths - expected) * np.sqrt(deviances),
    )


def add_expectancies(
    rows: Rows, segment: Segment, trend: Trend, years: Array, stated_age: int | None
) -> None:
    first, last = trend.population.age_starts[[0, -1]]
    age = _USUAL_EXPECTANCY_AGE if stated_age is None else stated_age
    if not first <= age <= last:
        if stated_age is not None:
            raise InputError(
                f"expectancy_age: choose an age that is fitted, {first:g} to {last:g}."
            )
        age = max(np.ceil(first), 0)
    basis = ExpectancyBasis.of(trend, age, years)
    batches = np.arange(_PATHS).reshape(-1, _PATHS_AT_ONCE)
    drawn = [basis.compute_expectancies(Variation(batch)) for batch in batches]
    for name, central in basis.compute_expectancies(Variation()).items():
        paths = np.concatenate([batch[name] for batch in drawn])
        ends = np.percentile(paths, list(_PERCENTILES.values()), axis=0, method="median_unbiased")
        rows.add(
            "trend_expectancies",
            segment,
            age=float(age),
            year=years,
            basis=name,
            to_age=basis.to_age,
            e=central,
            **dict(zip(_PERCENTILES, ends, strict=True)),
        )
