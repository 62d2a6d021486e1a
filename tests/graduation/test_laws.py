import numpy as np
import pytest
from graduating import (
    deaths,
    errors_of,
    exactly,
    gompertz,
    graduated,
    method,
    mu_at,
    nation,
    recoveries,
)
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError
from pytest import approx
from scipy.integrate import fixed_quad
from scipy.optimize import curve_fit

from gradua.errors import FitError
from gradua.transforms.formulas import Formula
from gradua.transforms.graduation.experience import Experience
from gradua.transforms.graduation.laws.derivatives import differentiate_formula
from gradua.transforms.graduation.laws.objectives import Objective
from gradua.transforms.rates.domain import Points


def q_at(graduation, ages):
    ages = np.asarray(ages, float)[:, None]
    return -np.expm1(-fixed_quad(lambda share: mu_at(graduation, ages + share), 0, 1)[0])


def lives(q, ages):
    return Experience.by_age(ages + 0.5, 1e6 * q, np.full(len(ages), 1e6), initial=True)


@pytest.mark.parametrize(
    ("name", "settings", "law", "parameters"),
    [
        ("makeham", {}, lambda x, a, b, c: a + np.exp(b + c * x), [2.2e-4, -12.8, 0.117]),
        ("gm", {"r": 2, "s": 0}, lambda x, a, b: a + b * x, [0.01, 0.002]),
        ("kannisto", {}, lambda x, a, b: 1 - 1 / (1 + a * np.exp(b * x)), [2e-5, 0.11]),
        (
            "perks",
            {},
            lambda x, a, b, c, d: (a + b * c**x) / (1 + d * c**x),
            [5e-4, 2e-5, 1.11, 3e-5],
        ),
        ("beard", {"form": "simple"}, lambda x, b, c, d: b / (c**-x + d), [2e-5, 1.11, 3e-5]),
        (
            "beard",
            {},
            lambda x, a, b, c, d, f: a + b * c**x / (f * c ** (-2 * x) + 1 + d * c**x),
            [5e-4, 2e-5, 1.11, 3e-5, 4000],
        ),
    ],
)
def test_a_law_recovers_its_own_parameters(name, settings, law, parameters):
    result = graduated(exactly(lambda x: law(x, *parameters), range(20, 105)), name, **settings)
    assert result.estimates.values == approx(parameters, rel=1e-6)
    assert mu_at(result, 63.2) == approx(law(63.2, *parameters))


def test_heligman_pollard_recovers_its_own_parameters():
    a, b, c, d, e, f, g, h = parameters = [0.0016, 0.00112, 0.1112, 0.00163, 16.7, 20, 5e-5, 1.107]
    x = np.arange(90.0)
    odds = a ** ((x + b) ** c) + d * np.exp(-e * np.log(np.maximum(x, 1e-9) / f) ** 2) + g * h**x
    result = graduated(lives(odds / (1 + odds), x), "heligman_pollard")
    assert result.estimates.values == approx(parameters, rel=1e-5)
    assert q_at(result, x) == approx(odds / (1 + odds), rel=1e-7)


def test_heligman_pollard_finds_the_better_of_two_maxima():
    """Starts near an accident hump all end at -4,313,733.4. Random starts found this one."""
    result = graduated(nation("female"), "heligman_pollard")
    assert result.objective == approx(-4_313_360.2, abs=0.1)
    assert "F = 110" in result.remark


def test_perks_falls_back_on_makeham_where_nothing_levels_off():
    perks, makeham = (graduated(nation("male"), name) for name in ("perks", "makeham"))
    assert perks.expected == approx(makeham.expected)
    assert "D = 0" in perks.remark


def test_published_errors_are_those_of_the_published_parameters():
    direct = graduated(
        deaths(), "law", mu="1 - 1 / (1 + a * exp(b * age))", start={"a": 1e-4, "b": 0.1}
    )
    assert graduated(deaths(), "kannisto").estimates.covariance == approx(
        direct.estimates.covariance
    )


@given(
    basis=st.sampled_from(["power", "chebyshev", "legendre"]),
    s=st.integers(1, 7),
    centre=st.floats(-10, 80),
    scale=st.floats(1, 60),
)
def test_the_basis_changes_the_parameters_and_not_the_curve(basis, s, centre, scale):
    experience, at = nation("male"), Points.of([0, 33.3, 85])
    result = graduated(experience, "gm", s=s, basis=basis, centre=centre, scale=scale)
    value = {"power": "polyval", "chebyshev": "chebval", "legendre": "legval"}[basis]
    module = getattr(np.polynomial, "polynomial" if basis == "power" else basis)
    by_numpy = np.exp(getattr(module, value)((at.age - centre) / scale, result.estimates.values))
    plain = graduated(experience, "gm", s=s).curve
    assert result.curve.mu(at) == approx(by_numpy) == plain.mu(at)
    assert result.curve.se(at) == approx(plain.se(at))


