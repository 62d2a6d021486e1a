"""A four-year term cover, small enough for every outcome to be listed."""

import itertools
from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import multinomial

from gradua.errors import InputError
from gradua.transforms.reinsurance.closed_group import ClosedGroup, FundSimulation
from gradua.transforms.reinsurance.cohort import Cohort
from gradua.transforms.reinsurance.fund import Fund
from gradua.transforms.reinsurance.open_group import (
    Admission,
    EarlierMembers,
    Intake,
    PoolingTerms,
    TheoreticalGroup,
    round_to_whole_members,
)
from gradua.transforms.reinsurance.yearly_policy import YearlyPolicy

Q = [0.03, 0.05, 0.06, 0.08]
STUDY = """
[rates.death]
q = { 25 = 0.03, 26 = 0.05, 27 = 0.06, 28 = 0.08 }

[models.life]
kind = "annual"
transitions.alive.dead = "death"

[contracts.term]
model = "life"
ages = 25
term = 4
interest = 0.03
premium = { states = ["alive"] }
benefits.death = { kind = "lump_sum", to = "dead", amount = 1000 }

[treaties.fund]
kind = "claims_difference"
contract = "term"
margin = 0.04
"""
CLOSED = {  # Members -> cost, premium each, coefficient.
    1: (157.786967, 43.792555, 1),
    2: (274.589939, 38.105160, 0.870129),
    3: (359.420730, 33.251484, 0.759295),
    5: (477.369427, 26.498040, 0.605081),
    10: (685.304592, 19.020100, 0.434323),
}
PREMIUMS_FIXED = {  # Criterion -> the rise in benefits, and the entrants' coefficient.
    1: (0.101484, 0.605081),
    2: (0.162284, 0.759295),
    3: (0.056985, 0.492652),
    4: (0.082066, 0.556020),
}


def discounts(rate):
    return (1 + rate) ** -np.arange(10.0)


def fund(margin=0.04, fund_yield=0.03, reinsurer_interest=0.03):
    return Fund(margin, discounts(fund_yield), discounts(reinsurer_interest))


def term_policy():
    policy = partial(
        YearlyPolicy,
        start=np.array([1.0, 0]),
        matrices=np.array([[[1 - q, q], [0, 1]] for q in Q]),
        claims=np.tile([[0, 1000.0], [0, 0]], (4, 1, 1)),
        opening_claims=np.zeros(2),
        paying=np.tile([1.0, 0], (4, 1)),
        discounts=discounts(0.03)[:5],
    )
    unit = policy(premium=1)
    return policy(premium=unit.benefit_values[0, 0] / unit.premium_values[0, 0])


def every_outcome(policy, members, own_fund, new=True):
    """Each way in which the deaths can fall among the years: its probability, and its ledger."""
    by_year = itertools.product(range(members + 1), repeat=policy.term)
    deaths = np.array([each for each in by_year if sum(each) <= members])
    alive = np.cumprod(np.append(1, policy.matrices[:, 0, 0]))
    outcomes = np.column_stack([deaths, members - deaths.sum(axis=1)])
    chances = multinomial.pmf(outcomes, members, np.append(-np.diff(alive), alive[-1]))
    dead = np.vstack([0 * chances, deaths.T.cumsum(axis=0)])
    counts = np.stack([members - dead, dead], axis=1)
    years = zip(1000 * deaths.T, counts[1:], strict=True)
    return chances, own_fund.ledger(policy, counts[0], years, new)


def exact_cost(members, loading=0.02, **terms):
    chances, ledger = every_outcome(term_policy(), members, fund(**terms))
    return chances @ fund(**terms).top_ups(ledger.shortfall(loading))


def assert_within_four_errors(row, exact):
    assert row.value.item() == pytest.approx(exact, abs=4 * row.se.item() + 1e-6)


def test_the_fund_gives_the_exact_costs():
    policy = term_policy()

    assert policy.premium == pytest.approx(51.903074, abs=1e-6)
    assert policy.annuities(policy.discounts)[0, 0] == pytest.approx(3.603055, abs=1e-6)
    assert policy.reserves[1:4, 0] == pytest.approx([24.185738, 29.864712, 25.766829], abs=1e-6)
    for members, (cost, _, _) in CLOSED.items():
        assert exact_cost(members) == pytest.approx(cost, abs=1e-6)


