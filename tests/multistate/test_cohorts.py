"""The cohort scheme, against recomputed CMI cases, Markov models and simulated lives."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.linalg import expm

from gradua.transforms.multistate.cohort_payments import Due, SpellAnnuity, SpellLumpSum
from gradua.transforms.multistate.cohorts import Start, follow
from gradua.transforms.multistate.lives import Lives
from gradua.transforms.multistate.sickness import (
    WEEKS_A_YEAR,
    Career,
    compute_probability_within,
    count_inceptions,
    follow_unbroken_spell,
)
from gradua.transforms.multistate.simulation import simulate

FROM_ACTIVE = {
    30: (0.989797, 0.009287, 0.000916, 0.322858),
    35: (0.988621, 0.010258, 0.001121, 0.299911),
    40: (0.986811, 0.011610, 0.001578, 0.278171),
    45: (0.983858, 0.013740, 0.002402, 0.262402),
    50: (0.978900, 0.017333, 0.003767, 0.256372),
    55: (0.970314, 0.023726, 0.005961, 0.264083),
    60: (0.954713, 0.035788, 0.009498, 0.291640),
}
FROM_SICK = {
    (30, 1 / 24): (0.974958, 0.018646, 0.006396, 0.009536),
    (30, 1 / 12): (0.955248, 0.033367, 0.011385, 0.024467),
    (30, 1 / 6): (0.906458, 0.073974, 0.019568, 0.065569),
    (30, 1): (0.412970, 0.554681, 0.032348, 0.551021),
    (60, 1 / 24): (0.831084, 0.131770, 0.037146, 0.101985),
    (60, 1 / 12): (0.764143, 0.187160, 0.048697, 0.160048),
    (60, 1 / 6): (0.612137, 0.317084, 0.070779, 0.295862),
    (60, 1): (0.109052, 0.821961, 0.068987, 0.818750),
}


def test_the_test_basis_has_its_spot_values(sickness):
    found = sickness.forces.at(Lives.of([40, 40.5, 47], in_state=[0, 0.5, 7]))
    assert found[:2, 0] == pytest.approx([0.283133, 0.000816335], abs=5e-7)
    assert found[2:, 1:].ravel() == pytest.approx(
        [2.169572, 0.038710, 0.116159, 0.025020], abs=5e-7
    )


def test_one_year_from_active(sickness):
    spells = follow(sickness, Lives.of(list(FROM_ACTIVE)), [0, 1], [Start(0)])
    found = np.hstack([spells.occupancy()[:, -1], count_inceptions(spells, 1)])
    assert found == pytest.approx(np.array(list(FROM_ACTIVE.values())), abs=3e-5)


@pytest.mark.parametrize(("age", "duration"), FROM_SICK)
def test_one_year_from_sick(sickness, age, duration):
    found = follow(sickness, Lives.of(age), [0, 1], [Start(1, duration=duration)]).occupancy()[-1]
    throughout, _ = follow_unbroken_spell(
        sickness, 1, Lives.of([age], in_state=duration), np.ones(1)
    )
    assert [*found, *throughout] == pytest.approx(FROM_SICK[age, duration], abs=3e-5)


def test_ten_years_from_active(sickness):
    spells = follow(sickness, Lives.of(40), [0, 10], [Start(0)])
    found = [*spells.occupancy()[-1], *count_inceptions(spells, 1)]
    assert found == pytest.approx([0.94617, 0.02660, 0.02723, 2.60801], abs=5e-5)


@settings(max_examples=12)
@given(st.floats(-2, 2), st.floats(-2, 2.5), st.floats(20, 60), st.floats(0.1, 12), st.floats(0, 3))
def test_rates_that_ignore_duration_give_the_markov_answer(continuous, out, back, age, years, z):
    rates = {"a_b": f"{10**out} * floor(age) / 40", "a_d": "0.0002 * 1.08**age", "b_d": "age / 300"}
    model = continuous(**rates, b_a=f"{10**back} + 0 * duration")
    exact = continuous(**rates, b_a=10**back).matrix(Lives.of(age), years)
    found = follow(model, Lives.of(age), [0, years], [Start(0), Start(1, 0, z), Start(2)])
    assert found.occupancy([0, 1, 2])[:, -1] == pytest.approx(exact, abs=1e-5)
    assert found.occupancy([0, 1, 2]).sum(axis=-1) == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize("jump", [0.25, 13 / WEEKS_A_YEAR, 0.01, 1.0, 1.37])
def test_a_jump_in_duration_is_found_unaided(continuous, jump):
    model = continuous(a_b=0.4, b_c=f"where(duration < {jump}, 6, 0.5)")

    def staying(z):
        return np.exp(-6 * min(z, jump) - 0.5 * max(z - jump, 0))

    def sick(longest):
        return quad(lambda z: 0.4 * np.exp(-0.4 * (2 - z)) * staying(z), 0, longest, points=[jump])[
            0
        ]

    spells = follow(model, Lives.of(40), [0, 2], [Start(0), Start(1)], [1.5])
    assert spells.occupancy([0, 1])[:, -1, 1] == pytest.approx([sick(2), staying(2)], abs=2e-6)
    assert compute_probability_within(spells, 1, 1.5)[0] == pytest.approx(sick(1.5), abs=2e-6)


def test_reserves_and_variance_agree_with_thiele_and_hattendorff(g82):
    premium = 0.60753564942 / 20.01523395319
    payments = [
        SpellAnnuity(1, lambda t, _: 1.03**-t),
        SpellAnnuity(0, lambda t, _: -premium * 1.03**-t),
    ]
    times = np.array([0, 10, 20, 30])
    spells = follow(g82, Lives.of(30), [*times, 35], [Start(j, t) for j in (0, 1) for t in times])
    reserves = spells.value(payments).reshape(2, 4) * 1.03**times
    assert reserves[0] == pytest.approx([0, 0.171829, 0.248986, 0.056298], abs=1e-6)
    assert reserves[1] == pytest.approx([20.622770, 16.541634, 11.308271, 4.457841], abs=1e-6)
    variance = spells.variance(payments)[:4] * 1.03 ** (2 * times)
    assert variance == pytest.approx([4.850217, 4.885614, 3.509246, 0.531307], abs=1e-6)
    assert spells.by_step(payments).sum() == pytest.approx(0, abs=1e-8)


@pytest.mark.parametrize("steps_a_year", [1, 12])
def test_variance_of_very_short_spells_against_the_moment_equations(continuous, steps_a_year):
    model = continuous(a_i=0.3, a_d=0.01, i_a=50, i_d=0.1)
    rates, paid, none = model.intensities(Lives.of(30)), np.diag([0, 1, 0]), np.zeros((3, 3))
    moments = expm(
        26 * np.block([[rates, 2 * paid, none], [none, rates, paid], [none, none, rates]])
    )
    exact = moments[0, 6:].sum() - moments[3, 6:].sum() ** 2
    spells = follow(model, Lives.of(30), np.linspace(0, 26, 26 * steps_a_year + 1), [Start(0)])
    assert spells.variance([SpellAnnuity(1, lambda t, z: 1.0)]) == pytest.approx([exact], rel=3e-4)


def test_a_closing_age_empties_every_cohort(continuous, from_q):
    death = from_q("where(age < 100, 0.3, 1)", "constant_force")
    model = continuous(a_b=0.5, a_d=death, b_a="2 / (1 + duration)", b_d=death)
    spells = follow(model, Lives.of(98), [0, 2, 3], [Start(0)])
    assert spells.occupancy()[:, 2] == pytest.approx([0, 0.51, 1], abs=1e-7)
    alive = spells.value([SpellAnnuity(state, lambda t, z: 1.0) for state in (0, 1)])
    assert alive == pytest.approx([0.51 / -np.log(0.7)], abs=1e-7)


def test_claims_against_simulated_lives(sickness):
    count, years, deferred = 60_000, 3, 4 / WEEKS_A_YEAR
    moves = simulate(sickness, Lives.of(58), years, 0, count, seed=7)
    ends = np.where(np.diff(moves.life, append=-1) == 0, np.roll(moves.time, -1), years)
    sick = moves.reached == 1
    claim = np.maximum(ends - moves.time - deferred, 0)[sick]
    paid = np.bincount(moves.life[sick], claim + 0.5 * (claim > 0) * (ends[sick] < years), count)

    def claiming(t, z):
        return z > deferred

    payments = [
        SpellAnnuity(1, claiming),
        *(SpellLumpSum(m, lambda t, z: 0.5 * (z > deferred)) for m in (2, 3)),
    ]
    career = Career.of(sickness, Lives.of(58), years, [deferred])
    for simulated, computed in (
        (paid, career.spells.value(payments)[0]),
        ((paid - paid.mean()) ** 2, career.spells.variance(payments)[0]),
        (
            moves.states_at(years, 0, count) == 1,
            career.spells.value([Due(1, [3], lambda t, z: 1)])[0],
        ),
        (
            np.bincount(moves.life[sick], claim > 0, count),
            career.claim_inception_rates(1, deferred) @ career.years_alive,
        ),
        (
            np.bincount(moves.life[sick], claim * WEEKS_A_YEAR, count),
            career.sickness_rates(1, deferred, np.inf) @ career.years_alive,
        ),
    ):
        assert simulated.mean() == pytest.approx(computed, abs=4 * simulated.std() / count**0.5)


def test_a_seed_repeats_its_histories(g82):
    first, again, other = (simulate(g82, Lives.of(60), 5, 0, 500, seed) for seed in (1, 1, 2))
    assert first.time.tolist() == again.time.tolist() != other.time.tolist()
