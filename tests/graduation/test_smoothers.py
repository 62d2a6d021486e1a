from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from graduating import deaths, exactly, gompertz, graduated, inceptions, method, mu_at, recoveries
from pydantic import ValidationError
from pytest import approx

from gradua.errors import FitError
from gradua.transforms.graduation.bands import build_experience
from gradua.transforms.graduation.experience import Experience
from gradua.transforms.graduation.smoothers.dynamic import DynamicRegression
from gradua.transforms.rates.domain import Points

NAN = np.nan
WATSON = {"estimator": "nadaraya_watson"}
LAPLACE = {"kernel": "laplace"}
SQUARES = {"objective": "least_squares"}
CMI_INCEPTIONS = [
    ("moving_average", {}, [NAN, 0.309249, 0.272849, 0.262617, NAN, 0.672395]),
    (
        "moving_average",
        {"weights": "spencer_21"},
        [NAN, 0.306521, 0.268234, 0.259356, NAN, 0.011185],
    ),
    ("kernel", {"bandwidth": 3}, [0.347804, 0.307899, 0.271901, 0.265045, 0.323652, 0.011877]),
    (
        "kernel",
        {"bandwidth": 3} | LAPLACE,
        [0.33937, 0.306385, 0.274092, 0.267815, 0.319938, 0.16358],
    ),
    (
        "kernel",
        {"bandwidth": 3} | WATSON,
        [0.344431, 0.308821, 0.272437, 0.265374, 0.330644, 0.01329],
    ),
    (
        "kernel",
        {"bandwidth": 3} | WATSON | LAPLACE,
        [0.336878, 0.307914, 0.274785, 0.269148, 0.330530, 0.171544],
    ),
    (
        "regression_spline",
        {"knots": [35, 50]} | SQUARES,
        [0.373208, 0.306455, 0.276704, 0.260128, 0.370090, 0.004434],
    ),
    (
        "local_polynomial",
        {"bandwidth": 5} | SQUARES,
        [0.350440, 0.311262, 0.277133, 0.272920, 0.353511, 0.002761],
    ),
    (
        "local_polynomial",
        {"bandwidth": 5, "degree": 2} | SQUARES,
        [0.339538, 0.309532, 0.272539, 0.262441, 0.371839, 0.011173],
    ),
    ("gm", {"s": 4}, [0.348937, 0.312400, 0.271144, 0.266251, 0.347456, 0.002459]),
]


@pytest.mark.parametrize(("name", "settings", "reference"), CMI_INCEPTIONS)
def test_inception_rates_and_their_third_differences(name, settings, reference):
    rates = graduated(inceptions(), name, **settings).expected / inceptions().exposure_years
    found = [*rates[np.array([23, 33, 43, 54, 64]) - 23], np.nansum(np.abs(np.diff(rates, 3)))]
    assert found == approx(reference, abs=2e-6, nan_ok=True)


@pytest.mark.parametrize(
    ("settings", "bandwidth", "error"),
    [
        ({}, 3.07, 0.057282),
        (LAPLACE, 2.71, 0.059171),
        (WATSON, 3.79, 0.060457),
        (WATSON | LAPLACE, 3.83, 0.062135),
    ],
)
def test_leave_one_out_bandwidths(settings, bandwidth, error):
    result = graduated(inceptions(), "kernel", bandwidth="leave_one_out", **settings)
    assert result.estimates.names == ("bandwidth",)
    assert result.estimates.values[0] == result.settings.bandwidth == approx(bandwidth, abs=0.01)
    assert result.objective == approx(error, abs=1e-6)


