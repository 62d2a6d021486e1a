"""Each term of a contract, against a closed form or a sum by hand."""

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import quad
from scipy.linalg import expm
from valuation.studies import CARE_CHAIN, SICKNESS, SMALL_TABLE, SULT, contract, items, reserves

from gradua.errors import InputError
from support import DATA, shared

Q = np.array([0.03, 0.05, 0.06, 0.08])
ALIVE = np.cumprod([1, *(1 - Q)])
SMALL = {"rate": "'first'", "ages": 25, "term": 4, "interest": 0.08}
V = 1.08 ** -np.arange(5.0)
CLOSED = "[rates.old]\nq = {{ 98 = 0.3, 99 = 0.5, 100 = 1 }}\nfractional = '{}'\n"


def test_a_yield_curve_has_constant_forwards_and_a_flat_end(run_study):
    keys = SMALL | {"interest": "{ 1 = 0.02, 3 = 0.04 }"}
    result = run_study(SMALL_TABLE + contract(kind="'term'", **keys))
    discount = [1 / 1.02, (1.02 * 1.04**3) ** -0.5, 1.04**-3, 1.04**-4]
    assert items(result)["benefits"] == approx(ALIVE[:4] * Q @ discount, rel=1e-12)
    assert "The spot rate stays at 0.04 after 3 years." in set(result["notes"].text)


def test_amounts_take_t_and_age_at_payment(run_study):
    result = run_study(SMALL_TABLE + contract(kind="'term'", amount="'100 * t + age'", **SMALL))
    t = np.arange(1, 5)
    assert items(result)["death"] == approx((ALIVE[:4] * Q * V[1:]) @ (101 * t + 25), rel=1e-12)
    assert result["cash_flows"].query("item == 'death'").t.tolist() == [1, 2, 3, 4]


def test_a_continuous_amount_may_jump_anywhere(run_study):
    keys = {"amount": "'where(t < 1.3, 1, 5) * 1.1**t'", "frequency": "'continuous'"}
    result = run_study("[rates.first]\nmu = 0.2" + contract(kind="'life_annuity'", **SMALL, **keys))
    rate = np.log(1.1 / 1.08) - 0.2
    exact = (np.expm1(1.3 * rate) + 5 * (np.exp(4 * rate) - np.exp(1.3 * rate))) / rate
    assert items(result)["benefits"] == approx(exact, rel=1e-6)


def test_expenses_and_loading_make_the_gross_premium(run_study):
    expenses = (
        "{ initial = 50, yearly = 5, premium_share = 0.03, first_year_share = 0.4, "
        "benefit_share = 0.01 }"
    )
    keys = {"amount": 1000, "expenses": expenses, "premium": "{ term = 2, loading = 0.1 }"}
    result = run_study(SMALL_TABLE + contract(kind="'term'", **SMALL, **keys))
    benefits, due = 1000 * ALIVE[:4] * Q @ V[1:], ALIVE[:4] * V[:4]
    outgo = 1.01 * benefits + 50 + 5 * due.sum()
    gross = 1.1 * outgo / (0.97 * due[:2].sum() - 0.4)
    values, flows = items(result), result["cash_flows"].groupby("item").present_value.sum()

    assert values["premium"] == approx(benefits / due[:2].sum())
    assert values["gross_premium"] == approx(gross)
    assert flows["expenses"] == approx(values["expenses"])
    assert flows["premium"] + flows["loading"] - flows["death"] - flows["expenses"] == approx(
        outgo / 10
    )
    assert reserves(result, "alive").gross_reserve[[0, 3]].tolist() == approx(
        [-outgo / 10, 5 + 1010 * 0.08 / 1.08]
    )


def test_a_fixed_premium_leaves_a_first_reserve(run_study):
    result = run_study(SMALL_TABLE + contract(kind="'term'", premium="{ amount = 0.04 }", **SMALL))
    expected = ALIVE[:4] * Q @ V[1:] - 0.04 * ALIVE[:4] @ V[:4]
    assert reserves(result, "alive").reserve[0] == approx(expected)


