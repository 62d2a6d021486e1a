"""Exposure from head counts, worked by hand."""

import numpy as np
import pytest

from gradua.errors import InputError
from gradua.ingest.counts.census import compute_trapezium_weights

YEARLY = "year,age,population,deaths\n2018,70,100,3\n2019,70,120,4\n2020,70,160,\n"


def cells_of(reading):
    return reading.cells.filter(["age_from", "year", "exposure", "events"]).to_numpy()


@pytest.fixture
def pair(read, tmp_path):
    def pair(population, events, study=""):
        paths = {name: tmp_path / f"{name}.csv" for name in ("population", "events")}
        paths["population"].write_text(population)
        paths["events"].write_text(events)
        return read("census", paths, study)

    return pair


def test_the_weights_integrate_a_straight_line_exactly():
    times = np.array([2001.3, 2004.0, 2004.5, 2011.2])

    assert compute_trapezium_weights(times, 2003, 2005) @ (7 + 2 * times) == pytest.approx(
        2 * (7 + 2 * 2004)
    )


def test_counts_each_1_january(read):
    reading = read("census", YEARLY)

    assert cells_of(reading).tolist() == [[70, 2018, 110, 3], [70, 2019, 140, 4]]
    assert reading.rows_used == {"data.csv": 3}


@pytest.mark.parametrize(
    ("data", "study"),
    [
        ("date,age,in force,deaths\n2018-12-31,70,100,9\n2019-12-31,70,120,4", ""),
        (
            "taken,age,lives,deaths\n31/12/2018,70,100,\n31/12/2019,70,120,4",
            'columns = { date = "taken" }',
        ),
        ("year,age,population,deaths\n2018,70,100,9\n2019,70,120,4", "census_point = 1"),
    ],
)
def test_counts_on_31_december_close_their_year(read, data, study):
    assert cells_of(read("census", data, study)).tolist() == [[70, 2019, 110, 4]]


def test_mid_year_counts_in_a_file_of_their_own(pair):
    reading = pair(
        "date,age,population\n2018-07-01,70,100\n2019-07-01,70,180\n2020-07-01,70,100\n",
        "year,age,deaths\n2018,70,1\n2019,70,5\n",
    )

    assert cells_of(reading) == pytest.approx(np.array([[70, 2019, 160, 5]]))
    assert reading.exclusions == {"events of a year that the censuses do not span": 1}


def test_events_with_no_year_cover_the_whole_span(pair):
    reading = pair("year,age,population\n2010,70,100\n2014,70,200\n", "age,deaths\n70,9\n")

    assert cells_of(reading).tolist() == [[70, 600, 9]]


def test_an_age_missing_from_a_census_is_not_zero_unless_stated(read):
    data = f"{YEARLY}2018,71,50,1\n2019,71,10,2\n"

    with pytest.raises(InputError, match="row 6: age 71, year 2019 has events, but no exposure"):
        read("census", data)
    assert cells_of(read("census", data, 'unmatched = "zero"'))[-1].tolist() == [71, 2019, 5, 2]
    assert cells_of(read("census", data, 'unmatched = "exclude"'))[-1].tolist() == [71, 2018, 30, 1]


def test_a_suppressed_count_is_never_zero(read):
    data = f"{YEARLY}2018,71,50,1\n2019,71,10,2\n2020,71,Suppressed,\n"

    assert [2019, 71] not in read("census", data, 'unmatched = "zero"').cells[
        ["year", "age_from"]
    ].to_numpy().tolist()


def test_one_census_is_refused(read):
    with pytest.raises(InputError, match="two dates or more"):
        read("census", "year,age,population,deaths\n2018,70,100,3")
