"""Counts and tables: bad input, totals, bands, corrections and the account of every row."""

import math

import pandas as pd
import pytest
from pydantic import ValidationError

from gradua.errors import InputError
from gradua.ingest.read import check_cells
from gradua.ingest.reading import Reading
from gradua.ingest.settings.kinds import parse
from gradua.transforms.cells import Conventions

HEAD = "age,exposure,deaths\n"
PLAIN = HEAD + "60,100,1\n61,200,2\n62+,300,3\n"
PAIR = 'path = { events = "d.csv", exposure = "e.csv" }\n'


def values(reading):
    return reading.cells.to_numpy().tolist()


def said(reading):
    return " ".join(text for _, text in reading.notes)


def test_every_bad_row_is_reported_together(refusal):
    rows = (
        "60,1oo,1\n61,-5,1\n62,0,3\n63,10,1\n63,10,1\n64,,1\n6x,1,1\n65-69,9,1\n67,9,1\n999,1,1\n"
    )
    message = refusal(HEAD + rows)
    for fault in (
        "data.csv, row 2: '1oo' in column 'exposure' is not a number",
        "row 3: the exposure in column 'exposure' is negative",
        "row 4: 3 events at age 62, but no exposure",
        "row 6: age 63 is repeated: it is also in row 5",
        "row 7: the exposure in column 'exposure' is missing",
        "row 8: '6x' in column 'age' is not an age",
        "row 10: age 67 overlaps age 65-69",
        "row 11: age 999 is outside",
    ):
        assert fault in message


def test_missing_and_misspelt_columns_are_reported_together(refusal):
    message = refusal(
        "age,exposre,deaths,sex\n60,1,1,m\n", 'by = ["sexx"]\ncolumns.events = "death"'
    )
    assert all(f"Did you mean '{name}'" in message for name in ("exposre", "deaths", "sex"))


def test_two_likely_columns_are_not_chosen_between(refusal):
    assert "both 'deaths' and 'lapses'" in refusal("age,exposure,deaths,lapses\n60,9,1,2\n")
    assert "both 'deaths' and 'deaths_2'" in refusal("age,exposure,deaths,deaths\n60,9,1,2\n")


@pytest.mark.parametrize(
    "keys",
    [
        {"kind": "count"},
        {"columns": {"deaths": "events"}},
        {"unmatched": "zero"},
        {"age_reached": True, "age_basis": "next"},
        {"range": "A1"},
        {"encoding": "klingon"},
        {"corrections": [{"reason": "r", "row": 2}]},
    ],
)
def test_inconsistent_keys_are_refused(keys):
    with pytest.raises((ValidationError, ValueError)):
        parse({"path": "a.csv"} | keys)


def test_a_key_with_no_effect_is_refused(refusal):
    assert "sheet: it has no effect" in refusal(PLAIN, 'sheet = "A"')


def test_parts_are_added_and_their_total_is_not(read):
    text = "sex,age,exposure,deaths\nF,60,10,1\nM,60,20,2\nT,60,30,3\nT,61,40,4\nTotal,,70,7\n"
    reading = read(text)
    assert values(reading) == [[60, 61, 30, 3], [61, 62, 40, 4]]
    assert reading.exclusions == {"a total over ages": 1, "a total over sex": 1}
    assert "differ in sex are added up" in said(reading)
    assert set(read(text, 'by = ["sex"]').cells["sex"]) == {"F", "M"}
    assert values(read(text, "where = \"sex = 'T'\"")) == values(reading)


