"""Identities that any valuation obeys, and agreement with simulated lives."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from gradua.transforms.formulas import Formula
from gradua.transforms.multistate.from_rates import build_annual_model, build_continuous_model
from gradua.transforms.multistate.lives import Lives
from gradua.transforms.multistate.simulation import simulate
from gradua.transforms.rates.given import GivenRate
from gradua.transforms.reinsurance.yearly_policy import lay_out_by_year
from gradua.transforms.valuation.contract import Contract
from gradua.transforms.valuation.interest import Interest
from gradua.transforms.valuation.reserves import EntryValuation
from gradua.transforms.valuation.terms import Annuity, Endowment, LumpSum, Premium

MOVES = (("well", "ill"), ("well", "dead"), ("ill", "well"), ("ill", "dead"))


def model_of(rates, annual=False):
    given = [GivenRate.of("r", Formula(str(rate)), "q" if annual else "mu") for rate in rates]
    return (build_annual_model if annual else build_continuous_model)(
        "m", dict(zip(MOVES, given, strict=True))
    )


def contract_on(model, benefits, premium, interest=0.04, term=6, **keys):
    return Contract(
        model=model,
        benefits=benefits,
        premium=premium,
        interest=Interest.of(interest),
        ages=(40.0,),
        start_state="well",
        term=term,
        **keys,
    )


@st.composite
def statements(draw, frequencies=(1, 2, 12, "continuous"), ages=(40.0, 40.37)):
    annual, frequency = draw(st.booleans()), st.sampled_from(frequencies)
    rates = [f"{draw(st.floats(0.01, 0.3))} * age / 45" for _ in MOVES]

    def timing():
        own = draw(frequency)
        timings = st.sampled_from(["advance", "arrears"])
        return {"frequency": own} | ({} if own == "continuous" else {"timing": draw(timings)})

    benefits = {
        "income": Annuity(states="ill", amount="10 * 1.05**t", **timing()),
        "death": LumpSum(to="dead", amount=100, frequency=draw(frequency), deferment=1),
        "bonus": Endowment(states=["well", "ill"], amount=30, term=draw(st.integers(1, 6))),
    }
    premium = Premium(term=draw(st.integers(1, 6)), frequency=draw(frequency))
    rate = st.floats(-0.01, 0.1)
    interest = draw(rate | st.fixed_dictionaries({0.5: rate, 4.0: rate}))
    keys = {"fractional": draw(st.sampled_from(["udd", "constant_force"]))} if annual else {}
    contract = contract_on(model_of(rates, annual), benefits, premium, interest, **keys)
    return EntryValuation(contract, draw(st.sampled_from(ages)))


@given(statements())
def test_the_first_reserve_is_zero_and_retrospective_reserves_agree(statement):
    reserves = statement.reserves()
    well = reserves["state"] == "well"
    assert reserves["reserve"][well][0] == approx(0, abs=1e-9)
    assert reserves["retrospective"][well] == approx(reserves["reserve"][well], abs=1e-7)

    flows = {item: values.sum() for item, (_, _, values) in statement.cash_flows().items()}
    for benefit in ("income", "death", "bonus"):
        assert flows[benefit] == approx(statement.items[benefit], rel=1e-9)
    assert flows["premium"] == approx(statement.items["benefits"], rel=1e-9)
    assert statement.occupancy().sum(axis=1) == approx(1)


@given(statements(frequencies=(1,), ages=(40.0,)))
def test_the_yearly_recursion_gives_the_same_reserves(statement):
    """A policy's reserve is taken once all the benefits due are paid, so after any in advance."""
    policy, benefits = lay_out_by_year(statement.contract, 40.0), statement.contract.benefits
    due = np.zeros((7, 3))
    due[int(benefits["bonus"].term), :2] = 30
    if benefits["income"].timing == "advance":
        due[:6, 1] += 10 * 1.05 ** np.arange(6)
    expected = statement.reserves()["reserve"].reshape(7, 3)
    assert policy.reserves + due == approx(expected, abs=1e-6)


def spells(histories, count, term):
    """Life, state, start and end of every stay, and the state that it ends in; -1 at the term."""
    life = np.append(np.arange(count), histories.life)
    start = np.append(np.zeros(count), histories.time)
    state = np.append(np.zeros(count, int), histories.reached)
    order = np.lexsort((start, life))
    life, start, state = life[order], start[order], state[order]
    last = np.diff(life, append=-1) != 0
    end = np.where(last, term + 1e-9, np.roll(start, -1))
    return life, state, start, end, np.where(last, -1, np.roll(state, -1))


