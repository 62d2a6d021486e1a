"""Select, cohort and constant rates, on their way through a model into a contract."""

import numpy as np
import pytest
from pytest import approx
from valuation.studies import contract, items

from gradua.errors import InputError
from support import build_here, command

DEATH = "benefits.death = { kind = 'lump_sum', to = 'dead', frequency = 12 }\n"
SELECT = """
[rates.late]
q = "0.1 + 0.002 * (age - 50)"
ages = "50-80"
closing_age = 80
[rates.fresh]
q = "0.001 * (age - 40) * (1 + duration)"
age_is = "entry"
ages = "50-70"
select_years = 2
ultimate = "late"
"""
SELECT_Q = np.array([0.02, 0.04, *(0.1 + 0.002 * np.arange(12, 30)), 1])
"""For a life selected at 60."""


def assurance(q, interest=0.03):
    alive = np.cumprod(np.append(1, 1 - q[:-1]))
    return alive * q @ (1 + interest) ** -np.arange(1.0, len(q) + 1)


@pytest.mark.parametrize(
    ("rate", "age", "factor"),
    [("fresh", 60, 1), ("1.2 * fresh", 60, 1.2), ("fresh(age - duration - 3)", 63, 1)],
)
def test_whole_life_on_a_formula_of_a_table_by_entry_age(run_study, rate, age, factor):
    study = SELECT + contract(kind="'whole_life'", rate=repr(rate), ages=age, interest=0.03)
    assert items(run_study(study))["death"] == approx(assurance(1 - (1 - SELECT_Q) ** factor))


def test_a_select_period_that_restarts_has_a_caution(run_study):
    model = """[models.life]
    ages = "60-61"
    transitions = { well = { ill = 0.1, dead = "fresh" }, ill = { dead = "fresh" } }
    """
    for since, expected in (("state", 1), ("issue", 0)):
        notes = run_study(f"{SELECT}duration_since = '{since}'\n{model}")["notes"]
        assert (
            sum("select period of 'fresh' restarts" in text for text in notes["text"]) == expected
        )


@pytest.mark.parametrize("kind", ["continuous", "annual"])
def test_a_model_rates_down_a_table_by_entry_age(run_study, kind):
    study = f"""{SELECT}duration_since = "issue"
    [models.life]
    kind = "{kind}"
    transitions.alive.dead = "fresh(age - duration - 3)"
    """
    study += contract(model="'life'", ages=63, interest=0.03)
    study += "benefits.death = { kind = 'lump_sum', to = 'dead' }"
    assert items(run_study(study))["death"] == approx(assurance(SELECT_Q))


def test_a_life_keeps_its_year_of_birth(run_study):
    study = "[rates.born]\nmu = 'where(year - age < 1960, 0.05, 0.02)'\nyears = '2020-2060'"
    study += contract(kind="'term'", rate="'born'", ages=60, year=2020, term=30, interest=0)
    study += "frequency = 12"
    assert items(run_study(study))["death"] == approx(1 - np.exp(-0.6), rel=1e-9)


@pytest.mark.parametrize(
    ("q", "model", "year"),
    [
        ("0.1 + 0.1 * (year - 2019)", "years = '2019-2023'", "year = 2020\n"),
        ("0.2 + 0.1 * duration", "duration_since = 'issue'\ndurations = 0", ""),
    ],
)
def test_a_year_of_age_takes_its_share_of_two_years_rates(run_study, q, model, year):
    study = f"""
    [models.chain]
    kind = "annual"
    fractional = "constant_force"
    ages = "60-64"
    {model}
    transitions.alive.dead = "{q}"
    """
    study += contract(model="'chain'", ages="[60, 60.25]", until_age=62, interest=0) + year + DEATH
    result, first = run_study(study), 0.175 if year else 0.2
    assert items(result, entry_age=60)["death"] == approx(1 - 0.8 * 0.7)
    assert items(result, entry_age=60.25)["death"] == approx(1 - (1 - first) ** 0.75 * (1 - 0.275))


