"""Ten million records to exposure by age, year and sex: from CSV, and from PostgreSQL."""

import io
import os
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import psycopg
from harness import Comparison, Run, has_r, run

from gradua.tests.postgresql_server import PASSWORD, find_programs, serve_postgresql

RECORDS = 10_000_000
PEER = "data.table::fread and survival::pyears"
MEMBERS = """
    SELECT i + 1 AS id, if(hash(i, 1) % 2 = 0, 'F', 'M') AS sex,
           DATE '1920-01-01' + (hash(i, 2) % 22000)::INTEGER AS birth,
           DATE '2000-01-01' + (hash(i, 3) % 7000)::INTEGER AS start,
           least(start + 1 + (hash(i, 4) % 7000)::INTEGER, DATE '2019-12-31') AS "end",
           (hash(i, 5) % 5 = 0)::INTEGER AS event
    FROM range({}) AS numbers(i)"""
CREATE_TABLE = """
    CREATE UNLOGGED TABLE members
    (id bigint, sex text, birth date, start date, "end" date, event integer)"""
OURS = """
import sys
from pathlib import Path
from gradua.steps.commands.check import check
cells = check(Path(sys.argv[1]), Path("unused.duckdb"))["source_cells"]
table = cells.pivot(index=["segment", "age_from", "year"], columns="measure", values="value")
print(table[["exposure", "events"]].to_csv(header=False).replace("sex=", ""))
"""
THEIRS = """
library(data.table); library(survival)
lives <- fread("members.csv")
new_years <- as.numeric(as.Date(paste0(2000:2020, "-01-01")))
found <- pyears(
  Surv(as.numeric(end - start), event) ~ sex +
    tcut(as.numeric(start - birth), 0:101 * 365.25, labels = 0:100) +
    tcut(as.numeric(start), new_years, labels = 2000:2019),
  data = lives, scale = 365.25, data.frame = TRUE
)$data
fwrite(found[c(1:3, match(c("pyears", "event"), names(found)))], col.names = FALSE)
"""


def run_gradua(folder: Path, path: str, check_ids: bool = False, repeats: int = 1) -> Run:
    study = f'[sources.members]\npath = "{path}"\nkind = "records"\nby = "sex"\n'
    study += 'table = "members"\n' * ("://" in path)
    (folder / "members.toml").write_text(study + 'columns = { id = "" }' * (not check_ids))
    return run([sys.executable, "-c", OURS, "members.toml"], folder, repeats)


def parse_cells(result: Run) -> pd.DataFrame:
    return pd.read_csv(
        io.StringIO(result.output), names=["sex", "age", "year", "exposure", "events"]
    )


def check_agreement(first: pd.DataFrame, second: pd.DataFrame) -> None:
    """pyears has a birthday every 365.25 days, so only totals over age agree to the last digit."""
    for keys, measure, tolerance in (
        (["sex", "year"], "exposure", 1e-9),
        (["sex"], "events", 0),
        (["sex", "age"], "exposure", 1e-3),
    ):
        a, b = (cells.groupby(keys)[measure].sum() for cells in (first, second))
        np.testing.assert_allclose(a.sub(b, fill_value=0), 0, atol=tolerance * a.max())


def compare_postgresql(folder: Path, from_csv: Run) -> Comparison:
    """The server runs on this machine, and shares its cores. Its memory is not counted."""
    line = ("The same from PostgreSQL", "Gradua from CSV")
    target = "under 3 times as long, under 1 GB"
    if find_programs() is None:
        return Comparison(*line, "`make postgresql` installs the server", target, None)
    os.environ["PGPASSWORD"] = PASSWORD
    with serve_postgresql() as url:
        with psycopg.connect(url, autocommit=True) as connection:
            connection.execute(CREATE_TABLE)
            load = connection.cursor().copy("COPY members FROM STDIN (FORMAT csv, HEADER)")
            with load as table, (folder / "members.csv").open("rb") as rows:
                shutil.copyfileobj(rows, table)
            connection.execute("VACUUM members")
        result = run_gradua(folder, url, repeats=2)
    pd.testing.assert_frame_equal(parse_cells(result), parse_cells(from_csv), rtol=1e-9)
    ratio = result.seconds / from_csv.seconds
    measured = f"{ratio:.1f} times as long ({result.seconds:.1f} s), {result.peak_megabytes:.0f} MB"
    return Comparison(*line, measured, target, ratio < 3 and result.peak_megabytes < 1000)


def compare(folder: Path) -> Iterator[Comparison]:
    duckdb.execute("SET enable_progress_bar = false")
    duckdb.sql(MEMBERS.format(RECORDS)).write_csv(str(folder / "members.csv"))
    work = f"{RECORDS:,} records to exposure by age, year and sex"
    plain = run_gradua(folder, "members.csv", repeats=2)
    checked = run_gradua(folder, "members.csv", check_ids=True, repeats=2)
    peer = run(["Rscript", "-e", THEIRS], folder) if has_r("data.table", "survival") else None
    if peer:
        check_agreement(parse_cells(plain), parse_cells(peer))
    for name, result in ((work, plain), ("The same, also checking that no id repeats", checked)):
        measured, met = f"{result.seconds:.1f} s, {result.peak_megabytes:.0f} MB", None
        if peer:
            ratio = peer.seconds / result.seconds
            measured += (
                f"; {ratio:.1f} times as fast as {peer.seconds:.1f} s, {peer.peak_megabytes:.0f} MB"
            )
            met = ratio >= 5 and result.peak_megabytes < 1000
        yield Comparison(name, PEER, measured, "5 times as fast, under 1 GB", met)

    yield compare_postgresql(folder, plain)

    for copy in range(10):
        (folder / f"copy{copy}.csv").hardlink_to(folder / "members.csv")
    tenfold = run_gradua(folder, "copy*.csv")
    np.testing.assert_allclose(
        parse_cells(tenfold)["exposure"], 10 * parse_cells(plain)["exposure"]
    )
    ratio = tenfold.seconds / plain.seconds
    yield Comparison(
        "Ten times the records, in ten files",
        f"Gradua on {RECORDS:,}",
        f"{ratio:.1f} times as long, {tenfold.peak_megabytes:.0f} MB",
        "12 times as long at most, under 1 GB",
        ratio <= 12 and tenfold.peak_megabytes < 1000,
    )