@pytest.mark.parametrize("fractional", ["udd", "constant_force"])
def test_whole_life_on_a_closed_table(run_study, fractional):
    keys = {"rate": "'old'", "ages": 98, "interest": 0.05}
    result = run_study(
        CLOSED.format(fractional)
        + contract(kind="'whole_life'", **keys)
        + contract("at_once", kind="'whole_life'", frequency="'continuous'", **keys)
        + contract("flowing", kind="'life_annuity'", frequency="'continuous'", **keys)
    )
    dying, v, force = np.array([0.3, 0.35, 0.35]), 1.05 ** -np.arange(1.0, 4), np.log(1.05)
    value, annuity = dying @ v, items(result)["premium_annuity"]
    assert items(result)["benefits"] == approx(value, rel=1e-9)
    assert items(result)["variance"] == approx(
        (dying @ v**2 - value**2) / (0.05 / 1.05 * annuity) ** 2
    )
    at_once, make_continuous = items(result, "at_once"), items(result, "flowing")
    assert at_once["benefits"] == approx(1 - force * make_continuous["benefits"], abs=1e-6)
    if fractional == "udd":
        assert at_once["benefits"] == approx(value * 0.05 / force, rel=1e-8)
    assert reserves(result, "alive").index.max() == 2


def test_a_chain_within_the_year_follows_udd(run_study):
    keys = {"model": "'single'", "ages": 25, "term": 4, "interest": 0.08, "fractional": "'udd'"}
    monthly = "{ kind = 'annuity', states = ['alive'], frequency = 12 }"
    result = run_study(SMALL_TABLE + contract(benefits__income=monthly, **keys))
    t = np.arange(48) / 12
    assert items(result)["income"] == approx(np.interp(t, range(5), ALIVE) @ 1.08**-t / 12)


def test_a_fractional_entry_age(run_study):
    keys = {"rate": "'sult'", "ages": 60.4, "interest": 0.05, "from_age": 65, "until_age": 70}
    result = run_study(SULT + contract(kind="'life_annuity'", **keys))
    t = 4.6 + np.arange(5)
    alive = np.exp(-0.00022 * t - 2.7e-6 * 1.124**60.4 * (1.124**t - 1) / np.log(1.124))
    assert items(result)["benefits"] == approx(alive @ 1.05**-t, rel=1e-9)
    assert result["occupancy"].t.max() == approx(9.6)


def test_the_two_lives_add_up(run_study):
    keys = {"ages": 65, "interest": 0.04}
    pair = keys | {"rates": "['sult', '0.6 * sult']", "age_gap": -3, "benefit": "'annuity'"}
    result = run_study(
        SULT
        + contract("both", kind="'joint_life'", **pair)
        + contract("either", kind="'last_survivor'", **pair)
        + contract("second", kind="'last_survivor'", **pair | {"benefit": "'lump_sum'"})
        + contract("x", kind="'life_annuity'", rate="'sult'", **keys)
        + contract("y", kind="'life_annuity'", rate="'0.6 * sult'", **keys | {"ages": 62})
    )
    both, either, second, x, y = (
        items(result, name)["benefits"] for name in ("both", "either", "second", "x", "y")
    )
    assert both + either == approx(x + y, rel=1e-9)
    assert second == approx(1 - either * 0.04 / 1.04, rel=1e-9)
    assert items(result, "second")["premium_annuity"] == approx(either, rel=1e-9)


def test_the_calendar_year_and_the_select_clock_run_on(run_study):
    study = "[rates.first]\nq = '0.1 * 0.9**(year - 2020) + 0.01 * duration'"
    result = run_study(study + contract(kind="'pure_endowment'", year=2022, **SMALL))
    t = np.arange(4)
    assert items(result)["benefits"] == approx(np.prod(1 - 0.1 * 0.9 ** (t + 2) - 0.01 * t) * V[4])


def test_a_group_adds_its_members(run_study):
    keys = {"model": "'care'", "ages": 60, "term": 9, "interest": 0.03}
    keys["benefits__care"] = "{ kind = 'annuity', states = ['ill'], amount = 7 }"
    starts = {"well": "'well'", "ill": "'ill'", "c": "{ well = 8, ill = 2 }"}
    result = run_study(
        CARE_CHAIN + "".join(contract(n, start=s, **keys) for n, s in starts.items())
    )
    for item, value in items(result).items():
        assert value == approx(8 * items(result, "well")[item] + 2 * items(result, "ill")[item])


