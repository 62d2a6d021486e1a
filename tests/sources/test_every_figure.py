"""Each figure of a table is used, or listed as unused, or stops the build."""

import os
import re
import subprocess
import sys
from datetime import date

import duckdb
import pandas as pd
import pyreadstat
import pytest

from gradua.errors import InputError
from gradua.ingest.files import InputFile
from gradua.ingest.sql.syntax import parse_select
from gradua.ingest.types.vocabulary import HEADINGS
from support import ROOT

TABLE = 'kind = "table"\n'
PAIR = 'path = { events = "d.csv", exposure = "e.csv" }\n'


def by_year(last):
    head = f"age,2022,2023,{last}\n"
    return {"d.csv": f"{head}70,10,10,40\n71,10,10,40\n", "e.csv": f"{head}70,99,99,99\n71,9,9,9\n"}


def words(reading):
    return " ".join(text for _, text in reading.notes)


@pytest.mark.parametrize("last", ["2024*", "2024¹", "2024 (provisional)", "2024e"])
def test_a_marked_year_is_read(read, last):
    reading = read(by_year(last), PAIR)
    assert reading.cells.query("year == 2024")["events"].sum() == 80
    assert f"'{last}' is read as 2024" in words(reading)


@pytest.mark.parametrize("last", ["2024 YTD", "2O24", "FY2024", "2024 Jan-Jun"])
def test_a_heading_nearly_like_its_neighbours_stops_the_build(read, refusal, last):
    assert f"column '{last}' has figures" in refusal(by_year(last), PAIR)
    reading = read(by_year(last), f'{PAIR}ignore = "{last}"')
    assert reading.cells["events"].sum() == 40
    assert f"'{last}' of d.csv is not read" in words(reading)


def test_other_figures_are_listed(read):
    assert "not used, in 'Change since 2022'" in words(read(by_year("Change since 2022"), PAIR))
    text = "age,exposure,deaths,late_deaths,size\n70,100,1,2,5\n71,100,1,0,6\n"
    assert "not used, in 'late_deaths'." in words(read(text, 'where = "size > 0"'))


def test_marks_on_headings_hide_nothing(read):
    text = "Age¹,Males deaths*,Females deaths,Males exposure,Females exposure (2)\n70,1,2,30,40\n"
    assert read(text, 'by = "sex"').cells["exposure"].tolist() == [40, 30]


PANELS = "x,qx,,x,qx,,x,qx\n0,0.1,,2,0.3,,4+,1\n1,0.2,,3,0.4,,,\n"


@pytest.mark.parametrize("keys", ["", 'columns = { age = "x" }'])
def test_panels_side_by_side_are_one_table(read, keys):
    reading = read(PANELS, TABLE + keys)
    assert reading.cells["age_from"].tolist() == [0, 1, 2, 3, 4]
    assert reading.cells["qx"].tolist() == [0.1, 0.2, 0.3, 0.4, 1]
    assert reading.rows_read == {"data.csv": 2}


def test_panels_that_are_other_tables_are_not_stacked(read, refusal):
    keys = TABLE + 'columns = { age = "x" }'
    assert read("x,qx,x,qx\n0,0.1,0,0.3\n1,0.2,1,0.4\n", keys).cells["qx_2"].tolist() == [0.3, 0.4]
    assert "a second column 'x'" in refusal("x,men,x,women\n0,0.1,1,0.3\n1,0.2,2,0.4\n", keys)


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("age,lx,Lx\n60,1000,995\n61,990,985\n", ""),
        ("age,Lx,lx\n60,995,1000\n61,985,990\n", ""),
        (
            ",Males,,Females,\nAge,Lx,lx,Lx,lx\n60,995,1000,9,9\n61,985,990,8,8\n",
            "where = \"sex = 'male'\"",
        ),
    ],
)
def test_survivors_and_years_lived_keep_their_own_names(read, text, keys):
    cells = read(text, TABLE + keys).cells
    assert cells["lx"].tolist() == [1000, 990]
    assert cells["Lx"].tolist() == cells["lx_2"].tolist() == [995, 985]