def regions(*names, column="region"):
    rows = (
        f"{name},{age},{share * age},{share}\n" for name, share in names for age in (60, 61, 62)
    )
    return f"{column},{HEAD}{''.join(rows)}"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (
            regions(("North", 1), ("South", 4), ("Spain", 5)),
            "'Spain' in column 'region' is the sum",
        ),
        (regions(("North", 3), ("South", 4), ("Total", 5)), "Some parts contain others"),
        (regions(("Cancer", 1), ("Heart", 1), column="cause"), "the same exposure"),
        (regions(("ES", 1), ("EU27", 9), column="geo"), "cannot be added up"),
        (
            f"sex,race,{HEAD}F,Total,60,1,1\nM,Total,60,2,1\nTotal,A,60,2,2\nTotal,B,60,1,0\nF,A,60,1,1\n",
            "'Total' in column",
        ),
        (f"flag,{HEAD}p,60,10,1\nr,60,11,1\n", "is repeated"),
    ],
    ids=["unlabelled", "nested", "causes", "countries", "margins", "revised"],
)
def test_lives_are_never_counted_twice(refusal, text, words):
    assert words in refusal(text)


def test_two_spellings_do_not_make_two_segments(read):
    text = regions(("male", 1)).replace("male,62", "Male.,62")
    reading = read(text, 'by = ["region"]')
    assert reading.cells["region"].tolist() == ["male"] * 3
    assert "'Male.' as 'male'" in reading.notes[0][1]
    assert len(read(text, "where = \"region = 'male'\"").cells) == 3


def test_namibia_is_a_label(read):
    assert set(read(regions(("NA", 1), ("ZA", 2)), 'by = ["region"]').cells["region"]) == {
        "NA",
        "ZA",
    }


def test_codes_for_no_value_and_for_zero(read):
    text = HEAD + "60,100,Suppressed\n61,100,-\n62,100,-99\n63,100,4\n"
    reading = read(text, 'zero = ["-"]\nmissing = [-99]')
    assert values(reading) == [[61, 62, 100, 0], [63, 64, 100, 4]]
    assert reading.exclusions == {"events suppressed or not available": 2}
    assert read(HEAD + "60,9,\n61,9,2\n", 'zero = [""]').cells["events"].tolist() == [0, 2]
    assert read(HEAD + "60,9,\n61,9,2\n", 'missing = [""]').cells["events"].tolist() == [2]


@pytest.mark.parametrize(
    ("ages", "keys", "spans"),
    [
        (
            ["80-84", "85+", "85-89", "90+"],
            'overlap = "narrowest"',
            [[80, 85], [85, 90], [90, math.inf]],
        ),
        (["80-84", "85+", "85-89", "90+"], 'overlap = "widest"', [[80, 85], [85, math.inf]]),
        (["85+", "100+"], 'overlap = "narrowest"', [[85, math.inf]]),
        ([0, 1, 5, 10], "", [[0, 1], [1, 5], [5, 10], [10, math.inf]]),
        ([20, 25], "age_bands = true", [[20, 25], [25, 30]]),
        ([79, 80], "top_age = 80", [[79, 80], [80, math.inf]]),
        ([22, 27.5], "", [[22, 22], [27.5, 27.5]]),
        (["Y0", "Y1", "Y_OPEN", "UNK"], "", [[0, 1], [1, 2], [2, math.inf]]),
    ],
)
def test_bands(read, ages, keys, spans):
    reading = read(HEAD + "".join(f"{age},10,1\n" for age in ages), keys)
    assert [row[:2] for row in values(reading)] == spans


def test_stated_ends_are_both_included(read):
    reading = read("age_from,age_to,exposure,deaths\n20,24,10,1\n25,25,10,1\n26,,10,1\n")
    assert [row[:2] for row in values(reading)] == [[20, 25], [25, 26], [26, math.inf]]


def test_where_reads_labels_roles_and_any_case(read):
    text = (
        "Edad;Sexo;Expuestos;Muertes\n9;Mujer;9;1\n85+;Mujer;9;1\n85+;Hombre;8;1\nTotal;Mujer;18;2"
    )
    reading = read(text, "where = \"age >= 10 and sex = 'female'\"")
    assert values(reading) == [[85, math.inf, 9, 1]]
    assert reading.exclusions == {"outside `where`": 3}


