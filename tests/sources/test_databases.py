"""Sources in SQLite, and in a real PostgreSQL."""

import gc
import os
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import psycopg
import pytest
from postgresql_server import PASSWORD, USER, find_programs, serve_postgresql

from gradua.errors import InputError, TransientError
from gradua.ingest.files import locate
from support import build_here, command, free_port, wait_until

LIVES = [
    (1, "F", "1950-03-01", "2010-01-01", "2015-06-30", 1, 1200.5, 'Smith, "Jo"\nFlat 2'),
    (2, "M", "1948-07-15", "2011-02-01", "2019-12-31", 0, 800, None),
    (3, "F", "1952-11-30", "2012-05-20", "2013-01-15", 1, 0.125, "Müller"),
]
CREATE = """create table lives (id bigint, sex char(3), birth date, start date, "end" date,
    died smallint, pension numeric(9, 3), address text)"""
RECORDS = """
    [sources.lives]
    kind = "records"
    by = "sex"
    columns = { amount = "pension" }
"""
ENDLESS = "select pg_sleep(60) as slow"


@pytest.fixture(scope="module")
def postgresql():
    if find_programs() is None:
        assert not os.environ.get("REQUIRE_POSTGRESQL"), "PostgreSQL is not installed"
        pytest.skip("`make postgresql` installs the server")
    with serve_postgresql() as url, pytest.MonkeyPatch.context() as patch:
        patch.setenv("PGPASSWORD", PASSWORD)
        with psycopg.connect(url) as connection:
            connection.execute(CREATE)
            connection.cursor().executemany(f"insert into lives values ({'%s,' * 7}%s)", LIVES)
            connection.execute("alter database postgres set DateStyle = 'German'")
            connection.execute("create sequence numbers")
        yield url


@pytest.fixture
def sqlite(tmp_path):
    with closing(sqlite3.connect(tmp_path / "our book.db")) as connection, connection:
        connection.execute(CREATE)
        connection.executemany(f"insert into lives values ({'?,' * 7}?)", LIVES)
    return "sqlite:///our book.db"


@pytest.fixture(params=["sqlite", "postgresql"])
def url(request):
    return request.getfixturevalue(request.param)


@pytest.fixture
def fetch(tmp_path):
    return lambda url, **keys: locate({"path": url, **keys}, tmp_path)["raw"][0]


def test_a_table_gives_the_cells_that_its_csv_does(run_study, url):
    rows = "".join(",".join(map(str, life[:7])) + "\n" for life in LIVES)
    files = {"a.csv": f"id,sex,birth,start,end,died,pension\n{rows}"}
    from_file = run_study(f'{RECORDS}path = "a.csv"', files)
    version = run_study(f'{RECORDS}path = "{url}"\ntable = "Lives"')
    assert version["source_cells"].equals(from_file["source_cells"])
    assert version["inputs"][["path", "rows_read"]].to_numpy().tolist() == [[f"{url} (Lives)", 3]]


def test_the_hash_covers_the_rows_in_any_order(fetch, url):
    queries = [
        "select * from lives order by id",
        "select * from lives where id > 1",
        "select * from lives union all select * from lives",
        "select id, sex from lives",
        "select id, sex as gender from lives",
        "select 4 - id as id, sex, birth from lives",
        "select id, sex, birth from lives",
    ]
    hashes = [fetch(url, query=query).sha256 for query in queries]
    assert len(set(hashes)) == len(queries)
    assert fetch(url, query="select * from lives order by id desc; ").sha256 == hashes[0]


def test_two_queries_are_joined_as_two_files_are(run_study, url):
    cells = run_study(f"""
        [sources.counts]
        path = {{ events = "{url}", exposure = "{url}" }}
        query.events = "select 60 as age, sum(died) as deaths from lives"
        query.exposure = "select 60 as age, count(*) * 1.5 as exposure from lives -- roughly"
    """)["source_cells"]
    assert cells.set_index("measure")["value"].to_dict() == {"events": 2, "exposure": 4.5}


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"table": "live"}, "Did you mean 'lives'"),
        ({}, "give it a `table` or a `query`"),
        ({"table": "lives", "query": "select 1"}, "not both"),
        ({"query": "select borth from lives"}, "borth"),
        ({"query": "select * from lives where id > 9"}, "no rows"),
        ({"query": "delete from lives"}, "one SELECT"),
        ({"query": "select 1; delete from lives"}, "one SELECT"),
    ],
)
def test_a_bad_request_is_a_clear_error_and_changes_nothing(fetch, url, keys, words):
    before = fetch(url, table="lives").sha256
    with pytest.raises(InputError, match=words):
        fetch(url, **keys)
    assert fetch(url, table="lives").sha256 == before


