import csv
import zipfile

import pandas as pd
import pytest
from pymort import MortXML
from python_calamine import CalamineWorkbook

from support import Project

GROUPS = ["<r><t>x</t></r>", "<script>alert(1)</script>", "=1+1", 'a"; drop']


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("export"))
    project.write_data(groups=GROUPS)
    project.add(
        '[rates.select]\nq = "0.001 * age + 0.01 * duration"\nages = "40-42"\ndurations = "0-1"\n'
        'age_is = "entry"\n[rates.history]\nq = 0.5\nages = [0.5]\n'
        '[rates.claims]\nq = "0.001 * age + 0.01 * duration"\nages = "0-3"\ndurations = "0-2"'
    )
    project.build(note="=cmd|' /C calc'!A0")
    project.q = [q for (q,) in project.sql("select q from small.mortality order by sex, age")]
    return project


def export(project, name, file, *options):
    result = project.run("export", name, "-o", file, *options)
    assert result.status == 0, result.err
    return project.folder / file


def test_csv_keeps_every_digit_and_no_formula(built):
    with export(built, "small.mortality", "a.csv").open(newline="") as stream:
        rows = list(csv.DictReader(stream))
    assert [float(row["q"]) for row in rows] == built.q
    assert {row["sex"] for row in rows} == {*GROUPS, "'=1+1"} - {"=1+1"}
    assert {(row["study"], row["version"]) for row in rows} == {("small", "1")}


def test_parquet_holds_the_text_exactly(built):
    frame = pd.read_parquet(export(built, "small", "a.parquet", "--table", "parameters"))
    assert sorted(frame["sex"].unique()) == GROUPS


def test_a_workbook_has_provenance_and_no_formula(built):
    path = export(built, "small", "a.xlsx")
    book = CalamineWorkbook.from_path(path)
    heading, *rows = book.get_sheet_by_name("mortality").to_python()
    assert [row[heading.index("q")] for row in rows] == pytest.approx(built.q, rel=1e-15)
    assert sorted({row[0] for row in rows}) == GROUPS
    cells = {cell for row in book.get_sheet_by_name("Provenance").to_python() for cell in row}
    assert set(built.sql("select fingerprint, sha256, note from versions, inputs")[0]) <= cells
    with zipfile.ZipFile(path) as archive:
        assert not any(b"<f>" in archive.read(name) for name in archive.namelist())
        assert b"The standard error of mu" in archive.read("xl/worksheets/sheet1.xml")


def test_pymort_reads_xtbml(built):
    tables = MortXML.from_path(export(built, "small.mortality", "a.xml")).Tables
    assert [q for table in tables for q in table.Values["vals"]] == built.q
    assert GROUPS[0] in tables[0].MetaData.TableDescription
    [select] = MortXML.from_path(export(built, "small.select", "b.xml")).Tables
    assert select.Values.loc[(41, 2), "vals"] == pytest.approx(0.051)
    one = export(built, "small.mortality", "c.xml", "--segment", "sex==1+1")
    assert len(MortXML.from_path(one).Tables) == 1


def test_xtbml_by_attained_age_is_written_by_age_at_entry(built):
    [table] = MortXML.from_path(export(built, "small.claims", "d.xml")).Tables
    [(q,)] = built.sql("select q from small.claims where age = 2 and duration = 1")
    assert table.Values.loc[(1, 2), "vals"] == q
    assert table.Values.index.min() == (0, 1)


def test_xtbml_holds_a_select_table_and_then_its_ultimate_one(project):
    project.add(
        '[rates.base]\nq = "0.001 * age"\nages = "40-50"\n'
        '[rates.select]\nq = "0.01 * (duration + 1)"\n'
        'ages = "40-41"\nage_is = "entry"\nselect_years = 2\nultimate = "base"'
    )
    project.build()
    select, ultimate = MortXML.from_path(export(project, "small.select", "e.xml")).Tables
    assert select.Values["vals"].tolist() == pytest.approx([0.01, 0.02] * 2)
    assert ultimate.Values["vals"].to_dict() == pytest.approx({x: x / 1000 for x in range(40, 51)})


def test_an_export_says_when_its_version_is_held_or_a_later_one_is(project):
    project.build()
    project.build(force=True, hold=True)
    assert "give --version 2" in project.run("export", "small", "-o", "a.csv").out
    assert "which is held" in project.run("export", "small", "-o", "a.csv", "--version", 2).out


@pytest.mark.parametrize(
    ("name", "file", "message"),
    [
        ("small", "z.xls", "Did you mean '.xlsx'"),
        ("small.history", "z.xml", "whole ages"),
        ("small.deaths", "z.xml", "only rates"),
        ("small", "deaths.csv", "one of its inputs"),
        ("small", "deaths.csv/z.csv", "cannot be written"),
    ],
)
def test_a_refused_export_leaves_no_file(built, name, file, message):
    result = built.run("export", name, "-o", file)
    assert (result.status, message in result.err) == (2, True), result.err
    assert not list(built.folder.glob("*z.*"))
