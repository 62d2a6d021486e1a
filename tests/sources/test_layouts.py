"""A file as people save it gives the clean file's cells, or a refusal that names the key."""

import gzip
import io
import math
import zipfile

import duckdb
import pandas as pd
import pyreadstat
import pytest
import xlsxwriter
from hypothesis import given
from hypothesis import strategies as st

from gradua.ingest.read import read_source
from gradua.ingest.settings.kinds import CountsSource
from gradua.ingest.sql.quoting import quote_value
from gradua.ingest.types.dates import DateNotation
from gradua.ingest.types.intervals import parse_band
from gradua.ingest.types.numbers import write_number_reader

CLEAN = "age,exposure,deaths\n60,1234.5,12\n61,987,0\n62,20000.25,1500\n"
CELLS = [[60, 61, 1234.5, 12], [61, 62, 987, 0], [62, 63, 20000.25, 1500]]
FRAME = pd.read_csv(io.StringIO(CLEAN))
SPANISH = "Edad;Expuestos;Defunciones\n60 años;1.234,5;12\n61 años;987;0\n62 años;20.000,25;1.500\n"


def values(reading):
    return reading.cells.to_numpy().tolist()


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def workbook(**sheets):
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for number, row in enumerate(rows):
                sheet.write_row(number, 0, row)
    return buffer.getvalue()


SAVED = {
    "spanish": SPANISH,
    "windows": SPANISH.replace("\n", "\r\n").encode("cp1252"),
    "dos": SPANISH.encode("cp850"),
    "old mac": SPANISH.replace("\n", "\r").encode("mac_roman"),
    "unicode text": CLEAN.replace(",", "\t").encode("utf-16"),
    "french": "\ufeffÂge;Exposition;Décès\n60;1 234,5;12\n61;987;0\n62;20\u202f000,25;1 500",
    "thousands": 'AGE,Exposure,Deaths\n60,"1,234.5",12\n61,987,0\n62,"20,000.25","1,500"\n',
    "aligned": "  age  exposure deaths\n   60   1234.5  12\n   61  987  0\n   62  20000.25 1500\n",
    "titled": f"Our fund, by age\nYear,2020\n\n{CLEAN}\nSource: the fund, unaudited\nPage 1\n",
    "declared": "sep=|\n" + CLEAN.replace(",", "|"),
    "gaps": CLEAN.replace("\n", ",,\n,,,,\n\n"),
    "totalled": CLEAN + "Total,22221.75,1512\n",
    "concatenated": CLEAN.replace("\n62", "\nage,exposure,deaths\n62"),
    "indexed": ",age,exposure,deaths\n0,60,1234.5,12\n1,61,987,0\n2,62,20000.25,1500\n",
    "gzip": gzip.compress(CLEAN.encode()),
    "zip": zipped(**{"inner.csv": CLEAN, "__MACOSX/._inner.csv": "x"}),
    "parquet": FRAME.to_parquet(),
    "workbook": workbook(
        Notes=[["About this file"]], Data=[["Title"], [], [*FRAME], *FRAME.to_numpy().tolist()]
    ),
}


@pytest.mark.parametrize("way", SAVED)
def test_a_file_gives_the_same_cells_however_it_is_saved(read, way):
    assert values(read(SAVED[way])) == CELLS


@pytest.mark.parametrize("format", ["dta", "sav", "xport"])
def test_stata_spss_and_sas(read, tmp_path, format):
    getattr(pyreadstat, f"write_{format}")(FRAME, str(tmp_path / "made"))
    assert values(read((tmp_path / "made").read_bytes())) == CELLS


def test_open_document_spreadsheet(read):
    cell = '<table:table-cell office:value-type="{}" office:{}="{}"/>'
    rows = [[cell.format("string", "string-value", name) for name in FRAME]]
    rows += [[cell.format("float", "value", value) for value in row] for row in FRAME.to_numpy()]
    body = "".join(f"<table:table-row>{''.join(row)}</table:table-row>" for row in rows)
    parts = {
        "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
        "META-INF/manifest.xml": "<manifest:manifest/>",
        "content.xml": f'<office:document-content><table:table table:name="A">{body}'
        "</table:table></office:document-content>",
    }
    assert values(read(zipped(**parts))) == CELLS


def test_a_table_in_another_duckdb_file(read, refusal, tmp_path):
    with duckdb.connect(tmp_path / "fund.db") as con:
        con.execute("CREATE TABLE deaths AS FROM FRAME; CREATE TABLE other AS SELECT 1")
    assert values(read({}, 'path = "fund.db"\ntable = "deaths"')) == CELLS
    assert "Did you mean 'deaths'" in refusal({}, 'path = "fund.db"\ntable = "death"')


