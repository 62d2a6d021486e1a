"""The worked studies build as they stand, give their figures, and verify."""

import json

import pytest

from gradua.steps.commands.verify import Audit
from gradua.steps.runner import Executor
from gradua.warehouse.reading import Warehouse
from support import build_here, shared

WORKED = ["mortality", "inceptions", "dependency", "disability", "life", "sickness"]


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    """Study file -> its version, in a warehouse of its own."""
    found = {}

    def build(path):
        if path not in found:
            found[path] = build_here(path, tmp_path_factory.mktemp(path.stem) / "gradua.duckdb")
        return found[path]

    return build


@pytest.fixture
def worked(built):
    return lambda name: built(shared(f"studies/{name}.toml")).tables


def pick(version, table, name, column, condition="name == name"):
    return version.rows(table, name).query(condition)[column].tolist()


def test_mortality(worked):
    v = worked("mortality")
    assert pick(v, "parameters", "gompertz", "estimate") == pytest.approx(
        [-3.553013, 4.316586], abs=1e-5
    )
    assert pick(v, "rates", "gompertz", "mu", "age == 70") == pytest.approx([0.02864], abs=1e-5)
    chi_square = v.rows("fit_tests", "gompertz").query("test == 'chi_square'").iloc[0]
    assert (chi_square["statistic"], chi_square["df"]) == (pytest.approx(38.294, abs=0.02), 39)
    assert pick(v, "fits", "best_formula", "chosen") == [True, False, False, False]


def test_inceptions(worked):
    v = worked("inceptions")
    assert pick(v, "fits", "cubic", "objective") == pytest.approx([-24706.9424], abs=1e-3)
    statistic = pick(v, "fit_tests", "cubic", "statistic", "test == 'chi_square'")
    assert statistic == pytest.approx([41.4053], abs=0.005)
    for name, mu in {"kernel": 0.271901, "whittaker": 0.272822}.items():
        assert pick(v, "rates", name, "mu", "age == 43") == pytest.approx([mu], abs=2e-6)
    [settings] = pick(v, "fits", "kernel_cross_validated", "settings")
    assert json.loads(settings)["bandwidth"] == pytest.approx(3.79, abs=0.01)


def test_dependency(worked):
    v = worked("dependency")
    row = pick(
        v, "transitions", "loaded", "probability", "age == 80 and from_state == 'autonomous'"
    )
    assert row == pytest.approx(
        [0.890815, 0.00867835, 0.01243483, 0.01824261, 0.06982921], abs=1e-7
    )
    benefits = pick(v, "valuations", "care", "value", "item == 'benefits'")
    assert benefits == pytest.approx([6282.3904], abs=1e-4)


def test_disability(worked):
    v = worked("disability")
    occupancy = pick(v, "occupancy", "g82_annuity", "value", "t == 35")
    assert occupancy == pytest.approx([0.623026795, 0.146952553, 0.230020652], abs=1e-9)
    premium = pick(v, "valuations", "g82_annuity", "value", "item == 'premium'")
    assert premium == pytest.approx([0.030354], abs=1e-6)
    instalments = pick(v, "valuations", "workers_cover", "value", "item == 'instalment'")
    assert instalments == pytest.approx([13.8209, 41.0858], abs=1e-4)


def test_life(worked):
    v = worked("life")
    for name, item, expected, tolerance in [
        ("endowment", "benefits", 37496.9952, 1e-4),
        ("endowment", "premium", 11107.5507, 1e-4),
        ("endowment", "variance", 71471316.09, 0.01),
        ("first_death", "benefits", 10396.0650, 1e-4),
        ("health_plan", "benefits", 1122051.66, 0.01),
    ]:
        value = pick(v, "valuations", name, "value", f"item == '{item}'")
        assert value == pytest.approx([expected], abs=tolerance)
    cost = v.rows("reinsurance", "fund").query("item == 'cost' and members == 5").iloc[0]
    assert abs(cost["value"] - 477.369427) < 4 * cost["se"]


def test_sickness(worked):
    v = worked("sickness")
    estimates = pick(v, "parameters", "recovery_fitted", "estimate")
    assert estimates == pytest.approx([51.0718, -2.70992, 1.31494, 4.88637], rel=1e-3)
    row = pick(v, "transitions", "constant", "probability", "age == 40 and from_state == 'active'")
    assert row == pytest.approx([0.8724441, 0.1144919, 0.0130640], abs=1e-6)


@pytest.mark.parametrize("name", WORKED)
def test_every_study_passes_its_gates_and_verifies(built, name):
    build = built(shared(f"studies/{name}.toml"))
    audit = Audit.of(Warehouse(build.warehouse), build.study, None, files=True)

    findings = [*audit.check_storage(), *audit.check_rebuild(Executor()), *audit.check_files()]

    assert [finding for finding in findings if not finding.passed] == []
