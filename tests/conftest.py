import os

# Each core already has a worker of its own.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("SLURM_CPUS_ON_NODE", "1")  # DuckDB takes its number of threads from this.
# The tests never report to the user's own Prefect server, or touch the user's warehouse.
for variable in [name for name in os.environ if name.startswith(("PREFECT_", "GRADUA_"))]:
    del os.environ[variable]

import pytest
from hypothesis import settings
from prefect_server import PrefectServer

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")
SERVER = PrefectServer()


@pytest.fixture
def run_study(tmp_path):
    """Run a study, given as text or as a path, and return its tables as frames.

    `files` maps names to the text or bytes to write beside the study.
    """
    from gradua.steps.commands.check import check

    def run(study, files=None):
        for name, content in (files or {}).items():
            (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        if isinstance(study, str):
            (tmp_path / "trial.toml").write_text(study, encoding="utf-8")
            study = tmp_path / "trial.toml"
        return check(study, tmp_path / "gradua.duckdb")

    return run


@pytest.fixture
def several_threads(monkeypatch):
    """DuckDB reads and adds in parallel, as it does for a user."""
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "4")


@pytest.fixture
def project(tmp_path):
    """A folder with the study `small`, not yet built."""
    from support import Project

    return Project(tmp_path)


@pytest.fixture
def prefect_api(tmp_path_factory):
    """The address of a real Prefect server on loopback, to which this test's flows report."""
    return SERVER.start(tmp_path_factory)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Tests that need the server run together in one process, so that it starts once.

    They and the warehouse's take longest, so they go first and the workers end together.
    """
    items.sort(key=lambda item: (not needs_server(item), item.path.parent.name != "warehouse"))
    for item in items:
        group = "prefect" if needs_server(item) else item.path.as_posix()
        item.add_marker(pytest.mark.xdist_group(group.rpartition("tests/")[2].replace("/", "-")))


@pytest.hookimpl(trylast=True)
def pytest_runtest_teardown(nextitem):
    """An idle server still polls, and would slow the tests that follow."""
    if nextitem is None or not needs_server(nextitem):
        SERVER.stop()


def needs_server(item):
    return "prefect_api" in item.fixturenames
