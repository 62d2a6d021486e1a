"""Small files worked by hand: events, windows, histories and bad records."""

import pytest

from gradua.errors import InputError
from support import DATA

DATED = "birth,start,end,event\n"


def by(reading, key, measure="exposure", scale=1):
    totals = reading.cells.groupby(key)[measure].sum() * scale
    return pytest.approx(totals[totals > 0].to_dict())


def with_events(*values):
    return "entry_age,exit_age,event\n" + "".join(f"60,61.5,{value}\n" for value in values)


def cautions(reading):
    return " ".join(text for kind, text in reading.notes if kind.startswith("caution"))


@pytest.mark.parametrize(
    ("values", "study", "expected"),
    [
        (["1", "0", "1"], "", {"events": 2}),
        (["TRUE", "FALSE", "true"], "", {"events": 2}),
        (["Sí", "no", "NO"], "", {"events": 1}),
        (["Y", "", ""], "", {"events": 1}),
        (["0", "0", "0"], "", {"events": 0}),
        (["1", "0", "0"], "censored = 1", {"events": 2}),
        (["1", "0", ""], 'censored = [0, ""]', {"events": 1}),
        (["dead", "alive", "Alive."], "", {"events": 1, "events:dead": 1}),
        (
            ["death", "Death", "death", "lapse", "In-force", ""],
            "",
            {"events": 4, "events:death": 3, "events:lapse": 1},
        ),
        (["0", "1", "2", "2"], "", {"events": 3, "events:1": 1, "events:2": 2}),
        (
            ["A", "D", "L", "S"],
            'censored = "A"\ndecrements = { death = "D", lapse = ["L", "S"] }',
            {"events": 3, "events:death": 1, "events:lapse": 2},
        ),
    ],
)
def test_event_columns(read, values, study, expected):
    cells = read("records", with_events(*values), study).cells

    assert cells.filter(like="events").sum().to_dict() == expected


@pytest.mark.parametrize(
    ("data", "study", "message"),
    [
        (with_events("1", "2"), "", r"holds '1', '2'.*`censored"),
        (with_events("1", "0", ""), "", "row 4: the event is empty"),
        (
            with_events("yes", "no", "maybe"),
            "",
            r"row 4: the event is no known outcome \(event is 'maybe'\)",
        ),
        (with_events("dead", "alive"), 'censored = "alvie"', "Did you mean 'alive'"),
        ("entry_age,exit_age,event\n780,800,1", "", "row 2: the age is over 130.*`age_unit`"),
        ("entry_age,exit_age,event\n60,61,0\n60,1e300,1", "", "row 3: 'exit_age' cannot be read"),
        ("entry_age,exit_age,event\n-1,61,0", "", "row 2: the record starts before birth"),
        ("entry_age,exit_age,event,amount\n60,61,0,-5", "", "row 2: the amount is negative"),
        (
            "entry_age,exit_age,event,sex\n60,61,0,f\n60,61,0,",
            'by = "sex"',
            "row 3: the `by` column 'sex' is empty",
        ),
        ("entry_age,exit_age,event,id\n60,61,0,7", 'by = "id"', "record of a person"),
        ("entry_age,follow_up,event\n60,61,0", "", "`follow_up_unit`"),
        ("id,entry_age,exit_age,state\n1,60,61,alive\n2,60,61,dead", "", "no life changes its"),
        (with_events("1"), "window_end = 2019", "a study window needs dates"),
        (with_events("1"), 'overlaps = "keep"', "`overlaps` has no effect"),
        ("entry_age,exit_age\n60,61", "", "no event. In `columns`"),
        (DATED + "1950-01-01,2010-01-01,,0", "", "row 2: the record has no end.*`window_end`"),
        (
            DATED + "1950-01-01,2010-01-01,,1\n1950-01-01,2010-01-01,,0",
            "window_end = 2019",
            "row 2: the record has an event but no end",
        ),
        (
            DATED + "1950-01-01,2010-01-01,2011-01-01,0\n1950-02-30,2010-01-01,2011-01-01,0",
            "",
            r"row 3: 'birth' cannot be read \(birth is '1950-02-30'\)",
        ),
        (
            "id,entry_age,exit_age,event\nA,60,65,0\nB,60,61,0\nA,64,66,1",
            "",
            r"row 4: the record overlaps another of the same id \(row 2\)",
        ),
        (
            "id,entry_age,exit_age,event\n1,60,60,1\n1,60,60,1",
            "",
            r"row 3: the record repeats another of the same id \(row 2\)",
        ),
        (
            "entry_age,exit_age,state,event\n60,61,0,1\n61,62,1,0\n60,61,1,2",
            "",
            "0 may mean a move",
        ),
    ],
)
def test_faults_give_row_cause_and_fix(read, data, study, message):
    with pytest.raises(InputError, match=message):
        read("records", data, study)


