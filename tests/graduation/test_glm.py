import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from formulaic import model_matrix
from graduating import gompertz, graduated, method, mu_at, recoveries
from pydantic import ValidationError
from pytest import approx

from gradua.errors import FitError
from gradua.transforms.graduation.bands import build_experience
from gradua.transforms.graduation.laws.model_formula import parse_model
from gradua.transforms.graduation.registry import restore_curve
from gradua.transforms.rates.domain import Points


def by_column(name, factors):
    ages = np.tile(np.arange(50.0, 80), len(factors))
    exposure = np.full(len(ages), 1e4)
    events = exposure * gompertz(ages + 0.5) * np.repeat(list(factors.values()), 30)
    covariates = {name: np.repeat(list(factors), 30)}
    return build_experience({"age": (ages, ages + 1)}, events, exposure, covariates=covariates)


@pytest.mark.parametrize(
    ("text", "terms"),
    [
        ("age * sex", ["", "age", "sex", "age:sex"]),
        ("a:(b + c) - 1", ["a:b", "a:c"]),
        ("0 + a * b * c - c:b:a", ["a", "b", "c", "a:b", "a:c", "b:c"]),
        ("-1 + a + a", ["a"]),
        ("~ 1", [""]),
        ("(a + b + c)^2", ["", "a", "b", "c", "a:b", "a:c", "b:c"]),
        ("sex/age", ["", "sex", "sex:age"]),
        ("log (age) + I(age^2)", ["", "log(age)", "(age**2)"]),
        ("poly(age, 2, raw = TRUE)", ["", "age"]),
        ("log(age + 1):I(year - 2000)", ["", "log(age + 1):(year - 2000)"]),
    ],
)
def test_terms_expand_as_in_r(text, terms):
    assert [":".join(v.formula.text for v in term) for term in parse_model(text)] == terms


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("age^2", "I.age..2. or poly"),
        ("sex + (age - 60)**2", "inside I"),
        ("sex:(age - 60)", "60 cannot stand alone"),
        ("age/10", "10 cannot stand alone"),
        ("C(sex, Sum)", "measured from a baseline"),
        ("bs(age, knots=[__import__('os')])", "list of numbers"),
        ("(" + " + ".join("abcdefghijkl") + ")^12", "over 200 terms"),
        ("age +", "cannot read the model formula"),
        ("(age", "do not match"),
        ("age + offset(log(exposure))", "always the offset"),
        ("ply(age, 2)", "Did you mean 'poly'"),
        ("poly(age)", "a whole number from 1"),
        ("exposure ~ age", "always the events"),
        ("I(age.real)", "cannot stand in a formula"),
        ("I(print('x'))", "cannot stand in a formula"),
        ("0", "no terms"),
    ],
)
def test_a_formula_that_cannot_be_read_is_refused(text, message):
    with pytest.raises(ValidationError, match=message):
        method("glm", formula=text)


def test_each_segment_has_its_curve_and_its_values_stay_text():
    awkward = "b0) + 1, 'x'=%"
    experience = by_column("group", {"a": 1, awkward: 2})
    assert method("glm", formula="age + group").linked_columns == ("group",)
    result = graduated(experience, "glm", formula="age + group")
    assert result.estimates.names == ("intercept", "age", f"group[{awkward}]")
    for curve in (result.curve, restore_curve(json.loads(json.dumps(result.curve.definition())))):
        own = curve.in_segment({"group": awkward, "other": "x"})
        assert own.mu(Points.of(60)) == approx(2 * gompertz(60))


def test_segments_are_drawn_jointly():
    curve = graduated(by_column("sex", {"f": 1, "m": 2}), "glm", formula="age + sex").curve
    female, male = (
        curve.in_segment({"sex": sex}).drawn("seed", np.arange(5)).mu(Points.of([50, 80]))
        for sex in "fm"
    )
    assert (male / female)[:, 0] == approx((male / female)[:, 1])


def test_a_column_is_a_number_inside_arithmetic():
    experience = by_column("band", {"2": 2, "10": 10, "5": 5})
    assert graduated(experience, "glm", formula="age + log(band)").estimates.values[2] == approx(1)
    names = graduated(experience, "glm", formula="age + band").estimates.names
    assert names[2:] == ("band[5]", "band[10]")


