"""One deferred period and one limit for a claim that moves among the paying states."""

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import quad
from valuation.studies import items, reserves

from gradua.errors import InputError
from gradua.steps.corrections import CORRECTIONS
from gradua.transforms.formulas import Formula
from gradua.transforms.multistate import cohort_grid
from gradua.transforms.multistate.from_rates import build_annual_model, build_continuous_model
from gradua.transforms.multistate.lives import Lives
from gradua.transforms.multistate.simulation import simulate
from gradua.transforms.rates.given import GivenRate
from gradua.transforms.valuation.contract import Contract
from gradua.transforms.valuation.interest import Interest
from gradua.transforms.valuation.reserves import EntryValuation
from gradua.transforms.valuation.terms import Annuity, LumpSum, Premium

CARE = """
[models.m]
ages = "65-110"
transitions.healthy = { home = 0.05, dead = 0.04 }
transitions.home = { facility = 0.4, dead = 0.15 }
transitions.facility = { dead = 0.25 }
[contracts.c]
model = "m"
ages = 65
until_age = 100
interest = 0.03
premium = { states = ["healthy"] }
[contracts.c.benefits.care]
kind = "annuity"
states = ["home", "facility"]
amount = 36000
frequency = "continuous"
deferred_weeks = 13
max_benefit_years = 3
"""
CLAIM = CARE + 'clock = "claim"\n'
FORCE, DEFERRED = np.log(1.03), 13 / 52.18


def build_contract(rates, benefits, annual=False, **keys):
    given = {
        tuple(move.split(".")): GivenRate.of("r", Formula(str(rate)), "q" if annual else "mu")
        for move, rate in rates.items()
    }
    return Contract(
        model=(build_annual_model if annual else build_continuous_model)("m", given),
        benefits=benefits,
        interest=Interest.of(0.03),
        ages=(40.0,),
        start_state="well",
        term=6,
        **keys,
    )


def test_the_usual_care_contract_matches_its_closed_form(run_study):
    result = run_study(CLAIM.replace('"healthy"] }', '"healthy"] }\ndurations = [1]'))

    assert items(result)["benefits"] == approx(31255.87, abs=0.01)
    assert items(result)["premium"] == approx(3576.63, abs=0.01)
    left = quad(lambda u: 36000 * np.exp(-(0.25 + FORCE) * u), 0, 2 + DEFERRED)[0]
    assert reserves(result, "facility").query("duration == 1").reserve[10] == approx(left)
    assert not result["notes"].text.str.contains("new stay").any()


def test_a_clock_that_restarts_by_default_says_so(run_study):
    result = run_study(CARE)

    assert items(result)["benefits"] == approx(37425.58, abs=0.01)
    assumptions = " ".join(result["notes"].query("kind == 'assumption'").text)
    assert "from 'home' to 'facility' begins a new stay for 'care'" in assumptions
    assert "Premiums are due once a year" in assumptions
    assert "Lives enter in 'healthy'" in assumptions


@pytest.mark.parametrize("annual", [False, True])
def test_simulated_claims_match_the_values_and_the_variance(annual):
    rates = {"well.home": 0.3, "well.care": 0.1, "well.dead": 0.02, "home.well": 0.2}
    rates |= {"home.care": "0.01 * age", "care.home": 0.3, "care.dead": 0.3}
    terms = {"clock": "claim", "claim_states": ["home", "care"], "waiting_weeks": 26.09}
    terms |= {"deferred_weeks": 26.09}
    benefits = {
        "home": Annuity(states="home", amount=4, max_benefit_years=2, frequency=2, **terms),
        "care": Annuity(
            states="care", amount=10, max_benefit_years=2, frequency="continuous", **terms
        ),
        "grant": LumpSum(to=["home", "care"], amount=3, frequency="continuous", **terms),
        "move": LumpSum(to="care", amount=2, frequency="continuous"),
        "death": LumpSum(to="dead", amount=5, frequency="continuous"),
    }
    contract = build_contract(rates, benefits, annual, fractional="udd" if annual else None)
    model, count = contract.model.within_year(contract.fractional), 60_000
    moves = simulate(model, Lives.of(40.0), 6, 0, count, 1)

    life, start = moves.life, moves.time
    left, state = (np.array(model.states)[ends] for ends in (moves.left, moves.reached))
    end = np.where(np.diff(life, append=-1) != 0, 6, np.roll(start, -1))
    onset = start[np.maximum.accumulate(np.where(left == "well", np.arange(len(life)), 0))]
    claiming = np.isin(state, ["home", "care"]) & (onset >= 0.5)
    first, last = np.maximum(start, onset + 0.5), np.minimum(end, onset + 2.5)
    dates = np.arange(12)[:, None] / 2
    paid = {
        "home": (state == "home") * (2 * 1.03**-dates * (dates >= first) * (dates < last)).sum(0),
        "care": (state == "care") * 10 * np.maximum(1.03**-first - 1.03**-last, 0) / FORCE,
        "grant": 3 * 1.03**-first * (start <= onset + 0.5) * (onset + 0.5 < end),
    }
    paid = {name: amounts * claiming for name, amounts in paid.items()}
    paid |= {
        "move": 2 * (state == "care") * 1.03**-start,
        "death": 5 * (state == "dead") * 1.03**-start,
    }
    drawn = {name: np.bincount(life, amounts, count) for name, amounts in paid.items()}
    exact, total = EntryValuation(contract, 40.0).items, sum(drawn.values())
    for name, values in drawn.items():
        assert values.mean() == approx(exact[name], abs=4 * values.std() / np.sqrt(count)), name
    squares = (total - total.mean()) ** 2
    assert squares.mean() == approx(exact["variance"], abs=4 * squares.std() / np.sqrt(count))


