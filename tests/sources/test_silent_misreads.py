"""Files and SQL that would give a plausible, wrong total if they were taken at their word."""

import errno
from math import inf

import pandas as pd
import pytest

from gradua.errors import TransientError
from gradua.ingest.drafting.study import draft_study

HEAD, ROWS = "age,exposure,deaths\n", "60,100,1\n61,200,2\n62,300,3\n"
PAIR = 'path = { events = "d.csv", exposure = "e.csv" }\n'
DEATHS = "age,sex,deaths\n60,F,1\n60,M,2\n61,F,3\n61,M,4\n"
EXPOSURE = "age,sex,exposure\n60,F,100\n60,M,110\n61,M,120\n"


def totals(reading):
    return reading.cells[["exposure", "events"]].sum().tolist()


def cautions(reading):
    return " ".join(text for kind, text in reading.notes if kind.startswith("caution"))


def test_two_files_match_on_the_columns_that_are_added_over(read, refusal):
    files = {"d.csv": DEATHS, "e.csv": EXPOSURE}
    assert "row 4: sex=F, age 61 has events, but no exposure" in refusal(files, PAIR)
    assert totals(read(files, PAIR + 'unmatched = "exclude"')) == [330, 7]
    assert "3 events at sex=F" in refusal(files | {"e.csv": EXPOSURE + "61,F,0\n"}, PAIR)


def test_two_files_are_for_one_sex(refusal):
    files = {"d.csv": "age,sex,deaths\n60,F,1\n", "e.csv": "age,gender,exposure\n60,Men,100\n"}
    assert "e.csv is for sex 'male', but d.csv for 'female'" in refusal(files, PAIR)


@pytest.mark.parametrize("last", ["63 400 4", "\n63;400;4"])
def test_a_mistyped_last_row_is_no_footnote(refusal, last):
    assert "the last row has fewer fields" in refusal(f"{HEAD}{ROWS}{last}\n")


def test_data_above_the_headings_draw_a_caution(read):
    assert "row 1 looks like data" in cautions(read(f"59,400,4\n{HEAD}{ROWS}"))


def test_a_first_row_without_values_is_no_heading(read):
    reading = read(f"{HEAD}Not Stated,Not Applicable,Suppressed\n{ROWS}")
    assert (totals(reading), reading.exclusions) == ([600, 6], {"age not stated": 1})


@pytest.mark.parametrize("labels", [["1.1", "1.10"], ["1", "none"]])
def test_labels_that_look_like_numbers_stay_apart(read, labels):
    reading = read(f"plan,{HEAD}" + "".join(f"{x},60,100,1\n" for x in labels), 'by = "plan"')
    assert reading.cells["plan"].tolist() == labels


def test_a_heading_that_contradicts_the_exposure_draws_a_caution(read):
    file = f"age,initial exposure,deaths\n{ROWS}"
    assert 'set `exposure = "initial"`' in cautions(read(file))
    assert not cautions(read(file, 'exposure = "initial"'))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ('sql = "select *, 2 * deaths as deaths from raw"', "two columns named 'deaths'"),
        ('sql = "from raw using sample 2"', "would differ at each build"),
        ('columns = { exposure = "deaths", events = "deaths" }', "both events and exposure"),
    ],
)
def test_slips_in_the_study_are_refused(refusal, keys, words):
    assert words in refusal(HEAD + ROWS, keys)


def test_a_sum_over_a_missing_value_draws_a_caution(read):
    sql = 'sql = "select age, sum(exposure) exposure, sum(deaths) deaths from raw group by 1"'
    assert "1 rows of data.csv have no 'deaths'" in cautions(read(f"{HEAD}{ROWS}60,50,\n", sql))


def test_parquet_takes_zero_and_has_no_labels_in_its_index(read, refusal):
    frame = pd.DataFrame({"age": [60, 61], "exposure": [100, 200], "deaths": [1, None]})
    assert totals(read({"a.parquet": frame.to_parquet()}, 'zero = [""]')) == [300, 1]
    twice = frame.iloc[[0, 0]].set_axis([7, 3])
    assert "age 60 is repeated" in refusal({"a.parquet": twice.to_parquet(index=True)})