@pytest.mark.parametrize("settings", [{}, SQUARES])
def test_a_local_polynomial_leaves_each_cell_out_exactly(settings):
    experience = inceptions()
    best = graduated(experience, "local_polynomial", bandwidth="leave_one_out", **settings)
    ages, predicted = experience.parts.age, []
    for age in ages:
        weights = np.exp(-(((ages - age) / best.settings.bandwidth) ** 2) / 2) * (ages != age)
        if settings:
            predicted.append(np.polyfit(ages - age, experience.crude, 1, w=weights**0.5)[1])
        else:
            events, exposure = weights * experience.events, weights * experience.exposure_years
            local = Experience.by_age(ages - age, events, exposure)
            predicted.append(mu_at(graduated(local, "gompertz"), 0))
    assert best.objective == approx(np.sum((experience.crude - predicted) ** 2), rel=1e-5)


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("kernel", {"bandwidth": 3}),
        ("kernel", {"bandwidth": 2} | WATSON),
        ("moving_average", {"weights": "spencer_15"}),
        ("local_polynomial", {"bandwidth": 4} | SQUARES),
        ("local_polynomial", {"bandwidth": 4, "degree": 2}),
        ("regression_spline", {"knots": [40]} | SQUARES),
    ],
)
@pytest.mark.parametrize("initial", [False, True])
def test_errors_and_trace_match_the_response_to_each_cell(name, settings, initial):
    flat = replace(inceptions(initial=initial), events=0.3 * inceptions().exposure_years)
    result, at, step = graduated(flat, name, **settings), Points.of([33, 50]), 1e-4
    nudged = [
        graduated(replace(flat, events=flat.events + step * unit), name, **settings)
        for unit in np.eye(42)
    ]
    slopes = np.array([each.curve.mu(at) - result.curve.mu(at) for each in nudged]) / step
    assert result.curve.se(at) == approx(
        np.sqrt(flat.likelihood.compute_variances(flat.events) @ slopes**2), rel=1e-4
    )
    trace = np.nansum(np.diag([each.expected - result.expected for each in nudged])) / step
    assert result.effective_parameters == approx(trace, rel=1e-4)


@pytest.mark.parametrize("ages", [8, 30])
def test_a_kernel_in_two_dimensions_is_the_direct_weighted_mean(ages):
    age, year = (
        grid.ravel() for grid in np.meshgrid(50.0 + np.arange(ages), np.arange(2000.0, 2020))
    )
    exposure = 5000 + 10 * age
    events = np.random.default_rng(1).poisson(exposure * gompertz(age))
    experience = build_experience(
        {"age": (age, age + 1), "year": (year, year + 1)}, events, exposure
    )
    result = graduated(experience, "kernel", bandwidth=[2, 3])
    weights = np.exp(-(((age - 55) / 2) ** 2 + ((year - 2004) / 3) ** 2) / 2)
    at = Points.of(55.5, year=2004.5)
    assert result.curve.mu(at) == approx(weights @ events / (weights @ exposure))
    assert result.curve.se(at) == approx(np.sqrt(weights**2 @ events) / (weights @ exposure))
    assert result.estimates.names == ("bandwidth", "bandwidth_year")


def test_both_bandwidths_are_chosen_by_leaving_out():
    experience = recoveries(52)
    result = graduated(experience, "kernel", bandwidth="leave_one_out")

    def error(widths):
        gaps = [np.subtract.outer(v, v) for v in experience.parts.axes.values()]
        weights = np.exp(-((gaps[0] / widths[0]) ** 2 + (gaps[1] / widths[1]) ** 2) / 2)
        np.fill_diagonal(weights, 0)
        rates = weights @ experience.events / (weights @ experience.exposure_years)
        return np.sum((experience.crude - rates) ** 2)

    assert result.objective == approx(error(result.estimates.values))
    assert all(
        error(result.estimates.values * by) > result.objective for by in ([1.2, 1], [1, 1.2])
    )


def test_a_kernel_warns_of_ages_out_of_reach_of_any_event():
    assert "of ages 17-" in graduated(deaths(), "kernel", bandwidth=3).caution
    assert graduated(inceptions(), "kernel", bandwidth=3).caution == ""
    gap = exactly(gompertz, [*range(50, 60), *range(75, 85)])
    assert "of ages 63-71," in graduated(gap, "kernel", bandwidth=1).caution


def test_local_likelihood_reproduces_gompertz_to_the_ends():
    result = graduated(exactly(gompertz, range(40, 90)), "local_polynomial", bandwidth=6)
    assert mu_at(result, [40, 90]) == approx(gompertz(np.array([40, 90])))


def test_two_free_knots_are_the_best_pair():
    experience = inceptions()
    ages, weights = experience.parts.age, np.sqrt(experience.exposure_years)

    def squares(knots):
        columns = [(ages / 50) ** n for n in range(3)] + [
            np.maximum(ages - k, 0) ** 2 for k in knots
        ]
        design = np.array(columns).T * weights[:, None]
        return np.linalg.lstsq(design, experience.crude * weights)[1][0]

    result = graduated(experience, "regression_spline", knots=2, degree=2, **SQUARES)
    assert squares(result.settings.knots) == approx(min(map(squares, combinations(ages[1:-1], 2))))
    assert result.effective_parameters == 7


