"""The step for `[trends.NAME]`: fit each segment's candidates, choose, forecast and publish."""

import json

import numpy as np

from ...errors import InputError, WarehouseError
from ...transforms.arrays import Array
from ...transforms.rates.improvement import MOST_YEARS_AHEAD
from ...transforms.segments import Segment
from ...transforms.trends.estimation import TrendFit, fit_model
from ...transforms.trends.models import TrendModel
from ...transforms.trends.population import Population
from ...transforms.trends.selection import choose_trend
from ...transforms.trends.trend import Trend
from ...warehouse.rows import Rows
from ..job import Job, Outcome
from .notes import note_trend
from .populations import Populations
from .rows import add_candidates, add_cells, add_expectancies, add_rates
from .settings import TrendEntry

_USUAL_YEARS_AHEAD = 50
_PART = "trend"
Members = list[tuple[float, TrendFit]]
"""The fits that make up a trend, each with its weight."""


def run(job: Job[TrendEntry]) -> Outcome:
    entry, populations = job.entry, Populations(job)

    def build_segment(segment: Segment, rows: Rows) -> Trend:
        population = populations.get(segment)
        years = _list_published_years(entry, population)
        if job.values_only:
            members = _restore_members(job, segment, population)
        else:
            members = _choose_members(entry, population, segment, rows)
        trend = Trend(
            forecasts=tuple(fit.forecast for _, fit in members),
            weights=tuple(weight for weight, _ in members),
            last_year=max(years[-1], population.years[-1]),
            name=job.name,
            seed=job.name_draws(segment),
            group_seed=job.name_draws(populations.name_group(segment)),
        )
        if not job.values_only:
            add_rates(rows, segment, trend, years)
            add_cells(rows, segment, trend)
            add_expectancies(rows, segment, trend, years, entry.expectancy_age)
            note_trend(rows, segment, trend, [fit for _, fit in members])
        return trend

    return job.each_segment(build_segment)


def _list_published_years(entry: TrendEntry, population: Population) -> Array:
    first, last = population.years[[0, -1]]
    years = np.array(entry.years or np.arange(first, last + _USUAL_YEARS_AHEAD + 1))
    if years[0] < first or years[-1] > last + MOST_YEARS_AHEAD or np.any(years % 1):
        raise InputError(
            f"years: a trend has whole years from the first that is fitted, {first:g}, to "
            f"{MOST_YEARS_AHEAD} after the last. Keep within those."
        )
    return years


def _choose_members(
    entry: TrendEntry, population: Population, segment: Segment, rows: Rows
) -> Members:
    choice = choose_trend(entry.models, population, entry.select, entry.backtest_years)
    add_candidates(rows, segment, choice)
    members = [
        (choice.weights[number], candidate.fit)
        for number, candidate in enumerate(choice.comparison.candidates)
        if number in choice.weights and candidate.fit is not None
    ]
    stored = [
        {
            "weight": weight,
            "settings": fit.model.dump_settings(),
            "terms": {name: values.tolist() for name, values in fit.values.items()},
        }
        for weight, fit in members
    ]
    rows.add(
        "curves", segment, part=_PART, definition=json.dumps({"kind": _PART, "models": stored})
    )
    return members


def _restore_members(job: Job[TrendEntry], segment: Segment, population: Population) -> Members:
    assert job.replay is not None
    curves = job.replay.curves
    found = curves.loc[curves["segment"] == segment.label, "definition"]
    if found.empty:
        raise WarehouseError(f"the version holds no trend for '{job.name}'. Build again.")
    members = []
    for stored in json.loads(found.iloc[0])["models"]:
        model = TrendModel.model_validate(stored["settings"])
        terms = {name: np.array(values) for name, values in stored["terms"].items()}
        members.append((stored["weight"], fit_model(model, population, terms)))
    return members