def test_a_frame_with_an_index_and_mixed_labels():
    frame = FRAME.assign(age=[60, 61, "62+"]).set_index("age")
    assert values(read_source(CountsSource(path="-"), frame))[-1] == [62, math.inf, 20000.25, 1500]


@pytest.mark.parametrize(
    "text", ["age;exposure;deaths\n60;1.234;5\n", 'age,exposure,deaths\n60,"1,234",5\n']
)
def test_an_ambiguous_number_names_the_key(read, refusal, text):
    assert all(part in refusal(text) for part in ("row 2", "234", "`decimal = "))
    exposures = {read(text, f'decimal = "{mark}"').cells.loc[0, "exposure"] for mark in ".,"}
    assert exposures == {1.234, 1234}


def test_an_ambiguous_date_matters_only_if_it_is_used(read, refusal):
    text = "age,exposure,deaths,seen\n60,100,1,01/02/2020\n61,100,2,02/01/2020\n"
    where = "where = \"seen >= '2020-02-01'\"\n"
    assert len(read(text).cells) == 2
    assert "date_order" in refusal(text, where)
    assert read(text, where + 'date_order = "mdy"').cells["age_from"].tolist() == [61]
    assert read(text + "62,100,3,13/01/2020\n", where).cells["age_from"].tolist() == [60]


@given(
    st.integers(0, 10**9), st.integers(0, 99), st.sampled_from([(".", ","), (",", "."), (",", " ")])
)
def test_grouped_numbers_are_read_exactly(whole, cents, marks):
    text = f"{whole:,}".replace(",", marks[1]) + f"{marks[0]}{cents:02}"
    [(value,)] = duckdb.sql(f"SELECT {write_number_reader(quote_value(text), marks[0])}").fetchall()
    assert value == float(f"{whole}.{cents:02}")


@given(
    st.dates(pd.Timestamp("1930-01-01").date(), pd.Timestamp("2029-12-31").date()),
    st.sampled_from(
        ["%Y-%m-%d", "%Y%m%d", "%d/%m/%Y", "%d.%m.%y", "%d-%b-%y", "%B %d, %Y", "%d%b%Y:00:00"]
    ),
)
def test_dates_are_read_in_every_spelling(day, spelling):
    text = day.strftime(spelling)
    notation = DateNotation.of([text], "dmy", 1930)
    assert notation.read([text]) == {text: day}


@pytest.mark.parametrize(
    ("span", "labels"),
    [
        ((0, 1), ["0", "< 1 year", "Y_LT1", "Less than 1 year", "Moins d'un an", "Menos de 1 año"]),
        (
            (5, 10),
            ["5-9", " 05–09", "De 5 a 9 años", "5 à 9 ans", "Y5-9", "[5,10)", "(4,9]", "5 to 9"],
        ),
        (
            (85, math.inf),
            ["85+", "Y_GE85", "85 y más años", "85 ans ou plus", ">84", "85 and over"],
        ),
        (None, ["Total", "9-5", "6o", "05-Sep", "3 months", "-1", ""]),
    ],
)
def test_age_labels(span, labels):
    assert {parse_band(label) for label in labels} == {span}


def test_a_column_for_each_sex(read):
    text = "age,male_deaths,female_deaths,Exposure Male,Exposure Female\n60,3,2,100,200\n"
    assert values(read(text, 'by = ["sex"]')) == [
        ["female", 60, 61, 200, 2],
        ["male", 60, 61, 100, 3],
    ]
    assert values(read(text)) == [[60, 61, 300, 5]]
    chosen = 'columns = { events = "male_deaths", exposure = "Exposure Male" }'
    assert values(read(text, chosen)) == [[60, 61, 100, 3]]


def test_a_column_for_each_year_in_two_files(read):
    files = {"d.csv": "age,2019,2020\n60,1,2\n", "e.csv": "Edad;2020;2019\n60;200;100\n"}
    reading = read(files, 'path = { events = "d.csv", exposure = "e.csv" }')
    assert values(reading) == [[60, 61, 2019, 100, 1], [60, 61, 2020, 200, 2]]
    assert reading.rows_read == reading.rows_used == {"d.csv": 1, "e.csv": 1}


def test_a_select_table_with_durations_across(read):
    keys = 'kind = "table"\nacross = "duration"\nfirst_duration = 1\nper = 1000'
    cells = read("age,1,2,3+\n40,1.5,2,2.5\n", keys).cells
    assert cells["duration_to"].tolist() == [1, 2, math.inf]
    assert cells["value"].tolist() == [0.0015, 0.002, 0.0025]


