"""A warehouse of every released format opens, whole; and an old DuckDB reads today's."""

import json
import os
import platform
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from gradua.steps.commands.verify import Audit
from gradua.steps.replay import restore
from gradua.steps.runner import Executor
from gradua.transforms.formulas import AXES
from gradua.transforms.rates.domain import Points
from gradua.warehouse.tables import TABLES
from support import ROOT

FORMATS = sorted(path.name.split(".")[0] for path in Path(__file__).parent.glob("formats/*.xz"))
OLD_DUCKDB = ROOT / ".venv" / "old-duckdb"
PREMIUM = """select value from valuations where study = 'long_term_care' and item = 'premium'
and segment = 'sex=female' and entry_age = 60"""


@pytest.fixture(params=FORMATS)
def stored(request, project):
    project.restore_format(request.param)
    return project


def test_its_tables_are_those_declared(stored):
    """If this fails, a table was changed without a migration."""
    found = stored.sql(
        "select table_name, column_name, data_type from duckdb_columns() "
        "where schema_name = 'history'"
    )
    assert set(found) == {(t.name, c.name, c.type) for t in TABLES.values() for c in t.columns}


def test_it_takes_a_new_version_and_every_old_one_verifies(stored):
    old = stored.warehouse.records()
    stored.build()

    assert {"follower", "methods", "disability"} <= {record["study"] for record in old}
    for record in old:
        audit = Audit.of(stored.warehouse, record["study"], record["version"], files=False)
        findings = [*audit.check_storage(), *audit.check_parents()]
        findings += audit.check_rebuild(Executor())
        assert [finding for finding in findings if finding.passed is False] == []


def test_every_rate_of_it_is_restored_from_its_curves(stored):
    version = stored.warehouse.version("methods")
    for name in (name for name, section in version.sections.items() if section == "rates"):
        for segment, rate in restore(version, name)[1].items.items():
            rows = version.rows("rates", name, segment.label).dropna(subset="mu")
            at = Points(**{a: rows[a].to_numpy() for a in AXES if rows[a].count()})
            assert rate.mu(at) == pytest.approx(rows["mu"].to_numpy(), rel=1e-8), name


def test_its_curves_give_its_premium(stored):
    quote = ["long_term_care.care_annuity", "--age", 60, "--segment", "sex=female"]
    result = stored.run("value", *quote, "--format", "json")
    assert json.loads(result.out)[0]["premium"] == pytest.approx(
        stored.sql(PREMIUM)[0][0], rel=1e-8
    )


READER = """
import duckdb, json, sys
direct, beside = duckdb.connect(sys.argv[1], read_only=True), duckdb.connect()
beside.execute(f"ATTACH '{sys.argv[1]}' AS tables (READ_ONLY); USE tables")
answers = [[c.sql(query).fetchone()[0] for query in sys.argv[2:]] for c in (direct, beside)]
print(json.dumps([duckdb.__version__, *answers]))
"""


@pytest.mark.skipif(not OLD_DUCKDB.exists(), reason="`make test` installs DuckDB 1.1")
def test_duckdb_1_1_reads_every_table_view_and_macro(project):
    project.add('ages = "60-120"\nclosing_age = 120\nlife_table = true')
    project.build()
    project.build(force=True)
    table = "'small', 'mortality', 'sex=male', 65"
    queries = [
        *(
            f"select count(*) from {schema}.{name}"
            for schema in ("main", "history")
            for name in TABLES
        ),
        "select q from small.mortality where sex = 'male' and age = 65",
        f"select survival_probability({table}, 10) + life_expectancy({table})",
        f"select annuity_factor({table}, 0.03) + assurance_factor({table}, 0.03, term := 5)",
    ]
    command = [sys.executable, "-c", READER, project.path, *queries]
    result = subprocess.run(
        command, env=os.environ | {"PYTHONPATH": str(OLD_DUCKDB)}, capture_output=True
    )

    assert result.returncode == 0, result.stderr.decode()
    release, direct, beside = json.loads(result.stdout)
    assert release.startswith("1.1.")
    assert direct == beside == pytest.approx([project.sql(query)[0][0] for query in queries])


VERIFIER = """
import sys
from pathlib import Path
from gradua.steps.commands.verify import Audit
from gradua.steps.runner import Executor
from gradua.warehouse.reading import Warehouse

warehouse = Warehouse(Path(sys.argv[1]))
for record in warehouse.records():
    audit = Audit.of(warehouse, record["study"], record["version"], files=False)
    for finding in audit.check_rebuild(Executor()):
        if finding.passed is False:
            print(audit.subject, finding.detail)
"""


@pytest.mark.skipif(platform.machine() != "x86_64", reason="the features are those of x86")
def test_it_verifies_on_a_processor_with_fewer_features(project):
    """OpenBLAS and NumPy round differently without their wide vectors and fused multiplication."""
    project.restore_format(FORMATS[-1])
    features = np._core._multiarray_umath.__cpu_dispatch__
    older = {"OPENBLAS_CORETYPE": "Nehalem", "NPY_DISABLE_CPU_FEATURES": " ".join(features)}

    result = subprocess.run(
        [sys.executable, "-c", VERIFIER, project.path],
        env=os.environ | older,
        capture_output=True,
        text=True,
    )

    assert (result.returncode, result.stdout) == (0, ""), result.stderr
