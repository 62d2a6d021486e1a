"""Rates and amounts that change within days, are infinite at first, or turn over quickly."""

import numpy as np
import pytest
from scipy.integrate import quad

from gradua.errors import InputError
from gradua.transforms.multistate.cohorts import Start, follow
from gradua.transforms.multistate.lives import Lives

CONTRACT = "[contracts.cover]\nmodel = 'trial'\ninterest = 0\n"


def probability(result, left, reached):
    rows = result["transitions"].query("age == 40 and not duration > 0")
    return rows.set_index(["from_state", "to_state"]).probability[left, reached]


def items(result):
    return result["valuations"].set_index("item").value


def cautions(result):
    return result["notes"].query("kind == 'caution'").text.tolist()


@pytest.mark.parametrize(
    ("formula", "hazard"),
    [
        ("where(abs(age - 40.3) < 0.005, 20, 0)", 0.2),
        ("where((age >= 40.25) * (age < 40.25 + 1 / 12), 1, 0)", 1 / 12),
        ("5 * exp(-((age - 40.3) / 0.01)**2)", 0.05 * np.sqrt(np.pi)),
        ("where((duration > 0.25) * (duration < 0.27), 10, 0)", 0.2),
    ],
)
def test_a_brief_spike_is_not_missed(run_study, formula, hazard):
    result = run_study(f"[models.trial]\nages = 40\ntransitions.a.d = '{formula}'")
    tolerance = 1e-6 if "duration" in formula else 1e-8
    assert probability(result, "a", "a") == pytest.approx(np.exp(-hazard), abs=tolerance)


def test_a_brief_spike_and_a_brief_amount_in_a_short_form(run_study):
    result = run_study("""
        [rates.flu]
        mu = "where(abs(age - 40.03) < 0.01, 5, 0)"
        [contracts.cover]
        kind = "life_annuity"
        rate = "flu"
        ages = 40
        term = 2
        interest = 0
        frequency = "continuous"
        amount = "where((t > 0.2) * (t < 0.4), 1, 0)"
        """)
    assert items(result)["annuity"] == pytest.approx(0.2 * np.exp(-0.1), abs=1e-6)


def weibull(shape):
    exit = f"{shape} * duration**({shape} - 1)"
    return f"[models.trial]\nages = '40-41'\ntransitions = {{ a.i = 0.4, i.d = '{exit}' }}"


@pytest.mark.parametrize("shape", [0.5, 0.8])
def test_an_intensity_that_is_infinite_at_duration_zero(run_study, shape):
    result = run_study(weibull(shape))
    sick = quad(lambda z: 0.4 * np.exp(-0.4 * (1 - z) - z**shape), 0, 1)[0]
    assert probability(result, "a", "i") == pytest.approx(sick, abs=3e-6)
    assert probability(result, "i", "i") == pytest.approx(np.exp(-1), abs=3e-6)
    assert not cautions(result)


def test_reserves_to_the_very_end_on_such_an_intensity(run_study):
    cover = "ages = 40\nterm = 2\nbenefits.end = { kind = 'endowment', states = 'i' }"
    reserves = run_study(f"{weibull(0.5)}\n{CONTRACT}{cover}")["reserves"]
    found = reserves.query("state == 'i' and duration == 0").reserve.tolist()
    assert found == pytest.approx(np.exp(-np.sqrt([2, 1, 0])), abs=3e-6)


def test_a_steeper_one_is_cautioned_or_refused(run_study):
    result = run_study(weibull(0.3))
    assert probability(result, "i", "i") == pytest.approx(np.exp(-1), abs=2e-3)
    assert "can be out by 2e-03" in cautions(result)[0]
    with pytest.raises(InputError, match="cannot be followed"):
        run_study(weibull(0.1))


def test_short_spells_are_counted_on_monthly_dates(continuous):
    rates = {"a_i": 3, "a_d": 0.01, "i_a": 100}
    times = np.arange(313) / 12
    exact = continuous(**rates, i_d=0.5).steps(Lives.of(30), times).occupancy([1, 0, 0])
    found = follow(continuous(**rates, i_d="0.5 + 0 * duration"), Lives.of(30), times, [Start(0)])
    assert found.occupancy() == pytest.approx(exact, abs=5e-5)


def test_a_strained_grid_is_cautioned_once(run_study):
    result = run_study(f"""
        [models.trial]
        ages = "30-64"
        transitions = {{ a.i = 30, i.a = 50 }}
        {CONTRACT}
        ages = [30, 31]
        term = 30
        benefits.pay = {{ kind = "annuity", states = "i", deferred_weeks = 1 }}
        """)
    assert ["both ways" in text for text in cautions(result)] == [True]


@pytest.mark.parametrize("also_closes", ["0.1", "closing"])
def test_variance_by_duration_in_a_year_where_q_is_one(run_study, also_closes):
    markov, by_duration = (
        items(
            run_study(f"""
            [rates.closing]
            q = {{ 100 = 0.3, 101 = 1, 102 = 0.5 }}
            [models.trial]
            transitions.a = {{ i = 0.4, d = "{also_closes}" }}
            transitions.i = {{ a = "{recovery}", d = "closing" }}
            {CONTRACT}
            ages = 100
            term = 3
            benefits.pay = {{ kind = "annuity", states = "i", frequency = "continuous" }}
            """)
        )
        for recovery in ("0.3", "0.3 + 0 * duration")
    )
    assert by_duration.to_dict() == pytest.approx(markov.to_dict(), rel=1e-5)


def test_a_classical_scheme_states_its_error(run_study):
    study = (
        "[models.trial]\nages = 40\nsolver = 'runge_kutta'\ntransitions = { a.i = 0.3, i.a = 33 }"
    )
    result = run_study(study)
    assert probability(result, "i", "a") == pytest.approx(33 / 33.3 - 0.82, abs=0.005)
    assert "out by up to 0.8 in a one-year probability, at age 40" in cautions(result)[0]
    slow = run_study(study.replace("33", "1"))
    assert not cautions(slow)
    assert "out by up to 3e-07" in slow["notes"].text.str.cat()


@pytest.mark.parametrize("fractional", ["constant_force", "udd"])
def test_two_certain_exits_are_cautioned(run_study, fractional):
    study = f"""
        [rates.closing]
        q = {{ 39 = 0.3, 40 = 1 }}
        fractional = "{fractional}"
        [models.trial]
        transitions.a = {{ i = "closing", d = "closing" }}
    """
    result = run_study(study)
    assert probability(result, "a", "i") == pytest.approx(0.5)
    assert "At age 40 the moves from 'a' to 'i' and 'd' each have a q of 1" in cautions(result)[0]
    assert not cautions(run_study(study.replace('i = "closing"', "i = 50")))
