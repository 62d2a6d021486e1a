"""Real cohorts from R's packages: person-years and deaths, in all and at one age."""

import pytest

from gradua.errors import InputError
from support import shared

CHANNING = (
    'columns = { entry_age = "entry", exit_age = "exit", event = "cens" }\nage_unit = "months"\n'
)
MGUS = 'follow_up_unit = "months"\n'
OLD_AGE = 'event_on_birthday = "old_age"'
CASES = [
    ("boot_channing", f"{CHANNING}max_rejected = 0.01", 3088.333, 175, 82, 177.167, 16),
    ("boot_channing", f"{CHANNING}max_rejected = 0.01\n{OLD_AGE}", 3088.333, 175, 82, 177.167, 19),
    (
        "eha_oldmort",
        'columns = { entry_age = "enter", exit_age = "exit" }',
        37824.228,
        1971,
        80,
        475.579,
        69,
    ),
    (
        "eha_oldmort",
        'columns = { entry_age = "enter", exit_age = "exit", birth = "birthdate" }\n'
        "split_by_duration = true",
        37824.228,
        1971,
        80,
        475.579,
        69,
    ),
    (
        "epi_DMlate",
        'columns = { birth = "dobth", start = "dodm", end = "dox", event = "dodth" }',
        54273.268,
        2503,
        80,
        946.353,
        96,
    ),
    ("survival_flchain", 'follow_up_unit = "days"', 78924.153, 2169, 80, 1533.123, 80),
    ("survival_mgus2", MGUS, 11048.5, 963, 80, 386.167, 47),
    ("survival_mgus2", MGUS + OLD_AGE, 11048.5, 963, 80, 386.167, 46),
]


def totals(cells, events="events"):
    return pytest.approx(cells["exposure"].sum(), abs=5e-4), cells[events].sum()


@pytest.mark.parametrize(("name", "settings", "years", "deaths", "age", "at_age", "died"), CASES)
def test_person_years_and_deaths(read, name, settings, years, deaths, age, at_age, died):
    reading = read("records", shared(f"samples/histories/{name}.csv"), f'by = "sex"\n{settings}')

    assert totals(reading.cells) == (years, deaths)
    assert totals(reading.cells.query(f"age_from == {age}")) == (at_age, died)
    assert sum(reading.rows_read.values()) == sum(reading.rows_used.values()) + sum(
        reading.exclusions.values()
    )


def test_a_death_before_entry_stops_the_build(read):
    with pytest.raises(
        InputError, match=r"boot_channing.csv, row 435: the record ends before it starts"
    ):
        read("records", shared("samples/histories/boot_channing.csv"), CHANNING)


def test_transplant_visits(read):
    reading = read("records", shared("samples/histories/msm_cav.csv"), 'columns = { id = "PTNUM" }')
    cells = reading.cells

    assert totals(cells, "events:4") == (3659.099, 251)
    assert totals(cells.query("age_from == 50"), "events:4") == (160.923, 12)
    assert sum(reading.rows_used.values()) == 2846
    # The off-diagonal counts of the state table in Jackson (2011), J. Stat. Software 38(8).
    moves = cells.groupby("state")[[f"events:{state}" for state in "1234"]].sum()
    assert moves.to_numpy().tolist() == [[0, 204, 44, 148], [46, 0, 54, 48], [4, 13, 0, 55]]


def test_progressions_compete_with_deaths(read):
    settings = f"""{MGUS}sql = '''select age, ptime as follow_up,
        case when pstat = 1 then 'progression' when death = 1 then 'death' end as event
        from raw'''"""
    cells = read("records", shared("samples/histories/survival_mgus2.csv"), settings).cells

    assert cells["events:progression"].sum() == 115
    assert cells["events"].sum() == 115 + cells["events:death"].sum()