def test_the_number_and_places_of_knots_are_found():
    def bent(age):
        return np.exp(-6 + 0.08 * np.maximum(age - 35.5, 0) - 0.05 * np.maximum(age - 70.5, 0))

    result = graduated(exactly(bent, range(20, 90)), "regression_spline", degree=1)
    assert result.settings.knots == (35.5, 70.5)


@pytest.mark.parametrize(
    ("experience", "settings", "printed"),
    [
        (
            deaths(),
            {
                "discount": 0.95,
                "prior_mean": (-3.55, 4.3),
                "prior_variance": 1e8,
                "centre": 70,
                "scale": 50,
            },
            {17: (-10.856, 11.705), 45: (-3.016, 4.732), 70: (-3.57, 3.973), 108: (-3.411, 3.562)},
        ),
        (
            inceptions(),
            {"discount": 0.935, "prior_mean": (-1.5, 0), "prior_variance": 1e6},
            {24: (-1.792, 0.033), 43: (-0.891, -0.009), 64: (-1.715, 0.009)},
        ),
    ],
)
def test_dynamic_regression_gives_the_printed_states(experience, settings, printed):
    regression = DynamicRegression(method("dynamic", **settings), experience)
    states = regression.smooth_states(settings["discount"], experience.exposure_years)[0]
    places = np.searchsorted(experience.parts.age, list(printed))
    assert states[places] == approx(np.array(list(printed.values())), abs=1e-3)


def test_dynamic_regression_gives_the_printed_deaths():
    start = {"prior_mean": (-3.55, 4.3), "prior_variance": 1e8, "centre": 70, "scale": 50}
    result = graduated(deaths(), "dynamic", discount=0.95, **start)
    assert mu_at(result, [45, 70, 90, 108]) == approx([0.0046, 0.02816, 0.17088, 0.4946], abs=1e-5)
    assert result.objective == approx(-2994.60751, abs=1e-4)


def test_dynamic_errors_follow_the_smoothing_recursion():
    settings, experience = method("dynamic", discount=0.9), inceptions()
    filtered = DynamicRegression(settings, experience).smooth_states(
        0.9, experience.exposure_years
    )[1]
    smoothed = filtered[-1]
    for covariance in filtered[-2:16:-1]:
        smoothed = covariance + 0.9**4 * (smoothed - covariance / 0.9**2)
    result, row = graduated(experience, "dynamic", discount=0.9, band="filter"), np.array([1, 40])
    assert result.curve.se(Points.of(40)) == approx(
        mu_at(result, 40) * (row @ smoothed @ row) ** 0.5
    )


def test_overdispersion_smooths_a_dynamic_fit():
    plain, dispersed = (graduated(inceptions(variance_factor=f), "dynamic") for f in (1, 8))
    assert dispersed.settings.discount > plain.settings.discount


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("local_polynomial", {"bandwidth": 10} | SQUARES, 'goes negative at age .*"poisson"'),
        ("regression_spline", {"degree": 1, "knots": []} | SQUARES, "goes negative at age 17"),
        ("regression_spline", {"knots": [120]}, "120 is not inside the data's ages, 17 to 108"),
        ("regression_spline", {"knots": [25, 30]}, "cannot determine .*the knot at"),
        ("kernel", {"bandwidth": 0.2}, "no events to draw on at age 17. Widen"),
        ("kernel", {"bandwidth": [2, 3]}, "two bandwidths for one dimension"),
        ("moving_average", {}, "no exposure just after age 17"),
        ("moving_average", {"window": 101}, "needs more ages"),
    ],
)
def test_what_cannot_be_smoothed_is_refused(name, settings, message):
    with pytest.raises(FitError, match=message):
        graduated(deaths(), name, **settings)


@pytest.mark.parametrize(
    "settings", [{"window": 4}, {"weights": [1, -3, 1]}, {"weights": "spencer_21", "window": 5}]
)
def test_a_moving_average_needs_sound_weights(settings):
    with pytest.raises(ValidationError):
        method("moving_average", **settings)


def test_a_few_events_at_the_oldest_ages_get_no_knot_of_their_own():
    (knot,) = graduated(deaths(), "regression_spline", knots=1).settings.knots
    assert deaths().events[deaths().parts.age > knot].sum() >= 30
