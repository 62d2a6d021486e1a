import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import binom

from gradua.errors import InputError
from gradua.transforms.valuation.totals import LifeChain, add_lives, transform_running_totals


def study(treaty, interest=0.03, term=1, extra=""):
    return f"""
[models.life]
kind = "annual"
ages = "40-60"
transitions.alive.dead = 0.03

[contracts.term]
model = "life"
ages = 40
term = {term}
interest = {interest}
premium = {{ states = ["alive"] }}
benefits.death = {{ kind = "lump_sum", to = "dead", amount = 1000 }}
{extra}

[treaties.cover]
contract = "term"
{treaty}
"""


def value(result, item, where="scenario == 'base'"):
    return result["reinsurance"].query(f"item == @item and {where}").value.item()


def test_quota_share_cedes_premiums_claims_and_reserves(run_study):
    maturity = 'benefits.maturity = { kind = "endowment", states = ["alive"], amount = 1000 }'

    result = run_study(study('kind = "quota_share"\nretained_share = 0.7', 0, 3, maturity))

    premium = result["valuations"].query("item == 'premium'").value.item()
    reserve = result["reserves"].query("t == 2 and state == 'alive'").reserve.item()
    assert value(result, "cost") == pytest.approx(300)
    assert value(result, "premium") == pytest.approx(0.3 * premium)
    assert value(result, "ceded_reserve", "t == 2 and state == 'alive'") == pytest.approx(
        0.3 * reserve
    )


@pytest.mark.parametrize(("retention", "ceded"), [(600, 0.4), (2000, 0)])
def test_surplus(run_study, retention, ceded):
    result = run_study(study(f'kind = "surplus"\nretention = {retention}'))

    assert value(result, "ceded_share") == pytest.approx(ceded)


@pytest.mark.parametrize(
    ("treaty", "interest", "premium"),
    [
        ('kind = "risk_premium"\nretention = 600', 0.03, 11.823951),
        ('kind = "risk_premium"\nretained_share = 0.6', 0.03, 11.823951),
        ('kind = "excess_of_loss"\nmembers = 5\nretention = 600', 0, 60),
        ('kind = "excess_of_loss"\nmembers = 5\nretention = 600\nlimit = 100', 0, 15),
        ('kind = "stop_loss"\nmembers = 5\nretention = 1000', 0, 8.734026),
        (
            'kind = "stop_loss"\nmembers = 5\nretention = 1000\nreinsurer_interest = 0',
            0.03,
            8.734026,
        ),
        (
            'kind = "ruin_cover"\nmembers = 5\nreserve = 500\ncontribution = 200\n'
            "loan_interest = 0.05\nterm = 3\nrenewed = true",
            0.03,
            215.920037,
        ),
    ],
)
def test_worked_premiums(run_study, treaty, interest, premium):
    result = run_study(study(treaty + "\nreinsurer_loading = 0.5", interest))

    assert value(result, "cost") == pytest.approx(premium, abs=1e-6)
    assert value(result, "premium") == pytest.approx(1.5 * premium, abs=2e-6)


def test_the_sum_at_risk_is_net_of_the_reserve(run_study):
    maturity = 'benefits.maturity = { kind = "endowment", states = ["alive"], amount = 1000 }'

    result = run_study(study('kind = "risk_premium"', term=3, extra=maturity))

    held = result["reserves"].query("state == 'alive' and t > 0").reserve.to_numpy()
    rates = result["reinsurance"].query("item == 'yearly_premium'").value.to_numpy()
    assert rates == pytest.approx(0.03 * (1000 - held) / 1.03**0.5, abs=1e-9)


@pytest.mark.parametrize(("members", "retention"), [(300, 10_000), (1_000_000, 30_100_000)])
def test_stop_loss_follows_the_binomial_in_each_year(run_study, members, retention):
    treaty = f'kind = "stop_loss"\nmembers = {members}\nretention = {retention}\nlimit = 90000'
    deaths = np.arange(40_000)

    result = run_study(study(treaty, term=2))

    ceded = np.clip(1000 * deaths - retention, 0, 90_000)
    for t, q in {1: 0.03, 2: 0.97 * 0.03}.items():
        exact = binom.pmf(deaths, members, q) @ ceded
        assert value(result, "expected_payment", f"t == {t}") == pytest.approx(exact, abs=1e-4)