def test_a_full_disk_is_named(read, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("gradua.ingest.tables.loading.unpack_file", full)
    with pytest.raises(TransientError, match="TMPDIR"):
        read(HEAD + ROWS)


LIVES = "entry_age,exit_age,status\n60,61.5,{}\n60,62.5,{}\n61,62.5,{}\n61,63.5,{}\n"


@pytest.mark.parametrize(
    ("content", "lines"),
    [
        (LIVES.format("Dead", "Active", "Lapsed", "Active"), ['event = "Dead"']),
        (LIVES.format("D", "A", "L", "L"), ['censored = ["A"]', 'event = "D"']),
        (LIVES.format(2, 1, 2, 2), ['censored = ["1"]', "[rates.mortality]"]),
        ("age,exposure,deaths,lapses\n60,100,1,2\n", ['columns = { events = "deaths" }']),
        (f"age,initial exposure,deaths\n{ROWS}", ['exposure = "initial"']),
        ("age,qx_male,qx_female\n60,0.02,0.01\n", ['by = ["sex"]', 'q = "qx"']),
        (f"{HEAD}60-65,100,1\n65-70,100,2\n", ["age_bands = true"]),
        (
            "dob,start,end,status,dod\n1950,2010,2012,retired,2012\n1950,2010,2013,active,\n",
            ['columns = { birth = "dob", end = "end", event = "dod", start = "start" }'],
        ),
        (
            "age,exposure,expected deaths,death rate,observed deaths\n60,100,2.5,0.01,1\n",
            ['columns = { events = "observed deaths" }'],
        ),
        (
            "age,deaths (amounts),exposure (amounts),deaths (lives),exposure (lives)\n"
            "60,9,900,1,50\n",
            ['columns = { events = "deaths (lives)", exposure = "exposure (lives)" }'],
        ),
        ("x,lx,dx,qx,px\n60,1000,10,0.01,0.99\n61,990,20,0.02,0.98\n", ['q = "qx"']),
        (
            "age,male exposure,male deaths,female exposure,female deaths\n60,90,2,95,1\n",
            ['by = ["sex"]', "[rates.mortality]"],
        ),
        (
            "date,age,in_force,deaths\n2018-12-31,60,100,\n2019-12-31,60,90,2\n",
            ['kind = "census"'],
        ),
        (LIVES.replace("status", "censored").format(1, 0, 1, 1), ['censored = ["1"]']),
        (
            "naissance,date d'effet,date de décès\n1950-01-01,2010-01-01,2015-06-01\n"
            "1951-01-01,2010-01-01,\n",
            ['window_end = "2015-06-01"', "[rates.mortality]"],
        ),
        (
            "dob,date joined,date left,reason,state\n1950,2010,2012,death,NY\n1950,2010,2013,,CA\n",
            ["[rates.mortality]"],
        ),
        ("age,qx\n60,12.5\n61,13.5\n", ["per = 1000", 'q = "qx"']),
        ("age,surveyed,ill\n60,100,5\n61,100,7\n", ['states = ["healthy", "ill"]']),
    ],
)
def test_a_draft_publishes_what_its_file_holds(tmp_path, content, lines):
    (tmp_path / "a.csv").write_text(content)
    assert set(lines) <= set(draft_study(tmp_path / "a.csv", tmp_path).splitlines())


def test_a_crude_probability_above_one_is_refused_unless_a_late_entrant_explains_it(read, refusal):
    reading = read(f"{HEAD}{ROWS}63,0.3,1\n", 'exposure = "initial"')
    assert "1 cells, from age 63, have more events" in cautions(reading)
    message = refusal(f"{HEAD}{ROWS}63,4,5\n", 'exposure = "initial"')
    assert "row 5: 5 events, but an initial exposure of 4" in message


def areas(*parts):
    rows = (f"{area},{age},{size * age},{size}\n" for age in range(60, 64) for area, size in parts)
    return f"area,{HEAD}{''.join(rows)}"


def ages(*labels):
    return HEAD + "".join(f"{label},100,1\n" for label in labels)


PARTS = (("a", 1), ("b", 2), ("c", 3), ("d", 5))
MONTHLY = "age,population,deaths\n{},60,1000,1\n{},60,1010,2\n"
TABLE = 'kind = "table"\n'


@pytest.mark.parametrize(
    ("content", "keys", "words"),
    [
        (areas(("", 11), *PARTS), "", "a blank in column 'area' is the sum"),
        (areas(("UK", 11), ("ab", 3), ("cd", 8), *PARTS), "", "'UK' in column 'area' is the sum"),
        (areas(("Total España", 20), *PARTS), "", "'Total España' in column 'area' is the sum"),
        (f"basis,{HEAD}lives,60,10,1\namounts,60,9000,700\n", "", "'basis' cannot be added"),
        ("month," + MONTHLY.format(1, 2), "", "several times a year"),
        ("date," + MONTHLY.format("2020-01-01", "2020-07-01"), "", "several times a year"),
        ("code;age;exposure;deaths\n1.1;60;1.230;3\n1.1;61;987;4\n", "", "'1.230' is ambiguous"),
        (ages("60-65", "65-70"), 'overlap = "narrowest"', "`age_bands = true`"),
        ("age,q\n60,0.5%\n61,0.6%\n", TABLE + "per = 100", "already scale it"),
        ("age,q\n60,0.5%\n61,0.6\n", TABLE, "only some numbers have a percent sign"),
    ],
)
def test_figures_that_would_be_counted_wrongly_are_refused(refusal, content, keys, words):
    assert words in refusal(content, keys)


def test_an_area_that_is_merely_the_largest_is_added(read):
    assert totals(read(areas(("", 4), ("e", 6), *PARTS))) == [21 * 246, 21 * 4]


@pytest.mark.parametrize(
    ("content", "keys", "words"),
    [
        (f"Population in thousands\nage,population,deaths\n{ROWS}", "", '"in thousands"'),
        (f"age,months,deaths\n{ROWS}", 'columns = { exposure = "months" }', 'speaks of "months"'),
        (f"weeks,{HEAD}1,60,9,1\n", 'columns = { duration = "weeks" }', "If it is in weeks"),
        (f"year,{HEAD}2017-19,60,9,1\n2019-21,60,9,1\n", "", "2017-19 and 2019-21 overlap"),
        ("Deaths per 1,000\nage,qx\n20,0.5\n21,0.6\n", TABLE, "`per = 1000`"),
        ("age,q (%)\n20,0.5\n21,0.6\n", TABLE, "`per = 100`"),
    ],
)
def test_a_doubtful_unit_or_period_draws_a_caution(read, content, keys, words):
    assert words in cautions(read(content, keys))


@pytest.mark.parametrize(
    ("labels", "keys", "ends"),
    [
        (["80-84", "Over 85"], "", [80, 85, 85, inf]),
        (["80-84", ">85"], "", [80, 85, 85, inf]),
        (["80-84", "Más de 84 años"], "", [80, 85, 85, inf]),
        (["0", "1-5", "5-10", "10+"], "age_bands = true", [0, 1, 1, 5, 5, 10, 10, inf]),
        (["0-1", "1-2"], "age_bands = true", [0, 1, 1, 2]),
    ],
)
def test_a_band_is_read_beside_its_neighbours(read, labels, keys, ends):
    cells = read(ages(*labels), keys).cells
    assert cells[["age_from", "age_to"]].to_numpy().ravel().tolist() == ends


def test_a_presumed_decimal_point_is_stated(read):
    file = f"{HEAD}60,12.480,141\n61,11.203,238\n"
    assert 'For thousands, set `decimal = ","`' in read(file).notes[0][1]
    assert totals(read(file, 'decimal = ","')) == [23_683, 379]
    assert not read(f"{file}62,10.5,200\n").notes
