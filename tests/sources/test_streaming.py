"""A large file takes its layout from its first rows, and must still be read as a small one is."""

import pytest

from gradua.ingest.files import locate
from gradua.ingest.settings.common import Source
from gradua.ingest.tables.opening import process_rows

ROWS = 600
PLAIN = "id,sex,age,exposure,deaths\n" + "".join(
    f"{n},{'FM'[n % 2]},{60 + n % 3},{100 + n},{n % 7}\n" for n in range(ROWS)
)


@pytest.fixture
def large(monkeypatch):
    """Make files stream from now on, and forbid reading them whole."""

    def large():
        monkeypatch.setattr("gradua.ingest.limits.STREAMED_FROM_BYTES", 0)
        monkeypatch.setattr("gradua.ingest.tables.streaming.SAMPLE_BYTES", 2_000)
        monkeypatch.delattr("gradua.ingest.tables.loading.read_sheets")

    return large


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
    "utf-16": PLAIN.replace(",", "\t").encode("utf-16"),
}


@pytest.mark.parametrize("way", SAVED)
def test_streaming_agrees_with_reading_whole(read, large, way):
    whole = read({"data [1].csv": SAVED[way]}, 'by = ["sex"]')
    large()
    streamed = read({"data [1].csv": SAVED[way]}, 'by = ["sex"]')
    assert streamed.cells.equals(whole.cells)
    assert (streamed.rows_read, streamed.exclusions) == (whole.rows_read, whole.exclusions)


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
