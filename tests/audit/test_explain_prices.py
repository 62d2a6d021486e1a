"""The ages and the parts of its rates that `explain` says a price rests on."""

import numpy as np
import pytest

import gradua

PENSION = """
ages = "60-99"
closing_age = 99
[contracts.pension]
kind = "life_annuity"
rate = "RATE"
ages = 65
interest = 0.03
"""


def explain(project, name, **place):
    project.build()
    sections = gradua.open(project.path).explain(f"small.{name}", **place)
    return {section.title.removeprefix(f"{name}: "): section for section in sections}


def value_pension(q):
    return np.append(1, np.cumprod(1 - q)[:-1]) * 1.03 ** -np.arange(len(q))


@pytest.mark.parametrize("younger", [0, 3])
def test_a_pension_rests_on_the_ages_of_its_table_that_it_reads(project, younger):
    project.add(PENSION.replace("RATE", f"mortality(age - {younger})"))
    found = explain(project, "pension", segment="sex=male")

    table = gradua.open(project.path).show("small.mortality").query("sex == 'male'")
    ages, q = table.query("age >= 65 - @younger")[["age", "q"]].to_numpy().T
    paid, rests_on = value_pension(q), found["the rates that it rests on"]
    assert found["the ages at which it pays"].table["benefits_percent"][0] == pytest.approx(
        100 * paid[:5].sum() / paid.sum(), abs=0.005
    )
    bands = [(65 - younger, 69), (70, 79), (80, 80), (81, 89), (90, 98)]
    raised = [1 - (1 - q) ** np.where((ages >= a) & (ages <= b), 1.1, 1) for a, b in bands]
    changes = np.array([value_pension(own).sum() / paid.sum() - 1 for own in raised])
    assert rests_on.table["origin"].tolist() == ["fitted"] * 3 + ["extrapolated"] * 2
    assert rests_on.table["ages"].tolist()[:4] == [f"{65 - younger}-69", "70-79", "80", "81-89"]
    assert rests_on.table["change_percent"].tolist() == pytest.approx(100 * changes, abs=1e-4)
    assert f"make up {changes[3:].sum() / changes.sum():.1%} of" in rests_on.lines[0]


def test_a_rate_on_a_standard_counts_once(project):
    project.study.write_text(
        project.study.read_text().replace('method = "gompertz"', 'standard = "table"')
    )
    project.add(
        'ages = "60-95"\n[rates.table]\nmu = "0.01 * 1.1**(age - 60)"\n[contracts.term]\n'
        'kind = "term"\nrate = "mortality"\nages = 85\nterm = 5\ninterest = 0.03'
    )
    rests_on = explain(project, "term", segment="sex=male")["the rates that it rests on"]

    assert rests_on.table[["rate", "ages"]].to_numpy().tolist() == [["mortality", "85-89"]]
    assert "make up 100.0% of what the premium rests on" in rests_on.lines[0]


def test_each_part_of_a_semi_markov_premium_is_a_stress_on_its_ages(project, run_study):
    study = """
        [rates.recovery]
        mu = "2 * exp(-duration)"
        [models.m]
        ages = "48-52"
        transitions = { well.sick = 0.05, sick.well = "recovery" }
        [contracts.cover]
        model = "m"
        ages = 48
        term = 4
        interest = 0.03
        premium = {}
        benefits.pay = { kind = "annuity", states = "sick", frequency = "continuous" }
    """
    project.study.write_text(study)
    rests_on = explain(project, "cover")["the rates that it rests on"]

    def price(factor):
        values = run_study(study.replace("exp(-duration)", f"exp(-duration) * {factor}"))
        return values["valuations"].query("item == 'premium'")["value"].item()

    parts = rests_on.table.query("rate == 'recovery'")
    assert parts["ages"].tolist() == ["48-49", "50-51"]
    stressed = np.array([price("where(age < 50, 1.1, 1)"), price("where(age < 50, 1, 1.1)")])
    assert parts["change_percent"].tolist() == pytest.approx(
        100 * (stressed / price(1) - 1), abs=1e-3
    )
    assert "No rate that the premium rests on is extrapolated" in rests_on.lines[0]
