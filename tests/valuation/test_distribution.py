"""The distribution of a contract's present value."""

import numpy as np
import pytest
from scipy.stats import binom

from gradua.errors import InputError

LIFE = """
[models.life]
kind = "annual"
ages = "40-60"
transitions.alive.dead = 0.1

[contracts.cover]
model = "life"
ages = 40
benefits.death = { kind = "lump_sum", to = "dead", amount = 1000 }
"""
MODELS = {
    "annual": 'kind = "annual"\nfractional = "udd"\ntransitions.sick = { well = 0.4, dead = 0.1 }',
    "annual by duration": (
        'kind = "annual"\ntransitions.sick = { well = "0.5 / 2**duration", dead = 0.1 }'
    ),
    "monthly": 'kind = "chain"\nsteps_per_year = 12\ntransitions.sick = { well = 0.4, dead = 0.1 }',
    "continuous": "transitions.sick = { well = 1.5, dead = 0.1 }",
    "by duration": 'transitions.sick = { well = "0.3 + 2 * exp(-duration)", dead = 0.1 }',
}
INCOME = 'kind = "annuity", states = "sick", amount = "100 * 1.02**t"'
ONSET = 'kind = "lump_sum", to = "sick", amount = 100'


def read(result, quantity="benefits"):
    rows = result["distributions"].query("quantity == @quantity").fillna({"point": 0})
    return rows.set_index(["item", "point"])


def test_a_term_assurance_by_hand(run_study):
    wanted = "distribution = { above = [0, 700], percentiles = [72.9, 85] }"

    result = run_study(LIFE + "term = 3\ninterest = 0.25\npremium = { term = 1 }\n" + wanted)

    # It is worth 800, 640, 512 or 0, with probabilities 0.1, 0.09, 0.081 and 0.729.
    mean, found = 80 + 57.6 + 41.472, read(result)
    assert found.value.drop(("variance", 0)).to_dict() == pytest.approx(
        {
            ("mean", 0): mean,
            ("percentile", 72.9): 0,
            ("tail_mean", 72.9): mean / 0.271,
            ("percentile", 85): 640,
            ("tail_mean", 85): (80 + 0.05 * 640) / 0.15,
            ("chance_above", 0): 0.271,
            ("chance_above", 700): 0.1,
        }
    )
    assert found.se.isna().all()
    assert read(result, "loss").value["percentile", 85] == pytest.approx(640 - mean)


def test_a_large_group_follows_the_binomial_within_its_stated_rounding(run_study):
    wanted = "distribution = { above = [530_000, 900_000], percentiles = [99.5] }"

    found = read(run_study(LIFE + "term = 1\ninterest = 0\nstart = { alive = 5000 }\n" + wanted))

    deaths = binom(5000, 0.1)
    exact = {
        ("mean", 0): 1000 * deaths.mean(),
        ("variance", 0): 1e6 * deaths.var(),
        ("percentile", 99.5): 1000 * deaths.ppf(0.995),
        ("chance_above", 530_000): deaths.sf(530),
        ("chance_above", 900_000): deaths.sf(900),
    }
    for key, value in exact.items():
        assert abs(found.value[key] - value) <= found.rounding_error[key] <= 1e-5 * max(value, 1)


def test_a_simulated_assurance_follows_the_exponential_lifetime(run_study):
    study = LIFE.replace('kind = "annual"', "").replace("1000", '1000, frequency = "continuous"')

    found = read(run_study(study + "term = 20\ninterest = 0.05\ndistribution.above = 600"))

    power = 0.1 / np.log(1.05)
    exact = {("chance_above", 600): 1 - 0.6**power, ("percentile", 90): 1000 * 0.9 ** (1 / power)}
    for key, value in exact.items():
        assert abs(found.value[key] - value) < 4 * found.se[key] < 0.03 * value


@pytest.mark.parametrize(
    ("model", "benefit", "keys", "listed"),
    [
        ("annual", INCOME, "", True),
        ("annual", ONSET, "start = { well = 3, sick = 2 }", True),
        ("annual", ONSET + ", frequency = 2", "", False),
        ("annual", INCOME + ', frequency = 2, timing = "arrears"', "", True),
        ("annual by duration", INCOME + ', timing = "arrears"', "", False),
        ("annual by duration", ONSET, "", False),
        ("continuous", INCOME + ', timing = "arrears"', "", True),
        ("monthly", ONSET, "", True),
        ("continuous", ONSET, "", False),
        ("by duration", INCOME + ", deferred_weeks = 13", "", False),
        ("continuous", ONSET + ", deferred_weeks = 26", "", False),
        (
            "continuous",
            INCOME + ", frequency = 4, deferred_weeks = 13, waiting_weeks = 30",
            "",
            False,
        ),
        (
            "by duration",
            INCOME + ', frequency = "continuous", max_benefit_years = 1',
            'start = "sick"\nstart_duration = 0.5',
            False,
        ),
    ],
)
def test_its_mean_and_variance_are_those_of_the_valuation(run_study, model, benefit, keys, listed):
    result = run_study(f"""
        [models.health]
        ages = "40-60"
        transitions.well = {{ sick = 0.3, dead = 0.02 }}
        {MODELS[model]}

        [contracts.plan]
        model = "health"
        ages = 40
        term = 3
        interest = 0.04
        premium = {{ states = "well" }}
        benefits.own = {{ {benefit} }}
        distribution.paths = 10000
        {keys}
    """)

    values, loss = result["valuations"].set_index("item").value, read(result, "loss")
    pairs = [
        (read(result).loc["mean", 0], values["benefits"]),
        (loss.loc["variance", 0], values["variance"]),
    ]
    assert loss.se.isna().all() == listed
    for row, exact in pairs:
        assert row.value == pytest.approx(exact, rel=1e-9, abs=4 * np.nan_to_num(row.se))


def test_a_claim_too_rare_to_simulate_has_a_caution(run_study):
    study = LIFE.replace('kind = "annual"', "").replace("1000", '1000, frequency = "continuous"')

    result = run_study(study.replace("0.1", "1e-8") + "term = 1\ninterest = 0\ndistribution = {}")

    assert "simulation_astray" in set(result["notes"].topic)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ("distribution.percentiles = [0.995]", "Write 99.5% as 99.5"),
        ("distribution = {}\nstart = { alive = 2.5 }", "whole lives"),
    ],
)
def test_faults(run_study, keys, words):
    with pytest.raises(InputError, match=words):
        run_study(LIFE + "term = 1\ninterest = 0\n" + keys)