def test_a_range_with_headings_over_two_rows(read):
    rows = [
        ["x", 1],
        [],
        ["", "Age", "Men", "", "Women"],
        ["", "", "Deaths", "Exposed", "Deaths", "Exposed"],
    ]
    book = workbook(
        A=[*rows, ["", 60, 1, 10.125, 2, 20], ["", 61, 9, 9, 9, 9]],
        B=[["age", "q"], [1, 2], [2, 3]],
    )
    reading = read(book, 'sheet = "A"\nrange = "B3:F5"\nheader_rows = 2\nby = ["sex"]')
    assert values(reading) == [["female", 60, 61, 20, 2], ["male", 60, 61, 10.125, 1]]


def test_labels_written_once_are_filled_down(read, refusal):
    text = "sex,age,exposure,deaths\nF,60,10,1\n,61,10,1\nM,60,20,1\n"
    assert "fill_down" in refusal(text, 'by = ["sex"]')
    assert read(text, 'by = ["sex"]\nfill_down = ["sex"]').cells["sex"].tolist() == ["F", "F", "M"]


def test_files_of_a_glob_stack_or_stay_apart(read, refusal):
    files = {
        "a.csv": CLEAN,
        "b.csv": SPANISH.replace("Edad;Expuestos;Defunciones", "AGE;Exposure;Deaths"),
    }
    assert "b.csv, row 2: age 60 is repeated: it is also in a.csv, row 2" in refusal(
        files, 'path = "*.csv"'
    )
    cells = read(files, 'path = "*.csv"\nby = ["file"]').cells
    assert cells.groupby("file")["exposure"].sum().to_dict() == {
        "a.csv": 22221.75,
        "b.csv": 22221.75,
    }


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "it is empty"),
        ("age,exposure,deaths\n", "no rows of data"),
        ("60,100,1\n61,100,2\n", "header_rows = 0"),
        (CLEAN + "63,1,234,5\n64,1,1\n", "row 5: it has 4 fields under 3 headings"),
        (CLEAN + "63,12", "cut short"),
        (CLEAN.replace("60,", '"60,'), "row 2: a quote is not closed"),
        ("<!DOCTYPE html><html>", "a web page"),
        (gzip.compress(CLEAN.encode())[:-12], "cannot be unpacked"),
        (zipped(a=CLEAN, b=CLEAN), "`member`"),
        (SAVED["parquet"][:-20], "cannot be read"),
        (
            workbook(A=[[*FRAME], [1, 2, 3], [2, 3, 4]], B=[[*FRAME], [1, 2, 3], [2, 3, 4]]),
            "`sheet`",
        ),
        ('{"rows": []}', "JSON-stat"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><XTbML>&b;</XTbML>', "not valid XTbML"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 25 else "",
)
def test_a_broken_file_is_refused_with_its_cause(refusal, content, words):
    assert words in refusal(content)


def test_limits_on_unpacked_size_and_on_sheets(refusal, monkeypatch):
    monkeypatch.setattr("gradua.ingest.formats.archives.MOST_WHOLE_FILE_BYTES", 2**20)
    assert "unpacks to over" in refusal(gzip.compress(b"0" * 2**23))
    assert "stray cells" in refusal(workbook(A=[["age"], *[[]] * 9_999, [None] * 9_999 + [1]]))


def test_years_or_sexes_in_the_names_of_columns_are_no_axis(read):
    extras = "age,exposure,deaths,q_2019,q_2020,male,female\n60,10,1,0.1,0.2,1,0\n"
    assert values(read(extras)) == [[60, 61, 10, 1]]
    table = "age,q_2019,q_2020\n60,0.1,0.2\n"
    assert list(read(table, 'kind = "table"').cells)[2:] == ["q_2019", "q_2020"]
    assert read(table, 'kind = "table"\nacross = "year"').cells["q"].tolist() == [0.1, 0.2]


@pytest.mark.parametrize("first", ["(years),(person-years),(number),", "Age unknown,5,5,year"])
def test_the_row_under_the_headings_is_not_taken_for_them(read, first):
    rows = "".join(f"{age},10,1,year\n" for age in range(60, 66))
    assert len(read(f"age,exposure,deaths,basis\n{first}\n{rows}").cells) == 6


def test_a_formula_that_failed_is_no_blank(refusal):
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer) as book:
        sheet = book.add_worksheet()
        for number, row in enumerate([[*FRAME], *FRAME.to_numpy().tolist()]):
            sheet.write_row(number, 0, row)
        sheet.write_formula("C3", "=Gone!A1", None, "#REF!")
    assert "row 3: '#REF!' in column 'deaths'" in refusal(buffer.getvalue(), 'zero = [""]')