def test_ruin_cover_of_a_closed_group(run_study):
    treaty = (
        'kind = "ruin_cover"\nmembers = 5\nreserve = 500\ncontribution = 200\nloan_interest = 0.05'
    )

    def excess(t, over):
        return binom.pmf(range(6), 5, 1 - 0.97**t) @ np.maximum(1000 * np.arange(6) - over, 0)

    exact = 0.05 * (excess(1, 700) / 1.03 + excess(2, 900) / 1.03**2) + excess(3, 600) / 1.03**3
    assert value(run_study(study(treaty, term=3)), "cost") == pytest.approx(exact, abs=1e-9)


@given(st.integers(0, 10**6), st.booleans())
def test_totals_match_a_list_of_every_outcome(seed, round_amounts):
    rng = np.random.default_rng(seed)
    matrices, claims = rng.dirichlet([1, 1], (2, 2)), rng.uniform(0, 100, (2, 2, 2))
    claims = claims.round() if round_amounts else claims
    one = [
        (matrices[0, 0, j] * matrices[1, j, k], claims[0, 0, j] + claims[1, j, k])
        for j, k in np.ndindex(2, 2)
    ]
    chances, amounts = np.array(list(itertools.product(one, repeat=3))).T

    chain = LifeChain(np.array([1.0, 0]), matrices, claims)

    *_, total = transform_running_totals([(chain, 3)], years=2)
    *_, life = chain.list_running_totals()

    exact = chances.prod(axis=0) @ np.maximum(amounts.sum(axis=0) - 300, 0)
    assert total.mean_excess(300) == pytest.approx(exact, abs=1e-8 if round_amounts else 1e-2)
    assert add_lives([(life, 3)]).mean_excess(300) == pytest.approx(exact, abs=1e-8)


@pytest.mark.parametrize(
    ("treaty", "extra", "words"),
    [
        ('kind = "stoploss"', "", "Did you mean 'stop_loss'"),
        ('kind = "stop_loss"\nretention = 1\npaths = 1000', "", "paths: unknown key"),
        ('kind = "stop_loss"\nretention = 1\nmembers = 0', "", "members"),
        ('kind = "stop_loss"\nretention = 1', "start = { alive = 3 }", "contract on one life"),
        (
            'kind = "surplus"\nretention = 1',
            'benefits.income = { kind = "annuity", states = ["alive"], amount = 5 }',
            "Give `sum_insured`",
        ),
        (
            'kind = "ruin_cover"\nreserve = 1\ncontribution = 1\nloan_interest = 0\nterm = 3',
            "",
            "renewed = true",
        ),
    ],
)
def test_faults(run_study, treaty, extra, words):
    with pytest.raises(InputError, match=words):
        run_study(study(treaty, extra=extra))


def test_a_quota_share_of_head_counts_cedes_every_members_premium(run_study):
    treaty = 'kind = "quota_share"\nretained_share = 0.7'

    result = run_study(study(treaty, extra="start = { alive = 40, dead = 5 }"))

    assert value(result, "premium") == pytest.approx(40 * 0.3 * 30 / 1.03)
    assert value(result, "cost") == pytest.approx(value(result, "premium"))


def test_a_cover_of_claims_takes_premiums_of_any_frequency(run_study):
    yearly = study('kind = "excess_of_loss"\nretention = 600\nmembers = 5', interest=0)
    monthly = yearly.replace('["alive"] }', '["alive"], frequency = 12 }\nfractional = "udd"')

    assert value(run_study(monthly), "cost") == pytest.approx(60)


def test_a_payment_at_entry_is_no_claim_and_says_so(run_study):
    income = 'benefits.income = { kind = "annuity", states = ["alive"], amount = 5000 }'

    result = run_study(study('kind = "stop_loss"\nretention = 0', interest=0, extra=income))

    assert value(result, "cost") == pytest.approx(30)
    assert result["notes"].text.str.contains("no claim on this treaty").any()
