"""Annual chains, multiple decrements and two lives."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gradua.errors import InputError
from gradua.transforms.multistate.cohort_payments import Due, SpellLumpSum
from gradua.transforms.multistate.cohorts import Start, follow
from gradua.transforms.multistate.decrements import (
    convert_to_dependent_rates,
    convert_to_independent_rates,
)
from gradua.transforms.multistate.joint import build_joint_model
from gradua.transforms.multistate.lives import Lives
from gradua.transforms.multistate.simulation import simulate
from gradua.transforms.rates.domain import Span
from support import REFERENCE

# A reconstruction of the Amsler model from the tables of Pociello (2000).
AMSLER = pd.read_csv(REFERENCE / "amsler-probabilities.csv")
ACTIVE = {
    "active_i1": "0.0000273 * 1.11327**age",
    "active_dead": "max(0.00106, 0.000039239 * 1.09701**age)",
}
RECOVERY = [
    f"max({formula}, 0)"
    for formula in (
        "0.6578 - 0.0104 * age",
        "0.3084 - 0.0048 * age",
        "0.0522 - 0.0008 * age",
        *["0.0531 - 0.000795 * age"] * 2,
        "0",
    )
]
DEATH = [
    "0.0144 + 0.001567 * age",
    "0.0162 + 0.00085 * age",
    *["0.001 + 0.000772 * age"] * 3,
    "0.00465 + 0.000635 * age",
]
FRACTIONAL = st.sampled_from(["udd", "constant_force"])


@pytest.fixture(scope="module")
def health(annual):
    return annual(
        healthy_sick=0.2, sick_dead="1.0035**(age + 1) - 1", sick_healthy="2 - 1.0035**(age + 1)"
    )


def test_amsler_with_a_state_for_each_year_of_disability(annual):
    moves = dict(ACTIVE)
    for z, (recovery, death) in enumerate(zip(RECOVERY, DEATH, strict=True), 1):
        moves |= {f"i{z}_active": recovery, f"i{z}_dead": death}
        moves |= {f"i{z}_i{z + 1}": f"1 - {recovery} - ({death})"} if z < 6 else {}
    model = annual(**moves)
    steps = model.steps(Lives.of(30), np.arange(36))
    p = pd.DataFrame(steps.occupancy(np.eye(8)[0]), columns=model.states)
    found = np.column_stack([p.active, p.filter(regex="i[1-5]").sum(axis=1), p.i6, p.dead])
    assert found == pytest.approx(AMSLER.filter(like="_printed").to_numpy(), abs=2e-6)
    assert found == pytest.approx(AMSLER.filter(like="_recomputed").to_numpy(), abs=1e-9)
    printed = [0.00068, 0.00117, 0.00200, 0.00341, 0.00584, 0.00998, 0.01707]
    assert steps.matrices[::5, 0, 1] == pytest.approx(printed, abs=5e-6)


def test_amsler_with_one_state_and_a_duration(annual):
    def by_year(formulas):
        return " + ".join(f"(min(duration, 5) == {z}) * ({f})" for z, f in enumerate(formulas))

    model = annual(**ACTIVE, i1_active=by_year(RECOVERY), i1_dead=by_year(DEATH))
    times = np.arange(36)
    spells = follow(model, Lives.of(30), times, [Start(0)])
    permanent = spells.by_step([Due(1, times, lambda t, duration: duration > 4.5)])
    assert spells.occupancy()[:, 0] == pytest.approx(AMSLER.active_recomputed, abs=1e-9)
    assert permanent == pytest.approx(AMSLER.permanent_recomputed[1:], abs=1e-9)


def test_health_plan_of_diz_cruz(health):
    table = pd.read_csv(REFERENCE / "health-plan-projection.csv")
    found = health.steps(Lives.of(0), np.arange(101)).occupancy([85, 15, 0])
    expected = table[[f"{state}_recomputed" for state in health.states]].to_numpy()
    assert found == pytest.approx(expected, abs=1e-5)


def test_variance_of_an_endowment_on_the_cohort_scheme(annual):
    """Rodríguez Vázquez (2015), example 3.3, with level premiums."""
    model = annual(alive_dead="0.03 + 0.02 * (age > 25) + 0.01 * (age > 26) + 0.02 * (age > 27)")
    payments = [
        SpellLumpSum(0, lambda t, _: 50_000 / 1.08**t),
        Due(0, [1, 2, 3, 4], lambda t, _: np.where(t == 4, 50_000, -11_107.55073) / 1.08**t),
    ]
    spells = follow(model, Lives.of(25), np.arange(5), [Start(0)])
    assert spells.value(payments) == pytest.approx([11_107.5507], abs=1e-3)
    assert spells.variance(payments) == pytest.approx([71_471_316.09], rel=1e-8)


@given(FRACTIONAL, st.integers(0, 90))
def test_spreading_moves_over_the_year_keeps_one_move_a_year(health, fractional, age):
    inner = health.within_year(fractional)
    months = inner.steps(Lives.of(age), np.arange(25) / 12).occupancy(np.eye(5)[1])
    assert months[-1] == pytest.approx([*health.matrix(Lives.of(age), 2)[1], 0, 0], abs=1e-9)


def test_part_of_a_year_needs_an_assumption(health):
    half = {
        f: replace(health, fractional=f).matrix(Lives.of(9), 0.5) for f in ("udd", "constant_force")
    }
    assert half["udd"] == pytest.approx((np.eye(3) + health.matrix(Lives.of(9))) / 2, abs=1e-9)
    assert half["constant_force"][0, 0] == pytest.approx(0.8**0.5, abs=1e-9)
    with pytest.raises(InputError, match="Set `fractional`"):
        health.matrix(Lives.of(9), 0.5)


def test_durations_run_on_through_a_birthday(annual):
    model = annual(well_ill=0.3, ill_well=0.4).within_year("udd")
    ill = [state for state, name in enumerate(model.states) if name == "ill"]
    spells = follow(model, Lives.of(40), [0, 1.5], [Start(0)], [0.75])
    found = spells.value([Due(state, [1.5], lambda t, z: z > 0.75) for state in ill])
    assert found == pytest.approx([0.3 * 0.75 * (1 - 0.4 / 2)], abs=1e-6)


@given(st.lists(st.floats(0, 0.9), min_size=3, max_size=3), FRACTIONAL)
def test_dependent_rates_match_competing_intensities(continuous, from_q, rates, fractional):
    model = continuous(**{f"a_{i}": from_q(q, fractional) for i, q in enumerate(rates)})
    dependent = convert_to_dependent_rates(np.array(rates), fractional)
    assert dependent == pytest.approx(model.matrix(Lives.of(50))[0, 1:], abs=1e-9)
    if fractional == "constant_force":
        assert convert_to_independent_rates(dependent) == pytest.approx(rates, abs=1e-12)


def test_first_death_of_two_lives(annual):
    """Rodríguez Vázquez (2015), example 3.4."""
    first = annual(alive_dead="where(age == 25, 0.03, where(age == 26, 0.05, 0.06))")
    couple = build_joint_model("couple", first, annual(alive_dead="0.02 * (age - 21)"), -3)
    moves = couple.over(Lives.of(25), 3, np.log(1.055)).moves[0]
    assert couple.states == ("alive_alive", "alive_dead", "dead_alive", "dead_dead")
    assert 50_000 * moves[couple.exits(0)].sum() == pytest.approx(10_396.0650, abs=1e-4)


@given(st.floats(30, 60), st.floats(-9, 9), st.floats(0, 20))
def test_two_continuous_lives_are_a_kronecker_product(g82, age, gap, years):
    expected = np.kron(*g82.matrix(Lives.of([age, age + gap]), years))
    assert build_joint_model("j", g82, g82, gap).matrix(Lives.of(age), years) == pytest.approx(
        expected, abs=1e-9
    )


def test_two_chains_stay_independent_within_the_year(health):
    single = replace(health, fractional="udd")
    expected = np.kron(*single.matrix(Lives.of([20, 23]), 1.25))
    found = build_joint_model("j", health, health, 3, "udd").matrix(Lives.of(20), 1.25)
    assert found == pytest.approx(expected, abs=1e-9)


def test_the_younger_life_goes_on_after_the_older_table_closes(annual):
    life = replace(annual(alive_dead="where(age < 100, 0.2, 1)"), ages=Span(90, 101))
    couple = build_joint_model("j", life, life, -5)
    assert couple.ages == Span(95, 106)
    assert couple.closes
    assert couple.matrix(Lives.of(95), 9)[0] == pytest.approx([0, 0, 0.8**9, 1 - 0.8**9])


def test_simulated_chain_matches_its_matrices(health):
    count = 40_000
    shares = (
        np.bincount(simulate(health, Lives.of(60), 7, 0, count, 1).states_at(7, 0, count)) / count
    )
    assert shares == pytest.approx(health.matrix(Lives.of(60), 7)[0], abs=4 * 0.5 / count**0.5)
