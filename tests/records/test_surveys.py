"""Surveys worked by hand, and errors against R's survey package."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gradua.errors import InputError
from gradua.ingest.survey.design import Design, Respondents, ShareEstimates, read_share_errors

RECORDED = Path(__file__).parent / "recorded"
BANDS = "age_groups = [50, 60, 70, 80]\n"


def counts(reading):
    return pytest.approx(reading.cells.set_index(["age_from", "state"])["count"].to_dict())


@pytest.mark.parametrize(
    ("design", "study"),
    [
        ("centre", ""),
        ("certainty", 'single_cluster = "certainty"'),
        ("strata", 'columns = { cluster = "" }'),
        ("clusters", 'columns = { stratum = "" }'),
        ("weights", 'columns = { stratum = "", cluster = "" }'),
    ],
)
def test_errors_agree_with_svyby(read, design, study):
    keys = ["sex", "age_from", "state"]
    theirs = (
        pd.read_csv(RECORDED / "svyby.csv").query("design == @design").set_index(keys).sort_index()
    )

    ours = read("survey", RECORDED / "people.csv", f'{BANDS}by = "sex"\n{study}').cells

    measures = ["share", "share_se"]
    assert ours.set_index(keys).sort_index()[measures].to_numpy() == pytest.approx(
        theirs[measures].to_numpy(), rel=1e-9, abs=1e-12
    )


def test_where_is_a_domain(read):
    path = RECORDED / "people.csv"
    domain = read("survey", path, f'{BANDS}where = "cluster <= 2"').cells
    segment = read(
        "survey", path, f"{BANDS}sql = 'select *, cluster <= 2 as low from raw'\nby = 'low'"
    ).cells
    subset = read("survey", path, f'{BANDS}sql = "from raw where cluster <= 2"').cells

    assert list(domain["share_se"]) == pytest.approx(
        list(segment.query("low == 'true'")["share_se"])
    )
    assert list(domain["share_se"]) != pytest.approx(list(subset["share_se"]))


@given(
    st.lists(st.tuples(*[st.integers(0, 1)] * 2, *[st.integers(1, 4)] * 2), min_size=2, max_size=12)
)
def test_a_row_with_a_count_is_that_many_respondents(rows):
    stratum, state, weight, number = np.array(rows).T

    def errors(times, copies):
        h, s, w, n = (np.repeat(values, times) for values in (stratum, state, weight * 1.0, copies))
        sample = Respondents(np.zeros(len(s), int), s, np.arange(len(s)), w, n)
        return read_share_errors(Design(h, n).linearise(sample, ShareEstimates.of(sample, 2)))

    assert errors(1, number) == pytest.approx(errors(number, np.ones(len(rows))), abs=1e-7)


def test_a_cluster_that_is_alike_at_every_age_counts_once(read):
    """Each age alone looks like a simple sample of 20, but the ten ages add nothing to one."""
    rows = "".join(
        f"{age},{cluster % 2},{cluster}\n" for age in range(60, 70) for cluster in range(20)
    )

    assert read("survey", f"age,state,cluster\n{rows}").cells["count"].sum() == pytest.approx(19)


def test_weights_give_kish_counts_whatever_their_scale(read):
    reading = read(
        "survey",
        "age,state,weight\n60,ill,3000\n60.9,well,1000\n60,Refused,9\n61,well,5\n,ill,1\n61,ill,0",
    )

    assert counts(reading) == {(60, "ill"): 1.2, (60, "well"): 0.4, (61, "ill"): 0, (61, "well"): 1}
    assert reading.exclusions == {
        "a weight of zero": 1,
        "age not stated": 1,
        "refused or did not know": 1,
    }


def test_ages_in_months_that_look_top_coded(read):
    months = [*range(77 * 12, 80 * 12), *[80 * 12] * 40]

    reading = read(
        "survey", "age,state\n" + "".join(f"{m},well\n" for m in months), 'age_unit = "months"'
    )

    assert counts(reading) == {
        (77, "well"): 12,
        (78, "well"): 12,
        (79, "well"): 12,
        (80, "well"): 40,
    }
    assert "set `top_age = 80`" in reading.notes[-1][1]


def test_respondents_in_bands_with_two_ends(read):
    cells = read("survey", "age_from,age_to,state,weight\n60,64,ill,2\n65,,ill,3").cells

    assert cells[["age_from", "age_to"]].to_numpy().tolist() == [[60, 65], [65, np.inf]]


def test_two_surveys_keep_their_years(read):
    cells = read("survey", "year,age,state\n2010,60,ill\n2010,60,well\n2015,60,well").cells

    assert cells.query("state == 'ill'")[["year", "share"]].to_numpy().tolist() == [
        [2010, 0.5],
        [2015, 0],
    ]


@pytest.mark.parametrize(
    ("data", "study"),
    [
        ("age,surveyed,ill\n60-69,200,20\n70+,100,30\nTotal,300,50", ""),
        ("age,Total,ill\n60-69,200,20\n70+,100,30", ""),
        ("age,surveyed,ill,refused\n60-69,207,20,7\n70+,100,30,0", ""),
        ("age,state,count\n60-69,ill,20\n60-69,DK,5\n60-69,All,205\n70+,ill,30\n70+,All,100", ""),
        ("age,state,count,surveyed\n60-69,ill,20,200\n70+,ill,30,100", ""),
        (
            "age,surveyed,mild,severe\n60-69,200,15,5\n70+,100,20,10",
            'states = { ill = ["mild", "severe"] }',
        ),
        (
            "age,sex,surveyed,ill\n60-69,f,150,5\n60-69,m,50,15\n60-69,Total,200,20\n70+,f,100,30",
            "",
        ),
        (
            "age,surveyed,ill\n60-69,400,10\n70+,200,30",
            'counts_are = "percentages"\ndesign_effect = 2',
        ),
        (
            "age,surveyed,ill\n60-69,2e6,2e5\n70+,1e6,3e5",
            'counts_are = "population"\nsample_size = 300',
        ),
    ],
)
def test_those_in_no_named_state_are_the_rest(read, data, study):
    assert counts(read("survey", data, study)) == {
        (60, "ill"): 20,
        (60, "(rest)"): 180,
        (70, "ill"): 30,
        (70, "(rest)"): 70,
    }


@pytest.mark.parametrize(
    ("data", "study"),
    [
        ("age,a,b\n60,8,2\n61,5,0", 'states = { well = "a", ill = "b" }'),
        ("age,surveyed,well,ill\n60,10,8,2\n61,5,5,0", ""),
        ("age,state,count\n60,well,8\n60,ill,2\n60,Total,11\n60,Don't know,1\n61,well,5", ""),
        (
            "age,state,count,surveyed\n60,well,8000,10\n60,ill,2000,10\n61,well,70,5",
            'counts_are = "population"',
        ),
    ],
)
def test_states_that_cover_everyone_leave_no_rest(read, data, study):
    assert counts(read("survey", data, study)) == {
        (60, "ill"): 2,
        (60, "well"): 8,
        (61, "ill"): 0,
        (61, "well"): 5,
    }


@pytest.mark.parametrize(
    ("data", "study", "message"),
    [
        ("age,surveyed,ill\n60,10,2\n61,10,11", "", "row 3: at age 61, the states add up to more"),
        ("age,state,count\n60,ill,2\n60,well,3\n60,ill,2", "", "row 4: .* is repeated"),
        ("age,state,count\n60,ill,-2\n60,well,3", "", "row 2: the count .* is negative"),
        (
            "age,state,count\n60,ill,12.5\n60,well,87.5\n61,ill,20.1\n61,well,79.9",
            "",
            "look like shares",
        ),
        ("age,surveyed,ill\n60,500,0.12\n61,400,0.15", "", "look like shares"),
        (
            "age,state,count\n60,ill,2000\n60,well,3000",
            'counts_are = "population"',
            "say nothing of the sample",
        ),
        (
            "age,sex,surveyed,ill\n60,f,9,10\n60,m,9,20",
            'counts_are = "percentages"',
            "cannot be added up over 'sex'",
        ),
        (
            "age,state\n60,1\n60,9",
            "states = { ill = 1, well = 2 }",
            "row 3: '9' in column 'state' is not in `states`",
        ),
        ("age,state,weight\n60,ill,1\n60,well,", "", "row 3: the weight .* is missing"),
        ("age,state,weight\n60,ill,1\n60,well,-1", "", "row 3: the weight is -1"),
        (
            "age,state\n79,ill\n80,well",
            "top_age = 80\nage_groups = [70, 85]",
            "row 3: the ages '80' lie in more than one",
        ),
        ("age,state\n60,ill\n780,well", "", "row 3: age 780 is outside"),
        (
            "age,q\n60,1",
            'state_when = { ill = "q + 1" }',
            "state_when.ill: it must be true or false",
        ),
        ("age,state\n60,ill", 'columns = { wieght = "age" }', "Did you mean 'weight'"),
        ("age,surveyed,ill\n60,10,2", "age_groups = 60", "`age_groups` has no effect"),
    ],
)
def test_faults_give_row_cause_and_fix(read, data, study, message):
    with pytest.raises(InputError, match=message):
        read("survey", data, study)


def test_a_repeated_key_stops_a_join(read, tmp_path):
    (tmp_path / "a.csv").write_text("key,age\n1,60\n2,61\n")
    (tmp_path / "b.csv").write_text("key,state\n1,ill\n2,well\n1,well\n")

    with pytest.raises(InputError, match=r"b.csv, row 4: its key is also in row 2"):
        read("survey", {"a": tmp_path / "a.csv", "b": tmp_path / "b.csv"})