def test_a_deferred_period_on_constant_rates(run_study):
    """Sick for over d years at t means sick at t − d, and then staying so."""
    income = (
        "{ kind = 'annuity', states = ['sick'], frequency = 'continuous', deferred_weeks = 26 }"
    )
    keys = {
        "model": "'sickness'",
        "ages": 40,
        "term": 5,
        "interest": 0.03,
        "benefits__income": income,
    }
    result = run_study(SICKNESS + contract(durations="[0.25, 1]", **keys))
    rates, d = np.array([[-0.31, 0.3], [2, -2.05]]), 26 / 52.18

    def sick_value(start, years):
        return quad(lambda t: 1.03**-t * expm(rates * t)[start, 1], 0, years)[0]

    def until(first, last):
        return quad(lambda t: 1.03**-t * np.exp(-2.05 * t), first, last)[0]

    waited = np.exp(-2.05 * d) * 1.03**-d
    assert items(result)["income"] == approx(waited * sick_value(0, 5 - d), rel=1e-6)
    sick = reserves(result, "sick").loc[2].set_index("duration").reserve
    fresh = waited * sick_value(1, 3 - d)
    expected = [fresh, fresh + until(d - 0.25, d), fresh + until(0, d)]
    assert sick.tolist() == approx(expected, rel=1e-6)


def test_scenarios_stand_beside_the_base(run_study):
    stress = "{ scale = { first = 1.5 }, interest_shift = -0.02 }"
    result = run_study(SMALL_TABLE + contract(kind="'term'", scenarios__worse=stress, **SMALL))
    q, v = 1 - (1 - Q) ** 1.5, 1.06 ** -np.arange(5.0)
    alive = np.cumprod([1, *(1 - q)])[:4]
    worse = items(result, scenario="worse")
    assert worse["benefits"] == approx(alive * q @ v[1:])
    assert worse["strain"] == approx(worse["benefits"] - items(result)["premium"] * alive @ v[:4])


def test_the_band_is_that_of_the_fitted_level(run_study):
    """With one constant intensity fitted to 400 deaths, its log has a standard error of 1/20."""
    cells = "age,exposure,deaths\n" + "".join(f"{age},1000,40\n" for age in range(25, 35))
    study = """
    [sources.deaths]
    path = "deaths.csv"
    [rates.first]
    source = "deaths"
    method = "gm"
    r = 0
    s = 1
    [models.sickness]
    transitions = { active.sick = "first", sick.dead = 0 }
    """
    keys = {"model": "'sickness'", "ages": 25, "term": 1, "interest": 0, "draws": 1000}
    keys["benefits__late"] = "{ kind = 'lump_sum', to = 'sick', deferred_weeks = 26.09 }"
    study += contract(kind="'term'", draws=4000, **SMALL) + contract("timed", **keys)
    rows = run_study(study, {"deaths.csv": cells})["valuations"].set_index(["name", "item"])
    mu = 0.04 * np.exp(np.array([-1.96, 0, 1.96]) / 20)
    ends = ["lower", "value", "upper"]
    assert rows.loc[("c", "premium"), ends].tolist() == approx(-np.expm1(-mu) / 1.08, rel=0.008)
    assert rows.loc[("timed", "late"), ends].tolist() == approx(-np.expm1(-mu / 2), rel=0.016)
    assert np.isnan(rows.lower["c", "variance"])


def test_commutation_columns_give_the_same_values(run_study):
    result = run_study(SMALL_TABLE + contract(kind="'endowment'", **SMALL))
    c = result["metrics"].query("name == 'c'").pivot(index="age", columns="item", values="value")
    assert c.D[25] == approx(100_000 / 1.08**25)
    assert (c.N[25] - c.N[29]) / c.D[25] == approx(items(result)["premium_annuity"])
    assert (c.M[25] - c.M[29]) / c.D[25] == approx(items(result)["death"])
    assert c.R[25] - c.R[26] == approx(c.M[25])
    assert c.S[25] - c.S[26] == approx(c.N[25])


def test_a_short_last_period_is_noted(run_study):
    result = run_study(
        SULT + contract(kind="'term'", rate="'sult'", ages=60.5, until_age=65, interest=0)
    )
    assert result["notes"].text.str.contains("last period of 'premium' is cut short").any()


def test_the_example_builds(run_study):
    values = run_study(DATA / "life_products.toml")["valuations"].query("name == 'term_cover'")
    premiums = values.query("item == 'premium'")
    assert ((premiums.lower < premiums.value) & (premiums.value < premiums.upper)).all()
    by_sex = premiums.query("scenario == 'base'").groupby("segment").value.sum()
    assert by_sex["sex=male"] > by_sex["sex=female"]


