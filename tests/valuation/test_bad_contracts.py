"""Each mistake in a contract gets its own message."""

import pytest
from valuation.studies import CARE_CHAIN, G82, SMALL_TABLE, contract

from gradua.errors import InputError

BASES = SMALL_TABLE + G82 + CARE_CHAIN + "[rates.trend]\nmu = '0.01 * 0.99**(year - 2020)'\n"
GENERAL = {"model": "'single'", "ages": 25, "term": 4, "interest": 0.03}
DEATH = {"benefits__death": "{ kind = 'lump_sum', to = 'dead' }"}
SHORT = {"kind": "'term'", "rate": "'first'", "ages": 25, "term": 4, "interest": 0.03}


def annuity(keys=""):
    return {"benefits__income": f"{{ kind = 'annuity', states = ['alive'] {keys} }}"}


def refusal(run_study, keys):
    with pytest.raises(InputError) as caught:
        run_study(BASES + contract(**{k: v for k, v in keys.items() if v is not None}))
    assert "[contracts.c]" in str(caught.value)
    return str(caught.value)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"term": 8}, "entry age 25: the term runs past the table: 'single' covers ages 25-31"),
        ({"ages": "'20-25'"}, "entry ages 20 to 24: the age is outside the table"),
        ({"term": None}, "for life, but its table does not close: 'single' covers ages 25-31"),
        ({"until_age": 29}, "`term` or `until_age`, not both"),
        ({"term": None, "until_age": 25}, "has ended by then"),
        ({"start": "'alve'"}, "has no state 'alve'. Did you mean 'alive'?"),
        ({"start": "{ alive = 0 }"}, "the group is empty"),
        ({"premium": "{ states = ['live'] }"}, "premium.states: 'single' has no state 'live'"),
        ({"premium": "{ states = ['dead'], term = 1 }"}, "the premium can never be paid"),
        ({"premium": "{ term = 5 }"}, "premium: it runs past the contract's term of 4"),
        ({"premium": "{ frequency = 12 }"}, "`fractional`"),
        ({"premium": "{ frequency = 'monthly' }"}, "12 for monthly"),
        ({"ages": 25.5}, "`fractional`"),
        ({"interest": 3}, "Write 3% as 0.03"),
        ({"interest": "'3%'"}, "give a rate such as 0.03"),
        ({"interest": "{ 1 = 2.5 }"}, "Write 3% as 0.03"),
        ({"interest": "{ 0.5 = 0.01 }"}, "a maturity that is not whole in quotes"),
        ({"premium": 100}, "{ amount = 100 } for a fixed one"),
        (annuity(", timing = 'continuous'"), "that is a frequency"),
        ({"year": 2020}, "does not depend on the calendar year"),
        ({"durations": "[1]"}, "no reserve depends on the time in a state"),
        ({"start_duration": 1}, "nothing depends on the time spent"),
        ({"benefits__premium": DEATH["benefits__death"]}, "'premium' is an item of the valuation"),
        ({"benefits__b": "{ kind = 'anuity' }"}, "Did you mean 'annuity'?"),
        ({"benefits__b": "{ kind = 'lump_sum' }"}, "Give `from`, `to` or both"),
        ({"benefits__b": "{ kind = 'lump_sum', from = 'dead' }"}, "no such direct move"),
        ({"benefits__b": "{ kind = 'lump_sum', to = 'ded' }"}, "Did you mean 'dead'?"),
        ({"benefits__b": "{ kind = 'endowment', states = 'alive', until_age = 31 }"}, "has ended"),
        (annuity(", amont = 1"), "Did you mean 'amount'?"),
        (annuity(", amount = '2 * year'"), "a formula in t and age"),
        (annuity(", amount = '1 / t'"), "is inf at t = 0, age 25"),
        (annuity(", amount = '2 - t'"), "is -1 at t = 3, age 28"),
        (annuity(", deferment = 4"), "runs past the contract's term"),
        (annuity(", frequency = 'continuous', timing = 'arrears'"), "`timing` has no effect"),
        ({"expenses": "{ premium_share = 0.1 }"}, "no premium to take a share of"),
        ({"premium": "{}", "expenses": "{ first_year_share = 9 }"}, "take the whole premium"),
        ({"scenarios__s": "{ scale = { dying = 2 } }"}, "does not depend on a rate 'dying'"),
        ({"scenarios__base": "{ interest_shift = 0.01 }"}, "Rename the scenario"),
        ({"scenarios__s": "{}"}, "a scenario needs"),
        ({"model": "'g82'", "fractional": "'udd'"}, "already in continuous time"),
    ],
)
def test_on_a_model(run_study, changes, message):
    assert message in refusal(run_study, GENERAL | DEATH | changes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"kind": "'whole_life'", "term": None}, "does not close"),
        ({"kind": "'whole_life'"}, "whole-life cover has no end"),
        ({"kind": "'endowmnt'"}, "Did you mean 'endowment'?"),
        ({"model": "'single'"}, "sits on a rate"),
        ({"fractional": "'udd'"}, "Put `fractional` on the rate"),
        ({"timing": "'advance'"}, "paid at the period's end"),
        ({"rate": 0.01, "term": 1e9}, "the term is over 2000 years"),
        ({"kind": None}, "needs a `kind`"),
        ({"term": None}, "needs `term` or `until_age`"),
        ({"rate": "'frist'"}, "Did you mean 'first'?"),
        ({"rate": "'trend'"}, "Give the `year` of entry"),
        ({"deferment": 1, "from_age": 27}, "`deferment` or `from_age`, not both"),
    ],
)
def test_in_a_short_form(run_study, changes, message):
    assert message in refusal(run_study, SHORT | changes)
