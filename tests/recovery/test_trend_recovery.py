"""Trends recover the futures of simulated nations, and stay quiet about sound ones."""

import numpy as np
import pandas as pd
from trend_cases import SOURCE, TREND, as_file, simulate, steady, topics, wander

NATIONS = 60


def test_limits_cover_the_future_of_nations_that_wander(run_study):
    truths, ages = [wander(seed) for seed in range(NATIONS)], range(70, 78)
    cells = pd.concat(
        simulate(truth, ages, range(1970, 2020), seed=n).assign(nation=n)
        for n, truth in enumerate(truths)
    )
    study = SOURCE + 'by = ["nation"]\n' + TREND + "years = 2040\nexpectancy_age = 77"
    result = run_study(study, as_file(cells))
    rates = result["trends"].query("age == 74")
    true = [truths[int(label.partition("=")[2])](74, 2040) for label in rates.segment]
    errors = 1.96 * np.log(true / rates.m) / np.log(rates.upper / rates.m)
    # Sixty standard normals have a mean within 0.26, and a spread within 0.18 of 1, 19 times in 20.
    assert abs(errors.mean()) < 0.26
    assert abs(errors.std() - 1) < 0.18
    assert result["notes"].query("kind == 'caution'").segment.nunique() <= NATIONS / 20


def test_a_favoured_cohort_is_found_and_followed(run_study):
    def truth(age, year):
        return steady(age, year) * np.exp(-0.1 * np.exp(-(((year - age - 1938) / 3) ** 2)))

    keys = 'candidates = ["lee_carter", "apc"]\nclip_cohorts = 3'
    result = run_study(SOURCE + TREND + keys, as_file(simulate(truth)))
    assert result["fits"].query("chosen").method.item() == "apc"
    assert not topics(result)
    cohort = result["trends"].query("year - age == 1938 and origin == 'projected'")
    np.testing.assert_allclose(cohort.m, truth(cohort.age, cohort.year), rtol=0.015)


def test_bands_of_ages_give_the_same_trend(run_study):
    cells = simulate(ages=range(60, 90))
    band = (cells.age // 5 * 5).map(lambda age: f"{age}-{age + 4}" if age < 85 else "85+")
    banded = cells.assign(age=band).groupby(["age", "year"], as_index=False).sum()
    rates = run_study(SOURCE + TREND, as_file(banded))["trends"].query("year == 2030")
    true = steady(np.arange(60, 90), 2030).reshape(-1, 5).mean(axis=1)
    np.testing.assert_allclose(rates.m, true, rtol=0.02)