SELECT = {
    "Issue age,1,2,Ult,Attained age\n40,5,7,14,42\n41,6,8,15,43\n,,,16,44\n": "first_duration = 1",
    "age,Year 1,Year 2,Ultimate\n40,5,7,14\n41,6,8,15\n42,,,16\n": "first_duration = 1",
    "[x],q[x],q[x]+1,qx+2,x+2\n40,5,7,14,42\n41,6,8,15,43\n42,,,16,44\n": "",
    "x,q[x],q[x-1]+1,qx\n40,5,,\n41,6,7,\n42,,8,14\n43,,,15\n44,,,16\n": "",
    "age,0,1,2+,Attained age\n40,5,7,14,42\n41,6,8,15,43\n42,,,16,44\n": "",
}


@pytest.mark.parametrize("text", SELECT)
def test_select_and_ultimate_in_one_sheet(read, text):
    cells = read(text, f'{TABLE}across = "duration"\n{SELECT[text]}').cells
    places = cells.set_index(["age_from", "duration_from"])
    assert places["value"].dropna().to_dict() == {(40, 0): 5, (40, 1): 7, (41, 0): 6, (41, 1): 8}
    ultimate = places["ult" if "Ult," in text else "ultimate"]
    assert ultimate.dropna().to_dict() == {(42, 2): 14, (43, 2): 15, (44, 2): 16}


def test_a_german_export(read):
    text = (
        "Tabelle: 00000-0001\nErfundene Zahlen;;;;\n"
        "Jahr;Geschlecht;Altersgruppe;Bevölkerung;Gestorbene 1)\n"
        "2023;männlich;unter 1 Jahr;1.200,5;4\n2023;männlich;1 bis unter 5 Jahre;4.800;1\n"
        "2023;männlich;5 Jahre und älter;90.000;950\n2023;männlich;Insgesamt;96.000,5;955\n"
        '__________\n"1) Erfundene Fußnote, die\nzwei Zeilen hat.\n\nZweiter Absatz:\nlang."\n'
        "© Musteramt, 2024\nStand: 01.02.2024 / 10:00:00\n"
    )
    cells = read(text.encode("cp1252"), "where = \"sex = 'male'\"").cells
    assert cells[["age_from", "year", "exposure", "events"]].to_numpy().tolist() == [
        [0, 2023, 1200.5, 4],
        [1, 2023, 4800, 1],
        [5, 2023, 90000, 950],
    ]


def list_our_sql_names():
    code = " ".join(path.read_text(encoding="utf-8") for path in (ROOT / "ingest").rglob("*.py"))
    names = set(re.findall(r"(?:\bAS|lambda|WINDOW) ([a-z_][a-z_\d]*)\b", code))
    return sorted(names | {"rowid", "file_row_number", "s0", "m0", "o0", "f0", "raw"})


SOURCES = {
    "counts": ("Edad,Expuestos,Muertes", ["60,100,1", "61,100,2"], ""),
    "table": ("Edad,qx", ["60,0.1", "61,0.2"], TABLE),
    "ages": (
        "edad_entrada,edad_salida,fallecido,pension",
        ["60,65,0,1000", "61,63.5,1,1500"],
        'kind = "records"\ncolumns = { event = "fallecido", amount = "pension" }',
    ),
    "dates": (
        "identificador,nacimiento,inicio,fin,fallecido",
        ["1,1950-01-01,2010-01-01,2012-06-01,1", "2,1951-01-01,2010-01-01,2013-01-01,0"],
        'kind = "records"\nsplit_by_duration = true',
    ),
    "survey": (
        "Edad,estado,ponderacion",
        ["60,ill,1", "60,well,2", "61,ill,1", "61,well,3"],
        'kind = "survey"',
    ),
}


@pytest.mark.parametrize("kind", SOURCES)
def test_no_heading_collides_with_a_name_in_our_sql(read, kind):
    head, rows, keys = SOURCES[kind]
    roles = {word for words in HEADINGS.values() for word in words}
    names = [name for name in list_our_sql_names() if name not in roles]
    plain = read("\n".join([head, *rows]), keys)
    lines = [f"{head},{','.join(names)}", *(row + ",other" * len(names) for row in rows)]
    assert read("\n".join(lines), keys).cells.equals(plain.cells)


@pytest.mark.parametrize(
    ("format", "shown"),
    [
        ("dta", "%tdDD/NN/CCYY"),
        ("dta", "%tdMon_dd,_CCYY"),
        ("sav", "EDATE8"),
        ("xport", "DDMMYYS10"),
    ],
)
def test_a_date_is_a_date_in_any_display_format(read, tmp_path, format, shown):
    lives = {"birth": [date(1950, 1, 1)], "start": [date(2015, 1, 1)], "end": [date(2016, 1, 1)]}
    getattr(pyreadstat, f"write_{format}")(
        pd.DataFrame(lives | {"died": [1]}),
        tmp_path / "made",
        variable_format=dict.fromkeys(lives, shown),
    )
    cells = read({"lives": (tmp_path / "made").read_bytes()}, 'kind = "records"').cells
    assert cells[["age_from", "exposure"]].iloc[0].tolist() == pytest.approx([65, 1], abs=0.003)


