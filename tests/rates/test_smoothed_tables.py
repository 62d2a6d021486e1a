"""Given tables that are smoothed, or interpolated between their ages."""

import numpy as np
import pandas as pd
import pytest
from rate_cases import law, rows
from scipy.interpolate import make_interp_spline

from gradua.errors import InputError
from gradua.transforms.rates.domain import Points

AGES = np.arange(50, 90)
ROUGH = law(AGES) * np.random.default_rng(0).lognormal(0, 0.1, len(AGES))
FILES = {"q.csv": pd.DataFrame({"age": [*AGES, 90], "qx": [*ROUGH, 1]}).to_csv(index=False)}
HEAD = '[sources.table]\npath = "q.csv"\nkind = "table"\n[rates.a]\nsource = "table"\n'
KERNEL = np.exp(-((np.subtract.outer(AGES, AGES) / 2) ** 2) / 2)
SECOND = np.diff(np.eye(len(AGES)), 2, axis=0)
BY_HAND = {
    'method = "kernel"\nbandwidth = 2': KERNEL @ ROUGH / KERNEL.sum(axis=1),
    'method = "whittaker"\nsmoothing = 5\nq = "qx"': np.linalg.solve(
        np.eye(len(AGES)) + 5 * SECOND.T @ SECOND, ROUGH
    ),
    'method = "moving_average"\nwindow = 3': np.r_[
        ROUGH[0], np.convolve(ROUGH, [1 / 3] * 3, "valid"), ROUGH[-1]
    ],
}
KNOTS = {60: 0.010, 65: 0.017, 70: 0.028, 80: 0.08}
SPARSE = "{ " + ", ".join(f"{age} = {value}" for age, value in KNOTS.items()) + " }"


@pytest.mark.parametrize("keys", BY_HAND)
def test_a_table_is_smoothed_by_the_formula_and_keeps_its_closing_one(run_study, keys):
    np.testing.assert_allclose(rows(run_study(HEAD + keys, FILES)).q, [*BY_HAND[keys], 1], 1e-9)


def test_each_year_is_smoothed_alone_and_only_within_fit_ages(run_study):
    years = pd.concat(
        pd.DataFrame({"year": 2000 + n, "age": AGES, "qx": ROUGH / n}) for n in (1, 2)
    )
    keys = 'method = "moving_average"\nwindow = 3\nfit_ages = "60-89"'
    q = rows(run_study(HEAD + keys, {"q.csv": years.to_csv(index=False)}), index=["year", "age"]).q
    assert q[2002, 55] == pytest.approx(ROUGH[5] / 2)
    assert q[2002, 70] == pytest.approx(ROUGH[19:22].mean() / 2)


@pytest.mark.parametrize(
    ("kind", "to", "back"), [("", np.array, np.array), ("log_", np.log, np.exp)]
)
def test_a_natural_spline_fills_in_q_and_mu(rates_of, kind, to, back):
    spline = make_interp_spline(list(KNOTS), to(list(KNOTS.values())), bc_type="natural")
    keys = f'interpolation = "{kind}cubic_spline"\n'
    study = f'{HEAD}q = "qx"\n{keys}[rates.b]\nmu = {SPARSE}\n{keys}'
    rates = rates_of(study, {"q.csv": pd.Series(KNOTS, name="qx").to_csv(index_label="age")})
    ages = np.arange(60, 81.0)
    np.testing.assert_allclose(rates["a"][""].q(Points(ages)), back(spline(ages)))
    np.testing.assert_allclose(
        rates["b"][""].mu(Points(ages[1:] - 0.3)), back(spline(ages[1:] - 0.3))
    )


@pytest.mark.parametrize(
    ("study", "message"),
    [
        (HEAD + 'method = "whittaker"', "Give it as a number"),
        (HEAD + 'method = "gompertz"', "smoothed by kernel"),
        (HEAD + 'method = "kernel"\nvariance_factor = 2', "needs events and exposure"),
        (HEAD + 'method = "kernel"\nq = "qx"\nbandwith = 2', "Did you mean 'bandwidth'"),
        ('[rates.a]\nq = "0.01"\nmethod = "kernel"', "no table"),
        ('[rates.a]\nq = { "60-64" = 0.1, 65 = 0.2 }\ninterpolation = "cubic_spline"', "a band"),
        (
            '[rates.a]\nq = { 0 = 0.1, 1 = 0.001, 20 = 0.001 }\ninterpolation = "cubic_spline"',
            'invalid rate at age 2. Use "log_cubic_spline"',
        ),
    ],
)
def test_what_cannot_be_smoothed_says_why(run_study, study, message):
    with pytest.raises(InputError, match=message):
        run_study(study, FILES)
