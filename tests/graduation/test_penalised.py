"""Whittaker-Henderson and P-splines."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from graduating import deaths, gompertz, graduated, inceptions, method, mu_at, nation, recoveries
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from gradua.errors import FitError
from gradua.transforms.graduation.bands import build_experience
from gradua.transforms.graduation.experience import Experience
from gradua.transforms.graduation.penalised.margins import make_differences
from gradua.transforms.numerics.banded import Cholesky
from gradua.transforms.rates.domain import Points

R = json.loads((Path(__file__).parent / "recorded" / "penalised.json").read_text())
SMOOTHERS = ["whittaker", "p_spline"]


def whole_claims():
    return replace(inceptions(), events=np.floor(inceptions().events))


def whole_lives():
    claims = whole_claims()
    return Experience.by_age(
        claims.parts.age, claims.events, claims.exposure_years.round(), initial=True
    )


def recorded_surface():
    age, year, exposure, events = (
        np.array(R["grid"][k]) for k in ("age", "year", "exposure", "events")
    )
    return build_experience(
        {"age": (age + 50, age + 51), "year": (year, year + 1)}, events, exposure
    )


def log_se(graduation, at):
    return graduation.curve.se(at) / graduation.curve.mu(at)


@pytest.mark.parametrize(
    ("case", "data", "name", "settings"),
    [
        ("whittaker", whole_claims, "whittaker", {}),
        ("whittaker_order_3", whole_claims, "whittaker", {"order": 3}),
        ("whittaker_given", whole_claims, "whittaker", {"smoothing": 500}),
        ("p_spline", whole_claims, "p_spline", {"intervals": 10}),
        ("binomial", whole_lives, "whittaker", {}),
        ("whittaker_surface", recorded_surface, "whittaker", {}),
        ("p_spline_surface", recorded_surface, "p_spline", {"intervals": (5, 3)}),
    ],
)
def test_agrees_with_mgcv(case, data, name, settings):
    experience, theirs = data(), R[case]
    chosen = graduated(experience, name, **settings)
    smoothing = theirs["smoothing"]
    fixed = graduated(experience, name, **settings | {"smoothing": smoothing})

    assert chosen.estimates.values == pytest.approx(np.ravel(smoothing), rel=0.01)
    assert np.log(fixed.curve.mu(experience.parts)) == pytest.approx(theirs["log_mu"], abs=1e-7)
    assert log_se(fixed, experience.parts) == pytest.approx(theirs["se"], rel=1e-6)
    assert fixed.effective_parameters == pytest.approx(theirs["parameters"], rel=1e-6)


def test_classical_form_on_the_cmi_inceptions():
    result = graduated(inceptions(), "whittaker", objective="least_squares", smoothing=100)

    expected = [0.364346, 0.307823, 0.272822, 0.264189, 0.343051]
    assert mu_at(result, [23, 33, 43, 54, 64]) == pytest.approx(expected, abs=2e-6)
    assert result.expected.sum() == pytest.approx(11068)


def test_classical_errors_are_those_of_a_linear_smoother():
    data = inceptions(variance_factor=2.3)
    weights = np.diag(data.exposure_years / data.exposure_years.mean())
    second = np.diff(np.eye(42), 2, axis=0)
    smoother = np.linalg.solve(weights + 100 * second.T @ second, weights)
    variance = smoother**2 @ (2.3 * (smoother @ data.crude) / data.exposure_years)

    result = graduated(data, "whittaker", objective="least_squares", smoothing=100)

    assert result.curve.se(data.parts) == pytest.approx(np.sqrt(variance))
    assert result.effective_parameters == pytest.approx(np.trace(smoother))


@pytest.mark.parametrize("name", SMOOTHERS)
def test_straight_data_give_the_published_gompertz_fit(name):
    result = graduated(deaths(), name)

    assert np.log(mu_at(result, [70, 120])) == pytest.approx([-3.553013, 0.763573], abs=1e-4)
    assert result.objective == pytest.approx(-3003.23021, abs=1e-3)


@pytest.mark.parametrize("name", SMOOTHERS)
@pytest.mark.parametrize("data", [inceptions, lambda: nation("male"), lambda: recoveries(52)])
def test_resolved_settings_give_the_same_curve(name, data):
    experience = data()
    first = graduated(experience, name)

    again = graduated(experience, name, **json.loads(first.settings.model_dump_json()))

    assert again.curve.log_mu == pytest.approx(first.curve.log_mu, abs=1e-9)
    assert again.curve.se(experience.parts) == pytest.approx(
        first.curve.se(experience.parts), rel=1e-8
    )


def test_variance_factor_scales_errors_and_stiffens_the_choice():
    at = inceptions().parts
    plain, doubled = (
        graduated(inceptions(variance_factor=f), "whittaker", smoothing=500) for f in (1, 4)
    )
    chosen = [
        graduated(inceptions(variance_factor=f), "whittaker").settings.smoothing for f in (1, 4)
    ]

    assert doubled.curve.mu(at) == pytest.approx(plain.curve.mu(at))
    assert doubled.curve.se(at) == pytest.approx(2 * plain.curve.se(at))
    assert chosen[1] > 2 * chosen[0]


@pytest.mark.parametrize("name", SMOOTHERS)
def test_bands_by_year_recover_a_plane_exactly(name):
    starts, years = np.tile(np.arange(40.0, 90, 10), 4), np.repeat(np.arange(2000.0, 2004), 5)
    bounds = {"age": (starts, starts + 10), "year": (years, years + 1)}
    empty = build_experience(bounds, np.zeros(20), np.full(20, 1e4))
    truth = gompertz(empty.parts.age) * 0.98 ** (empty.parts.year - 2000)

    result = graduated(replace(empty, events=empty.expected(truth)), name, smoothing=10)

    assert result.curve.mu(empty.parts) == pytest.approx(truth, rel=1e-7)


@given(st.lists(st.integers(300, 900), min_size=4, max_size=30, unique=True))
def test_uneven_points_on_a_line_stay_on_it(tenths):
    ages = np.sort(tenths) / 10
    data = build_experience({"age": (ages, ages)}, 1e4 * gompertz(ages), np.full(len(ages), 1e4))

    result = graduated(data, "whittaker", smoothing=50)

    assert mu_at(result, ages) == pytest.approx(gompertz(ages), rel=1e-6)


def test_a_missing_age_is_an_age_without_exposure():
    data = inceptions()
    gone = np.isin(data.parts.age, [30, 31, 45])
    fewer = Experience.by_age(data.parts.age[~gone], data.events[~gone], data.exposure_years[~gone])

    emptied, dropped = (graduated(d, "whittaker").curve for d in (data.without(gone), fewer))

    assert dropped.mu(data.parts) == pytest.approx(emptied.mu(data.parts))


@pytest.mark.parametrize("name", [*SMOOTHERS, "auto"])
def test_draws_of_a_surface_have_its_standard_errors(name):
    at = Points.of([50, 53.2, 58.5, 62], year=[0, 3.7, 5.5, 8])
    result = graduated(recorded_surface(), name)

    drawn = result.curve.drawn("seed", np.arange(4000)).mu(at)

    assert np.log(drawn).std(axis=0) == pytest.approx(log_se(result, at), rel=0.05)
    assert result.curve.drawn("seed", 7).mu(at) == pytest.approx(drawn[7])


@pytest.mark.parametrize("name", [*SMOOTHERS, "auto"])
def test_infant_mortality_and_the_accident_hump_survive(name):
    data = nation("male")
    result = graduated(data, name)
    moments = (np.arange(1000) + 0.5) / 1000
    over_the_year = mu_at(result, np.arange(30)[:, None] + moments).mean(axis=1)

    assert over_the_year[0] == pytest.approx(data.crude[0], rel=0.002)
    assert over_the_year[[1, 10, 22]] == pytest.approx(data.crude[[1, 10, 22]], rel=0.08)


@pytest.mark.parametrize(
    ("data", "settings", "message"),
    [
        (deaths, {"objective": "least_squares", "smoothing": 1}, "negative at age 21"),
        (deaths, {"objective": "binomial"}, "exposure is central"),
        (deaths, {"smoothing": (1, 2)}, "over age alone"),
        (deaths, {"free_infant": True}, "needs cells for age 0"),
        (deaths, {"smoothing": 1e30}, "too large to compute with"),
        (lambda: Experience.by_age([1, 2], [5, 6], [90, 90]), {}, "need exposure at 3 ages"),
        (lambda: Experience.by_age([1, 2, 3], [0, 0, 6], [90] * 3), {}, "too few cells.*auto"),
    ],
)
def test_faults_say_what_to_do(data, settings, message):
    with pytest.raises(FitError, match=message):
        graduated(data(), "whittaker", **settings)


@pytest.mark.parametrize(
    "settings", [{"order": 0}, {"order": True}, {"smoothing": 0}, {"smoothing": "gcv"}]
)
def test_impossible_settings_are_refused(settings):
    with pytest.raises(ValidationError):
        method("whittaker", **settings)


@given(st.integers(1, 90), st.integers(1, 45))
def test_inverse_band_matches_the_dense_inverse(size, width):
    width = min(width, size)
    lower = np.triu(np.tril(np.random.default_rng(size).normal(size=(size, size))), 1 - width)
    matrix = lower @ lower.T + np.eye(size)

    def band(of):
        return np.column_stack([np.pad(np.diag(of, -d), (0, d)) for d in range(width)])

    assert Cholesky.factorise(band(matrix)).invert_within_band() == pytest.approx(
        band(np.linalg.inv(matrix))
    )


@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_divided_differences_are_ordinary_on_an_even_grid(order):
    assert make_differences(np.arange(8) * 5.0, order) == pytest.approx(
        np.diff(np.eye(8), order, 0)
    )


@pytest.mark.parametrize("name", ["whittaker", "p_spline"])
def test_two_durations_lower_the_default_order(name):
    age, duration = np.indices((30, 2)).reshape(2, -1) + np.array([[50], [0]])
    mu = np.exp(0.1 * (age + 0.5) - 11 + 0.4 * duration)
    bounds = {"age": (age, age + 1), "duration": (duration, duration + 1)}
    data = build_experience(bounds, 1e6 * mu, np.full(60, 1e6))

    result = graduated(data, name)

    assert result.settings.order == (2, 1)
    assert result.curve.mu(data.parts) == pytest.approx(mu, rel=0.01)
    with pytest.raises(FitError, match="need exposure at 3 durations"):
        graduated(data, name, order=2)
