"""Matrices from prevalence. Figures are from Alegre and others (2004), or recomputed."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm, logm

from gradua.errors import InputError
from gradua.transforms.prevalence.intensities import find_nearest_generators, take_logarithms
from gradua.transforms.prevalence.matrices import (
    Balance,
    find_nearest_matrices,
    is_valid,
    solve_matrices,
    split_deaths,
)

STATES = ["autonomous", "moderate", "severe", "total", "dead"]
Y = "((age - 52.5) / 46.5)"
SPAIN = f"""
[rates.population]
mu = "0.0005 + 10**(0.038 * age - 4.12)"

[prevalence.spain]
states = ["autonomous", "moderate", "severe", "total"]
shares.moderate = "exp(-4.033230691 + 3.690451386 * {Y} - 2.057027026 * {Y}**2)"
shares.severe = "exp(-4.451945122 + 5.514517028 * {Y} - 3.094155265 * {Y}**2)"
shares.total = "exp(-5.312564466 + 6.373947115 * {Y} - 1.481258615 * {Y}**2)"

[models.care]
kind = "prevalence"
prevalence = "spain"
mortality = "population"
"""
LOADINGS = """
mortality_loading = { moderate = 0.1, severe = 0.3, total = 0.6 }
progression_loading = { moderate.severe = 0.5, moderate.total = 0.5, severe.total = 1 }
"""


def matrix(result, age, column="probability", year=None):
    rows = result["transitions"].query("age == @age")
    rows = rows if year is None else rows.query("year == @year")
    table = rows.pivot(index="from_state", columns="to_state", values=column)
    return table.reindex(index=STATES[:-1], columns=STATES).fillna(0).to_numpy(float)


def shares(result, age):
    return result["prevalence"].query("age == @age").set_index("state").fitted[STATES[:-1]].values


def population_q(result, age):
    return result["rates"].query("name == 'population' and age == @age").q.item()


def miss(result, age, growth=1.0):
    q, later = population_q(result, age), shares(result, age + 1) * growth
    later[0] = 1 - later[1:].sum()
    return np.abs(shares(result, age) @ matrix(result, age) - [*(1 - q) * later, q]).max()


def notes(result):
    return " ".join(result["notes"].text)


def test_published_matrices_and_projection(run_study):
    given_q = SPAIN.replace(
        'mu = "0.0005 + 10**(0.038 * age - 4.12)"', "q = { 60 = 0.0085, 61 = 0.0093 }"
    )
    result = run_study(given_q)

    first, second = matrix(result, 60), matrix(result, 61)

    assert first[0] == pytest.approx(
        [0.98464756, 0.00229971, 0.00276192, 0.00179081, 0.0085], abs=1e-7
    )
    assert second[0] == pytest.approx(
        [0.98331485, 0.00241147, 0.00296364, 0.00201005, 0.0093], abs=1e-7
    )
    after_one = np.array([0.7, 0.1, 0.1, 0.1]) @ first
    after_two = after_one[:4] @ second + [0, 0, 0, 0, after_one[4]]
    assert after_one == pytest.approx([0.6892, 0.1003, 0.1012, 0.1008, 0.0085], abs=1e-4)
    assert after_two == pytest.approx([0.6778, 0.1005, 0.1024, 0.1016, 0.0177], abs=1e-4)
    stated_mix = np.array([0.75, 0.15, 0.07, 0.03]) @ first
    assert stated_mix == pytest.approx([0.73849, 0.14977, 0.07177, 0.03148, 0.0085], abs=5e-6)


def test_loaded_matrix_at_80(run_study):
    result = run_study(SPAIN + LOADINGS + 'ages = "40-94"')

    assert matrix(result, 80) == pytest.approx(
        np.array(
            [
                [0.89081500, 0.00867835, 0.01243483, 0.01824261, 0.06982921],
                [0, 0.86190143, 0.01865225, 0.02736392, 0.09208241],
                [0, 0, 0.85469011, 0.03648523, 0.10882466],
                [0, 0, 0, 0.86606196, 0.13393804],
            ]
        ),
        abs=1e-8,
    )
    assert max(miss(result, age) for age in (40, 67, 94)) < 1e-12
    assert result["adjustments"].empty
    assert "understates incidence" in notes(result)


def test_single_premium(run_study):
    benefits = "\n".join(
        f'benefits.{state} = {{ kind = "annuity", states = ["{state}"], amount = {amount} }}'
        for state, amount in {"moderate": 2000, "severe": 5000, "total": 7000}.items()
    )
    contract = '[contracts.cover]\nmodel = "care"\nages = 40\nterm = 59\ninterest = 0.03\n'

    result = run_study(SPAIN + 'ages = "40-98"\n' + contract + benefits)

    value = result["valuations"].query("item == 'benefits'").value.item()
    assert value == pytest.approx(6282.3904, abs=5e-5)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (LOADINGS + 'ages = "40-96"', r"age 95: the mortality of 'autonomous' .*-0\.052.*nearest"),
        ('ages = "40-101"', r"age 101: a year on, .* add to 1\.025"),
        ('ages = "40-60"\nprevalence_trend = -0.2', r"age 40: .*'total' would be negative.*41-60"),
        ("ages = 90\nrelative_risk.total = 40\nprevalence_trend = 0.9", "add to"),
        ("ages = 60\ntransitions.severe = { moderate = 0.6, total = 0.6 }", "no valid matrix"),
        ("mortality_loading.sever = 1", "no state 'sever'. Did you mean 'severe'"),
        ("mortality_loading.autonomous = 1", "solved for"),
        ("relative_risk.total = 2\nmortality_loading.total = 1", "Keep one"),
        ("ages = 60\nrelative_risk.total = -2", "cannot be below 0"),
        ("progression_loading.total.severe = 1", "this is a recovery"),
        ("transitions.total.dead = 0.1", "set a state's mortality"),
        ("mortality_trend = -0.01", "needs `years`"),
        ("ages = 60\nsurvey_year = 1999", "nothing in this model depends on the year"),
        ('ages = 60\nrelative_risk.total = "duration"', "'duration' is not age, year"),
    ],
)
def test_faults_say_where_why_and_what_mends(run_study, settings, words):
    with pytest.raises(InputError, match=words):
        run_study(SPAIN + settings)


def test_nearest_goes_on_and_stores_the_miss(run_study):
    result = run_study(SPAIN + 'ages = "40-60"\nprevalence_trend = -0.2\non_invalid = "nearest"')

    stored = result["adjustments"].query("kind == 'prevalence_missed'").set_index("age")["size"]

    assert list(stored.index) == list(range(40, 61))
    assert stored[50] == pytest.approx(miss(result, 50, growth=0.8), rel=1e-9)
    assert "At ages 40-60, the nearest valid matrix misses" in notes(result)


def test_nearest_keeps_the_identity_by_easing_the_loadings(run_study):
    result = run_study(SPAIN + LOADINGS + 'ages = "40-110"\non_invalid = "nearest"')

    moved = result["adjustments"].set_index(["kind", "age"])["size"]

    assert result["adjustments"].age.min() == 95
    assert moved["mortality_moved:autonomous", 95] == pytest.approx(0.052, abs=5e-4)
    assert miss(result, 95) < 1e-12
    assert "falls with age" in notes(result)


def test_variants_keep_their_rule_and_the_identity(run_study):
    risk = run_study(SPAIN + 'ages = 80\nrelative_risk = { severe = 2, total = "age / 20" }')
    excess = run_study(
        SPAIN + 'ages = 80\nexcess_mortality.total = "extra"\n[rates.extra]\nq = 0.1'
    )
    recovery = run_study(
        SPAIN + "ages = 80\ntransitions = { moderate.autonomous = 0.1, moderate.severe = 0.02 }"
    )
    trend = run_study(SPAIN + "ages = 80\nprevalence_trend = 0.04")

    deaths = matrix(risk, 80)[:, -1]
    assert deaths / deaths[0] == pytest.approx([1, 1, 2, 4])
    deaths = matrix(excess, 80)[:, -1]
    assert deaths - deaths[0] == pytest.approx([0, 0, 0, 0.1])
    assert matrix(recovery, 80)[1, [0, 2]] == pytest.approx([0.1, 0.02])
    assert max(miss(risk, 80), miss(excess, 80), miss(recovery, 80), miss(trend, 80, 1.04)) < 1e-12
    assert "understates" not in notes(trend)


def test_trends_project_incidence_and_mortality(run_study):
    result = run_study(
        SPAIN + 'ages = "79-80"\nyears = "2000-2010"\nsurvey_year = 1999\n'
        "transitions.moderate.autonomous = 0.1\nincidence_trend = -0.01\nmortality_trend = -0.02"
    )
    base = matrix(run_study(SPAIN + "ages = 80\ntransitions.moderate.autonomous = 0.1"), 80)

    later = matrix(result, 80, year=2009)

    assert later[0, 1:4] == pytest.approx(base[0, 1:4] * 0.99**10)
    assert later[:, 4] == pytest.approx(base[:, 4] * 0.98**10)
    assert later[1, 0] == pytest.approx(0.1)


def test_intensities_are_logarithms_at_mid_year(run_study):
    result = run_study(SPAIN + LOADINGS + "ages = [70, 80, 80.5, 81, 90]\nintensities = true")

    exact = logm(np.vstack([matrix(result, 80), np.eye(5)[4]]))[:4]
    before, middle, after = (matrix(result, age, "intensity") for age in (80, 80.5, 81))

    assert np.triu(middle, 1) == pytest.approx(np.triu(exact, 1), abs=1e-10)
    assert before[0, 3] < middle[0, 3] < after[0, 3]
    assert result["adjustments"].empty


def test_an_invalid_logarithm_is_mended_and_recorded(run_study):
    moves = "transitions.moderate = { severe = 0.02, total = 0 }"

    result = run_study(SPAIN + f"ages = 80\nintensities = true\n{moves}")

    whole = np.vstack([matrix(result, 80), np.eye(5)[4]])
    rates = np.vstack([matrix(result, 80, "intensity"), np.zeros(5)])
    gap = np.abs(expm(rates - np.diag(rates.sum(axis=1))) - whole).max()
    assert logm(whole)[1, 3] < 0 <= rates.min()
    assert result["adjustments"]["size"].item() == pytest.approx(gap)
    assert gap < 2e-4


def test_intensities_stay_moderate_where_a_state_has_no_survivors(run_study):
    closed = SPAIN.replace("[prevalence", "closing_age = 120\n[prevalence")

    result = run_study(
        closed + LOADINGS + 'ages = "90-120"\non_invalid = "nearest"\nintensities = true'
    )

    assert matrix(result, 120)[:, -1].tolist() == [1, 1, 1, 1]
    assert matrix(result, 119)[2, 3] + matrix(result, 119)[2, 4] == pytest.approx(1)
    assert result["transitions"].intensity.max() < 30


def test_sullivan_agrees_with_the_chain_under_stationarity(run_study):
    result = run_study(SPAIN + LOADINGS + 'ages = "65-90"')

    chain = result["expectancies"].query("age == 65")
    chain = chain.pivot(index="start_state", columns="state", values="years").fillna(0)
    sullivan = result["health_expectancies"].query("age == 65").set_index("state").years

    mixed = shares(result, 65) @ chain.loc[STATES[:-1], STATES[:-1]].to_numpy()
    # The chain's trapezium rule and Sullivan's mid-year shares differ in the second order.
    assert sullivan[STATES[:-1]].to_numpy() == pytest.approx(mixed, abs=0.005)


def random_balance(seed, grades, rule, wildness):
    rng = np.random.default_rng(seed)
    size = grades + 1
    now = rng.dirichlet([12] + [2] * grades, 50)
    later = now * np.exp(wildness * rng.normal(size=now.shape) + 0.1 * np.arange(size))
    q = rng.uniform(0, min(1, 0.2 + wildness), 50)
    values = np.sort(rng.uniform(0, 0.1 + wildness, grades)) + (rule == "relative_risk")
    return Balance.of(
        shares=now,
        later_shares=later / later.sum(axis=1, keepdims=True),
        q=q,
        deaths=split_deaths(rule, values, now, q),
        given=np.eye(size, k=-1) * rng.uniform(0, 0.02 + wildness),
        multiples=np.triu(np.vstack([np.ones(size), rng.uniform(1, 1.3, (grades, size))]), 1),
    )


RULES = st.sampled_from(["mortality_loading", "relative_risk", "excess_mortality"])


@given(st.integers(0, 10**6), st.integers(1, 5), RULES)
def test_matrices_return_their_prevalence(seed, grades, rule):
    balance = random_balance(seed, grades, rule, wildness=0.01)

    matrices = solve_matrices(balance)

    valid = is_valid(balance, matrices)
    assert valid.any()
    assert balance.measure_miss(matrices).max() < 1e-12
    assert matrices.sum(axis=-1) == pytest.approx(1, abs=1e-12)
    assert find_nearest_matrices(balance)[valid] == pytest.approx(matrices[valid], abs=1e-12)


@given(st.integers(0, 10**6), st.integers(1, 5), RULES)
def test_the_nearest_matrix_is_valid_and_keeps_the_deaths(seed, grades, rule):
    balance = random_balance(seed, grades, rule, wildness=2)

    matrices = find_nearest_matrices(balance)

    assert matrices.min() > -1e-14
    assert matrices.sum(axis=-1) == pytest.approx(1, abs=1e-12)
    assert np.sum(balance.shares * matrices[:, :-1, -1], 1) == pytest.approx(balance.q, abs=1e-12)


@given(st.integers(0, 10**6))
def test_logarithms_recover_their_generators(seed):
    rates = np.random.default_rng(seed).exponential(0.3, (10, 4, 4)) * (1 - np.eye(4))
    generators = rates - np.eye(4) * rates.sum(axis=-1, keepdims=True)

    assert find_nearest_generators(take_logarithms(expm(generators))) == pytest.approx(
        generators, abs=1e-9
    )