def test_care_on_matrices_from_prevalence(run_study):
    result = run_study(shared("studies/dependency.toml"))
    assert items(result, "care")["benefits"] == approx(6282.3904, abs=1e-4)


def test_a_stay_on_an_annual_chain_runs_through_birthdays(run_study):
    """Nobody leaves `ill`, so a payment at t needs only that the life fell ill by t − d."""
    study = "[models.m]\nkind = 'annual'\ntransitions = { well.ill = 0.3, ill.dead = 0 }"
    care = "{ kind = 'annuity', states = 'ill', frequency = 4, deferred_weeks = 30 }"
    keys = {"model": "'m'", "ages": 60, "term": 3, "interest": 0, "fractional": "'udd'"}
    ill = np.interp(np.arange(12) / 4 - 30 / 52.18, range(4), 1 - 0.7 ** np.arange(4))
    result = run_study(study + contract(benefits__care=care, **keys))
    assert items(result)["care"] == approx(ill.sum() / 4, rel=1e-6)


def test_a_chain_takes_udd_from_its_rates(run_study):
    study = (
        CLOSED.format("udd") + "[models.life]\nkind = 'annual'\ntransitions.alive.dead = 'old'\n"
    )
    study += contract(model="'life'", ages=99, interest=0)
    study += "benefits.years = { kind = 'annuity', states = 'alive', frequency = 'continuous' }"
    assert items(run_study(study))["years"] == approx(0.75 + 0.25)


def test_fast_growth_needs_a_table_that_closes_more_firmly(run_study):
    """One life in 1.4 million outlives the table, yet would draw over a tenth of the value."""
    study = "[models.life]\ntransitions.alive.dead = 0.14\n"
    study += contract(model="'life'", ages=20, interest=0.03)
    study += "benefits.pension = { kind = 'annuity', states = 'alive', amount = 'GROWTH**t' }"
    level = items(run_study(study.replace("GROWTH", "1.03")))["pension"]
    assert level == approx(1 / (1 - np.exp(-0.14)), rel=1e-6)
    with pytest.raises(InputError, match="does not close"):
        run_study(study.replace("GROWTH", "1.165"))


@pytest.mark.parametrize("deferred", [{"deferment": 2}, {"from_age": 27}])
def test_premiums_for_a_deferred_annuity_stop_when_it_starts(run_study, deferred):
    study = contract(kind="'life_annuity'", premium="{}", **SMALL, **deferred)
    due = ALIVE * V
    assert items(run_study(SMALL_TABLE + study))["premium"] == approx(
        due[2:4].sum() / due[:2].sum()
    )


@pytest.mark.parametrize(
    ("period", "text"),
    [
        ("deferment = 2", "premiums go on while 'income' is being paid"),
        ("deferment = 1", "includes the deferment, so 'income' runs for 3"),
        ("term = 2", "premiums go on after the last benefit has ended"),
    ],
)
def test_periods_that_are_easily_misread_are_noted(run_study, period, text):
    keys = {"model": "'single'", "ages": 25, "term": 4, "interest": 0, "premium": "{}"}
    income = f"{{ kind = 'annuity', states = 'alive', {period} }}"
    notes = run_study(SMALL_TABLE + contract(benefits__income=income, **keys))["notes"]
    assert notes.text.str.contains(text).any()


def test_a_guarantee_keeps_a_policy_in_force_only_while_it_lasts(run_study):
    study = CLOSED.format("udd") + "[models.life]\ntransitions.alive.dead = 'old'\n"
    study += contract(model="'life'", ages=98, interest=0, expenses="{ yearly = 1 }")
    study += "benefits.certain = { kind = 'annuity', states = ['alive', 'dead'], term = 2 }\n"
    study += "benefits.later = { kind = 'annuity', states = 'alive', deferment = 2 }"
    values = items(run_study(study))
    assert (values["benefits"], values["expenses"]) == approx((2.35, 2.35))


def test_a_benefit_with_its_own_end_needs_no_closed_table(run_study):
    study = SMALL_TABLE + contract(model="'single'", ages=25, interest=0.08)
    study += "benefits.death = { kind = 'lump_sum', to = 'dead', term = YEARS }"
    assert items(run_study(study.replace("YEARS", "4")))["death"] == approx(ALIVE[:4] * Q @ V[1:])
    with pytest.raises(InputError, match="does not close"):
        run_study(study.replace("YEARS", "8"))
