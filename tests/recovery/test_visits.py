"""Models fitted to visits: against R's msm, a simulated truth, and a second solver."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp
from simulated_visits import STATES, TRUTH, compute_intensity, simulate_visits

from gradua.errors import GraduaError
from gradua.steps import corrections
from gradua.steps.block import BLOCKS
from gradua.steps.commands.small_cells import withhold_small_cells
from gradua.steps.commands.verify import Audit
from gradua.steps.replay import restore
from gradua.steps.runner import Executor
from gradua.transforms.multistate.lives import Lives
from gradua.warehouse.reading import Warehouse
from support import build_here, command, shared

STUDY = """
[sources.visits]
path = "visits.csv"
kind = "records"
{source}
[models.lives]
source = "visits"
{model}
"""
CONSTANT = 'method = "gm"\nfit = { s = 1 }\ndraws = 0\n'
LEVEL = {move: (level, 0.0) for move, (level, _) in TRUTH.items()}


@pytest.fixture
def fit(run_study):
    def run(visits, model="draws = 0", source=""):
        study = STUDY.format(source=source, model=model)
        return run_study(study, {"visits.csv": visits.to_csv(index=False)})

    return run


def label(move):
    return "from_state={},to_state={}".format(*STATES[list(move)])


def cautions(tables):
    return tables["notes"].query("kind == 'caution'").set_index("topic")["text"]


def measure_errors(tables, truth, ages=(65, 75, 85)):
    """Each published log mu less the true one, in standard errors."""
    errors = []
    for move in truth:
        rows = tables["rates"].query(f"segment == '{label(move)}' and age in {ages}")
        true = compute_intensity(move, rows["age"].to_numpy(), truth)
        errors += (np.log(rows["mu"] / true) * rows["mu"] / rows["se"]).tolist()
    assert len(errors) == len(truth) * len(ages)
    return np.abs(errors)


@pytest.mark.parametrize(
    ("case", "keys"), [("cav_plain", ""), ("cav_death_at_visit", "exact = []")]
)
def test_heart_transplants_agree_with_msm(fit, case, keys):
    known = json.loads(shared("peers/panel/known.json").read_text())["cases"][case]
    visits = pd.read_csv(shared("peers/panel/cav.csv"))[["id", "age", "state"]]
    tables = fit(visits, CONSTANT + "moves = { 1 = [2, 4], 2 = [1, 3, 4], 3 = [2, 4] }\n" + keys)
    assert tables["fits"]["deviance"].tolist() == pytest.approx(
        [known["minus2loglik"]] * 7, abs=1e-3
    )
    ours = tables["parameters"].set_index("segment")
    for theirs in known["estimates"]:
        row = ours.loc["from_state={},to_state={}".format(*theirs["move"].split("-"))]
        assert row["estimate"] == pytest.approx(theirs["estimate"], abs=theirs["se"] / 100)
        assert row["se"] == pytest.approx(theirs["se"], rel=0.01)
    year = tables["transitions"].query("age == 40")["probability"].to_numpy().reshape(4, 4)
    assert year == pytest.approx(np.array(known["at"][0]["P1"]), abs=1e-5)


def test_intensities_that_change_with_age_are_recovered_by_default(fit):
    tables = fit(simulate_visits(4000, seed=3))
    assert set(tables["fits"].query("chosen")["method"]) == {"gompertz"}
    assert measure_errors(tables, TRUTH).max() < 3
    assert cautions(tables).empty
    for table in ("visit_moves", "visit_prevalence"):
        assert tables[table]["expected"].sum() == pytest.approx(
            tables[table]["observed"].sum(), 0.01
        )


def test_constant_intensities_are_chosen_where_they_are_true_and_fail_where_not(fit):
    assert set(fit(simulate_visits(800, 4, truth=LEVEL))["fits"].query("chosen")["method"]) == {
        "gm"
    }
    tables = fit(simulate_visits(2000, seed=4), CONSTANT)
    assert not tables["fit_tests"].query("test in ('chi_square', 'prevalence')")["passed"].any()
    assert "panel_misfit" in cautions(tables)


def test_the_likelihood_is_that_of_an_ordinary_solver(fit):
    tables = fit(simulate_visits(150, seed=5, visits=3), 'method = "gompertz"\ndraws = 0')
    laws = {
        m: tables["parameters"].query(f"segment == '{label(m)}'")["estimate"].to_numpy()
        for m in TRUTH
    }

    def generator(age):
        matrix = np.zeros((3, 3))
        for move, (level, slope) in laws.items():
            matrix[move] = np.exp(level + slope * age)
        return matrix - np.diag(matrix.sum(axis=1))

    total, position = 0, STATES.tolist().index
    for row in tables["visit_intervals"].itertuples():
        ages = row.age + row.age_fraction + np.array([0, row.years])
        start = np.eye(3)[position(row.from_state)]
        end = solve_ivp(
            lambda age, p: p @ generator(age), ages, start, "DOP853", rtol=1e-10, atol=1e-12
        )
        chances = end.y[:, -1] @ generator(ages[1]) if row.to_state == "dead" else end.y[:, -1]
        total += row.count * np.log(chances[position(row.to_state)])
    assert tables["fits"]["objective"].iloc[0] == pytest.approx(total, abs=1e-6)


def test_a_by_column_is_a_covariate(fit):
    doubled = LEVEL | {(0, 1): (2 * LEVEL[0, 1][0], 0.0)}
    men = simulate_visits(1500, 7, truth=doubled).assign(sex="m", id=lambda rows: rows["id"] + 9000)
    visits = pd.concat([simulate_visits(1500, 6, truth=LEVEL).assign(sex="f"), men])
    keys = (
        CONSTANT
        + 'states = ["well", "ill", "dead"]\nfits.well.ill = { method = "glm", formula = "sex" }'
    )
    parameters = fit(visits, keys, 'by = ["sex"]')["parameters"]
    effect = parameters.query("parameter == 'sex[m]'").iloc[0]
    assert abs(effect["estimate"] - np.log(2)) < 2.5 * effect["se"] < 0.2
    assert (
        parameters.loc[parameters["segment"].str.startswith("from_state=ill"), "estimate"].nunique()
        == 2
    )


def test_the_band_of_a_probability_allows_for_the_moves_covariance(fit):
    """Onset and recovery err together, so the share that is ill is known better than either."""
    fast = LEVEL | {(0, 1): (0.4, 0.0), (1, 0): (0.6, 0.0)}
    tables = fit(
        simulate_visits(1000, 8, truth=fast),
        CONSTANT.replace("draws = 0", 'draws = 400\nages = "70-79"'),
    )
    pairs = (
        tables["covariances"]
        .query(f"segment == '{label((0, 1))}'")
        .set_index("parameter_b")["value"]
    )
    errors = tables["parameters"].set_index("segment")["se"][[label((0, 1)), label((1, 0))]]
    assert pairs["ill.well:b0"] / errors.prod() > 0.6
    ill = (
        tables["expectancies"]
        .query("age == 70 and start_state == 'well' and state == 'ill'")
        .iloc[0]
    )
    apart = (
        np.hypot(*errors) * 0.55
    )  # What independent draws would give, from the slopes in log mu.
    assert np.log(ill["upper"] / ill["lower"]) / 3.92 < 0.85 * apart


def test_a_window_keeps_the_survivors_of_the_intervals_that_it_cuts(fit):
    visits = simulate_visits(4000, 9, truth=LEVEL)
    first = visits.groupby("id")["age"].transform("min")
    visits = visits.assign(birth=2000 - first, start=2000 + visits["age"] - first).drop(
        columns="age"
    )
    tables = fit(visits, CONSTANT, "window_end = 2002")
    assert (tables["visit_intervals"]["to_state"] == "").any()
    assert measure_errors(tables, LEVEL, (75,)).max() < 3


def test_a_move_that_other_routes_explain_is_named_and_left_at_zero(fit):
    tables = fit(pd.read_csv(shared("peers/panel/cav.csv"))[["id", "age", "state"]], CONSTANT)
    assert (
        "cannot determine the move from '1' to '3'" in cautions(tables)["undetermined_move"].iloc[0]
    )
    assert tables["rates"].query("segment == 'from_state=1,to_state=3'")["mu"].max() == 0


def test_moves_too_fast_for_the_visits_are_named(fit):
    visits = simulate_visits(1500, 2, 8, {(0, 1): (1.6, 0), (1, 0): (6, 0), (0, 2): (0.02, 0)})
    with pytest.raises(GraduaError, match=r"cannot determine.*'well' to 'ill'"):
        fit(visits, CONSTANT)


def test_a_given_move_that_is_not_listed_is_held_in_the_fit(fit):
    visits = simulate_visits(1500, 13, truth=LEVEL)
    keys = 'moves = { well = ["ill", "dead"], ill = ["dead"] }\ntransitions.ill.well = 0.3'
    held = {move: truth for move, truth in LEVEL.items() if move != (1, 0)}
    assert measure_errors(fit(visits, CONSTANT + keys), held, (75,)).max() < 3


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ('moves = { well = ["ill", "dead"], ill = ["dead"] }', "start in 'ill' and end in 'well'"),
        ('moves = { well = ["il", "dead"] }', "Did you mean 'ill'"),
        ('moves = { well = ["well"] }', "is no move"),
        ('exact = ["death"]', "Did you mean 'dead'"),
        ('method = "glm"\nfit = { formula = "sex" }', "nor one of the source's"),
    ],
)
def test_keys_that_the_visits_contradict_are_refused(fit, keys, words):
    with pytest.raises(GraduaError, match=words):
        fit(simulate_visits(100, seed=1), keys)


def test_deaths_dated_at_the_next_visit_draw_a_caution(fit):
    visits = simulate_visits(600, 14, truth=LEVEL)
    visits["age"] = 70 + 2 * visits.groupby("id").cumcount()
    assert "exact = []" in cautions(fit(visits, CONSTANT))["entries_at_visits"]
    assert cautions(fit(visits, CONSTANT + "exact = []")).empty


def test_a_death_on_the_day_of_a_visit_comes_after_it(fit):
    last_day = pd.DataFrame({"id": -1, "age": [70, 72, 72], "state": ["well", "dead", "ill"]})
    tables = fit(pd.concat([simulate_visits(100, seed=1), last_day]), CONSTANT)
    assert "dead" not in {*tables["visit_intervals"]["from_state"]}
    assert tables["visit_intervals"].query("years == 0")["from_state"].tolist() == ["ill"]


def test_rows_that_are_all_changes_draw_a_caution(fit):
    visits = simulate_visits(600, 15, truth=LEVEL)
    changes = visits[visits["state"] != visits.groupby("id")["state"].shift()]
    assert "visits_are_moves" in cautions(fit(changes, CONSTANT + 'observed = "exact"'))


def test_other_fits_take_visits_as_moves_and_say_how_wrong_that_is(fit):
    visits = simulate_visits(500, 16, truth=LEVEL)
    onset = f"segment == '{label((0, 1))}' and age == 70"
    panel, exact = (fit(visits, CONSTANT + keys) for keys in ("", 'observed = "exact"'))
    ratio = panel["rates"].query(onset)["mu"].item() / exact["rates"].query(onset)["mu"].item()
    assert ratio > 1.3
    assert "visits_as_moves" not in cautions(exact)
    rates = '[rates.onset]\nsource = "visits"\nstate = "well"\nevent = "ill"\nmethod = "gm"\n'
    rates += (
        '[rates.deaths]\nsource = "visits"\nstate = ["well", "ill"]\nevent = "dead"\nmethod = "gm"'
    )
    notes = fit(visits, 'method = "kernel"\ndraws = 0\n' + rates)["notes"].query(
        "topic == 'visits_as_moves'"
    )
    assert set(notes["name"]) == {"lives", "onset"}
    assert notes["text"].str.contains("the smoother 'kernel'").any()
    assert f"well to ill at {ratio:.2f} times" in notes.query("name == 'onset'")["text"].item()


def test_a_version_verifies_values_and_reports_without_the_file(tmp_path):
    simulate_visits(300, seed=17).to_csv(tmp_path / "visits.csv", index=False)
    (tmp_path / "care.toml").write_text(STUDY.format(source="", model=CONSTANT))
    build_here(tmp_path / "care.toml", tmp_path / "gradua.duckdb")
    (tmp_path / "visits.csv").unlink()

    audit = Audit.of(Warehouse(tmp_path / "gradua.duckdb"), "care", None, files=False)
    assert [finding.passed for finding in audit.check_rebuild(Executor())] == [True]
    assert (audit.version["visit_intervals"]["age"] % 1 == 0).all()
    [model] = restore(audit.version, "lives")[1].items.values()
    stored = audit.version["transitions"].query("age == 70")["probability"]
    assert model.matrix(Lives.of(70.0)).ravel() == pytest.approx(stored.to_numpy())
    assert command("report", "care", "-o", "care.html", folder=tmp_path).status == 0
    assert "Observed and expected prevalence" in next(tmp_path.glob("*.html")).read_text()


def test_rare_intervals_are_withheld_from_a_shared_export_and_report(tmp_path):
    simulate_visits(1000, seed=19).to_csv(tmp_path / "visits.csv", index=False)
    (tmp_path / "care.toml").write_text(STUDY.format(source="", model=CONSTANT))
    build_here(tmp_path / "care.toml", tmp_path / "gradua.duckdb")
    version = Warehouse(tmp_path / "gradua.duckdb").version("care", None)

    options = ["care", "--min-cell", "5", "-o", "out.csv", "--table"]
    for table in ("visit_moves", "visit_prevalence"):
        assert command("export", *options, table, folder=tmp_path).status == 0
        stored, exported = version[table]["observed"], pd.read_csv(tmp_path / "out.csv")["observed"]
        assert exported.isna().sum() == stored.between(1, 4).sum() > 0
        assert sorted(exported.dropna()) == sorted(stored[~stored.between(1, 4)])
    assert version["visit_intervals"]["count"].max() < 5
    assert "lower --min-cell" in command("export", *options, "visit_intervals", folder=tmp_path).err

    chapter = BLOCKS["models"].chapter(withhold_small_cells(version, 5), "lives", [""])
    shown = next(part.table for part in chapter if part.title == "From one visit to the next")
    whole = version["visit_moves"].groupby(["from_state", "to_state"])["observed"].sum()
    sums = shown.set_index(["from_state", "to_state"])["observed"]
    assert sums.hasnans and (sums.isna() | (sums == whole[sums.index])).all()


def test_a_version_from_before_the_panel_likelihood_verifies_as_corrected(tmp_path, monkeypatch):
    simulate_visits(100, seed=18).to_csv(tmp_path / "visits.csv", index=False)
    (tmp_path / "care.toml").write_text(STUDY.format(source="", model=CONSTANT))
    note = "A life stays in its state until the next visit, so moves between visits are unseen."
    every = list(corrections.CORRECTIONS)
    with monkeypatch.context() as earlier:
        earlier.setattr(
            "gradua.ingest.records.read.count_intervals", lambda *_: (None, [("assumption", note)])
        )
        corrections.CORRECTIONS.clear()
        try:
            build_here(tmp_path / "care.toml", tmp_path / "gradua.duckdb")
        finally:
            corrections.CORRECTIONS.extend(every)
    audit = Audit.of(Warehouse(tmp_path / "gradua.duckdb"), "care", None, files=True)
    findings = [*audit.check_rebuild(Executor()), *audit.check_files()]
    assert all(finding.passed for finding in findings)
    assert [f.correction for f in findings if f.correction] == ["visits_as_moves"]
