"""The bases of Dickson, Hardy and Waters, and of Bowers, against printed or integrated values."""

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp
from valuation.studies import SULT, contract, items, reserves

YEARS = np.arange(90.0)
V = 1.05**-YEARS


def survival(age, select=False):
    """To each of `YEARS`, by integrating the standard ultimate or select intensity."""

    def slope(t, p):
        return -(0.9 ** (max(2 - t, 0) * select)) * (0.00022 + 2.7e-6 * 1.124 ** (age + t))

    found = solve_ivp(slope, (0, YEARS[-1]), [0], t_eval=YEARS, rtol=1e-11, atol=1e-13)
    return np.exp(found.y[0])


def test_standard_ultimate_life_table(run_study):
    """Dickson, Hardy and Waters, Appendix D, at 5%: to half a unit in the last printed digit."""
    shared = 'ages = 65, interest = 0.05, rate = "sult"'
    result = run_study(f"""{SULT}
    [contracts]
    annuity = {{ kind = "life_annuity", {shared} }}
    assurance = {{ kind = "whole_life", {shared} }}
    ten_years = {{ kind = "pure_endowment", term = 10, {shared} }}
    """)
    assert items(result, "annuity")["benefits"] == approx(13.5498, abs=5e-5)
    assert items(result, "assurance")["benefits"] == approx(0.35477, abs=5e-6)
    assert items(result, "ten_years")["benefits"] == approx(0.55305, abs=5e-6)


def test_the_illustrative_life_table(run_study):
    """Bowers and others, Appendix 2A, at 6%."""
    table = "[rates.ilt]\nmu = '0.0007 + 0.00005 * 10**(0.04 * age)'\nages = '13-110'"
    values = items(
        run_study(table + contract(kind="'whole_life'", rate="'ilt'", ages=65, interest=0.06))
    )
    assert values["premium_annuity"] == approx(9.89693, abs=5e-6)
    assert values["benefits"] == approx(0.4397965, abs=1e-7)


def test_the_standard_select_model_prices_and_reserves(run_study):
    select = "[rates.new]\nmu = '0.9**(2 - duration) * sult'\nselect_years = 2\nultimate = 'sult'"
    keys = {"kind": "'whole_life'", "rate": "'new'", "ages": 40, "interest": 0.05}
    result = run_study(SULT + select + contract(**keys))
    discounted = survival(40, select=True) * V
    annuities = np.cumsum(discounted[::-1])[::-1][:4] / discounted[:4]
    assert items(result)["premium_annuity"] == approx(annuities[0], rel=1e-9)
    found = reserves(result, "alive").reserve.loc[:3]
    assert found.values == approx(1 - annuities / annuities[0], abs=1e-9)


@pytest.mark.parametrize("gap", [-10, 2.5])
def test_a_last_survivor_assurance(run_study, gap):
    keys = {"rates": "['sult', 'sult']", "ages": 60, "age_gap": gap, "interest": 0.05}
    result = run_study(SULT + contract(kind="'last_survivor'", **keys))
    both_dead = (1 - survival(60)) * (1 - survival(60 + gap))
    assert items(result)["benefits"] == approx(np.diff(both_dead) @ V[1:], rel=1e-8)


def test_the_sickness_death_model_obeys_thieles_equations(run_study):
    result = run_study("""
    [rates]
    falling.mu = "4e-4 + 3.4674e-6 * exp(0.138155 * age)"
    dying.mu = "5e-4 + 7.5858e-5 * exp(0.087498 * age)"
    [models.health.transitions]
    healthy = { sick = "falling", dead = "dying" }
    sick = { healthy = "0.1 * falling", dead = "dying" }
    [contracts.c]
    model = "health"
    ages = 60
    term = 10
    interest = 0.05
    premium.frequency = "continuous"
    benefits.pay = { kind = "annuity", states = "sick", amount = 2, frequency = "continuous" }
    benefits.death = { kind = "lump_sum", to = "dead", amount = 5, frequency = "continuous" }
    """)

    def thiele(t, v):
        falling = 4e-4 + 3.4674e-6 * np.exp(0.138155 * (60 + t))
        dying = 5e-4 + 7.5858e-5 * np.exp(0.087498 * (60 + t))
        income = [items(result)["premium"], -2]
        moving = falling * (v[1] - v[0]) * np.array([1, -0.1])
        return np.log(1.05) * v + income - moving - dying * (5 - v)

    exact = solve_ivp(thiele, (10, 0), [0, 0], "DOP853", [5, 0], rtol=1e-11, atol=1e-12).y
    assert exact[0, 1] == approx(0, abs=1e-8)
    for state, expected in zip(("healthy", "sick"), exact, strict=True):
        assert reserves(result, state).reserve[[5, 0]].values == approx(expected, abs=1e-8)