def test_mu_stays_the_intensity_on_initial_exposure():
    def mu(age):
        return np.exp(-12 + 0.16 * age - 0.0004 * age**2)

    ages = np.arange(50.0, 105)
    q = -np.expm1(-fixed_quad(lambda share: mu(ages[:, None] + share), 0, 1)[0])
    result = graduated(lives(q, ages), "gm", s=3)
    assert result.estimates.values == approx([-12, 0.16, -0.0004], rel=1e-7)
    assert result.settings.objective == "binomial"


def test_a_law_for_q_gives_a_smooth_intensity():
    ages = np.arange(50.0, 100)
    q = -np.expm1(-gompertz(ages) * np.expm1(0.095) / 0.095)
    result = graduated(lives(q, ages), "law", q="1 - exp(-a * b**age)", start={"a": 1e-4, "b": 1.1})
    at = np.array([50, 70.25, 100])
    assert mu_at(result, at) == approx(gompertz(at))
    assert q_at(result, ages) == approx(q)


@pytest.mark.parametrize(
    "start",
    [{"a": 0.001, "b": 0.001, "c": 1.05}, {"a": 1, "b": 1, "c": 1}, {"a": 0, "b": 0, "c": 1.3}],
)
def test_a_users_law_reaches_the_maximum_from_a_poor_start(start):
    experience = nation("male")
    result = graduated(experience, "law", mu="a + b * c**age", start=start)
    assert result.objective == approx(graduated(experience, "makeham").objective, abs=1e-5)


def test_a_search_over_powers_finds_the_true_ones():
    experience = exactly(
        lambda x: np.exp(-3 + 0.4 * x**0.5 - 0.1 * x**0.5 * np.log(x)), range(5, 80)
    )
    result = graduated(experience, "fractional_polynomial")
    assert result.settings.powers == (0.5, 0.5)
    assert result.estimates.values == approx([-3, 0.4, -0.1])
    assert result.effective_parameters == 5


def test_fractional_polynomials_have_a_value_at_zero():
    assert np.isfinite(mu_at(graduated(nation("male"), "fractional_polynomial"), 0))
    assert np.isfinite(mu_at(graduated(recoveries(), "fractional_polynomial"), 40, 0))


@pytest.mark.parametrize("initial", [False, True])
@pytest.mark.parametrize(
    "name", ["poisson", "binomial", "normal", "minimum_chi_square", "gamma", "least_squares"]
)
def test_each_objectives_slope_is_that_of_its_loss(name, initial):
    experience = Experience.by_age([60, 61, 62], [3, 0, 9], [50, 40, 30], initial=initial)
    objective = Objective.of(name, experience)
    expected = objective.events + 1.5
    steps = 1e-6 * np.eye(len(expected))
    by_difference = [
        (objective.compute_loss(expected + h) - objective.compute_loss(expected - h)) / 2e-6
        for h in steps
    ]
    assert objective.differentiate_loss(expected)[0] == approx(by_difference, rel=1e-6)


@given(a=st.floats(0.2, 3), b=st.floats(0.2, 3))
def test_slopes_of_every_function_match_differences(a, b):
    formula = Formula(
        "where(age > 1 and a, log(a * age) / b, -abs(a - 7)) + sqrt(b * age) + age**a + b**a"
        " + min(a, 9, age + 4) * max(b, 0.1) + floor(a / 9) + exp(+b)"
    )
    axes = {"age": np.array([0.0, 2.5])}

    def moved(by_a, by_b):
        return formula.evaluate(axes | {"a": a + by_a, "b": b + by_b})

    by_difference = np.array([moved(*h) - moved(*-h) for h in 1e-6 * np.eye(2)]).T / 2e-6
    assert differentiate_formula(formula, {"a": a, "b": b}, axes)[1] == approx(
        by_difference, abs=1e-6
    )


@pytest.mark.parametrize(
    ("name", "settings"), [("gompertz", {}), ("gm", {"r": 1, "s": 3}), ("lgm", {})]
)
def test_draws_scatter_as_the_standard_errors_say(name, settings):
    curve, at = graduated(deaths(), name, **settings).curve, Points.of([[60, 70, 90]])
    drawn = curve.drawn("seed", np.arange(4000)).mu(at)
    assert drawn.shape == (4000, 1, 3)
    assert drawn.std(axis=0) == approx(curve.se(at), rel=0.05)
    assert curve.drawn("seed", 7).mu(at) == approx(drawn[7])
    assert curve.drawn("seed", np.arange(200)).mu(Points.of(np.arange(17, 50))).min() >= 0