@pytest.mark.parametrize(
    ("key", "setting", "cost"),
    [
        ("fund_yield", 0.05, 464.292502),
        ("reinsurer_interest", 0.05, 455.959310),
        ("margin", 0, 475.979098),
        ("loading", 0, 484.617822),
    ],
)
def test_one_change(run_study, key, setting, cost):
    settings = {"margin": 0.04, "loading": 0.02, "members": 5, key: setting}
    text = STUDY.replace("margin = 0.04", "\n".join(f"{k} = {v}" for k, v in settings.items()))

    assert exact_cost(5, **{key: setting}) == pytest.approx(cost, abs=1e-6)
    assert_within_four_errors(run_study(text)["reinsurance"].query("item == 'cost'"), cost)


def test_simulation_finds_the_exact_figures_and_repeats_itself(run_study):
    text = STUDY + "loading = 0.02\nmembers = [1, 2, 3, 5, 10]\nseed = 1"

    rows = run_study(text)["reinsurance"]

    for members, figures in CLOSED.items():
        own = rows[rows.members == members]
        for item, exact in zip(("cost", "premium", "coefficient"), figures, strict=True):
            assert_within_four_errors(own[own.item == item], exact)
    assert rows.query("members == 1 and item == 'coefficient'").value.item() == 1
    pd.testing.assert_frame_equal(rows, run_study(text)["reinsurance"])
    assert not rows.equals(run_study(text + "0")["reinsurance"])


@pytest.mark.parametrize(
    ("reinsurer_loading", "best", "total"), [(0, 0, 1419.665856), (2, 0.15, 2366.069825)]
)
def test_optimal_loading(run_study, reinsurer_loading, best, total):
    text = STUDY + f'members = 5\nloading = "optimal"\nreinsurer_loading = {reinsurer_loading}'

    rows = run_study(text)["reinsurance"]

    pure = 5 * term_policy().premium_values[0, 0]
    exact = (1 + best) * pure + (1 + reinsurer_loading) * exact_cost(5, best)
    assert exact == pytest.approx(total, abs=1e-6)
    assert rows.query("item == 'optimal_loading'").value.item() == best
    assert_within_four_errors(rows.query("item == 'total_cost' and loading == @best"), total)
    assert (np.diff(rows.query("item == 'cost'").value) < 0).all()


def test_the_open_fund_gives_the_exact_costs():
    old_chances, old = every_outcome(term_policy().after(1), 5, fund(), new=False)
    new_chances, new = every_outcome(term_policy(), 3, fund())

    def pooled(increase):
        founders = (old.shortfall(0.02) + increase * old.benefits)[[0, 1, 2, 3, 3]]
        pairs = founders[:, :, None] + new.shortfall(0.02)[:, None, :]
        return np.outer(old_chances, new_chances).ravel() @ fund().top_ups(pairs.reshape(5, -1))

    assert old_chances @ fund().top_ups(old.shortfall(0.02)) == pytest.approx(433.496461, abs=1e-6)
    assert pooled(0) == pytest.approx(598.653800, abs=1e-6)
    for increase, coefficient in PREMIUMS_FIXED.values():
        needed = 433.496461 + 473.360900 * (coefficient + np.array([-5e-7, 5e-7]))
        assert pooled(increase - 1e-6) < needed[1] and needed[0] < pooled(increase + 1e-6)


def test_open_group(run_study):
    text = STUDY + "members = 5\nloading = 0.02\nentrants = { members = 3 }"
    expected = {
        ("cost", "founders", ""): 433.496461,
        ("cost", "all", ""): 598.653800,
        ("basic_premiums_value", "founders", ""): 605.228059,
        ("basic_premiums_value", "entrants", ""): 473.360900,
        ("closed_coefficient", "founders", ""): 0.605081,
        ("closed_coefficient", "entrants", ""): 0.759295,
        ("expected_loss", "founders", ""): 67.284500,
        ("coefficient", "entrants", "old_terms"): 0.348904,
        ("coefficient", "founders", "benefits_fixed_1"): 0.492652,
        ("coefficient", "entrants", "benefits_fixed_1"): 0.492652,
        ("cut", "all", "benefits_fixed_2"): 0.267716,
        ("coefficient", "founders", "benefits_fixed_2"): 0.443091,
        ("coefficient", "entrants", "benefits_fixed_2"): 0.556020,
    }
    for number, (increase, coefficient) in PREMIUMS_FIXED.items():
        expected["benefit_increase", "founders", f"premiums_fixed_{number}"] = increase
        expected["coefficient", "entrants", f"premiums_fixed_{number}"] = coefficient

    rows = run_study(text)["reinsurance"].query("entrants == 3").fillna({"criterion": ""})

    rows = rows.set_index(["item", "cohort", "criterion"])
    for key, exact in expected.items():
        assert_within_four_errors(rows.loc[[key]], exact)