def test_where_hides_no_slip(read, refusal):
    assert "row 2: '6o'" in refusal(PLAIN.replace("60", "6o"), 'where = "age >= 60"')
    assert "Did you mean 'North'" in refusal(regions(("North", 1)), "where = \"region = 'Nort'\"")
    assert "'Nort'" in said(read(regions(("North", 1)), "where = \"region <> 'Nort'\""))


def test_sql_keeps_the_rows_own_numbers(read, refusal):
    sql = 'sql = "select age, exposure / 10 as exposure, deaths from raw where age > 60"'
    reading = read(PLAIN, sql)
    assert (reading.rows_used, reading.exclusions) == ({"data.csv": 2}, {"left out by `sql`": 1})
    assert "data.csv, row 3: the exposure" in refusal(PLAIN.replace("200", "-2"), sql)
    assert "data.csv, row 3: '2oo'" in refusal(PLAIN.replace("200", "2oo"), sql)


def test_sql_that_groups_hides_which_rows_are_used(read):
    reading = read(
        PLAIN, "sql = \"select '60+' as age, sum(exposure) exposure, sum(deaths) deaths from raw\""
    )
    assert (values(reading), reading.rows_used) == ([[60, math.inf, 600, 6]], {"data.csv": None})


@pytest.mark.parametrize(
    ("key", "text", "words"),
    [
        ("sql", "select * from 'other.csv'", "only the source's own files"),
        ("sql", "select * from read_csv('other.csv')", "read_csv() is not allowed"),
        ("sql", "select * from duckdb_settings()", "not allowed"),
        ("sql", "select * from information_schema.tables", "there is no table"),
        ("sql", "select * from raw; copy raw to 'out.csv'", "only one SELECT"),
        ("sql", "set threads = 1", "only one SELECT"),
        ("sql", "select *, current_setting('threads') from raw", "not allowed"),
        ("sql", "selec age from raw", "Check the SQL"),
        ("sql", "select agee from raw", "agee"),
        ("sql", 'with \\"other.csv\\" as (from \\"other.csv\\") from \\"other.csv\\"', "disabled"),
        ("where", "age > (select 1 from read_text('other.csv'))", "not allowed"),
        ("where", "true order by 1", "one condition"),
        ("where", "random() < 0.5", "another result at each build"),
        ("where", "exposure", "true or false"),
    ],
)
def test_sql_reaches_nothing_else(refusal, tmp_path, monkeypatch, key, text, words):
    monkeypatch.chdir(tmp_path)
    assert words in refusal({"data.csv": PLAIN, "other.csv": PLAIN}, f'{key} = "{text}"')
    assert not (tmp_path / "out.csv").exists()


def test_corrections_are_applied_and_recorded(read):
    keys = """sql = "select age, exposure * 2 as exposure, deaths from raw"
    corrections = [
        { row = 2, set = { exposure = 100.125 }, reason = "Mistyped" },
        { where = "age = 61", exclude = true, reason = "Test policies" },
    ]"""
    reading = read(PLAIN.replace("100", "1oo"), keys)
    assert values(reading) == [[60, 61, 200.25, 1], [62, math.inf, 600, 3]]
    assert (reading.rows_read, reading.exclusions) == (
        {"data.csv": 3},
        {"correction: Test policies": 1},
    )
    assert "Corrected exposure in 1 row of data.csv: Mistyped" in said(reading)


def test_a_correction_that_matches_nothing_is_a_fault(refusal):
    keys = 'corrections = [{ where = "age = 70", exclude = true, reason = "Old" }]'
    assert "correction 1 (Old): it matches no row" in refusal(PLAIN, keys)


def test_two_files_must_have_the_same_cells(read, refusal):
    files = {"d.csv": "age,deaths\n60,1\n", "e.csv": "age,population\n60,10\n61,20\n"}
    assert "e.csv, row 3: age 61 has no row in d.csv" in refusal(files, PAIR)
    assert read(files, PAIR + 'unmatched = "zero"').cells["events"].tolist() == [1, 0]
    assert read(files, PAIR + 'unmatched = "exclude"').cells["events"].tolist() == [1]
    files["d.csv"] += "62,1\n"
    assert "d.csv, row 3: age 62 has events, but no exposure" in refusal(
        files, PAIR + 'unmatched = "zero"'
    )
    assert "swapped" in refusal({"d.csv": files["e.csv"], "e.csv": files["d.csv"]}, PAIR)


