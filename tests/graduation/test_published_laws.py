"""Fits of the CMI's data, as printed by Pociello or recomputed from his tables.

The data are from Forfar, McCutcheon and Wilkie (1988) and CMI Report 12 (1991).
"""

import numpy as np
import pytest
from graduating import cautions_on, deaths, errors_of, graduated, inceptions, mu_at, recoveries
from pytest import approx

from gradua.transforms.formulas import Formula
from gradua.transforms.goodness.battery import run_tests
from gradua.transforms.goodness.deviations import Deviations
from gradua.transforms.graduation.fitting import predict_events
from gradua.transforms.graduation.laws.objectives import Objective
from gradua.transforms.graduation.registry import restore_curve

CHEBYSHEV = {"basis": "chebyshev", "centre": 70, "scale": 50}
CMI_RECOVERY = (
    "(a + b * (1 + q * max(4 - 52.18 * duration, 0)) * sqrt(duration) * (age - 50))"
    " * exp(-c * sqrt(duration))"
)
DYNAMIC_DEATHS = {"discount": 0.95, "prior_mean": (-3.55, 4.3), "prior_variance": 1e8}


def verdicts(experience, expected, parameters, least=5):
    return run_tests(Deviations.of(experience, expected, least), parameters)


def summary(found):
    names = ("signs", "runs", "chi_square")
    return [x for name in names for x in (found[name].statistic, found[name].p_value)]


def held_fixed(experience, formula, **parameters):
    definition = {"kind": "law", "scale": "mu", "formula": formula, "parameters": parameters}
    expected = predict_events(restore_curve(definition), experience)
    return expected, Objective.of(None, experience).compute_value(expected[experience.exposed])


@pytest.mark.parametrize(
    ("settings", "parameters", "tolerance", "objective"),
    [
        ({}, [-3.553013, 4.316586], 1e-5, -3003.23021),
        ({"s": 3}, [-3.618035, 4.325991, -0.070108], 1e-4, -3003.20762),
        ({"objective": "normal"}, [-3.587, 4.664], 5e-4, 311.10067),
        ({"objective": "minimum_chi_square"}, [-3.5125, 4.343], 5e-4, 59.19668),
        ({"objective": "gamma"}, [-3.54279, 4.331], 2e-3, -2995.73451),
    ],
)
def test_deaths_under_each_objective(settings, parameters, tolerance, objective):
    result = graduated(deaths(), "gm", **CHEBYSHEV, **settings)
    assert result.estimates.values == approx(parameters, abs=tolerance)
    assert result.objective == approx(objective, abs=1e-4)


def test_deaths_have_the_published_rates_and_errors():
    result = graduated(deaths(), "gompertz", centre=70, scale=50)
    assert mu_at(result, [45, 70, 90, 108]) == approx(
        [0.00331, 0.02864, 0.16099, 0.76154], abs=1e-5
    )
    assert errors_of(result) == approx([0.039234, 0.196615], abs=1e-5)
    quadratic = graduated(deaths(), "gm", s=3, **CHEBYSHEV)
    assert errors_of(quadratic) == approx([0.310229, 0.202828, 0.331634], abs=1e-4)


def test_deaths_half_a_year_older():
    result = graduated(deaths(shift=0.5), "gm", **CHEBYSHEV)
    assert result.estimates.values == approx([-3.596179, 4.316586], abs=1e-5)


@pytest.mark.parametrize("initial", [False, True])
def test_deaths_by_the_binomial_logit(initial):
    experience = deaths(shift=0.5).convert_exposure(initial=initial)
    result = graduated(experience, "lgm", objective="binomial", **CHEBYSHEV)
    assert result.estimates.values == approx([-3.533178, 4.424590], abs=1e-5)
    assert errors_of(result) == approx([0.039908, 0.206191], abs=1e-5)
    assert result.objective == approx(-3002.99753, abs=1e-4)