def test_a_write_ahead_log_is_part_of_a_duckdb_file(tmp_path):
    path = tmp_path / "source.duckdb"
    with duckdb.connect(path) as con:
        con.execute("create table counts as select 60 age, 1000 exposure, 10 deaths")
    before, content = InputFile.at("source", path), path.read_bytes()
    crash = f"c = duckdb.connect({str(path)!r}); c.execute('update counts set deaths = 20')"
    subprocess.run([sys.executable, "-c", f"import duckdb, os; {crash}; os._exit(0)"], check=True)
    assert path.read_bytes() == content
    assert InputFile.at("source", path).sha256 != before.sha256


def test_sql_can_call_nothing_that_varies_between_builds():
    con = duckdb.connect()
    varying = con.execute(
        "SELECT DISTINCT function_name FROM duckdb_functions() WHERE function_name <> 'error' AND "
        "(stability = 'VOLATILE' OR regexp_matches(macro_definition, 'current_(time|date)|now\\(') "
        "OR (stability = 'CONSISTENT_WITHIN_QUERY' AND parameters = [] "
        "AND return_type SIMILAR TO '(TIME|DATE).*'))"
    ).fetchall()
    for call in [*(f"{name}()" for (name,) in varying), "age(birth)", "birth.age()"]:
        with pytest.raises(InputError, match=r"each build|not allowed"):
            parse_select(con, f"select {call}", "sql", ())
    assert parse_select(con, "select age(date '2020-01-01', birth), ago", "sql", ())


def test_the_machines_time_zone_changes_nothing(tmp_path):
    (tmp_path / "a.csv").write_text("age,exposure,deaths,at\n60,10,1,1577833200\n")
    code = (
        "from pathlib import Path; from gradua.ingest.files import locate\n"
        "from gradua.ingest.read import read_source\n"
        "from gradua.ingest.settings.kinds import parse\n"
        "keys = {'path': 'a.csv', 'sql': 'select *, year(to_timestamp(\"at\")) as year from raw'}\n"
        "print(read_source(parse(keys), locate(keys, Path())).cells['year'].item())"
    )
    environment = os.environ | {"TZ": "Europe/Madrid"}
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, env=environment, capture_output=True, check=True
    )
    assert float(done.stdout) == 2019


def test_f_and_female_are_one_label(read, run_study):
    files = {
        "d.csv": "sex,age,deaths\nF,60,1\nM,60,4\n",
        "e.csv": "sex,age,exposure\nFemale,60,100\nMale,60,100\n",
        "t.csv": "sex,age,q\nf,60,0.1\nm,60,0.2\n",
        "u.csv": "sex,age,q\nWomen,60,0.01\nMen,60,0.02\n",
    }
    assert read(files, f'{PAIR}by = "sex"').cells["events"].tolist() == [1, 4]
    assert read(files, f"{PAIR}where = \"sex = 'male'\"").cells["events"].tolist() == [4]
    study = """
        sources.first = { path = "t.csv", kind = "table", by = "sex" }
        sources.second = { path = "u.csv", kind = "table", by = "sex" }
        rates.a = { source = "first", q = "q" }
        rates.b = { source = "second", q = "q" }
        rates.both.q = "a + b"
    """
    both = run_study(study)["rates"].query("name == 'both'")
    assert both["segment"].tolist() == ["sex=f", "sex=m"]
    assert both["mu"].is_monotonic_increasing
    # Beside H, M may be "mujer".
    with pytest.raises(InputError, match="segment 'sex=H'"):
        run_study(study, {"t.csv": "sex,age,q\nH,60,0.1\nM,60,0.2\n"})


def test_a_segment_may_be_headed_like_a_measure(run_study):
    files = {"a.csv": "age,exposure,person_years,deaths\n60,dust,100,2\n60,none,100,1\n"}
    cells = run_study('sources.staff = { path = "a.csv", by = "exposure" }', files)["source_cells"]
    assert cells.query("measure == 'events'").set_index("segment")["value"].to_dict() == {
        "exposure=dust": 2,
        "exposure=none": 1,
    }
