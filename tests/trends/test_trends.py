"""The `[trends]` block: weights, shocks, choice, projected rates, stresses and bad input."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from statsmodels.api import families
from trend_cases import SOURCE, TREND, as_file, by_cell, simulate, steady, topics, wander

from gradua.errors import InputError
from support import build_here, command

STEADY, WANDERING = simulate(), simulate(wander(1))
SHOCKED = simulate(lambda x, t: steady(x, t) * np.where(t == 2019, 1.15, 1))
PENSION = """
[rates.base]
mu = "exp(-5 + 0.095 * (age - 60))"
ages = "55-100"
[rates.projected]
q = "base"
improvement = { trend = "land", base_year = 2019 }
years = "2019-2070"
[contracts.c]
kind = "life_annuity"
rate = "projected"
ages = 65
year = 2020
term = 25
interest = 0.02
"""


def test_terms_and_their_errors_are_those_of_a_glm(run_study):
    result = run_study(SOURCE + TREND + 'method = "cbd"', as_file(WANDERING))
    cells = WANDERING.assign(u=WANDERING.age - 72, alive=WANDERING.exposure - WANDERING.deaths / 2)
    glm = smf.glm("deaths + alive ~ 0 + C(year) + C(year):u", cells, family=families.Binomial())
    glm = glm.fit()
    terms = result["parameters"].dropna(subset="se")
    np.testing.assert_allclose(terms.estimate, glm.params, rtol=1e-7)
    np.testing.assert_allclose(terms.se, glm.bse * max(glm.deviance / glm.df_resid, 1) ** 0.5, 1e-4)


def test_limits_widen_with_the_walk_and_the_error_in_its_drift(run_study):
    result = run_study(SOURCE + TREND, as_file(simulate(wander(1), lives=1e9)))
    rates, terms = by_cell(result), result["parameters"].set_index("parameter").estimate
    by_hand = terms["b[70]"] * terms["k.volatility"] * np.sqrt(30 + 30**2 / 24)
    assert np.log(rates.upper / rates.m)[70, 2049] == pytest.approx(1.96 * by_hand, rel=1e-3)
    assert rates.improvement[70, 2030] == pytest.approx(1 - rates.q[70, 2030] / rates.q[70, 2029])
    assert rates.origin[70][[2019, 2020]].tolist() == ["fitted", "projected"]


def test_a_shock_is_named_and_a_weight_takes_it_out(run_study):
    def forecast(keys):
        result = run_study(SOURCE + TREND + keys, as_file(SHOCKED))
        return by_cell(result).m[75, 2050], result

    distorted, result = forecast("")
    assert "above the trend in 2019" in result["notes"].query("topic == 'shock_year'").text.item()
    mended, result = forecast("year_weights = { 2019 = 0 }")
    assert not topics(result)
    assert mended == pytest.approx(steady(75, 2050), rel=0.05)
    assert mended == pytest.approx(forecast('fit_years = "1995-2018"')[0])
    halfway = forecast("year_weights = { 2019 = 0.5 }")[0]
    assert halfway == pytest.approx(np.sqrt(mended * distorted), rel=0.01)


@pytest.mark.parametrize(
    "shocks", [{2019: 1.15}, {1995: 1.2}, {2005: 0.8}, {2017: 1.15, 2018: 1.1}]
)
def test_the_short_form_names_a_shock_too(run_study, shocks):
    cells = simulate(lambda x, t: steady(x, t) * pd.Series(t).map(shocks).fillna(1).to_numpy())
    rate = '[rates.r]\nsource = "d"\nmethod = "gompertz"\nimprovement = "lee_carter"\nyears = 2030'
    text = run_study(SOURCE + rate, as_file(cells))["notes"].query("topic == 'shock_year'").text
    named = {year for year in range(1995, 2020) if f"trend in {year}" in text.item()}
    assert named == shocks.keys()


@pytest.mark.parametrize("method", ["apc", "apci"])
def test_a_year_without_weight_is_bridged_whether_or_not_its_data_are_there(run_study, method):
    keys = f'method = "{method}"\nyear_weights = {{ 2005 = 0 }}\nyears = "2000-2030"'
    spoilt = STEADY.assign(deaths=STEADY.deaths * np.where(STEADY.year == 2005, 3, 1))
    bridged = by_cell(run_study(SOURCE + TREND + keys, as_file(spoilt))).m
    absent = by_cell(run_study(SOURCE + TREND + keys, as_file(STEADY.query("year != 2005")))).m
    np.testing.assert_allclose(bridged, absent, rtol=1e-4)
    assert bridged[70, 2005] == pytest.approx(steady(70, 2005), rel=0.01)


def test_a_backtest_scores_the_forecast_of_a_fit_without_the_last_years(run_study):
    keys = 'candidates = ["lee_carter", "cbd", "apc"]\nselect = "backtest"\nbacktest_years = 6'
    result = run_study(SOURCE + TREND + keys, as_file(WANDERING))
    scores = result["trend_backtests"]
    assert result["fits"].chosen.tolist() == (scores.error == scores.error.min()).tolist()
    early = run_study(SOURCE + TREND + 'method = "apc"\nfit_years = "1995-2013"')
    held = WANDERING.query("year > 2013").join(by_cell(early).m, on=["age", "year"])
    expected = held.exposure * held.m
    deviance = 2 * (held.deaths * np.log(held.deaths / expected) - held.deaths + expected).sum()
    assert scores.error[2] == pytest.approx(np.sqrt(deviance / held.deaths.sum()))
    assert scores.bias[2] == pytest.approx(expected.sum() / held.deaths.sum() - 1)


def test_an_average_weighs_its_models_by_their_backtests(run_study):
    keys = 'candidates = ["lee_carter", "cbd"]\nselect = "average"'
    result = run_study(SOURCE + TREND + keys, as_file(WANDERING))
    precision = result["trend_backtests"].error ** -2
    alone = [by_cell(run_study(f'{SOURCE}{TREND}method = "{m}"')).m for m in ("lee_carter", "cbd")]
    np.testing.assert_allclose(np.log(by_cell(result).m), np.average(np.log(alone), 0, precision))


def test_cohort_expectancy_is_that_of_the_published_rates(run_study):
    result = run_study(SOURCE + TREND, as_file(simulate(ages=range(60, 80))))
    m = np.array([by_cell(result).m[65 + step, 2020 + step] for step in range(15)])
    lived = np.exp(-np.r_[0, m.cumsum()[:-1]]) @ (-np.expm1(-m) / m)
    row = result["trend_expectancies"].query("year == 2020 and basis == 'cohort'").iloc[0]
    assert (row.to_age, row.e) == (80, pytest.approx(lived))
    assert row.lower < row.lower_quartile < row.e < row.upper_quartile < row.upper


def test_a_rate_follows_its_trend_and_a_pension_takes_its_stresses(run_study):
    study = f'{SOURCE}{TREND}method = "apci"\nlong_term_rate = 0.01\n{PENSION}'
    stresses = "draws = 400\nscenarios.p = { percentile = 97.5 }\nscenarios.far.percentile = 99\n"
    stresses += "scenarios.faster.long_term_rate_shift.land = 0.01"
    result = run_study(study + stresses, as_file(WANDERING))
    mu, m = by_cell(result, "rates", "projected").mu, by_cell(result).m
    assert mu[70, 2040] / mu[70, 2019] == pytest.approx(m[70, 2040] / m[70, 2019])
    assert mu[55, 2040] / mu[55, 2019] == pytest.approx(m[60, 2040] / m[60, 2019])

    def pension(result):
        return result["valuations"].query("item == 'benefits'").set_index("scenario")

    values = pension(result)
    assert values.value["p"] == pytest.approx(values.upper["base"], rel=2e-3)
    reserves = result["reserves"].query("t == 0 and state == 'alive'").set_index("scenario").reserve
    assert reserves["far"] == pytest.approx(values.value["far"])
    restated = pension(run_study(study.replace("rate = 0.01", "rate = 0.02") + "draws = 0"))
    assert values.value["faster"] == pytest.approx(restated.value["base"], rel=1e-12)
    table = pension(run_study(study.replace("2019 }", "2019, percentile = 99 }"))).value["base"]
    assert values.value["p"] < values.value["far"] < table < 1.03 * values.value["far"]


def test_a_version_is_valued_and_drawn_without_refitting(tmp_path, monkeypatch):
    sexes = pd.concat([WANDERING.assign(sex="f"), simulate(wander(1), seed=5).assign(sex="m")])
    sexes.to_csv(tmp_path / "d.csv", index=False)
    keys = 'candidates = ["li_lee", "m7", "apci"]\nselect = "average"\nyears = "2015-2030"\n'
    study = SOURCE + 'by = ["sex"]\n' + TREND + keys + PENSION
    (tmp_path / "s.toml").write_text(study.replace("2019 }", "2019, percentile = 90 }"))
    build_here(tmp_path / "s.toml", tmp_path / "gradua.duckdb")
    monkeypatch.delattr("gradua.transforms.trends.estimation.maximise_likelihood")

    def run(*arguments):
        done = command(*arguments, folder=tmp_path)
        assert done.status == 0, done.err
        return done.out

    query = "select round(value, 6) from valuations where item = 'benefits' and segment = 'sex=m'"
    quoted = run("value", "s.c", "--age", 65, "--segment", "sex=m").split()[-1]
    assert float(quoted) == pytest.approx(float(run("sql", query).split()[-1]), rel=1e-5)
    run("report", "s", "--segment", "sex=m", "-o", "s.html")
    assert "Improvement and residuals" in (tmp_path / "s.html").read_text("utf-8")


def test_a_model_that_cannot_follow_the_data_is_doubted(run_study):
    bathtub = simulate(lambda x, t: steady(x, t) + 0.05 * np.exp(-x / 2), ages=range(0, 80))
    assert "trend_misfit" in topics(run_study(SOURCE + TREND + 'method = "cbd"', as_file(bathtub)))


CORNER = STEADY.assign(deaths=STEADY.deaths.where(STEADY.year - STEADY.age < 1959, 0))
OPEN = STEADY.assign(age=STEADY.age.astype(str).replace("84", "84+"))


@pytest.mark.parametrize(
    ("keys", "cells", "message"),
    [
        ("", STEADY.query("year != 2003"), "missing for year 2003"),
        ('fit_years = "1990-2019"', STEADY, "missing for years 1990-1994"),
        ('fit_years = "2016-2019"', STEADY, "needs 5 calendar years"),
        ("", STEADY.query("year == 2000").drop(columns="year"), "by age and year"),
        ('method = "apc"', CORNER, "no deaths for cohort 1959. Raise `clip_cohorts`"),
        ('method = "apc"\nclip_cohorts = 30', STEADY, "lower `clip_cohorts`"),
        ('method = "m7"\nfit_ages = "60-62"', STEADY, "needs 6 ages"),
        ('method = "plat"', STEADY.query("age != 70"), "single ages with none missing"),
        ('method = "cbd"', OPEN, "open band from age 84"),
        ('method = "li_lee"', STEADY, "only one"),
        ('method = "li_lee"\nacross = "sex"', STEADY, "not split by 'sex'"),
        ('method = "leecarter"', STEADY, "Did you mean 'lee_carter'"),
        ("year_weights = { 2200 = 0 }", STEADY, "has no year 2200"),
        ("year_weights = { 2019 = 2 }", STEADY, "year_weights"),
        ('years = "1990-2030"', STEADY, "first that is fitted, 1995"),
        ("long_term_rate = 0.01", STEADY, "is a key of apci"),
        ('method = "apci"\nlong_term_rate = 1.5', STEADY, "Write 1.5% as 0.015"),
        ('candidates = ["cbd"]\nselect = "backtest"\nbacktest_years = 23', STEADY, "no backtest"),
        (PENSION.replace(", base_year = 2019", ""), STEADY, "with `base_year`"),
        (PENSION + "scenarios.s.long_term_rate_shift.land = 0.01", STEADY, "has a long-term rate"),
        (PENSION + "scenarios.s.percentile = 0.995", STEADY, "Write 99.5"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_bad_input_says_what_to_do(run_study, keys, cells, message):
    with pytest.raises(InputError, match=message):
        run_study(SOURCE + TREND + keys, as_file(cells))