def test_whole_life_on_a_low_constant_intensity(run_study):
    keys = {"ages": 40, "interest": np.expm1(0.06), "frequency": "'continuous'"}
    study = "[rates.level]\nmu = 0.02\n"
    study += contract(
        kind="'whole_life'", rate="'level'", scenarios__low="{ scale.level = 0.5 }", **keys
    )
    study += contract("two", kind="'last_survivor'", rates="['level', '0.04']", **keys)
    result = run_study(study)
    assert items(result)["death"] == approx(0.02 / 0.08)
    assert items(result, scenario="low")["death"] == approx(0.01 / 0.07)
    assert items(result, "two")["death"] == approx(0.02 / 0.08 + 0.04 / 0.10 - 0.06 / 0.12)


def test_a_model_on_constant_rates_runs_on_unless_it_has_ages(run_study):
    study = contract(model="'care'", ages=40, interest=np.expm1(0.05))
    study += """benefits.pay = { kind = 'annuity', states = 'ill', frequency = 'continuous' }
    [models.care]
    transitions = { well = { ill = 0.03, dead = 0.02 }, ill = { dead = 0.04 } }
    """
    assert items(run_study(study))["pay"] == approx(0.03 / 0.10 / 0.09)
    for open_table in (study + "ages = '0-120'", study.replace("0.04 }", "'0.0001 * age' }")):
        with pytest.raises(InputError, match="does not close"):
            run_study(open_table)


@pytest.mark.parametrize("key", ["amount", "premium__pattern", "expenses__yearly"])
def test_payments_that_outgrow_interest_and_mortality_have_no_value(run_study, key):
    study = contract(kind="'whole_life'", rate=0.1, ages=40, interest=0.05, **{key: "'1.2**t'"})
    with pytest.raises(InputError, match="does not close"):
        run_study(study)


def test_a_chain_by_duration_blends_calendar_years_at_any_frequency(run_study):
    study = """[models.chain]
    kind = "annual"
    fractional = "udd"
    ages = "60-62"
    years = "2020-2023"
    transitions.alive.dead = "0.2 * (year - 2019) + 0 * duration"
    """
    study += contract(model="'chain'", ages=60, year=2020.5, term=2, interest=0) + DEATH
    for frequency in ("1", "12"):
        value = items(run_study(study.replace("frequency = 12", f"frequency = {frequency}")))
        assert value["death"] == approx(1 - 0.7 * 0.5)


def test_a_joint_model_may_name_rates(run_study):
    study = f"{SELECT}[models.couple]\nkind = 'joint'\nrates = ['fresh', '0.05']\nage_gap = -3\n"
    study += contract(model="'couple'", ages=60, term=3, interest=0)
    study += "benefits.widow = { kind = 'endowment', states = 'dead_alive' }"
    widowed = (1 - np.prod(1 - SELECT_Q[:3])) * np.exp(-0.15)
    assert items(run_study(study))["widow"] == approx(widowed)


def test_a_lump_sum_that_times_within_the_year_recount_has_a_caution(tmp_path):
    study = """
    [models.one]
    kind = "annual"
    fractional = "udd"
    ages = "60-64"
    transitions.alive.dead = 0.1
    [models.two]
    kind = "joint"
    lives = ["one", "one"]
    """
    for name, frequency in (("yearly", 1), ("monthly", 12)):
        study += contract(name, model="'two'", ages=60, term=2, interest=0)
        study += f"""premium.frequency = {frequency}
        benefits.last = {{ kind = "lump_sum", to = "dead_dead" }}
        benefits.widow = {{ kind = "lump_sum", from = "alive_alive", to = "dead_alive" }}"""
    (tmp_path / "pair.toml").write_text(study)
    tables = build_here(tmp_path / "pair.toml", tmp_path / "gradua.duckdb").tables
    assert items(tables, "monthly")["last"] == approx(items(tables, "yearly")["last"])
    cautions = tables["notes"].query("topic == 'recounted_lump_sums'")
    [(name, text)] = cautions[["name", "text"]].to_numpy()
    assert name == "monthly" and "'widow' counts other moves" in text
    for age, warned in ((60, False), (60.5, True)):
        quote = command("value", "pair.yearly", "--age", age, folder=tmp_path)
        assert (quote.status, "'widow' counts other moves" in quote.err) == (0, warned)
