"""Every table of every example is what the first release built, or a correction says why not.

The released tables are those of the stored warehouse of format 1, whose study `methods` adds the
methods that no example uses. They are compared as `verify` compares them, so rows and columns may
be added. To run one: `pytest tests/golden -k "tables and pension"`.
"""

import json
import lzma
import shutil
from functools import partial
from itertools import repeat
from pathlib import Path

import pytest

from gradua.steps.commands.comparison import Mismatch, explain_mismatches, find_mismatches
from gradua.steps.commands.verify import Audit
from gradua.steps.job import Replay
from gradua.steps.plan import Plan
from gradua.steps.runner import Executor, run_entries, tabulate
from gradua.warehouse.reading import Warehouse
from gradua.warehouse.tables import RESULTS
from support import DATA, ROOT, build_here

RELEASED = [
    "cmi_deaths",
    "cmi_inceptions",
    "disability",
    "group_reinsurance",
    "life_products",
    "long_term_care",
    "national",
    "pension",
]
EXAMPLES = sorted({*RELEASED, *(path.stem for path in DATA.glob("*.toml"))})
SEARCH_TOLERANCE = 1e-3
"""A search for a smoothing parameter stops on a flat optimum, at a point that depends on the
processor. It must stop this near the stored point, and the tables are then compared at that one."""


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    path = tmp_path_factory.mktemp("released") / "gradua.duckdb"
    path.write_bytes(lzma.decompress((ROOT / "tests/warehouse/formats/1.duckdb.xz").read_bytes()))
    return Warehouse(path)


@pytest.fixture(scope="module")
def build(tmp_path_factory):
    """Builds a study's text beside the examples' data, once."""
    folder, builds = shutil.copytree(DATA, tmp_path_factory.mktemp("examples") / "data"), {}

    def build_text(name, text):
        if text not in builds:
            (folder / f"{name}.toml").write_text(text, encoding="utf-8")
            builds[text] = build_here(folder / f"{name}.toml", folder / f"{len(builds)}.duckdb")
        return builds[text]

    return build_text


def holds_all_of(new, old, tolerance):
    """Whether parsed JSON has every key of the old, with the same value."""
    if isinstance(old, dict):
        return isinstance(new, dict) and all(
            key in new and holds_all_of(new[key], old[key], tolerance) for key in old
        )
    if isinstance(old, list):
        same_length = isinstance(new, list) and len(new) == len(old)
        return same_length and all(map(holds_all_of, new, old, repeat(tolerance)))
    return new == (pytest.approx(old, rel=tolerance, abs=1e-9) if isinstance(old, float) else old)


def find_changed_json(golden, built, table, column, tolerance):
    rows = golden[table].merge(built[table], on=list(RESULTS[table].key))
    for name, old, new in rows[["name", f"{column}_x", f"{column}_y"]].dropna().to_numpy():
        if not holds_all_of(json.loads(new), json.loads(old), tolerance):
            detail = f"{table}.{column} of {name}: stored {old[:300]}, rebuilt {new[:300]}"
            yield Mismatch(name, table, column, detail)


def fit_with_golden_settings(golden, built, names):
    """The build's tables, with these entries fitted as `verify` fits them."""

    def find_replay(name):
        stored = Replay(golden.rows("fits", name), golden.rows("curves", name), refit=True)
        return stored if name in names else None

    plan = Plan.of(Path(built.tables.record["study_path"]), built.warehouse)
    return tabulate(plan.study, run_entries(plan.study, plan.read, Executor(), find_replay))


@pytest.mark.parametrize("name", [*RELEASED, "methods"])
def test_golden_tables(released, build, name, several_threads):
    golden = released.version(name)

    built = build(name, golden.record["study_text"])

    compare_settings = partial(find_changed_json, golden, built.tables, "fits", "settings")
    mismatches = list(compare_settings(SEARCH_TOLERANCE))
    nearby = {m.entry for m in compare_settings(1e-10)} - {m.entry for m in mismatches}
    frames = dict(built.tables)
    if nearby:
        frames |= fit_with_golden_settings(golden, built, nearby) | {"gates": frames["gates"]}
    tables = [table for table in RESULTS.values() if table.name != "notes"]  # Notes are words.
    mismatches += [m for t in tables for m in find_mismatches(t, golden, frames, newer=True)]
    mismatches += find_changed_json(golden, frames, "curves", "definition", 1e-6)
    _, unexplained = explain_mismatches(golden, mismatches)
    assert not unexplained, "\n".join(mismatch.detail for mismatch in unexplained)


@pytest.mark.parametrize("name", EXAMPLES)
def test_it_passes_its_gates_and_verifies(build, name):
    built = build(name, (DATA / f"{name}.toml").read_text("utf-8"))
    audit = Audit.of(Warehouse(built.warehouse), name, None, files=True)

    findings = [*audit.check_storage(), *audit.check_rebuild(Executor()), *audit.check_files()]

    assert [finding for finding in findings if finding.result != "passed"] == []
