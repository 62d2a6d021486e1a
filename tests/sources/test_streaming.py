"""A large file takes its layout from its first rows, and must still be read as a small one is."""

import pytest

from gradua.ingest.files import locate
from gradua.ingest.settings.common import Source
from gradua.ingest.tables.opening import process_rows

pytestmark = pytest.mark.usefixtures("several_threads")
ROWS = 600
PLAIN = "id,sex,age,exposure,deaths\n" + "".join(
    f"{n},{'FM'[n % 2]},{60 + n % 3},{100 + n},{n % 7}\n" for n in range(ROWS)
)


@pytest.fixture
def large(monkeypatch):
    """Treat files as large from now on: stream them, or else see only an excerpt in Python."""

    def large():
        monkeypatch.setattr("gradua.ingest.limits.STREAMED_FROM_BYTES", 0)
        monkeypatch.setattr("gradua.ingest.tables.streaming.SAMPLE_BYTES", 2_000)
        monkeypatch.setattr("gradua.ingest.tables.delimited_tables.ROWS_AT_EACH_END", 40)
        monkeypatch.setattr("gradua.ingest.tables.delimited_tables.ROWS_OF_EACH_SHAPE", 10)
        monkeypatch.setattr("gradua.ingest.tables.text_tables.ROWS_SEEN_IN_FULL", 50)

    return large


def insert_midway(rows):
    return PLAIN.replace("\n300,", f"\n{rows}300,")


SAVED = {
    "plain": PLAIN,
    "a late fraction": PLAIN + "601,F,60,0.5,1\n",
    "a late band": PLAIN + "601,F,90+,5,1\n",
    "late padding": PLAIN + "601, F ,60, 5 ,1\n",
    "a late accent": (PLAIN + "601,Né,60,5,1\n").encode("cp1252"),
    "a late empty row": PLAIN + ",,,,\n601,F,60,5,1\r\n",
    "a late suppressed cell": PLAIN + "601,F,60,5,Suppressed\n",
    "late thousands": PLAIN.replace(",", ";") + "601;F;60;1.000;1\n602;F;60;2,5;1\n",
    "titles and notes": f"\ufeffOur fund\n\n{PLAIN}\nSource: us, and others\n",
    "files joined end to end": PLAIN + PLAIN.partition("\n")[0] + "\n601,F,60,5,1\n",
    "a late row of spaces": PLAIN + "  \n601,F,60,5,1\n",
    "a row that ends early": PLAIN.replace("\n", ",note\n").replace(",note\n300,", "\n300,"),
    "an empty row midway": insert_midway(",,,,\n"),
    "a comment midway": insert_midway("# checked to here,,,,\n"),
    "the headings midway": insert_midway(PLAIN.partition("\n")[0] + "\n"),
    "a cell of two lines": insert_midway('"60\n1",F,60,5,1\n'),
    "a space of no width": insert_midway("601,F\u200b,60,5,1\n"),
    "blocks": PLAIN.replace("\n0,", "\nNorth,,,,\n0,").replace("\n300,", "\nSouth,,,,\n300,"),
    "utf-16": PLAIN.replace(",", "\t").encode("utf-16"),
}


@pytest.mark.parametrize("way", SAVED)
def test_streaming_agrees_with_reading_whole(read, large, way):
    whole = read({"data [1].csv": SAVED[way]}, 'by = ["sex"]')
    large()
    streamed = read({"data [1].csv": SAVED[way]}, 'by = ["sex"]')
    assert streamed.cells.equals(whole.cells)
    assert (streamed.rows_read, streamed.exclusions) == (whole.rows_read, whole.exclusions)
    assert streamed.notes == whole.notes


