"""Given scales, Lee-Carter, and period and cohort tables."""

import numpy as np
import pytest
from rate_cases import GOMPERTZ, RATE, SOURCE, counts, law, rows
from scipy.optimize import minimize

from gradua.errors import InputError
from gradua.transforms.rates.domain import Points
from gradua.transforms.trends.lee_carter import LeeCarter
from gradua.transforms.trends.population import Population
from gradua.transforms.variation import Variation

BASE = "[rates.a]\nq = { 60 = 0.1, 61 = 0.2, 62 = 1 }\n"
SCALE = {"s.csv": "age,year,mi\n60,2021,0.1\n61,2021,-0.1\n60,2022,0.2\n61,2022,0.05\n"}
STEPS = np.array([0, -1, -3, -3.5, -5, -7, -7.5, -9])
TREND = counts(
    lambda d: law(d.age + 0.5) * np.exp((0.03 - 0.0005 * (d.age - 60)) * STEPS[d.year - 2010]),
    year=range(2010, 2018),
)
LEE_CARTER = 'improvement.method = "lee_carter"\nyears = "2010-2040"\n'


def test_a_flat_scale_acts_on_q_in_both_directions_and_leaves_the_table_closed(rates_of):
    study = BASE + 'improvement = { scale = 0.02, base_year = 2020 }\nyears = "2018-2030"'
    rate = rates_of(study)["a"][""]
    years = np.arange(2018, 2031)
    np.testing.assert_allclose(rate.q(Points.of(61, year=years)), 0.2 * 0.98 ** (years - 2020))
    assert rate.q(Points.of(62, year=2030)) == 1
    halves = rate.hazard(Points.of([61, 61.5], year=[2025, 2025.5]), 0.5)
    assert -np.expm1(-halves.sum()) == pytest.approx(0.2 * 0.98**5)


def test_a_scale_by_age_and_year_and_its_cohort_table(run_study):
    result = run_study(
        'sources.scale = { path = "s.csv", kind = "table" }\n'
        + BASE
        + """improvement = { source = "scale", scale = "mi", base_year = 2020 }
        years = "2020-2024"
        [rates.born_1961]
        q = "a(year = 1961 + age)"
        life_table = true
        """,
        SCALE,
    )
    q = rows(result, index=["age", "year"]).q
    assert q[60].tolist() == pytest.approx([0.1, 0.09, 0.072, 0.0576, 0.04608])
    assert "2022" in result["notes"].text.item()
    cohort = rows(result, "born_1961", "life_tables")
    assert cohort.q.to_dict() == pytest.approx({60: 0.09, 61: 0.2 * 1.1 * 0.95, 62: 1})


def test_a_fitted_surface_is_projected_from_its_last_year(run_study):
    entry = 'over = ["age", "year"]\nimprovement = 0.01\nyears = "2010-2020"'
    rates = rows(run_study(SOURCE + RATE + entry, TREND), index=["age", "year"]).loc[70]
    assert rates.q[2020] == pytest.approx(rates.q[2017] * 0.99**3)
    assert rates.origin[[2017, 2018]].tolist() == ["fitted", "extrapolated"]
    assert rates.se.gt(0).all()


def test_lee_carter_recovers_the_trend_and_projects_its_drift(rates_of):
    rate = rates_of(SOURCE + GOMPERTZ + LEE_CARTER, TREND)["a"][""]
    mu = rate.mu(Points.of(70.5, year=[2010, 2013, 2017, 2031]))
    assert np.log(mu / mu[0]) == pytest.approx(0.025 * np.array([0, -3.5, -9, -27]), abs=1e-8)
    assert mu[0] == pytest.approx(law(70.5), rel=1e-3)


@pytest.mark.parametrize(
    "entry",
    [
        'method = "glm"\nover = ["age", "year"]\nfit_years = "2010-2015"\n'
        'improvement = "lee_carter"',
        'method = "gompertz"\n'
        'improvement = { method = "lee_carter", fit_years = "2010-2015", base_year = 2015 }',
    ],
)
def test_years_left_out_of_the_fit_do_not_set_the_trend(run_study, entry):
    result = run_study(f'{SOURCE}{RATE}{entry}\nyears = "2015-2030"', TREND)
    rates = rows(result, index=["age", "year"]).loc[60]
    assert rates.mu[2030] / rates.mu[2020] == pytest.approx(np.exp(-0.03 * 7 / 5 * 10))
    assert rates.origin[[2015, 2016]].tolist() == ["fitted", "extrapolated"]


