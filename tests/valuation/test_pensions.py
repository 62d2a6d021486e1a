"""Guarantees, reversions and amounts by year, against sums over the years of payment."""

import numpy as np
import pytest
from pytest import approx
from valuation.studies import SULT, contract, items

from gradua.errors import InputError

SPOUSE = "{ rate = '0.8 * sult', age_gap = -3, share = 0.6 }"
FLAT = '[rates.flat]\nq = 0.03\nages = "25-30"'


def survive(age, t, scale=1):
    return np.exp(-scale * (0.00022 * t + 2.7e-6 * 1.124**age * (1.124**t - 1) / np.log(1.124)))


def pension(**keys):
    keys = {"kind": "'life_annuity'", "rate": "'sult'", "ages": 60, "interest": 0.05} | keys
    return SULT + contract(**keys)


@pytest.mark.parametrize(
    ("keys", "start", "wait"),
    [
        ({}, 0, 10),
        ({"deferment": 4.5, "frequency": 2}, 4.5, 10),
        ({"from_age": 65, "timing": "'arrears'"}, 5, 10),
        ({"spouse": SPOUSE.replace("}", ", overlap = true }")}, 0, 0),
    ],
)
def test_a_pension_is_the_sum_of_its_instalments(run_study, keys, start, wait):
    keys = {"guarantee_years": 10, "spouse": SPOUSE, "amount": "'100 * 1.02**t'"} | keys

    found = items(run_study(pension(**keys)))

    frequency = keys.get("frequency", 1)
    periods = np.arange(70 * frequency) / frequency
    t = start + periods + ("timing" in keys)
    worth, died = 100 * (1.02 / 1.05) ** t / frequency, survive(60, start) - survive(60, t)
    assert found["annuity"] == approx(worth @ survive(60, t))
    assert found["guarantee"] == approx(worth @ (died * (periods < 10)))
    assert found["reversion"] == approx(
        0.6 * worth @ (died * survive(57, t, 0.8) * (periods >= wait))
    )


def test_a_guaranteed_annuity_matches_the_textbook(run_study):
    """On the Standard Ultimate Life Table at 5%, 10E65 is 0.55305 and the annuity at 75 10.3178."""
    found = items(run_study(pension(ages=65, guarantee_years=10)))

    certain = (1 - 1.05**-10) / (1 - 1 / 1.05)
    assert found["benefits"] == approx(certain + 0.55305 * 10.3178, abs=2e-4)


def test_premiums_for_a_couple_stop_when_the_pension_starts(run_study):
    found = items(run_study(pension(deferment=5, spouse=SPOUSE, premium="{}")))

    t = np.arange(5)
    assert found["premium_annuity"] == approx(1.05**-t @ survive(60, t))


@pytest.mark.parametrize(
    ("kind", "keys", "weights"),
    [
        ("term", {}, 0.03 / 1.05),
        (
            "term",
            {"frequency": "'continuous'"},
            (1 - 0.97 / 1.05) / (1 - np.log(1.05) / np.log(0.97)),
        ),
        ("life_annuity", {}, 1),
        ("life_annuity", {"timing": "'arrears'"}, 0.97 / 1.05),
        ("pure_endowment", {}, np.array([0, 0, 0.97 / 1.05])),
    ],
)
def test_an_amount_by_year(run_study, kind, keys, weights):
    table = "{ 1 = 100, 2 = 250, 3 = 175 }"
    terms = contract(
        kind=repr(kind), rate="'flat'", ages=25, term=3, interest=0.05, amount=table, **keys
    )

    found = items(run_study(FLAT + terms))

    by_year = (0.97 / 1.05) ** np.arange(3) * [100, 250, 175]
    assert found["benefits"] == approx(np.sum(by_year * weights))


def test_ranges_of_years_equal_a_formula(run_study):
    amounts = ("{ '1-5' = 100, '6+' = 50 }", "'where(t < 5, 100, 50)'")

    table, formula = (
        items(run_study(pension(amount=a, spouse=SPOUSE, frequency=2))) for a in amounts
    )

    assert table == approx(formula)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"amount": "{ 1 = 5, 3 = 5 }"}, "no amount for policy year 2"),
        ({"amount": "[5, 5]"}, "no amount for policy year 3"),
        ({"amount": "{ 0 = 5 }"}, "counted from 1"),
        ({"amount": "{ '1-4' = 5, '4+' = 6 }"}, "year 4 has two amounts"),
        ({"amount": "{ 1 = -5 }"}, "not an amount"),
        ({"guarantee_years": 2.5}, "2.5 instalments"),
        ({"spouse": "{ rate = 'sult', share = 50 }"}, "share"),
        ({"spouse": "{ rate = 'salt', share = 0.5 }"}, "Did you mean 'sult'"),
    ],
)
def test_faults(run_study, keys, words):
    with pytest.raises(InputError, match=words):
        run_study(pension(**keys))
