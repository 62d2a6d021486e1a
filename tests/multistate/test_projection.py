"""Populations carried forward, and lives that a source leaves out."""

import pytest

from gradua.errors import InputError


def column(frame, name, query):
    return frame.query(query)[name].tolist()


@pytest.mark.parametrize("recovery", ["0.5", "0.5 + 0 * duration"])
def test_projection_with_entrants(run_study, recovery):
    result = run_study(f"""
        [models.m]
        kind = "annual"
        ages = "60-62"
        transitions = {{ well.ill = 0.2, well.dead = 0.1, ill.well = "{recovery}" }}
        [models.m.projection]
        years = 3
        first_year = 2030
        population = {{ well = {{ 60 = 100 }}, ill = {{ 62 = 10 }} }}
        entrants.well = "(age == 60) * 10 * t"
    """)
    rows = result["projections"]
    assert column(rows, "lives", "year == 2031 and state != 'dead'") == pytest.approx(
        [10, 0, 70, 20, 5, 5]
    )
    assert column(rows, "lives", "t == 2 and age == 62") == pytest.approx([59, 24])
    assert column(rows, "lives", "state == 'dead'") == pytest.approx([0, 10, 18, 26.6])
    assert "10 projected lives reach age 63" in result["notes"]["text"].str.cat()


def test_projection_from_a_table_meets_each_year_s_rates(run_study):
    study = """
        [sources.census]
        path = "census.csv"
        kind = "table"
        [models.m]
        kind = "annual"
        years = "2030-2031"
        transitions.alive.dead = "(year - 2029) / 10"
        projection = { years = 2, source = "census", population.alive = "members" }
    """
    rows = run_study(study, {"census.csv": "age,members\n40,100\n41,50\n"})["projections"]
    assert column(rows, "lives", "year == 2032") == pytest.approx([72, 36, 42])


FROM_CENSUS = """
[sources.census]
path = "census.csv"
kind = "table"
[models.m]
ages = "30-60"
transitions.alive.dead = 0.02
[models.m.projection]
years = 2
source = "census"
"""


@pytest.mark.parametrize(
    ("keys", "census", "message"),
    [
        ('first_year = 2025\npopulation.alive = "n"', "age,year,n\n40,2020,9\n", "no 'n' for 2025"),
        ('first_year = 2020\nentrants.alive = "n"', "age,year,n\n40,2021,9\n", "no 'n' for 2022"),
        ('population.alive = "n"', "age,n\n40.5,9\n43.5,9\n", "at each whole age"),
        ('population.alive = "n * year"', "age,n\n40,9\n", "Give the projection's `first_year`"),
    ],
)
def test_lives_that_the_source_cannot_give_are_refused(run_study, keys, census, message):
    with pytest.raises(InputError, match=message):
        run_study(FROM_CENSUS + keys, {"census.csv": census})


def test_ages_with_nobody_are_counted_as_such_and_cautioned(run_study):
    result = run_study(
        FROM_CENSUS + 'population.alive = "pay / wage"\nentrants.alive = "100 * (age == 25)"',
        {"census.csv": "age,pay,wage\n40,100,2\n43,90,3\n"},
    )
    assert column(result["projections"], "lives", "t == 0 and state == 'alive'") == [50, 30]
    notes = result["notes"]["text"].str.cat()
    assert "no 'pay' at ages 41-42" in notes
    assert "entrants.alive: the formula gives nobody at the model's ages 30-60" in notes


def test_nobody_is_projected_beyond_a_closing_age(run_study):
    rows = run_study("""
        rates.death.q = { 60 = 0.1, 61 = 1 }
        [models.m]
        transitions = { well = { ill = 1, dead = "death" }, ill.dead = "death + duration" }
        projection = { years = 2, population.well = { 60 = 100 } }
    """)["projections"]
    assert rows.query("t == 2")[["state", "lives"]].to_numpy().tolist() == [
        ["dead", pytest.approx(100)]
    ]