def test_a_snapshot_is_removed_once_it_is_done_with(fetch, sqlite):
    path = fetch(sqlite, table="lives").path
    gc.collect()
    assert not path.parent.exists()


def test_a_locked_sqlite_file_may_pass(fetch, sqlite, tmp_path):
    with closing(sqlite3.connect(tmp_path / "our book.db")) as writer:
        writer.execute("begin exclusive")
        with pytest.raises(TransientError, match="locked"):
            fetch(sqlite, table="lives", timeout_seconds=0.05)


def test_the_transaction_is_read_only(fetch, postgresql):
    with pytest.raises(InputError, match="read-only transaction"):
        fetch(postgresql, query="select nextval('numbers')")


def test_postgresqls_own_types_are_read(read, postgresql):
    query = """select 12345678901234567890123::numeric(23) + id as id, birth::timestamp as birth,
        start::timestamptz as start, case when died = 1 then "end" else 'infinity' end as "end",
        died = 1 as died, pension::money as amount, array[id] as tags from lives"""
    keys = (
        f"kind = 'records'\npath = '{postgresql}'\nwindow_end = 2019-12-31\nquery = '''{query}'''"
    )
    cells = read({}, keys + "\ncolumns = { amount = 'amount' }").cells
    assert cells["events"].sum() == 2
    assert cells["amount_events"].sum() == pytest.approx(1200.5 + 0.13)
    assert cells["exposure"].sum() == pytest.approx(5.49 + 8.92 + 0.66, abs=0.02)


def test_a_dropped_connection_or_an_absent_server_may_pass(fetch, postgresql):
    sleepers = "from pg_stat_activity where wait_event = 'PgSleep'"
    with ThreadPoolExecutor() as pool, psycopg.connect(postgresql, autocommit=True) as admin:
        reading = pool.submit(fetch, postgresql, query=ENDLESS)
        wait_until(lambda: admin.execute(f"select pg_terminate_backend(pid) {sleepers}").fetchall())
        with pytest.raises(TransientError, match="cut off"):
            reading.result()
    with pytest.raises(TransientError, match="cannot be reached"):
        fetch(f"postgresql://{USER}@127.0.0.1:{free_port()}/postgres", table="lives")


def test_a_password_comes_from_libpqs_file_and_is_never_stored(
    postgresql, prefect_api, tmp_path, monkeypatch
):
    study, warehouse = tmp_path / "book.toml", tmp_path / "gradua.duckdb"
    study.write_text(f'{RECORDS}path = "{postgresql}"\ntable = "public.lives"')
    monkeypatch.setenv("PGPASSWORD", "not-the-password")
    refused = command("check", study, folder=tmp_path)
    assert (refused.status, "~/.pgpass" in refused.err) == (2, True)
    assert "not-the-password" not in refused.err

    monkeypatch.delenv("PGPASSWORD")
    monkeypatch.setenv("PGPASSFILE", str(tmp_path / "pgpass"))
    (tmp_path / "pgpass").write_text(f"*:*:*:{USER}:{PASSWORD}\n")
    (tmp_path / "pgpass").chmod(0o600)
    build_here(study, warehouse)
    assert PASSWORD.encode() not in warehouse.read_bytes()
    assert command("verify", "book", folder=tmp_path).status == 0


@pytest.mark.parametrize(
    "line",
    [
        'path = "postgresql://me:hunter2@127.0.0.1/book"',
        'path = "postgres://me:hun/ter#hunter2@127.0.0.1/book"',
        'path = "postgresql+psycopg://127.0.0.1/book?user=me&password=hunter2"',
        'path = "a.csv"  # was postgresql://me:hunter2@127.0.0.1/book',
    ],
)
def test_a_password_anywhere_in_the_study_is_refused_and_not_repeated(run_study, line):
    with pytest.raises(InputError, match=r"line 6: .*\.pgpass") as raised:
        run_study(f"{RECORDS}{line}")
    assert "hunter2" not in str(raised.value)
