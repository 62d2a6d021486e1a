"""Agreement with R, whose answers are recorded by recorded/laws.R."""

import json
from pathlib import Path

import numpy as np
import pytest
from graduating import errors_of, graduated, inceptions, method, mu_at, table
from pytest import approx

from gradua.transforms.graduation.bands import build_experience
from gradua.transforms.graduation.fitting import fit_method
from gradua.transforms.rates.domain import Points

R = json.loads((Path(__file__).parent / "recorded" / "laws.json").read_text())
AGES = np.arange(23, 65)


def both_sexes(initial=False):
    rows = table("us-2016-deaths").query("age >= 60")
    exposure = np.round(rows.exposure + rows.deaths / 2) if initial else rows.exposure
    bounds, covariates = {"age": (rows.age, rows.age + 1)}, {"sex": rows.sex}
    return build_experience(bounds, rows.deaths, exposure, initial=initial, covariates=covariates)


@pytest.mark.parametrize(
    ("case", "formula", "link"),
    [
        ("log", "age * sex + I(age^2)", "log"),
        ("no_intercept", "deaths ~ sex + sex:age - 1", "log"),
        ("logit", "age * sex", "logit"),
        ("cloglog", "age * sex", "cloglog"),
    ],
)
def test_glm_coefficients(case, formula, link):
    result = fit_method(
        both_sexes(initial=link != "log"), method("glm", formula=formula, link=link)
    )
    assert result.graduation.estimates.values == approx(R[case]["estimates"], rel=1e-7)
    assert errors_of(result.graduation) == approx(R[case]["se"], rel=1e-6)
    assert (result.deviance, result.aic) == approx((R[case]["deviance"], R[case]["aic"]))


@pytest.mark.parametrize(
    ("case", "formula"),
    [("natural_spline", "ns(age, 4) + sex"), ("b_spline", "bs(age, df=6) * sex")],
)
def test_glm_splines(case, formula):
    result = fit_method(both_sexes(), method("glm", formula=formula))
    assert result.graduation.expected == approx(R[case]["fitted"], rel=1e-8)
    assert result.aic == approx(R[case]["aic"])


def test_the_estimated_variance_factor_is_that_of_a_quasi_poisson_fit():
    result = fit_method(both_sexes(), method("glm", formula="age * sex"), estimate_variance=True)
    assert result.experience.variance_factor == approx(R["quasi"]["dispersion"])
    assert errors_of(result.graduation) == approx(R["quasi"]["se"])


@pytest.mark.parametrize(
    ("case", "name", "settings"),
    [
        ("local_likelihood", "local_polynomial", {"degree": 2}),
        ("local_least_squares", "local_polynomial", {"objective": "least_squares"}),
        ("nadaraya_watson", "kernel", {"estimator": "nadaraya_watson"}),
    ],
)
def test_local_smoothers(case, name, settings):
    result = graduated(inceptions(), name, bandwidth=4, **settings)
    assert mu_at(result, AGES) == approx(R[case], rel=1e-8)


def test_regression_spline():
    result = graduated(inceptions(), "regression_spline", knots=[35, 50])
    mu = mu_at(result, AGES)
    assert mu == approx(R["spline"]["mu"], rel=1e-8)
    assert result.curve.se(Points.of(AGES)) / mu == approx(R["spline"]["se_of_log"], rel=1e-6)


def test_spencer_15():
    result = graduated(inceptions(), "moving_average", weights="spencer_15")
    assert mu_at(result, AGES[7:-7]) == approx(R["spencer_15"], rel=1e-10)