def assert_matches(losses, variance):
    """To four standard errors of the mean, and of the variance."""
    root = np.sqrt(len(losses))
    assert losses.mean() == approx(0, abs=4 * losses.std() / root)
    assert losses.var() == approx(variance, abs=4 * (losses**2).std() / root)


@pytest.mark.parametrize("annual", [True, False])
def test_simulated_losses_match_hattendorff(annual):
    frequency, count, v = 1 if annual else 4, 60_000, 1 / 1.04
    model = model_of([0.3, "0.001 * age", 0.5, 0.15], annual)
    benefits = {
        "income": Annuity(states="ill", amount=10, frequency=frequency, timing="arrears"),
        "onset": LumpSum(to="ill", amount="5 + t", frequency=frequency),
    }
    items = EntryValuation(contract_on(model, benefits, Premium(frequency=frequency)), 40.0).items
    life, state, start, end, reached = spells(
        simulate(model, Lives.of(40.0), 6, 0, count, 1), count, 6
    )

    dates = np.arange(6 * frequency + 1)[:, None] / frequency
    there = (dates >= start) & (dates < end)
    instalments = 10 * (state == 1) * (dates > 0) - items["premium"] * (state == 0) * (dates < 6)
    paid = np.ceil(end * frequency) / frequency
    loss = (there * instalments * v**dates).sum(axis=0) / frequency
    loss += (reached == 1) * (5 + paid) * v**paid
    assert_matches(np.bincount(life, loss), items["variance"])


def test_simulated_sickness_claims_match_every_period():
    count, force = 60_000, np.log(1.04)
    model = model_of([0.5, 0.01, "0.4 + 3 * exp(-2 * duration)", 0.05])
    periods = {"waiting_weeks": 26, "deferred_weeks": 13, "frequency": "continuous"}
    benefits = {
        "income": Annuity(states="ill", amount=10, max_benefit_years=1, **periods),
        "grant": LumpSum(to="ill", amount=3, **periods),
    }
    statement = EntryValuation(contract_on(model, benefits, Premium(frequency="continuous")), 40.0)
    life, state, start, end, _ = spells(simulate(model, Lives.of(40.0), 6, 0, count, 2), count, 6)

    def annuity(first, last):
        return (np.exp(-force * first) - np.exp(-force * np.maximum(first, last))) / force

    claim = start + 13 / 52.18
    covered = (state == 1) & (start >= 26 / 52.18) & (claim < end)
    income = np.bincount(life, covered * 10 * annuity(claim, np.minimum(end, claim + 1)))
    grant = np.bincount(life, covered * 3 * np.exp(-force * claim))
    premiums = statement.items["premium"] * np.bincount(life, (state == 0) * annuity(start, end))
    for item, drawn in {"income": income, "grant": grant}.items():
        assert drawn.mean() == approx(statement.items[item], abs=4 * drawn.std() / np.sqrt(count))
    assert_matches(income + grant - premiums, statement.items["variance"])


@pytest.mark.parametrize("frequency", [1, 4, "continuous"])
@pytest.mark.parametrize("annual", [False, True])
def test_the_cohort_scheme_agrees_where_duration_has_no_effect(frequency, annual):
    benefits = {
        "income": Annuity(states="ill", amount="10 + t", frequency=frequency),
        "death": LumpSum(to="dead", amount=100, frequency=frequency),
        "bonus": Endowment(states="well", amount=30),
    }
    keys = {"fractional": "udd"} if annual else {}
    markov, semi = (
        EntryValuation(
            contract_on(
                model_of([0.3, "0.001 * age", recovery, 0.15], annual),
                benefits,
                Premium(frequency=frequency),
                **keys,
            ),
            40.0,
        )
        for recovery in (0.5, "0.5 + 0 * duration")
    )
    assert semi.items == approx(markov.items, rel=1e-5)
    assert semi.occupancy() == approx(markov.occupancy(), abs=1e-6)
    for item, flows in markov.cash_flows().items():
        assert np.array(semi.cash_flows()[item]) == approx(np.array(flows), rel=1e-5)
    fresh = ~(semi.reserves()["duration"] > 0)
    for column in ("reserve", "risk_premium", "savings_premium", "variance"):
        expected = approx(markov.reserves()[column], rel=1e-5, abs=1e-4, nan_ok=True)
        assert semi.reserves()[column][fresh] == expected