def test_least_squares_errors_match_simulation():
    generator, experience = (
        np.random.default_rng(3),
        exactly(gompertz, range(50, 95), exposure=2000),
    )
    ages, exposure = experience.parts.age, experience.exposure_years
    settings = {"mu": "exp(a + b * age)", "start": {"a": -10, "b": 0.095}}
    slopes = [
        curve_fit(lambda x, a, b: np.exp(a + b * x), ages, events / exposure, (-10, 0.095))[0][1]
        for events in generator.poisson(experience.events, (600, len(ages)))
    ]
    result = graduated(experience, "law", objective="least_squares", **settings)
    assert errors_of(result)[1] == approx(np.std(slopes), rel=0.08)


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        (
            "law",
            {"mu": "a * b * exp(c * age)", "start": {"a": 0.01, "b": 0.01, "c": 0.1}},
            "determine a, b in",
        ),
        ("law", {"mu": "a + b * (age > 200)", "start": {"a": 0.01, "b": 0.1}}, "determine b in"),
        ("law", {"mu": "a + b * age", "start": {"a": 0.01, "b": 0.001}}, "goes negative at age 17"),
        ("law", {"mu": "a * log(-age)", "start": {"a": 1}}, "no valid value.*Change `start`"),
        ("law", {"mu": "a * duration", "start": {"a": 1}}, "uses duration.*`over`"),
        ("heligman_pollard", {}, "determine A, B and C.*Use makeham"),
        ("fractional_polynomial", {"powers": [1], "degree": 2}, "nothing for `degree`"),
        ("fractional_polynomial", {"duration_powers": [1]}, "need duration"),
    ],
)
def test_a_law_that_cannot_be_fitted_says_why(name, settings, message):
    with pytest.raises(FitError, match=message):
        graduated(deaths(), name, **settings)


@pytest.mark.parametrize("name", ["gompertz", "makeham", "perks", "kannisto", "glm", "dynamic"])
def test_events_at_the_last_age_alone_determine_no_slope(name):
    experience = Experience.by_age(np.arange(60, 70), 3 * np.eye(10)[-1], np.full(10, 100))
    with pytest.raises(FitError, match=r"cannot determine .* Use gm with s = 1"):
        graduated(experience, name)
    assert mu_at(graduated(experience, "gm", s=1), 65) == approx(0.003)


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("gm", {"r": 1, "s": 1}, "the same constant"),
        ("gm", {"s": 0}, "no formula"),
        ("law", {"start": {"a": 1}}, "one of `mu` and `q`"),
        ("law", {"mu": "a * agee", "start": {"a": 1}}, "agee must be age"),
        ("law", {"mu": "a", "start": {"a": 1, "b": 1}}, "'b', which the formula lacks"),
        ("law", {"mu": "epx(a)", "start": {"a": 1}}, "Did you mean 'exp'"),
        ("law", {"mu": "a * age", "start": {"a": 1, "age": 1}}, "'age' cannot name"),
        ("law", {"mu": "a", "start": {"a": 1}, "upper": {"a": 0.5}}, "outside its limits"),
    ],
)
def test_unsound_settings_are_refused(name, settings, message):
    with pytest.raises(ValidationError, match=message):
        method(name, **settings)


def test_a_users_law_prefers_a_valid_maximum_to_a_pole_among_the_oldest_ages():
    start = {"a": 0.001, "b": 0.1, "c": 0.001}
    result = graduated(deaths(), "law", mu="a / (exp(-b * age) + c)", start=start)
    assert result.expected == approx(graduated(deaths(), "beard", form="simple").expected)


def test_a_users_law_may_floor_itself():
    start = {"a": 0.001, "b": 1e-4, "c": 1.1}
    result = graduated(deaths(), "law", mu="max(a + b * c**age, 0)", start=start)
    assert result.objective == approx(-3002.792, abs=0.002)


@pytest.mark.parametrize(("r", "s"), [(1, 2), (1, 3), (2, 2)])
def test_an_optimum_on_the_floors_corner_does_not_hang_on_rounding(r, s):
    """Another processor rounds differently, and `verify` must still agree to 1e-8."""
    data = deaths()
    fits = [
        graduated(data.with_exposure(data.exposure_years * factor), "gm", r=r, s=s).estimates
        for factor in (1, 1 + 3e-15, 1 - 1e-13)
    ]
    for other in fits[1:]:
        np.testing.assert_allclose(other.values, fits[0].values, rtol=1e-9)
        np.testing.assert_allclose(other.covariance, fits[0].covariance, rtol=1e-9)