def test_causes_are_added_over_one_exposure_unless_one_is_suppressed(read):
    files = {
        "d.csv": "age,cause,deaths\n60,A,1\n60,B,2\n61,A,Suppressed\n61,B,5\n",
        "e.csv": "age,exposure\n60,10\n61,20\n",
    }
    assert values(read(files, PAIR)) == [[60, 61, 10, 3]]
    assert read(files, PAIR + "where = \"cause = 'B' and age < 99\"").cells["events"].tolist() == [
        2,
        5,
    ]


def test_a_table_is_never_added_up(read, refusal):
    text = "sex,age,Q x,note\nF,60,0.1,a\nM,60,0.2,b\n"
    assert "repeated for each 'sex'" in refusal(text, 'kind = "table"')
    assert read(text, 'kind = "table"\nby = "sex"').cells["q_x"].tolist() == [0.1, 0.2]
    assert "row 3: 'O.2'" in refusal("age,q\n60,0.1\n61,O.2\n62,0.3\n", 'kind = "table"')


def test_limits_on_segments_and_cells(refusal, monkeypatch):
    monkeypatch.setattr("gradua.ingest.tables.rows.MOST_SEGMENTS", 1)
    assert "2 segments, and the limit is 1" in refusal(
        regions(("A", 1), ("B", 2)), 'by = ["region"]'
    )
    monkeypatch.setattr("gradua.ingest.tables.rows.MOST_CELLS", 2)
    assert "3 cells, and the limit is 2" in refusal(PLAIN)


def test_the_contract_stops_cells_that_a_reader_should_not_make():
    cells = pd.DataFrame({"age_from": [1.0, 1.0], "age_to": [2.0, 2.0], "exposure": [-1.0, 1.0]})
    with pytest.raises(InputError, match=r"(?s)(?=.*uniqueness)(?=.*greater_than)"):
        check_cells(Reading(cells, (), Conventions(), {"a.csv": 2}, {"a.csv": 2}))


def test_a_figure_does_not_hide_a_repeated_row(refusal):
    text = "age,exposure,deaths,lives\n60,9,1,10\n61,9,1,11\n62,9,1,12\n62,9,1,13\n"
    assert "row 5: age 62 is repeated" in refusal(text)


def test_a_period_is_its_middle_year_and_a_month_is_none(read, refusal):
    assert read(f"year,{HEAD}2017-19,60,9,1\n").cells["year"].tolist() == [2018]
    assert "'2001-03' in column 'year' is not a year" in refusal(f"year,{HEAD}2001-03,60,9,1\n")


def test_a_row_of_totals_that_adds_the_ages_too(read):
    reading = read(f"sex,{HEAD}F,80,10,1\nF,81,10,1\nTotal,161,20,2\n")
    assert (len(reading.cells), reading.exclusions) == (2, {"a total over ages": 1})


def test_a_source_may_have_no_age(read, refusal):
    cells = read("duration,exposure,lapses\n0,100,9\n1,90,5\nTotal,190,14\n").cells
    assert cells[["age_from", "age_to"]].isna().all(axis=None)
    assert cells[["duration_from", "events"]].to_numpy().tolist() == [[0, 9], [1, 5]]
    by_plan = read("plan,exposure,deaths\na,100,9\nb,90,5\n", 'by = "plan"').cells
    assert by_plan["events"].tolist() == [9, 5]
    unknown = "idade,exposure,deaths\n60,100,9\n61,90,5\n"
    assert 'columns = { age = "idade" }' in refusal(unknown)
    assert read(unknown, 'columns = { age = "" }').cells["events"].tolist() == [14]