@pytest.mark.parametrize("frequency", [2, "continuous"])
def test_a_claim_in_two_like_states_is_a_stay_in_one(frequency):
    exits = {"well": 0.3, "dead": "where(age < 45, 0.004 * age, 1e15)"}
    one = {"well.home": 0.2, "well.dead": 0.01} | {f"home.{to}": mu for to, mu in exits.items()}
    two = one | {f"care.{to}": mu for to, mu in exits.items()} | {"home.care": 3, "care.home": 1}
    terms = {"deferred_weeks": 13, "max_benefit_years": 2, "frequency": frequency, "clock": "claim"}
    premium = Premium(frequency=frequency)

    single, double = (
        EntryValuation(
            build_contract(rates, {"b": Annuity(states=s, **terms)}, premium=premium), 40.0
        )
        for rates, s in ((one, ["home"]), (two, ["home", "care"]))
    )

    assert double.items == approx(single.items, rel=1e-4)
    assert double.occupancy()[:, [1, 3]].sum(1) == approx(single.occupancy()[:, 1], abs=1e-5)
    assert double.cash_flows()["b"][1] == approx(single.cash_flows()["b"][1], abs=1e-5)
    ours, theirs = double.reserves(), single.reserves()
    for column in ("reserve", "variance", "risk_premium"):
        for state in ("home", "care"):
            found = ours[column][(ours["state"] == state) & (ours["t"] < 5)]
            wanted = theirs[column][(theirs["state"] == "home") & (theirs["t"] < 5)]
            assert found == approx(wanted, abs=2e-4)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("dead = 0.25", 'dead = "0.25 + exp(-duration)"', "rates out of 'facility' depend"),
        ('clock = "claim"', 'claim_states = ["home"]', 'needs clock = "claim"'),
        ("amount", 'claim_states = ["hom"]\namount', "Did you mean 'home'"),
        (
            "ages = 65\n",
            'ages = 65\nbenefits.b = { kind = "lump_sum", to = "facility", deferred_weeks = 4 }\n',
            "benefits.b: it counts time otherwise",
        ),
    ],
)
def test_faults(run_study, old, new, words):
    with pytest.raises(InputError, match=words):
        run_study(CLAIM.replace(old, new))


CLOSING = """
[models.m]
kind = "annual"
ages = "60-69"
transitions.healthy = { home = "0.05 * (age < 69)", dead = "where(age < 69, 0.04, 1)" }
transitions.home = { facility = "0.4 * (age < 69)", dead = "where(age < 69, 0.15, 1)" }
transitions.facility = { dead = "where(age < 69, 0.25, 1)" }
[contracts.c]
model = "m"
ages = 65
interest = 0.03
fractional = "udd"
""" + CLAIM[CLAIM.index("[contracts.c.benefits") :].replace('"continuous"', "12")


def test_a_thinned_grid_keeps_four_figures_and_a_huge_one_is_refused(run_study, monkeypatch):
    full = items(run_study(CLOSING))

    monkeypatch.setattr(cohort_grid, "_MOST_PANELS", 100_000)
    thinned = items(run_study(CLOSING + "# thinned"))

    assert thinned != full
    assert thinned == approx(full, rel=1e-4)
    with pytest.raises(InputError, match="too much memory"):
        run_study(CLOSING.replace("= 12", "= 365"))


def test_only_a_contract_that_closes_is_excused_its_new_grid(run_study):
    [correction] = [each for each in CORRECTIONS if each.name == "oversized_cohort_grid"]

    assert correction.applies(run_study(CLOSING), "c")
    assert not correction.applies(run_study(CARE), "c")