@pytest.mark.parametrize(
    ("name", "settings", "k", "printed", "ks"),
    [
        ("gm", {}, 2, [19, 0.3776, 21, 0.5124, 38.2940, 0.5019], (0.4243, 0.9938)),
        ("gm", {"s": 3}, 3, [19, 0.3776, 21, 0.5124, 38.626, 0.4411], (0.4477, 0.9882)),
        (
            "gm",
            {"objective": "normal"},
            2,
            [23, 0.8256, 20, 0.4120, 38.9588, 0.4717],
            (0.8652, 0.442),
        ),
        (
            "gm",
            {"objective": "minimum_chi_square"},
            2,
            [17, 0.1744, 19, 0.3233, 35.6755, 0.6223],
            (0.4604, 0.9839),
        ),
        (
            "gm",
            {"objective": "gamma"},
            2,
            [18, 0.2664, 21, 0.5376, 37.9400, 0.5181],
            (0.4418, 0.9896),
        ),
        ("dynamic", DYNAMIC_DEATHS, 2, [19, 0.3776, 18, 0.1799, 27.4765, 0.9168], (0.3420, 0.9998)),
    ],
)
def test_deaths_give_the_printed_tests(name, settings, k, printed, ks):
    expected = graduated(deaths(), name, centre=70, scale=50, **settings).expected
    found = verdicts(deaths(), expected, k)
    assert np.all(np.abs(np.subtract(summary(found), printed)) <= [0, 1e-3, 0, 1e-3, 0.02, 1e-3])
    widest_gap = found["kolmogorov_smirnov"]
    assert (widest_gap.statistic, widest_gap.p_value) == approx(ks, abs=1e-3)
    assert found["chi_square"].df == 41 - k


@pytest.mark.parametrize(
    ("r", "s", "objective", "last_floored", "mu"),
    [
        (1, 2, -3002.792, 31, [0.012184, 0.029195, 0.154462]),
        (1, 3, -3002.424, 35, [0.012457, 0.028891, 0.160333]),
        (2, 2, -3001.813, 38, [0.012736, 0.028397, 0.166761]),
    ],
)
@pytest.mark.parametrize("basis", [CHEBYSHEV, {}])
def test_deaths_under_the_floor_rule(r, s, objective, last_floored, mu, basis):
    result = graduated(deaths(), "gm", r=r, s=s, **basis)
    assert result.objective == approx(objective, abs=0.002)
    assert mu_at(result, [60, 70, 90]) == approx(mu, rel=1e-3)
    assert mu_at(result, last_floored) == 0 < mu_at(result, last_floored + 1)
    assert f"below zero at ages 17-{last_floored}," in cautions_on(result, deaths())


@pytest.mark.parametrize(
    ("formula", "objective"),
    [
        ("-0.00125 + exp(-3.49 + 4.07999 * T)", -3002.798),
        ("-0.00402 + exp(-2.926 + 3.63 * T + 0.4892 * (2 * T**2 - 1))", -3002.451),
        ("0.0084 + 0.0155 * T + exp(-3.905 + 5.032 * T)", -3001.927),
    ],
)
def test_the_printed_makeham_parameters_fall_short_of_the_maxima(formula, objective):
    floored = f"max({formula.replace('T', '((age - 70) / 50)')}, 0)"
    assert held_fixed(deaths(), floored)[1] == approx(objective, abs=0.002)


@pytest.mark.parametrize(
    ("excess", "start", "objective"),
    [
        ("exp(b0) * (exp(b1 * T) - exp(-1.06 * b1))", {"b1": 4}, -3003.058),
        ("exp(b0) * (exp(b1 * (T - lowest)**2) - 1)", {"b1": 1, "lowest": -1}, -3002.855),
        (
            "exp(b0) * (exp(b1 * T) - exp(-1.06 * b1)) + a1 * (T + 1.06)",
            {"b1": 4, "a1": 0.001},
            -3003.040,
        ),
    ],
    ids=["GM(1,2)", "GM(1,3)", "GM(2,2)"],
)
def test_deaths_under_formulas_constrained_not_to_be_negative(excess, start, objective):
    """Each is written as its least value, at age 17 or where it turns, and the excess over that."""
    mu = "least + " + excess.replace("T", "((age - 70) / 50)")
    start = {"least": 0.001, "b0": -3} | start
    result = graduated(deaths(), "law", mu=mu, start=start, lower={"least": 0})
    assert result.objective == approx(objective, abs=0.002)
    assert mu_at(result, np.arange(17, 109)).min() > -1e-15


