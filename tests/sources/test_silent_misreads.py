"""Files and SQL that would give a plausible, wrong total if they were taken at their word."""

import errno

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
    return " ".join(text for kind, text in reading.notes if kind == "caution")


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

    monkeypatch.setattr("gradua.ingest.tables.loading.unpacked", full)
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
        ("age,qx\n60,12.5\n61,13.5\n", ["per = 1000", 'q = "qx"']),
        ("age,surveyed,ill\n60,100,5\n61,100,7\n", ['states = ["healthy", "ill"]']),
    ],
)
def test_a_draft_publishes_what_its_file_holds(tmp_path, content, lines):
    (tmp_path / "a.csv").write_text(content)
    assert set(lines) <= set(draft_study(tmp_path / "a.csv", tmp_path).splitlines())


def test_a_crude_probability_above_one_draws_a_caution(read):
    reading = read(f"{HEAD}{ROWS}63,1,5\n", 'exposure = "initial"')
    assert "1 cells, from age 63, have more events" in cautions(reading)