def test_select_factors_by_duration():
    age, duration = (grid.ravel() for grid in np.meshgrid(np.arange(50.0, 70), [0.0, 1, 2]))
    bounds = {
        "age": (age, age + 1),
        "duration": (duration, np.where(duration < 2, duration + 1, np.inf)),
    }
    events = 1e4 * gompertz(age + 0.5) * np.repeat([0.5, 0.8, 1], 20)
    experience = build_experience(bounds, events, np.full(60, 1e4))
    result = graduated(experience, "glm", formula="age + factor(duration)")
    assert mu_at(result, 60, [0, 0.9, 1, 2, 9]) / gompertz(60) == approx([0.5, 0.5, 0.8, 1, 1])


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("age + sx", "Did you mean 'sex'"),
        ("age + year", "Add it to `over`"),
        ("age + I(2 * age)", r"cannot determine \(2 \* age\)"),
        ("age + sex", r"cannot determine sex\[m\]"),
        ("age + log(sex)", "'f' is not a number"),
        ("log(age - 60)", "no value at age 50.5"),
    ],
)
def test_a_model_that_the_data_cannot_bear_says_why(formula, message):
    with pytest.raises(FitError, match=message):
        graduated(by_column("sex", {"f": 1, "m": 0}), "glm", formula=formula)


def test_a_model_for_q_refuses_durations_finer_than_a_year():
    with pytest.raises(FitError, match="cut duration more finely"):
        graduated(recoveries(), "glm", link="logit")


def simulate_book(initial=False):
    index = pd.MultiIndex.from_product([["F", "M"], ["no", "yes"], np.arange(40.0, 90)])
    book = index.to_frame(index=False, name=["sex", "smoker", "start"]).assign(exposure=5e3)
    mu = gompertz(book.start + 0.5) * (1 + 0.4 * (book.sex == "M")) * (1 + (book.smoker == "yes"))
    book["deaths"] = np.random.default_rng(1).binomial(5000, -np.expm1(-mu))
    experience = build_experience(
        {"age": (book.start, book.start + 1)},
        book.deaths,
        book.exposure,
        initial=initial,
        covariates={"sex": book.sex, "smoker": book.smoker},
    )
    return book, experience


@pytest.mark.parametrize(
    "formula",
    [
        "(age + sex + smoker)^2",
        "sex/age",
        "age + C(sex, Treatment('M')) * smoker",
        "bs(age, knots=[50, 70]) + sex",
        "bs(age, df=5, degree=2) * smoker",
        "cr(age, df=5) - 1",
        "cr(age, knots=[55, 75]):sex - 1",
    ],
)
def test_a_formula_gives_the_fit_of_formulaics_own_design(formula):
    book, experience = simulate_book()
    design = model_matrix(formula, book.assign(age=book.start + 0.5))
    peer = sm.GLM(book.deaths, design, sm.families.Poisson(), exposure=book.exposure).fit()

    result = graduated(experience, "glm", formula=formula)

    assert len(result.estimates.names) == design.shape[1]
    assert result.expected == approx(peer.mu, rel=1e-7)


def test_the_named_baseline_has_no_parameter():
    _, experience = simulate_book()
    for term in ("C(sex, Treatment('M'))", "relevel(sex, ref='M')"):
        names = graduated(experience, "glm", formula=f"age + {term}").estimates.names
        assert names == ("intercept", "age", "sex[F]")
    with pytest.raises(FitError, match="no level 'Male'"):
        graduated(experience, "glm", formula="C(sex, Treatment(reference='Male'))")


@pytest.mark.parametrize(
    ("initial", "link"), [(False, "log"), (False, "cloglog"), (True, "logit"), (True, "cloglog")]
)
def test_statsmodels_fits_plain_cells_and_scoring_agrees(initial, link, monkeypatch):
    _, experience = simulate_book(initial)
    law = graduated(experience, "glm", formula="age * sex", link=link).model.law
    by_scoring = law.solve()
    monkeypatch.delattr(type(law), "solve")

    estimates = graduated(experience, "glm", formula="age * sex", link=link).estimates

    assert estimates.values == approx(by_scoring.parameters, rel=1e-8)
    assert estimates.covariance == approx(by_scoring.root @ by_scoring.root.T, rel=1e-7)


@pytest.mark.parametrize("formula", ["factor(age)", "factor(age) * sex"])
def test_an_age_with_no_events_has_a_rate_of_zero(formula):
    ages = np.tile(np.arange(50.0, 56), 2)
    events = np.array([0, 0, 30, 0, 400, 20, 0, 0, 30, 0, 400, 20 * ("sex" not in formula)])
    sexes = {"sex": np.repeat(["f", "m"], 6)}
    experience = build_experience({"age": (ages, ages + 1)}, events, [1e3] * 12, covariates=sexes)

    result = graduated(experience, "glm", formula=formula)

    assert result.expected == approx(events)
    men = result.curve.in_segment({"sex": "m"})
    assert men.mu(Points.of(ages[6:])) == approx(events[6:] / 1e3)
    assert "no events at age[50], age[51], age[53]" in result.caution
