"""Monthly chains, and probabilities by the number of moves made, against hand recursions."""

from itertools import pairwise, product

import numpy as np
import pytest
from scipy.stats import gamma, poisson

from gradua.errors import InputError
from support import DATA

MONTHLY = """
[rates.yearly]
q = "0.0005 * 1.09**age"
ages = "40-44"
[models.m]
kind = "chain"
steps_per_year = 12
transitions.active = { sick = "0.001 * age", dead = "yearly" }
transitions.sick = { active = 0.15, dead = "3 * yearly" }
"""
CONTRACT = """
[contracts.c]
model = "m"
ages = 40.25
term = 2
interest = 0.05
"""


def list_monthly_matrices(age, months, stress=1.0):
    matrices = []
    for month in range(round(12 * age), round(12 * age) + months):
        q = 1 - (1 - 0.0005 * 1.09 ** (month // 12)) ** (stress / 12)
        falls = 0.001 * month / 12
        matrices.append([[1 - falls - q, falls, q], [0.15, 0.85 - 3 * q, 3 * q], [0, 0, 1]])
    return np.array(matrices)


def follow_months(matrices):
    numbers = [np.array([1.0, 0, 0])]
    for matrix in matrices:
        numbers.append(numbers[-1] @ matrix)
    return np.array(numbers)


def read_values(tables, scenario="base"):
    return tables["valuations"].query("scenario == @scenario").set_index("item")["value"]


def test_a_monthly_chain_publishes_the_product_of_its_steps(run_study):
    tables = run_study(MONTHLY)

    year = tables["transitions"].query("age == 44 and from_state == 'active'")["probability"]
    assert year.tolist() == pytest.approx(follow_months(list_monthly_matrices(44, 12))[-1], 1e-12)
    step = tables["metrics"].query("age == 41 and item == 'probability:active.sick'")
    assert step[["duration", "value"]].to_numpy() == pytest.approx(np.array([[1 / 12, 0.041]]))
    years = tables["expectancies"].query("age == 40 and start_state == 'active'")["years"]
    numbers = follow_months(list_monthly_matrices(40, 60))[:, :2]
    assert years.tolist() == pytest.approx((numbers[1:] + numbers[:-1]).sum(axis=0) / 24, 1e-12)


@pytest.mark.parametrize("fractional", ["constant_force", "udd"])
@pytest.mark.parametrize("steps", [4, 52])
def test_the_steps_of_a_named_table_give_back_its_years(run_study, fractional, steps):
    tables = run_study(
        f'[rates.r]\nq = "min(0.25 * (age - 99), 1)"\nages = "100-103"\n'
        f'fractional = "{fractional}"\n'
        f'[models.m]\nkind = "chain"\nsteps_per_year = {steps}\ntransitions.alive.dead = "r"\n'
        '[contracts.c]\nmodel = "m"\nages = 100\ninterest = 0.1\n'
        'benefits.death = { kind = "lump_sum", to = "dead" }'
    )
    q = tables["transitions"].query("from_state == 'alive' and to_state == 'dead'")["probability"]
    assert q.tolist() == pytest.approx([0.25, 0.5, 0.75, 1], abs=1e-9)
    deaths = np.array([0.25, 0.375, 0.28125, 0.09375])
    assert read_values(tables)["benefits"] == pytest.approx(deaths @ 1.1 ** -np.arange(1, 5))


def test_a_contract_on_a_monthly_chain_counts_every_move_and_takes_a_stress(run_study):
    tables = run_study(
        MONTHLY
        + CONTRACT
        + 'benefits.pay = { kind = "annuity", states = "sick", amount = 1200, frequency = 12 }\n'
        + 'benefits.grant = { kind = "lump_sum", to = "sick", amount = 50 }\n'
        + "premium = { frequency = 4 }\nscenarios.high.scale.yearly = 2"
    )
    for scenario, stress in {"base": 1, "high": 2}.items():
        matrices, t = list_monthly_matrices(40.25, 24, stress), np.arange(24) / 12
        active, sick, _ = follow_months(matrices)[:-1].T
        benefits = 100 * sick @ 1.05**-t + 50 * (active * matrices[:, 0, 1]) @ 1.05 ** -(t // 1 + 1)
        annuity = active[::3] @ 1.05 ** -t[::3] / 4
        found = read_values(tables, scenario)[["benefits", "premium"]]
        assert found.tolist() == pytest.approx([benefits, benefits / annuity], rel=1e-10)


def test_a_monthly_chain_on_a_fitted_rate_has_the_band_of_its_continuous_twin(run_study):
    study = f"[sources.deaths]\npath = '{DATA / 'cmi-1979-82-deaths.csv'}'\n"
    study += '[rates.r]\nsource = "deaths"\nmethod = "gompertz"\n'
    study += '[models.m]\nages = "60-66"\ndraws = 0\ntransitions.alive.dead = "r"\n{kind}\n'
    study += '[contracts.c]\nmodel = "m"\nages = 60\nterm = 6\ninterest = 0.03\n'
    study += 'benefits.pay = {{ kind = "annuity", states = "alive", frequency = 12 }}'
    chain, twin = (
        run_study(study.format(kind=kind))["valuations"].query("item == 'benefits'").iloc[0]
        for kind in ('kind = "chain"\nsteps_per_year = 12', "")
    )
    assert chain["value"] == pytest.approx(twin["value"], rel=1e-9)
    # The twin's draws take monthly payments as continuous.
    assert chain["upper"] - chain["lower"] == pytest.approx(twin["upper"] - twin["lower"], rel=0.03)


def test_the_variance_on_a_quarterly_chain_is_that_of_its_listed_paths(run_study):
    tables = run_study(
        '[models.m]\nkind = "chain"\nsteps_per_year = 4\nages = "40-43"\n'
        "transitions = { a = { b = 0.3 }, b = { a = 0.4 } }"
        + CONTRACT
        + 'benefits.grant = { kind = "lump_sum", to = "b", amount = 10 }'
    )
    matrix, chances, values = np.array([[0.7, 0.3], [0.4, 0.6]]), [], []
    for path in product((0, 1), repeat=8):
        moves = list(pairwise((0, *path)))
        chances.append(np.prod([matrix[move] for move in moves]))
        values.append(sum(10 / 1.05 ** (i // 4 + 1) for i, m in enumerate(moves) if m == (0, 1)))
    mean = np.dot(chances, values)
    expected = [mean, np.dot(chances, np.square(values)) - mean**2]
    assert read_values(tables)[["benefits", "variance"]].tolist() == pytest.approx(expected)


def test_a_move_is_spread_over_its_step_only_if_the_study_says_how(run_study):
    pay = 'benefits.pay = { kind = "annuity", states = "sick", frequency = "continuous" }'
    study = MONTHLY + CONTRACT.replace("0.05", "0") + pay
    with pytest.raises(InputError, match=r"12 steps to a year of age.*Set `fractional`"):
        run_study(study)

    sick = follow_months(list_monthly_matrices(40.25, 24))[:, 1]
    found = read_values(run_study(study + '\nfractional = "udd"'))["benefits"]
    assert found == pytest.approx((sick[1:] + sick[:-1]).sum() / 24, rel=1e-8)


@pytest.mark.parametrize(
    ("study", "message"),
    [
        (MONTHLY.replace("0.15", '"0.1 / (1 + duration)"'), "from 'sick' depend on the time in"),
        (MONTHLY.replace("0.15", "1.5"), "gives 1.5 for the step from age 40, but a probability"),
        (MONTHLY.replace("0.15", "0.999"), "leaving 'sick' add to more than 1"),
        (MONTHLY.replace('"chain"', '"annual"'), 'needs kind = "chain"'),
        (MONTHLY.replace("= 12", "= 0.5"), "Longer steps have no one-year probabilities"),
        (MONTHLY + "periods = 0.1", "moves at multiples of 0.0833333333333 years"),
        (MONTHLY + '[models.two]\nkind = "joint"\nlives = ["m", "m"]', "cannot be joined"),
        (
            MONTHLY
            + CONTRACT
            + 'benefits.pay = { kind = "annuity", states = "sick", deferred_weeks = 13 }',
            "does not follow the time spent in a state",
        ),
    ],
)
def test_what_a_monthly_chain_cannot_do_is_refused(run_study, study, message):
    with pytest.raises(InputError, match=message):
        run_study(study)


def read_counts(tables, move, age=40):
    rows = tables["metrics"].query("age == @age")
    rows = rows[rows["item"].str.fullmatch(f"probability_by_moves:.*:{move}")]
    return dict(zip(rows["item"].str.split(":").str[1], rows["value"], strict=True))


def test_moves_at_one_intensity_are_poisson(run_study):
    tables = run_study(
        '[models.m]\nages = "40-44"\nperiods = 5\ncount_moves = 3\n'
        'transitions = { a = { b = "0.01 * age" }, b = { a = "0.01 * age" } }'
    )
    moves = poisson(5 * 0.425)
    even = (1 + np.exp(-2 * moves.mean())) / 2
    expected = {"0": moves.pmf(0), "2": moves.pmf(2), "over_3": even - moves.pmf([0, 2]).sum()}
    assert read_counts(tables, "a.a") == pytest.approx(expected, abs=1e-10)
    assert list(read_counts(tables, "a.b")) == ["1", "3", "over_3"]


def test_moves_after_gamma_waits_follow_the_renewal_law(run_study):
    hazard = '"9 * duration / (1 + 3 * duration)"'  # Of a gamma wait, of shape 2 and rate 3.
    tables = run_study(
        '[models.m]\nages = "40-41"\ndurations = 0\ncount_moves = 2\n'
        f"transitions = {{ a = {{ b = {hazard} }}, b = {{ a = {hazard} }} }}"
    )
    reached = gamma.cdf(1, [2, 4, 6], scale=1 / 3)
    found = [read_counts(tables, move)[n] for move, n in (("a.a", "0"), ("a.b", "1"), ("a.a", "2"))]
    assert found == pytest.approx(-np.diff([1, *reached]), abs=1e-5)


def test_moves_on_a_chain_are_binomial(run_study):
    tables = run_study(
        '[models.m]\nkind = "chain"\nsteps_per_year = 4\nages = 40\ncount_moves = 2\n'
        "transitions = { a = { b = 0.2 }, b = { a = 0.2 } }"
    )
    expected = {"0": 0.8**4, "2": 6 * 0.8**2 * 0.2**2, "over_2": 0.2**4}
    assert read_counts(tables, "a.a") == pytest.approx(expected)
