import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# The tests never report to the user's own Prefect server, or touch the user's warehouse.
for variable in [name for name in os.environ if name.startswith(("PREFECT_", "GRADUA_"))]:
    del os.environ[variable]

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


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
def project(tmp_path):
    """A folder with the study `small`, not yet built."""
    from support import Project

    return Project(tmp_path)


@pytest.fixture(scope="session")
def prefect_api(tmp_path_factory):
    """A real Prefect server on loopback, which every flow in this session reports to."""
    from support import free_port, running, wait_until

    home, port = tmp_path_factory.mktemp("prefect"), free_port()
    url = f"http://127.0.0.1:{port}/api"
    settings = {
        "PREFECT_HOME": str(home),
        "PREFECT_API_URL": url,
        "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
        "DO_NOT_TRACK": "1",
        "PREFECT_SERVER_UI_ENABLED": "false",
        "PREFECT_SERVER_SERVICES_SCHEDULER_LOOP_SECONDS": "2",
        "PREFECT_SERVER_SERVICES_SCHEDULER_RECENT_DEPLOYMENTS_LOOP_SECONDS": "1",
        "PREFECT_RUNNER_POLL_FREQUENCY": "1",
    }
    with pytest.MonkeyPatch.context() as patch:
        for name, value in settings.items():
            patch.setenv(name, value)
        with running("-m", "prefect", "server", "start", "--port", port, log=home / "log"):
            import httpx
            from prefect.settings import PREFECT_API_URL, temporary_settings

            wait_until(lambda: httpx.get(f"{url}/health").is_success, ignoring=httpx.HTTPError)
            # Prefect reads the environment once, and an earlier test may have imported it.
            with temporary_settings({PREFECT_API_URL: url}):
                yield url


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Tests that need the server run in one process, so that it starts once.

    They and the warehouse's take longest, so they go first and the workers end together.
    """
    items.sort(
        key=lambda item: (
            "prefect_api" not in item.fixturenames and item.path.parent.name != "warehouse"
        )
    )
    for item in items:
        group = "prefect" if "prefect_api" in item.fixturenames else item.path.as_posix()
        item.add_marker(pytest.mark.xdist_group(group.rpartition("tests/")[2].replace("/", "-")))
