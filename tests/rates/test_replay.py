"""A stored version gives the same rates again, with or without fitting."""

import pickle

import numpy as np
import pandas as pd
import pytest
from rate_cases import RATE, SOURCE, counts, law

from gradua.steps.job import Replay
from gradua.steps.plan import Plan
from gradua.steps.runner import Executor, run_entries
from gradua.transforms.graduation import fitting
from gradua.transforms.rates.domain import Points
from gradua.warehouse.rows import combine_frames

FILES = counts(
    lambda d: law(np.minimum(d.age, 170 - d.age)) * 0.98 ** (d.year - 2010),
    seed=0,
    sex=["f", "m"],
    year=range(2010, 2016),
)
HEAD = SOURCE + 'by = ["sex"]\n[rates.book]\nmu = "exp(0.1 * age - 10)"\n' + RATE
ENTRIES = [
    'extension = "kannisto"\nclosing_age = 99\nrising_with_age = true\nrising_with.sex = ["f","m"]',
    'candidates = ["gompertz", "whittaker"]\nvariance_factor = "estimate"',
    'method = "p_spline"\nimprovement.method = "lee_carter"\nyears = "2015-2020"',
    'candidates = ["kernel", { method = "moving_average", window = 5 }]',
    'method = "glm"\nformula = "age + sex"\nstandard = "book"\nfull_credibility_events = 1e6',
]


def run(folder, entry, stored=None, refit=False):
    (folder / "d.csv").write_text(FILES["d.csv"])
    (folder / "trial.toml").write_text(HEAD + entry)
    plan = Plan.of(folder / "trial.toml", folder / "gradua.duckdb")
    replay = None if stored is None else Replay(stored["fits"], stored["curves"], refit)
    results = run_entries(plan.study, plan.read, Executor(), lambda name: replay)
    return results.values["a"].items, combine_frames(results.parts)


@pytest.mark.parametrize("entry", ENTRIES)
def test_restoring_fits_nothing_and_gives_the_same_rate(tmp_path, monkeypatch, entry):
    built, stored = run(tmp_path, entry)
    monkeypatch.delattr(fitting, "fit_open_bands")
    restored, _ = run(tmp_path, entry, stored)
    for segment, rate in pickle.loads(pickle.dumps(built)).items():
        at = Points.mesh({axis: rate.grid(axis) for axis in rate.domain.axes})
        assert restored[segment].domain == rate.domain
        np.testing.assert_allclose(restored[segment].q(at), rate.q(at), rtol=1e-12)


@pytest.mark.parametrize("entry", ENTRIES[:4])
def test_stored_settings_prevail_over_a_new_choice(tmp_path, monkeypatch, entry):
    from gradua.steps.rates import candidates as comparison
    from gradua.steps.rates.nested_settings import parse_method

    _, stored = run(tmp_path, entry)
    compare = comparison.compare_methods
    monkeypatch.setattr(
        comparison,
        "compare_methods",
        lambda data, *_, **__: compare(data, [parse_method("gompertz")]),
    )
    _, again = run(tmp_path, entry, stored, refit=True)
    for table in ("rates", "experience", "fits", "fit_tests", "notes"):
        pd.testing.assert_frame_equal(again[table], stored[table], rtol=1e-8)