def test_the_window_includes_its_first_and_last_days(read):
    data = (
        DATED
        + """1950-07-01,2010-01-01,2018-12-31,1
        1950-07-01,2010-01-01,2019-01-01,1
        1950-07-01,2010-01-01,2019-12-31,1
        1950-07-01,2010-01-01,2020-01-01,1
        1950-07-01,2010-01-01,,0
        1950-07-01,2010-01-01,9999-12-31,0
        1950-07-01,2020-01-01,,0"""
    )

    reading = read("records", data, "window_start = 2019-01-01\nwindow_end = 2019")

    assert by(reading, "year", scale=365.25) == {2019: 0 + 364 + 3 * 365}
    assert by(reading, "age_from", "events") == {68: 1, 69: 1}
    assert reading.exclusions == {
        "ended before the study window": 1,
        "started after the study window": 1,
    }


def test_a_birthday_on_29_february_falls_on_1_march(read):
    reading = read("records", DATED + "1952-02-29,2019-02-27,2019-03-01,1")

    assert by(reading, "age_from", scale=365.25) == {66: 2}
    assert by(reading, "age_from", "events") == {67: 1}
    assert "Events in cells with no exposure: 1." in cautions(reading)


def test_initial_exposure_runs_on_for_each_cause_alone(read):
    data = "entry_age,exit_age,event,amount\n60,60.25,death,10\n60,60.5,lapse,100\n60.9,61,,1000"

    cell = read("records", data, 'exposure = "initial"').cells.iloc[0]

    assert cell[["exposure", "exposure:death", "exposure:lapse"]].tolist() == pytest.approx(
        [2.1, 1.6, 1.35]
    )
    assert cell["amount_exposure:death"] == pytest.approx(10 + 50 + 100)


@pytest.mark.parametrize(
    ("data", "study"),
    [
        (
            "fecha de nacimiento;alta;baja;fallecido\n15/07/1950;15/07/2010;15/01/2012;sí",
            "",
        ),
        ("dob,start,date_of_death\n15 Jul 1950,20100715,2012-01-15", "window_end = 2015"),
        ("birth,start,end,death_date\n1950-07-15,2010-07-15,2013-01-01,2012-01-15", ""),
        ("entry_age,start,end,event\n60,2010-07-15,2012-01-15,1", ""),
        ("birth,start,follow_up,event\n1950-07-15,2010-07-15,18,1", 'follow_up_unit = "months"'),
    ],
)
def test_one_life_written_in_several_ways(read, data, study):
    reading = read("records", data, study)

    assert by(reading, ["age_from", "year"], scale=365.25) == {
        (60, 2010): 170,
        (60, 2011): 195,
        (61, 2011): 170,
        (61, 2012): 14,
    }
    assert by(reading, "year", "events") == {2012: 1}


def test_an_event_dated_after_the_end_is_not_counted(read):
    reading = read("records", DATED + "1950-01-01,2010-01-01,2011-01-01,2011-01-02")

    assert reading.cells["events"].sum() == 0
    assert "Events dated after the end of their record: 1." in cautions(reading)


def test_a_year_of_birth_is_its_middle(read):
    reading = read("records", DATED + "1950,2010-06-21,2010-07-06,0")

    assert by(reading, "age_from", scale=365.25) == {59: 10, 60: 5}