@pytest.mark.parametrize(
    ("settings", "parameters", "objective", "printed"),
    [
        ({"s": 2}, [-1.0408353, -0.004456684], -24742.3688, [22, 0.678, 24, 0.7883, 75.0748, 7e-4]),
        (
            {"s": 3},
            [0.1262034, -0.06156129, 0.000653585],
            -24711.7002,
            [22, 0.6780, 32, 0.9996, 45.3563, 0.2241],
        ),
        (
            {"s": 4},
            [-1.7066554, 0.07432883, -0.00255282, 2.421892e-5],
            -24706.9424,
            [22, 0.6780, 28, 0.9807, 41.4053, 0.3244],
        ),
        (
            {"s": 4, "objective": "normal"},
            [-1.6280895, 0.06917681, -0.00244264, 2.346557e-5],
            -43.8563,
            [21, 0.5612, 28, 0.9797, 41.3175, 0.3278],
        ),
        (
            {"s": 4, "objective": "minimum_chi_square"},
            [-1.6106966, 0.06815892, -0.00242165, 2.332804e-5],
            94.9890,
            [21, 0.5612, 28, 0.9797, 41.2996, 0.3285],
        ),
    ],
)
def test_inceptions_on_plain_powers(settings, parameters, objective, printed):
    experience = inceptions(variance_factor=2.3)
    result = graduated(experience, "gm", **settings)
    assert result.estimates.values == approx(parameters, rel=1e-4)
    assert result.objective == approx(objective, abs=1e-3)
    assert_inception_tests(result.expected, len(parameters), printed)


def assert_inception_tests(expected, parameters, printed):
    found = summary(verdicts(inceptions(variance_factor=2.3), expected, parameters))
    assert np.all(np.abs(np.subtract(found, printed)) <= [0, 2e-4, 0, 2e-4, 0.005, 2e-4])


@pytest.mark.parametrize(
    ("b", "objective", "printed"),
    [
        ([-1.07534, -0.003667], -24742.778, [23, 0.7796, 22, 0.5865, 75.203, 0.0006]),
        ([1.216299, -0.112999, 0.001221], -24738.142, [19, 0.3220, 18, 0.1490, 67.093, 0.0034]),
        (
            [-1.798, 0.080844, -0.002686, 25e-6],
            -24707.1727,
            [21, 0.5612, 28, 0.9797, 41.6445, 0.3151],
        ),
    ],
)
def test_inceptions_at_the_printed_coefficients(b, objective, printed):
    exponent = " + ".join(f"{value} * age**{n}" for n, value in enumerate(b))
    expected, found = held_fixed(inceptions(), f"exp({exponent})")
    assert found == approx(objective, abs=1e-3)
    assert_inception_tests(expected, len(b), printed)


def test_the_variance_factor_scales_only_the_errors():
    plain = graduated(inceptions(), "gm", s=4)
    assert errors_of(plain) == approx([0.615777, 0.0447636, 0.00104433, 7.85602e-6], rel=1e-5)
    dispersed = graduated(inceptions(variance_factor=2.3), "gm", s=4)
    assert errors_of(dispersed) == approx(errors_of(plain) * 2.3**0.5)


def test_inceptions_by_dynamic_regression():
    result = graduated(
        inceptions(), "dynamic", discount=0.935, prior_mean=(-1.5, 0), prior_variance=1e6
    )
    assert mu_at(result, [23, 24, 43, 64]) == approx([0.34431, 0.36722, 0.274, 0.31347], abs=1e-5)
    assert result.objective == approx(-24705.7295, abs=1e-3)
    assert_inception_tests(result.expected, 2, [21, 0.5612, 30, 0.9965, 40.6117, 0.4433])


def assert_recovery_tests(experience, expected, parameters, positive, runs, chi_square):
    found = verdicts(experience, expected, parameters, least=0)
    assert (found["signs"].statistic, found["runs"].statistic) == (positive, runs)
    assert found["chi_square"].statistic == approx(chi_square, abs=0.01)


