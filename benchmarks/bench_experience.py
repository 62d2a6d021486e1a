"""An experience study of ten million policies, against reading those records alone."""

from collections.abc import Iterator
from pathlib import Path

import duckdb
from harness import GRADUA, Comparison, run

POLICIES = 10_000_000
CENSUS = """
    SELECT if(hash(i, 1) % 2 = 0, 'F', 'M') AS sex, 'abc'[(hash(i, 2) % 3 + 1)::INTEGER] AS product,
           40 + hash(i, 3) % 40 AS issue_age, 100 + hash(i, 4) % 3000 AS premium,
           DATE '2005-01-01' + (hash(i, 5) % 5400)::INTEGER AS issue_date,
           if(hash(i, 6) % 4 = 0, issue_date + 1 + (hash(i, 7) % 5000)::INTEGER, NULL) AS term_date,
           if(term_date IS NULL, 'Active', if(hash(i, 8) % 3 = 0, 'Death', 'Surrender')) AS status
    FROM range({}) AS numbers(i)"""
SOURCE = """
[sources.policies]
path = "census.csv"
kind = "records"
columns = { start = "issue_date", issue = "issue_date", entry_age = "issue_age", \
end = "term_date", event = "status", amount = "premium" }
window_end = 2019-12-31
policy_years = true
bands.size = { column = "premium", from = [0, 500, 2000] }
by = ["sex", "product", "size"]
"""
STUDY = """
[rates.table]
mu = "0.0003 + 0.00002 * exp(0.098 * age)"
ages = "30-110"

[experience.deaths]
source = "policies"
event = "Death"
expected = { pricing = "table", reserving = "0.9 * table" }
views = [[], ["policy_year"], ["product", "size"], ["sex", "age"], ["year"]]
"""


def compare(folder: Path) -> Iterator[Comparison]:
    duckdb.execute("SET enable_progress_bar = false")
    duckdb.sql(CENSUS.format(POLICIES)).write_csv(str(folder / "census.csv"))
    (folder / "read.toml").write_text(SOURCE)
    (folder / "study.toml").write_text(SOURCE + STUDY)
    reading, study = (run([*GRADUA, "check", f], folder, 2) for f in ("read.toml", "study.toml"))
    ratio = study.seconds / reading.seconds
    yield Comparison(
        f"Five views on two bases, over {POLICIES:,} policies",
        f"Reading those records ({reading.seconds:.1f} s)",
        f"{ratio:.2f} times as long, {study.peak_megabytes:.0f} MB",
        "under 1.5, and 1 GB",
        ratio < 1.5 and study.peak_megabytes < 1000,
    )