@pytest.mark.parametrize(
    "data",
    [
        "id,entry_age,exit_age,state,event\n1,60,61,active,sick\n1,61,61.5,sick,sick\n"
        "1,61.5,62.5,sick,active\n1,62.5,63,active,dead",
        "id,entry_age,exit_age,state\n1,61.5,62.5,sick\n1,60,61,active\n1,61,61.5,sick\n1,63,,dead\n1,62.5,63,active",
        "id,age,state\n1,63,dead\n1,60,active\n1,61,sick\n1,61.5,sick\n1,62.5,active\n2,50,sick",
    ],
    ids=["state reached", "next spell", "visits"],
)
def test_moves_between_states(read, data):
    reading = read("records", data, "split_by_duration = true")

    assert by(reading, ["state", "duration_from"]) == {
        ("active", 0): 1.5,
        ("sick", 0): 1,
        ("sick", 1): 0.5,
    }
    moves = reading.cells.groupby("state")[["events:active", "events:dead", "events:sick"]].sum()
    assert moves.to_numpy().tolist() == [[0, 1, 1], [1, 0, 0]]
    assert reading.conventions.duration_since == "state"


def test_changes_of_state_last_until_the_window_ends(read):
    data = "id,birth,start,state\n1,1950,2010,active\n1,1950,2011.5,sick\n"
    data += "2,1950,2010,active\n2,1950,2011,dead"

    reading = read("records", data, 'layout = "spells"\nwindow_end = 2012')

    assert by(reading, "state") == {"active": 2.5, "sick": 1.5}


def test_a_row_that_holds_two_lives_is_counted_once(read):
    study = "sql = 'select unnest([his, hers]) as entry_age, 70 as exit_age, event from raw'"

    reading = read("records", "his,hers,event\n60,65,0", study)

    assert (reading.rows_used, reading.cells["exposure"].sum()) == ({"data.csv": 1}, 15)


def test_policies_of_one_life_may_each_count(read):
    reading = read(
        "records", "id,entry_age,exit_age,event\n1,60,62,1\n1,61,62,1", 'overlaps = "keep"'
    )

    assert reading.cells[["exposure", "events"]].sum().tolist() == [3, 2]


def test_bad_records_within_the_share_are_set_aside_and_nothing_else_quotes_them(read):
    good = "".join(f"P{n},60,61,{n % 2},f\n" for n in range(8))
    data = f"id,entry_age,exit_age,event,sex\n{good}SECRET,77.7,66.6,1,f\nP0,60.5,61,0,f\nX,9,1,0,m"
    study = "where = \"sex = 'f'\"\nmax_rejected = "

    reading = read("records", data, f"{study}0.2")

    assert reading.rejected[["row", "id"]].to_numpy().tolist() == [[10, "SECRET"], [11, "P0"]]
    assert reading.rows_used == {"data.csv": 8}
    assert sum(reading.exclusions.values()) == 3
    stored = f"{reading.notes} {reading.exclusions} {reading.cells.to_csv()}"
    assert not any(text in stored for text in ("SECRET", "77.7", "P0"))
    with pytest.raises(InputError, match=r"2 of 10 records \(20%\) are bad.*allows 19%"):
        read("records", data, f"{study}0.19")


def test_a_rate_over_duration_needs_no_key_on_its_source(run_study):
    result = run_study(f"""
        [sources.members]
        path = '{DATA / "pension_members.csv"}'
        kind = "records"
        window_start = 2015
        window_end = 2019
        [rates.select]
        source = "members"
        over = ["age", "duration"]
        method = "law"
        mu = "exp(a + b * (age - 70) + c * duration)"
        start = {{ a = -4, b = 0.1, c = 0 }}
    """)

    assert result["experience"]["events"].sum() == 2233
    assert result["experience"]["duration"].max() > 30


def test_the_pension_example_recovers_the_multiple_it_was_simulated_from(run_study):
    result = run_study(DATA / "pension.toml")

    rates = result["rates"].set_index(["name", "segment", "age"])
    ratio = rates.loc["scheme", "mu"] / rates.loc["nation", "mu"]
    assert ratio.xs(75, level="age").tolist() == pytest.approx([0.85, 0.85], abs=0.05)
    assert rates.loc["scheme", "q"].xs(120, level="age").tolist() == [1, 1]
