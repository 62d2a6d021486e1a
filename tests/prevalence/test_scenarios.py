"""Stresses on a model derived from prevalence, against matrices multiplied out by hand."""

import numpy as np
import pytest

from gradua.errors import GraduaError

STUDY = """
[rates.mortality]
mu = "0.00002 * 1.1**age"
ages = "60-110"
closing_age = 110

[prevalence.shares]
states = ["well", "limited", "dependent"]
ages = "60-110"
shares.limited = "0.35 / (1 + exp(-(age - 85) / 9))"
shares.dependent = "0.4 / (1 + exp(-(age - 92) / 7))"

[models.care]
kind = "prevalence"
prevalence = "shares"
mortality = "mortality"
relative_risk = { limited = 1.3, dependent = 2 }
on_invalid = "nearest"

[contracts.cover]
model = "care"
ages = 65
interest = 0.03
premium = { states = ["well"] }
benefits.care = { kind = "annuity", states = ["dependent"], amount = 12000 }
"""
DEATHS = [(0, 3), (1, 3), (2, 3)]
SCENARIOS = {
    "incidence": ("scale = { well.dependent = 1.2 }", [(0, 2)], lambda p: 1.2 * p),
    "claimants": ("scale = { dependent.dead = 0.8 }", [(2, 3)], lambda q: 1 - (1 - q) ** 0.8),
    "claimants_q": ("scale_q = { dependent.dead = 0.8 }", [(2, 3)], lambda q: 0.8 * q),
    "held": (
        'scale = { mortality = 0.8 }, hold = "incidence"',
        DEATHS,
        lambda q: 1 - (1 - q) ** 0.8,
    ),
    "held_q": ('scale_q = { mortality = 0.8 }, hold = "incidence"', DEATHS, lambda q: 0.8 * q),
}


def price(matrices):
    lives, premiums, benefits = np.eye(4)[0], 0, 0
    for t, matrix in enumerate(matrices):
        premiums, benefits = premiums + lives[0] / 1.03**t, benefits + lives[2] / 1.03**t
        lives = lives @ (matrix + np.diag(1 - matrix.sum(axis=1)))
    return 12000 * benefits / premiums


def test_each_stress_changes_just_its_own_moves(run_study):
    keys = "".join(f"scenarios.{name} = {{ {each[0]} }}\n" for name, each in SCENARIOS.items())
    tables = run_study(STUDY + keys + "scenarios.derived = { scale = { mortality = 0.8 } }")
    premiums = tables["valuations"].query("item == 'premium'").set_index("scenario")["value"]
    base = tables["transitions"].query("age >= 65")["probability"].to_numpy().reshape(-1, 4, 4)
    for name, (_, moves, stress) in SCENARIOS.items():
        matrices = base.copy()
        for move in moves:
            matrices[:-1, *move] = stress(matrices[:-1, *move])
        assert premiums[name] == pytest.approx(price(matrices), rel=1e-9), name
    known = {
        "base": 603.34,
        "incidence": 702.46,
        "claimants": 677.27,
        "held": 713.04,
        "derived": 685.13,
    }
    assert premiums[list(known)].to_dict() == pytest.approx(known, abs=0.005)
    said = " ".join(tables["notes"].query("kind == 'assumption'")["text"])
    assert "'derived' keeps the prevalence, so incidence is derived again" in said
    assert "'held' keeps" not in said
    assert "Lives in 'limited' become 'dependent' at the same rate as those in 'well'" in said


def test_a_stated_progression_is_not_printed_as_a_default(run_study):
    study = STUDY.replace("on_invalid", "progression_loading.limited.dependent = 1\non_invalid")
    assert not run_study(study)["notes"]["text"].str.contains("at the same rate").any()


@pytest.mark.parametrize(
    ("stress", "words"),
    [
        ("scale = { limited.well = 2 }", "does not depend on a rate 'limited.well'"),
        ("scale_q = { mortalty = 2 }", "Did you mean 'mortality'"),
        ("scale = { well.dependent = 90 }", "leaving 'well' add to more than 1"),
    ],
)
def test_a_stress_that_cannot_act_is_refused(run_study, stress, words):
    study = STUDY.replace('on_invalid = "nearest"', 'ages = "60-95"') + "term = 30\n"
    with pytest.raises(GraduaError, match=words):
        run_study(f"{study}scenarios.s = {{ {stress} }}")


@pytest.mark.parametrize("frequency", [1, 12])
def test_scaling_q_is_the_same_as_giving_the_scaled_table(run_study, frequency):
    contract = f'kind = "life_annuity"\nages = 70\ninterest = 0.03\nfrequency = {frequency}\n'
    tables = run_study(f"""
[rates.table]
q = "min(0.00002 * 1.1**age, 0.7)"
ages = "60-110"
closing_age = 110
[rates.heavier]
q = "1.3 * min(0.00002 * 1.1**age, 0.7)"
ages = "60-110"
closing_age = 110
[contracts.stressed]
rate = "table"
{contract}scenarios.heavier = {{ scale_q = {{ table = 1.3 }} }}
[contracts.direct]
rate = "heavier"
{contract}""")
    values = (
        tables["valuations"].query("item == 'benefits'").set_index(["name", "scenario"])["value"]
    )
    assert values["stressed", "heavier"] == pytest.approx(values["direct", "base"], rel=1e-9)