def test_standard_errors_match_the_spread_between_seeds():
    figures, policy = [], term_policy()
    for seed in range(60):
        simulate = partial(FundSimulation, fund=fund(), loadings=(0.02,), paths=2000, seed=seed)
        founders, first, second = (
            ClosedGroup(simulate(intake=n), [Cohort(policy, 3), Cohort(policy, 2 + n, 2.0)])
            for n in range(3)
        )
        project = partial(TheoreticalGroup, heads_are="simulated")
        intake = Intake(EarlierMembers([project(group=founders, years=1)]), first)
        admission = Admission(intake, PoolingTerms.of_founders(founders))
        fixed, raised = map(admission.apply, ("benefits_fixed_2", "premiums_fixed_2"))
        earlier = [
            project(group=g, years=2 - n, stream=(2, n)) for n, g in enumerate((founders, first))
        ]
        again = Admission(Intake(EarlierMembers(earlier), second), raised).apply("premiums_fixed_2")
        found = (
            founders.coefficients[0],
            fixed.cut,
            raised.benefit_increase,
            again.benefit_factors[0],
        )
        figures.append([(each.value, each.se) for each in found])
        for risk in founders.measure_risk(0, 0.1, [90]).values():
            figures[-1] += [(risk.value[n], risk.se[n]) for n in (1, 3)]  # Variance and tail mean.

    values, errors = np.array(figures).T

    # The spread of 60 values is itself known to 9%.
    assert errors.mean(axis=1) == pytest.approx(values.std(axis=1, ddof=1), rel=0.27)


@given(st.floats(0, 0.1), st.floats(0, 0.1), st.floats(0, 0.3), st.floats(0, 0.5))
def test_the_running_shortfall_equals_the_yearly_recursion(own, theirs, loading, margin):
    policy, terms = term_policy(), fund(margin, own, theirs)
    dead = np.vstack([np.zeros(50), np.random.default_rng(0).integers(0, 2, (4, 50)).cumsum(0)])
    counts, claims = np.stack([9 - dead, dead], axis=1), 1000 * np.diff(dead, axis=0)
    held, cost = 0, 0
    for t in range(1, 5):
        grown = (held + (1 + loading) * policy.premium * counts[t - 1, 0]) * (1 + own) - claims[
            t - 1
        ]
        held = np.maximum(grown, (1 + margin) * policy.reserves[t] @ counts[t])
        cost = cost + (held - grown) / (1 + theirs) ** t

    ledger = terms.ledger(policy, counts[0], zip(claims, counts[1:], strict=True), True)

    assert terms.top_ups(ledger.shortfall(loading)) == pytest.approx(cost, abs=1e-8)


@given(st.floats(0, 0.1), st.floats(0, 0.2), st.integers(2, 4))
def test_cost_falls_with_loading_yield_and_pooling(rate, loading, members):
    cost = partial(exact_cost, loading=loading, fund_yield=rate, reinsurer_interest=rate)

    assert cost(members, loading=loading + 0.01) <= cost(members) <= members * cost(1)
    assert cost(members, fund_yield=rate + 0.01) <= cost(members)


def test_rounding_keeps_the_head_count():
    assert round_to_whole_members(np.array([3.4, 0.35, 0.25, 1.0])).tolist() == [4, 0, 0, 1]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('premium = { states = ["alive"] }', "", "no `premium`"),
        ("margin", "entrants = { members = 3, after = 4 }\nmargin", "no group to join"),
        ("margin", "entrants.members = 3\nloading = [0, 0.1]\nmargin", "one `loading`"),
        ("margin", "entrants = { members = 3, age = 27 }\nmargin", "runs past the table"),
        ("margin", "entrants.members = 3\nloading = 30\nmargin", "no premium to adjust"),
    ],
)
def test_faults(run_study, old, new, words):
    with pytest.raises(InputError, match=words):
        run_study(STUDY.replace(old, new))
