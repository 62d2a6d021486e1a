"""Continuous Markov models, against Pociello (2000), Ramírez Luna (2017) and closed forms."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from gradua.errors import InputError
from gradua.transforms.multistate.lives import Lives
from gradua.transforms.multistate.schemes import SCHEMES, FixedStep
from support import REFERENCE

G82 = pd.read_csv(REFERENCE / "g82-probabilities.csv")


def test_g82_follows_the_published_table(g82):
    found = g82.steps(Lives.of(30), np.arange(36)).occupancy([1, 0, 0])
    assert found == pytest.approx(G82.filter(like="_printed").to_numpy(), abs=3e-6)
    assert found == pytest.approx(G82.filter(like="_recomputed").to_numpy(), abs=1e-9)


def test_g82_disablement_within_a_year(g82):
    found = g82.matrix(Lives.of([20, 30, 40, 50, 60, 65]))[:, 0, 1]
    assert found == pytest.approx([0.00046, 0.00063, 0.00133, 0.00408, 0.01485, 0.02880], abs=6e-6)


@pytest.mark.parametrize(
    ("scheme", "disabled", "errors"),
    [
        ("matrix_exponential", 0.146866030, (1.46e-4, 3.66e-5, 1.02e-6)),
        ("matrix_exponential_mean", 0.147125556, (2.93e-4, 7.32e-5, 2.03e-6)),
        ("runge_kutta", 0.146952567, (1.73e-8, 1.03e-9, 0)),
        ("waters", 0.146992622, (1.13e-4, 2.82e-5, 7.82e-7)),
        ("product_integral_1", 0.149695577, (4.07e-3, 1.94e-3, 3.11e-4)),
        ("product_integral_2", 0.147089355, (2.50e-4, 6.28e-5, 1.75e-6)),
    ],
)
def test_each_classical_scheme_has_its_known_error(g82, scheme, disabled, errors):
    def integral(a, b, c):
        return 35 * a + (10 ** (65 * b + c) - 10 ** (30 * b + c)) / (b * np.log(10))

    able, alive = np.exp(-integral(0.0004, 0.06, -5.46)), np.exp(-integral(0.0005, 0.038, -4.12))
    found = [
        replace(g82, solver=FixedStep(scheme, step)).matrix(Lives.of(30), 35)[0]
        for step in (1, 1 / 2, 1 / 12)
    ]
    assert found[0][1] == pytest.approx(disabled, abs=1e-8)
    gaps = np.abs(np.array(found) - [able * alive, (1 - able) * alive, 1 - alive]).max(axis=1)
    assert gaps == pytest.approx(errors, rel=0.02, abs=1e-11)


@pytest.mark.parametrize(
    ("scheme", "order", "stages", "weights"),
    [
        ("euler", 1, [[]], [1]),
        ("runge_kutta_2", 2, [[], [1]], [1 / 2, 1 / 2]),
        ("runge_kutta_3", 3, [[], [1 / 2], [-1, 2]], [1 / 6, 2 / 3, 1 / 6]),
    ],
)
def test_low_order_schemes_follow_their_tableaux(continuous, scheme, order, stages, weights):
    model = continuous(a_b="0.1 * age", b_a="0.9 - 0.02 * age**2", b_c="0.2 + 0.05 * age")
    numbers = np.eye(3)
    for age in np.arange(1, 4, 0.5):
        slopes = []
        for row in stages:
            there = numbers + sum(0.5 * a * slope for a, slope in zip(row, slopes, strict=True))
            slopes.append(there @ model.intensities(Lives.of(age + 0.5 * sum(row))))
        numbers = numbers + 0.5 * np.tensordot(weights, slopes, 1)
    found = [
        replace(model, solver=FixedStep(scheme, step)).matrix(Lives.of(1), 3)
        for step in (1 / 2, 1 / 32, 1 / 64)
    ]
    assert found[0] == pytest.approx(numbers, abs=1e-10)
    errors = np.abs(np.array(found[1:]) - model.matrix(Lives.of(1), 3)).max(axis=(1, 2))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.05)


@pytest.mark.parametrize("scheme", [None, *SCHEMES])
def test_discounted_sojourns_and_moves_on_g82(g82, scheme):
    model = replace(g82, solver=FixedStep(scheme, 1 / 200)) if scheme else g82
    found = model.over(Lives.of(30), 35, np.log(1.03))
    tolerance = {"rel": 1e-3} if scheme in ("euler", "product_integral_1") else {"abs": 1e-6}
    assert found.sojourns[0, :2] == pytest.approx([20.015234, 0.607536], **tolerance)
    moves = found.moves[0]
    assert [moves[0], moves[1] + moves[2]] == pytest.approx([0.077595, 0.116778], **tolerance)


@pytest.mark.parametrize(
    ("fractional", "active", "disabled"),
    [
        (
            "constant_force",
            (0.999715304, 0.996588994, 0.993189623, 0.985771487),
            (0.000137700, 0.001637817, 0.003244154, 0.006833307),
        ),
        (
            "udd",
            (0.999715770, 0.996591906, 0.993189623, 0.985771487),
            (0.000137483, 0.001636539, 0.003243908, 0.006832793),
        ),
    ],
)
def test_imss_table_within_the_year(continuous, from_q, fractional, active, disabled):
    table = pd.read_csv(REFERENCE / "imss-2014-probabilities.csv").query("sex == 'male'")
    q = table.set_index("age").filter(like="q_")
    rates = [from_q(f"where(age < 51, {q[c][50]}, {q[c][51]})", fractional) for c in q]
    model = continuous(active_disabled=rates[0], active_dead=rates[1], disabled_dead=rates[2])
    found = model.matrix(Lives.of(50), [1 / 24, 1 / 2, 1, 2])[:, 0]
    assert found[:, 0] == pytest.approx(active, abs=1e-9)
    assert found[:, 1] == pytest.approx(disabled, abs=1e-9)


@pytest.mark.parametrize(
    ("formula", "hazard"),
    [
        ("where(age < 40.37, 0.1, 3)", 0.037 + 3 * 0.63),
        ("where(age < 40.001, 5, 0.1)", 0.005 + 0.0999),
        ("4 * abs(age - 40.3)", 2 * 0.3**2 + 2 * 0.7**2),
        ("(age - 40)**6", 1 / 7),
        ("sqrt(age - 40)", 2 / 3),
    ],
)
def test_jumps_and_kinks_are_found_unaided(continuous, formula, hazard):
    found = continuous(alive_dead=formula).matrix(Lives.of(40))
    assert found[0, 0] == pytest.approx(np.exp(-hazard), abs=1e-9)


@pytest.mark.parametrize("speed", [3, 50, 1e3, 1e6])
def test_stiff_rates_against_radau(continuous, speed):
    model = continuous(
        a_b=f"{speed / 3} * exp(0.4 * (age - 40))", b_a=f"{speed} / (age - 39)", b_c="0.02 * age"
    )

    def generator(t):
        out, back, death = speed / 3 * np.exp(0.4 * t), speed / (1 + t), 0.02 * (40 + t)
        return np.array([[-out, out, 0], [back, -back - death, death], [0, 0, 0]]).T

    peer = solve_ivp(
        lambda t, p: generator(t) @ p,
        (0, 1.5),
        [0, 1, 0],
        "Radau",
        jac=lambda t, p: generator(t),
        rtol=1e-10,
        atol=1e-12,
    )
    assert model.matrix(Lives.of(40), 1.5)[1] == pytest.approx(peer.y[:, -1], abs=1e-8)


@given(st.lists(st.floats(-4, 4), min_size=6, max_size=6), st.floats(0.01, 3))
def test_constant_rates_give_the_matrix_exponential(continuous, logs, years):
    moves = ("a_b", "b_c", "c_a", "b_a", "a_d", "c_d")
    model = continuous(**{move: 10**log for move, log in zip(moves, logs, strict=True)})
    exact = expm(years * model.intensities(Lives.of(0)))
    assert model.matrix(Lives.of(33.3), years) == pytest.approx(exact, abs=1e-8)


@given(
    st.floats(20, 90), st.floats(0, 9), st.floats(0, 9), st.sampled_from(["udd", "constant_force"])
)
def test_matrices_are_stochastic_and_obey_chapman_kolmogorov(
    continuous, from_q, age, first, second, fractional
):
    model = continuous(
        well_ill=from_q("age / 130", fractional),
        ill_well="max(30 - age / 2.7, 0.1)",
        well_dead="0.0001 * 1.08**age",
        ill_dead=from_q("age / 200", fractional),
    )
    early, late, whole = model.matrix(
        Lives.of([age, age + first, age]), [first, second, first + second]
    )
    assert whole.sum(axis=1) == pytest.approx(1, abs=1e-10)
    assert whole == pytest.approx(early @ late, abs=1e-8)
    assert whole[2].tolist() == [0, 0, 1]
    assert np.all(whole[:, 2] >= early[:, 2] - 1e-9)


def test_a_state_with_q_of_one_is_left_at_once(continuous, from_q):
    model = continuous(a_b=0.3, a_d=0.1, b_a=2, b_d=from_q(1, "constant_force"))
    found = model.over(Lives.of(110), 1, 0.0)
    leaving = -np.expm1(-0.4)
    assert found.matrices[:2] == pytest.approx(
        np.array([[1 - leaving, 0, leaving], [0, 0, 1]]), abs=1e-9
    )
    assert found.moves[0] == pytest.approx(leaving * np.array([0.75, 0.25, 0, 0.75]), abs=1e-9)


def test_uniform_deaths_in_a_closing_year(continuous, from_q):
    found = continuous(alive_dead=from_q(1, "udd")).over(Lives.of(110), [0.25, 1], 0.0)
    assert found.matrices[:, 0, 0] == pytest.approx([0.75, 0], abs=1e-9)
    assert found.sojourns[1, 0, 0] == pytest.approx(0.5, abs=1e-9)


def test_a_step_too_long_for_its_scheme_is_refused(continuous):
    model = replace(continuous(a_b="age / 10"), solver=FixedStep("product_integral_1", 0.5))
    with pytest.raises(InputError, match=r"too long .* age 20.* from 'a' to 'a'\. Shorten"):
        model.matrix(Lives.of(np.arange(10, 30)))


def test_calendar_year_runs_along_the_cohort(continuous):
    model = continuous(alive_dead="0.001 * age * where(year < 2031, 1, 0.5)")
    hazard = 0.001 * (61.25**2 - 60.25**2) / 2 + 0.0005 * (63.25**2 - 61.25**2) / 2
    found = model.matrix(Lives.of(60.25, 2030), 3)[0, 0]
    assert found == pytest.approx(np.exp(-hazard), abs=1e-10)
    with pytest.raises(InputError, match="depends on the calendar year"):
        model.matrix(Lives.of(60))
