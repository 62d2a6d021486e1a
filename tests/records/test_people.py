"""Rows of people: none is stored, counted twice, or mistaken for a table."""

import pandas as pd
import pytest

from gradua.errors import InputError

AGES = "entry_age,exit_age"
DATES, LIFE = "birth,start,end", "1950-01-01,2010-01-01,2013-01-01"
HALF_TURNED = f"{DATES},died\n" + "".join(
    f"{birth},2015-01-01,2019-01-01,0\n"
    for birth in ("1950-01-02", "1951-03-04", "1952-05-11", "1953-07-09", "13/02/1950")
)
OPEN = "window_end = 2019\nwhere = \"end > '2012-01-01'\""
NAMED = f"who,age,state,{AGES},event\n" + "".join(f"Ann {n},60,a,60,61.5,1\n" for n in range(30))


def notes(reading):
    return " ".join(text for _, text in reading.notes)


@pytest.mark.parametrize("kind", ["records", "survey"])
def test_no_name_is_stored(read, kind):
    with pytest.raises(InputError, match="record of a person"):
        read(kind, NAMED, 'by = "who"')
    assert "Ann " not in notes(read(kind, NAMED, "where = \"who <> 'Anne 7'\""))


@pytest.mark.parametrize(
    ("data", "keys", "words"),
    [
        (f"{AGES},death\n60,65,61.5\n60,62,", "", "holds fractions"),
        (f"{AGES},status\n60,65,dead\n60,62,alive\n60,62,unknown", "", "row 4: the event is no"),
        (f"policy_id,{AGES},event\nP1,60,65,1\nP1,60,65,1", "", "row 3: the record repeats"),
        (f"{AGES},died\n60,65,1\n60,65,0\n60,62,missing", "", "row 4: the event is no"),
        (f"{DATES},death\n{LIFE},0\n{LIFE},20120101", "", "holds dates, beside '0'"),
        (f"{DATES},death\n{LIFE},-\n{LIFE},2012-01-01", 'censored = "-"', "holds dates"),
        (f"{DATES},died\n{LIFE},0\n1950,2010-01-01,Suppressed,0", "", "row 3: 'end' cannot"),
        (HALF_TURNED, "", "row 6: in column 'birth', '13/02/1950' is spelt unlike"),
    ],
)
def test_doubtful_records_are_refused(read, data, keys, words):
    with pytest.raises(InputError, match=words):
        read("records", data, keys)


@pytest.mark.parametrize(
    ("data", "keys", "words"),
    [
        (f"{AGES},event\n60,61,death\n60,62,\n60,62,still active", "", "'still active' in 'event'"),
        (f"{AGES},status\n60,61,active\n60,62,pensioner", "", "'pensioner' in 'status' count"),
        (f"{DATES},status,dod\n{LIFE},active,2012-01-01\n{LIFE},retired,", "", "not 'dod'"),
        (f"{AGES},alive\n60,61,1\n60,62,0", 'columns = { event = "alive" }', "Yes in 'alive'"),
        (f"{DATES},died\n{LIFE},1\n1950-01-01,2010-01-01,,0", OPEN, "1 rows lack a value"),
        (f"{AGES},died,count\n60,61,1,20\n60,62,0,300", "", "'count' is not used"),
        (f"{DATES},died\n1900-01-01,2015-01-01,2016-06-01,0", "", "reach age 116"),
    ],
)
def test_a_likely_misreading_draws_a_caution(read, data, keys, words):
    assert words in notes(read("records", data, keys))


def test_two_spellings_make_one_segment(read):
    data = f"sex,{AGES},event\nF,60,60.5,1\nf,60,60.25,0\nF,60,60.5,0"
    reading = read("records", data, 'by = "sex"')
    assert reading.cells[["sex", "exposure"]].to_numpy().tolist() == [["F", 1.25]]
    assert "'f' as 'F'" in notes(reading)


@pytest.mark.parametrize("figures", ["5%,1.2", "5,1.2"])
def test_percentages_with_or_without_signs_and_beside_their_errors(read, figures):
    reading = read("survey", f"age,surveyed,ill,se\n60,200,{figures}", 'counts_are = "percentages"')
    assert counts(reading) == {"ill": 10, "(rest)": 190}


def test_end_needs_no_quotes_in_sql(read):
    data = "birth,start,end,event\n1950,2010,2012.5,1\n1950,2010,2011.5,0"
    where = 'where = "case when end > 2012 then end > start else false end"'
    assert read("records", data, where).cells["exposure"].sum() == 2.5


def test_a_time_zone_is_stated(read, tmp_path):
    days = pd.to_datetime(["1950-01-01", "2010-01-01", "2010-01-11"], utc=True)
    frame = pd.DataFrame([[*days, 1]], columns=["birth", "start", "end", "event"])
    frame.to_parquet(tmp_path / "a.parquet")
    reading = read("records", tmp_path / "a.parquet")
    assert reading.cells["exposure"].sum() == 10 / 365.25
    assert "'start' has a time zone" in notes(reading)


def counts(reading):
    return reading.cells.groupby("state")["count"].sum().to_dict()


def test_a_table_of_counts_is_not_four_respondents(read):
    rows = "60,well,90\n60,ill,10\n61,well,70\n61,ill,20"
    assert counts(read("survey", f"age,state,freq\n{rows}")) == {"ill": 30, "well": 160}
    with pytest.raises(InputError, match='count = "heads"'):
        read("survey", f"age,state,heads\n{rows}")


@pytest.mark.parametrize(
    "data",
    [
        ",age,surveyed,ill\n1,60,100,10\n2,61,100,20",
        "region,age,surveyed,ill\n7,60,100,10\n7,61,100,20",
        "age,n,ill\n60,100,10\n61,100,20",
    ],
)
def test_row_numbers_and_codes_are_no_states(read, data):
    assert counts(read("survey", data)) == {"(rest)": 170, "ill": 30}


def test_none_is_an_answer_and_a_likely_weight_is_mentioned(read):
    reading = read("survey", "age,state,wt\n60,none,5\n60,none,6\n60,1,7")
    assert counts(reading) == {"1": 1, "none": 2}
    assert "If 'wt' is the survey's weight" in notes(reading)


def test_accents_saved_on_a_mac_give_the_usual_segment(read):
    reading = read("records", f"area,{AGES},event\nLeo\u0301n,60,60.5,1", 'by = "area"')
    assert reading.cells["area"].tolist() == ["Le\u00f3n"]


def test_a_design_that_is_not_named_draws_a_caution(read):
    data = "age,state,SDMVSTRA,SDMVPSU\n60,a,1,1\n60,b,1,2\n60,b,1,2"
    assert "If 'SDMVPSU' is the survey's cluster" in notes(read("survey", data))


def test_a_missing_answer_that_falls_to_a_later_state_draws_a_caution(read):
    data = "age,a,b\n60,1,\n60,,2\n60,2,2"
    reading = read("survey", data, 'state_when = { ill = "a = 1 or b = 1", well = "true" }')
    assert "1 rows lack an answer" in notes(reading)
