"""Simulated pension schemes, in which mortality falls as the pension rises."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from pytest import approx

from gradua.errors import InputError

SOURCE = """
[sources.members]
path = "members.csv"
kind = "records"
columns = { event = "died", amount = "pension" }
by = ["sex"]

[rates.scheme]
source = "members"
"""


def simulate_scheme(seed, size):
    random = np.random.default_rng(seed)
    entry, sex = random.uniform(60, 90, size), random.choice(["F", "M"], size)
    pension = np.round(random.lognormal(8.5, 1, size))
    level = np.exp(-11) * (pension / 5000) ** -0.3 * np.where(sex == "M", 1.4, 1)
    death = np.log(np.exp(0.1 * entry) + 0.1 * random.exponential(size=size) / level) / 0.1
    members = {"entry_age": entry, "exit_age": np.minimum(death, entry + 4), "sex": sex}
    return pd.DataFrame(members).assign(died=1 * (death < entry + 4), pension=pension)


def run(run_study, members, entry):
    return run_study(SOURCE + entry, {"members.csv": members.to_csv(index=False)})


@pytest.mark.parametrize(
    "method", ['"auto"', '"whittaker"', '"gompertz"', '"glm"\nformula = "age + sex"']
)
def test_a_fit_by_amounts_reproduces_the_amounts(run_study, method):
    members = simulate_scheme(1, 2000)
    cells = run(run_study, members, f'weight = "amounts"\nmethod = {method}')["experience"]
    assert cells.expected.sum() == approx(members.pension @ members.died, rel=1e-4)


def test_its_errors_are_those_of_the_sandwich_on_single_lives(run_study):
    members = simulate_scheme(2, 20_000)

    result = run(run_study, members, 'weight = "amounts"\nby = []\nmethod = "gm"\ns = 1')

    lives = members.died.sum() / (years := members.exit_age - members.entry_age).sum()
    by_age = np.exp(0.1 * members.exit_age) - np.exp(0.1 * members.entry_age)
    expected = by_age * (members.pension @ members.died) / (members.pension @ by_age)
    se = np.sqrt(expected @ members.pension**2) / (members.pension @ years)
    assert result["rates"].mu.iloc[0] < 0.85 * lives
    assert result["rates"].se.iloc[0] == approx(se, rel=0.1)


def test_a_number_from_the_record_enters_a_glm(run_study):
    members = simulate_scheme(3, 8000)
    entry = """method = "glm"\nformula = "age + sex + log(pension)"
        profiles.large = { sex = "M", pension = 20000 }"""

    result = run(run_study, members, entry)

    years = members.merge(pd.DataFrame({"age": np.arange(60, 95)}), "cross")
    years["exposure"] = np.minimum(years.exit_age, years.age + 1) - np.maximum(
        years.entry_age, years.age
    )
    years = years.query("exposure > 0").eval("deaths = died * (exit_age < age + 1)")
    columns = np.column_stack([years.age + 0.5, years.sex == "M", np.log(years.pension)])
    peer = sm.GLM(
        years.deaths, sm.add_constant(columns), sm.families.Poisson(), exposure=years.exposure
    ).fit()
    fitted = result["parameters"]
    assert fitted.estimate.tolist() == approx(peer.params.tolist(), rel=0.005)
    assert fitted.se.tolist() == approx(peer.bse.tolist(), rel=0.005)
    assert abs(fitted.estimate.iloc[-1] + 0.3) < 2 * fitted.se.iloc[-1]
    rates = result["rates"].set_index(["segment", "age"])
    large = rates.loc["profile=large", 75]
    assert large.lower < np.exp(-11 + 7.5) * 1.4 * 4**-0.3 < large.upper
    men = years.query("sex == 'M'")
    tabled = rates.mu["sex=M"][men.age].to_numpy() * np.exp(fitted.estimate[1] / 2) @ men.exposure
    assert tabled == approx(men.deaths.sum(), rel=1e-3)


@pytest.mark.parametrize(
    ("pension", "message"), [(0, "no value at pension 0"), ("small", "'pension'")]
)
def test_a_number_that_the_formula_cannot_take_is_refused(run_study, pension, message):
    members = simulate_scheme(4, 300).astype({"pension": object})
    members.loc[5, "pension"] = pension
    with pytest.raises(InputError, match=message):
        run(run_study, members, 'method = "glm"\nformula = "age + log(pension)"')