def test_recoveries_by_the_cmi_formula():
    start = {"a": 50, "b": -2, "c": 5, "q": 1}
    result = graduated(recoveries(52), "law", mu=CMI_RECOVERY, start=start)
    assert result.estimates.names == tuple(start)
    assert result.estimates.values == approx([51.0718, -2.70992, 4.88637, 1.31494], rel=1e-3)
    assert errors_of(result) == approx([1.2467, 0.1875, 0.0683, 0.1404], rel=1e-3)
    assert result.objective == approx(11466.827, abs=1e-3)
    assert_recovery_tests(recoveries(52), result.expected, 4, 71, 68, 149.34)


def test_recoveries_at_the_printed_parameters():
    printed = {"a": 51.0578, "b": -2.686334, "c": 4.914, "q": 1.41934}
    expected, objective = held_fixed(recoveries(52), CMI_RECOVERY, **printed)
    assert (expected.sum(), objective) == (approx(7328.35, abs=0.01), approx(11465.827, abs=1e-3))
    assert_recovery_tests(recoveries(52), expected, 4, 72, 66, 153.66)


def test_the_cmi_formula_gives_its_printed_intensities():
    z = "min(duration, 1 + 0.36235 * (duration - 1))"
    formula = Formula(CMI_RECOVERY.replace("sqrt(duration)", f"sqrt({z})"))
    durations = np.array([1 / 52.18, 3 / 52.18, 4 / 52.18, 13 / 52.18, 1, 2, 5])
    values = {"a": 51.0578, "b": -2.686334, "c": 4.914, "q": 1.41934, "duration": durations}
    printed = [
        [55.570, 30.107, 18.821, 7.855, 0.967, 0.469, 0.081],
        [35.763, 20.513, 15.005, 5.548, 0.572, 0.266, 0.043],
        [15.956, 10.919, 11.189, 3.240, 0.178, 0.064, 0.004],
    ]
    found = formula.evaluate(values | {"age": np.array([[20], [40], [60]])})
    assert found == approx(np.array(printed), abs=6e-4)


@pytest.mark.parametrize(
    ("weeks", "power", "parameters", "objective", "printed"),
    [
        (
            52,
            0.5,
            [6.723446, -0.0587369, 0.1731465, -1.835727, -0.00369648, 0.0247527],
            11466.013,
            (72, 65, 149.21),
        ),
        (
            np.inf,
            0.5,
            [5.52193, -0.0293783, 0.0313497, -0.859323, -0.000165418, 0.000893186],
            10904.284,
            (80, 71, 270.02),
        ),
        (
            np.inf,
            0.62,
            [5.203858, -0.0294065, 0.0522863, -0.610479, -0.000183864, 0.000652357],
            10896.208,
            (73, 65, 297.63),
        ),
    ],
)
def test_recoveries_by_fractional_polynomials(weeks, power, parameters, objective, printed):
    experience, settings = recoveries(weeks), {"duration_scale": 52.18}
    result = graduated(experience, "fractional_polynomial", duration_powers=(1, power), **settings)
    assert result.estimates.values == approx(parameters, rel=1e-3)
    assert result.objective == approx(objective, abs=1e-3)
    assert_recovery_tests(experience, result.expected, 6, *printed)


def test_the_fractional_polynomial_gives_its_printed_intensities():
    result = graduated(
        recoveries(), "fractional_polynomial", duration_powers=(1, 0.62), duration_scale=52
    )
    b = [5.411609, -0.0333946, 0.0745474, -0.731062, -0.000594937, 0.00277339]
    at = {"age": np.array([[20], [40], [60]]), "duration": np.array([1, 13, 52, 156, 260]) / 52}
    printed = [
        [62.226, 9.434, 1.190, 0.386, 0.820],
        [33.330, 5.440, 0.625, 0.110, 0.109],
        [17.852, 3.137, 0.328, 0.031, 0.014],
    ]
    found = result.curve.formula.evaluate(dict(zip(result.estimates.names, b, strict=True)) | at)
    assert found == approx(np.array(printed), abs=1e-3)