def test_lee_carter_names_the_ages_whose_trend_is_hardly_known(run_study):
    """The error of a slope in time is 1 / sqrt(events * the variance of the years)."""
    files = counts(lambda d: law(d.age + 0.5) * 0.999 ** (d.year - 2014), year=range(2010, 2019))
    notes = run_study(SOURCE + GOMPERTZ + LEE_CARTER, files)["notes"]
    ages = np.arange(60, 90)
    last = ages[1 / np.sqrt(1e4 * law(ages + 0.5) * 60) > 0.005].max()
    assert f"At ages 60-{last} the yearly" in notes.text[notes.kind == "caution"].item()


def test_a_scale_that_ends_early_can_be_filled_out(run_study):
    entry = 'improvement = { source = "s", scale = "where(age <= 60, mi, 0)", base_year = 2020 }'
    study = f'sources.s = {{ path = "s.csv", kind = "table" }}\n{BASE}{entry}\nyears = 2021'
    assert rows(run_study(study, {"s.csv": "age,mi\n60,0.5"})).q.tolist() == pytest.approx(
        [0.05, 0.2, 1]
    )


def test_lee_carter_draws_spread_as_its_errors_say(rates_of):
    rate = rates_of(SOURCE + GOMPERTZ + LEE_CARTER, TREND)["a"][""]
    at = Points.of(70.5, year=[2015, 2020, 2040])
    spread = np.log(rate.under(Variation(np.arange(4000))).mu(at)).std(axis=0)
    np.testing.assert_allclose(spread, rate.raw_se(at) / rate.mu(at), rtol=0.05)
    by_hand = 0.025 * np.diff(STEPS).std(ddof=1) * np.sqrt(23 + 23**2 / 7)
    assert spread[-1] == pytest.approx(by_hand, rel=0.05)


def test_a_given_table_takes_its_improvement_from_other_data(run_study):
    entry = 'improvement = { method = "lee_carter", source = "data", base_year = 2017 }\n'
    result = run_study(SOURCE + BASE + entry + 'years = "2017-2030"', TREND)
    rates = rows(result, index=["age", "year"])
    assert rates.q[60, 2017] == pytest.approx(0.1)
    assert rates.mu[60, 2024] / rates.mu[60, 2017] == pytest.approx(np.exp(-0.03 * 9))


def test_lee_carter_reaches_the_maximum_that_a_general_optimiser_finds():
    exposure = np.full((3, 6), 1e4)
    trend = np.outer([1, 2, 3], np.linspace(0.1, -0.1, 6))
    events = np.random.default_rng(0).poisson(exposure * 0.05 * np.exp(trend))

    def log_mu(x):
        return x[:3, None] + np.outer(x[3:6], x[6:])

    def misfit(x):
        return np.sum(exposure * np.exp(log_mu(x)) - events * log_mu(x)) / 1e4

    best = minimize(misfit, np.r_[[-3] * 3, 1, 2, 3, np.linspace(0.1, -0.1, 6)], tol=1e-9).x
    ages, years = np.arange(3.0), np.arange(6.0)
    counted = {"deaths": events, "exposure": exposure, "year_weights": np.ones(6)}
    model = LeeCarter.fit(Population(age_starts=ages, age_ends=ages + 1, years=years, **counted))
    np.testing.assert_allclose(log_mu(np.r_[model.a, model.b, model.k]), log_mu(best), atol=1e-4)
    assert (model.b.sum(), model.k.sum()) == pytest.approx((1, 0))


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ("improvement = { scale = 0.01, base_year = 2020 }", "needs the `years`"),
        ("improvement.scale = 0.01\nyears = 2020", "base_year"),
        ("improvement = { scale = 1.5, base_year = 2020 }\nyears = 2021", "Write 1.5% as 0.015"),
        ("improvement = { scale = { 60 = 0.1 }, base_year = 2020 }\nyears = 2021", "at age 61"),
        ("improvement = { scale = -0.9, base_year = 2020 }\nyears = 2030", "above 1"),
        ('improvement.method = "lee_carter"\nyears = 2021', "needs a `source`"),
        ('improvement = { method = "lee_carter", fit_years = [2000, 2019] }', '"2000-2019"'),
        ("extension.fit_ages = [80, 95]", 'write "80-95"'),
        ('improvement = "Lee-Carter"\nyears = 2021', "Did you mean 'lee_carter'"),
        ("improvement.base_year = 2020\nyears = 2021", "either a `scale`"),
    ],
)
def test_bad_improvements_say_what_to_do(run_study, entry, message):
    with pytest.raises(InputError, match=message):
        run_study(BASE + entry)
