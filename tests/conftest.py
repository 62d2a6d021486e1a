import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture
def run_study(tmp_path):
    """Run a study, given as text or as a path, and return its tables as frames.

    `files` maps names to the text or bytes to write beside the study.
    """
    from gradua.steps.check import check

    def run(study, files=None):
        for name, content in (files or {}).items():
            (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        if isinstance(study, str):
            (tmp_path / "trial.toml").write_text(study, encoding="utf-8")
            study = tmp_path / "trial.toml"
        return check(study, tmp_path / "gradua.duckdb")

    return run