BROKEN = {
    "a slip below an empty line": (insert_midway("\n601,F,60,1oo,1\n"), "row 303: '1oo'"),
    "a slip below a cell of two lines": (
        insert_midway('"6\n1",F,60,5,1\n602,F,60,-5,1\n'),
        "row 304: the exposure",
    ),
    "a quote left open": (insert_midway('"601,F,60,5,1\n'), "row 302: a quote is not closed"),
    "two stray quotes": (
        insert_midway('601,"F,60,5,1\n602,F,60,5,1\n603,F",60,5,1\n'),
        "row 302: a quote is not closed",
    ),
    "a last row cut short": (PLAIN + "601,F,6", "row 602: the last row has fewer fields"),
    "a row far too long": (insert_midway("1," * 30 + "1\n"), "row 302: it has 31 fields"),
}


@pytest.mark.parametrize("way", BROKEN)
def test_size_never_decides_a_refusal(refusal, large, way):
    text, words = BROKEN[way]
    small = refusal(text)
    large()
    assert words in small
    assert refusal(text) == small


@pytest.mark.parametrize("encoding", ["cp1252", "cp850", "mac_roman", "utf-16-be", "utf-8"])
@pytest.mark.parametrize("region", ["Logroño", "Düsseldorf", "Île-de-Ré"])
def test_an_encoding_is_found_from_one_word(read, encoding, region):
    text = f"region,age,exposure,deaths\n{region},60,2000,20\n{region},61,2000,22\n"
    assert set(read(text.encode(encoding), 'by = "region"').cells["region"]) == {region}


@pytest.mark.parametrize(
    ("row", "words"),
    [("601,F,60,1oo,1", "row 602: '1oo'"), ("601,F,60,1,000,1", "row 602: it has 6 fields")],
)
def test_a_late_bad_row_is_named(refusal, large, row, words):
    large()
    assert words in refusal(f"{PLAIN}{row}\n602,F,60,1,1\n")


@pytest.mark.parametrize("early", ["01/01/2020", "02/03/2020", "NA", ""])
def test_a_late_date_settles_the_order(tmp_path, large, early):
    (tmp_path / "a.csv").write_text(
        "id,day\n" + f"1,{early}\n" * ROWS + "2,03/04/2020\n3,12/31/2020\n"
    )
    large()

    def month(rows):
        return rows.con.sql(
            f"SELECT month({rows.read_date('day')}) FROM {rows.view} WHERE id = 2"
        ).fetchall()

    assert process_rows(Source(path="a.csv"), locate({"path": "a.csv"}, tmp_path), month) == [(3,)]


CODED = "plan,year,age,exposure,deaths\n" + "".join(
    f"{1 + n % 2},{1900 + n},60,100.5,{'Suppressed' if n == 3 else 1}\n" for n in range(200)
)


def test_late_codes_mean_what_early_ones_do(read, refusal, large):
    large()
    assert "row 202: the events in column 'deaths' is missing" in refusal(f"{CODED}1,2100,60,5,\n")
    late = read(f"{CODED}1,2100,60,990,1\n1,2101,60,999,1\n", "missing = 999")
    assert late.exclusions["exposure suppressed or not available"] == 1
    assert set(read(f"{CODED}01,2100,60,5,1\n", 'by = "plan"').cells["plan"]) == {"1", "2", "01"}


def test_a_column_that_starts_empty_takes_its_type_from_later_rows(read, large):
    large()
    life = "1950-03-01,2010-01-01,2010-02-01,"
    lives = "birth,start,end,event\n" + f"{life}\n" * 100 + f"{life}2010-01-15\n{life}nan\n"
    cells = read(lives, 'kind = "records"').cells
    assert cells["events"].sum() == 1
    assert cells["exposure"].sum() == pytest.approx((101 * 31 + 14) / 365.25)


def test_a_word_that_another_code_page_could_spell_is_read_as_windows_wrote_it(read):
    text = "region,age,exposure,deaths\nBåstad,60,2000,20\n"
    assert set(read(text.encode("cp1252"), 'by = "region"').cells["region"]) == {"Båstad"}
