"""Shares read from a table, and surveys whose dates are not those of the life table."""

import pytest

from support import DATA

MODEL = """
[models.care]
kind = "prevalence"
prevalence = "shares"
mortality = "death"
"""
FROM_TABLE = f"""
rates.death.q = 0.02
sources.published = {{ path = "shares.csv", kind = "table" }}
prevalence.shares = {{ source = "published", states = ["well", "ill"], shares.ill = "share" }}
{MODEL}"""


def incidence(result):
    rows = result["transitions"].query("from_state == 'well' and to_state == 'ill'")
    return rows.set_index("age")["probability"]


def notes(result):
    return result["notes"]["text"].str.cat()


def test_a_table_of_one_year_is_one_survey(run_study):
    result = run_study(FROM_TABLE, {"shares.csv": "age,year,share\n65,2020,0.1\n66,2020,0.19\n"})

    assert incidence(result).to_dict() == pytest.approx({65: 0.98 * 0.09 / 0.9})
    assert "understates incidence" in notes(result)
    assert "The table stops at age 66 with 'shares'" in notes(result)


@pytest.mark.parametrize("death", ["0.02", '"0.02 + 0 * year"\nrates.death.years = 2022'])
def test_a_table_of_two_surveys_is_linear_between_them(run_study, death):
    table = "age,year,share\n65,2015,0.1\n66,2015,0.11\n65,2020,0.15\n66,2020,0.17\n"

    result = run_study(FROM_TABLE.replace("0.02", death), {"shares.csv": table})

    shares = result["prevalence"].query("age == 65 and state == 'ill'").set_index("year")["fitted"]
    assert shares.to_dict() == pytest.approx({2015 + k: 0.1 + k / 100 for k in range(6)})
    assert incidence(result)[65] == pytest.approx(0.98 * (0.17 - 0.14) / 0.86)


def test_incidence_heaped_at_the_edges_of_bands_is_cautioned(run_study):
    table = "age,share\n65-69,0.05\n70-74,0.1\n75-79,0.2\n"

    assert "heaped at ages 69, 74," in notes(run_study(FROM_TABLE, {"shares.csv": table}))


def test_an_assumption_may_be_a_table_by_age(run_study):
    result = run_study(
        FROM_TABLE + 'relative_risk.ill = { 65 = 3, "66+" = 2 }',
        {"shares.csv": "age,share\n65,0.1\n66,0.11\n67,0.12\n"},
    )

    deaths = result["transitions"].query("from_state == 'ill' and to_state == 'dead'")
    assert deaths["probability"].tolist() == pytest.approx([0.06 / 1.2, 0.04 / 1.11])


def test_ages_at_which_formulas_fail_are_named(run_study):
    result = run_study('prevalence.p = { states = ["well", "ill"], shares.ill = "age / 100" }')

    assert result["prevalence"]["age"].max() == 100
    assert "no valid shares at ages 101-120" in notes(result)


def test_one_year_s_life_table_serves_a_later_survey_and_every_year(run_study):
    study = f"""
        [sources.survey]
        path = '{DATA / "us-2017-18-disability.csv"}'
        kind = "survey"
        sql = "select * exclude (sex), 2018 as year from raw where sex = 'female'"
        [prevalence.shares]
        source = "survey"
        states = ["independent", "limited", "dependent"]
        population = "death"
        {MODEL}
        draws = 0
        [rates.death]
        ages = "40-105"
    """
    dated = run_study(study + 'q = "0.00003 * 1.1**age + 0 * year"\nyears = 2016')
    undated = run_study(study + 'q = "0.00003 * 1.1**age"')

    assert "life table of 2016, the nearest year" in notes(dated)
    assert dated["expectancies"].equals(undated["expectancies"])
