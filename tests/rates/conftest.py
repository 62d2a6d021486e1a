import pytest

from gradua.steps.plan import Plan
from gradua.steps.runner import Executor, run_entries


@pytest.fixture
def rates_of(tmp_path):
    """Run a study and return each entry's values by segment label."""

    def run(study, files=None, replay=lambda name: None):
        for name, text in (files or {}).items():
            (tmp_path / name).write_text(text)
        (tmp_path / "trial.toml").write_text(study)
        plan = Plan.of(tmp_path / "trial.toml", tmp_path / "gradua.duckdb")
        results = run_entries(plan.study, plan.read, Executor(), replay)
        return {
            name: {segment.label: value for segment, value in found.items.items()}
            for name, found in results.values.items()
        }

    return run
