"""A rebuild cannot quietly undo or lose something."""

import shutil

import pytest

from gradua.steps.build_status import Request
from gradua.steps.plan import Plan
from gradua.steps.publish import publish
from gradua.steps.release.approvals import promote
from gradua.steps.runner import Executor, run_entries, tabulate


def list_failed_gates(built):
    return built.tables["gates"].query("not passed")[["gate", "segment"]].to_numpy().tolist()


def list_topics(built):
    return set(built.tables["notes"].query("kind == 'caution'")["topic"])


@pytest.mark.parametrize("groups", [("female",), ("female", "men")])
def test_a_segment_that_has_gone_is_a_change(project, groups):
    project.add("max_change = 0.5")
    project.build()
    project.write_data(groups=groups)
    assert list_failed_gates(project.build()) == [["max_change", "sex=male"]]


def test_without_a_limit_lost_cells_draw_a_caution(project):
    project.build()
    project.add('ages = "60-75"')

    built = project.build()

    assert built.current
    assert list_topics(built) == {"lost_figures"}
    assert "lacks 5, the first at age 76" in built.tables["notes"]["text"].str.cat()


def test_an_entry_cannot_escape_its_limit_by_a_new_name(project):
    project.add("max_change = 0.5")
    project.build()
    project.study.write_text(project.study.read_text().replace("rates.mortality", "rates.other"))
    assert list_failed_gates(project.build()) == [["max_change", ""]]


def test_a_mistyped_interest_rate_is_held(project):
    contract = """[contracts.cover]\nkind = "term"\nrate = "mortality"\nterm = 15
        ages = 60\nmax_change = 0.05\ninterest = 0.03"""
    project.add(contract)
    project.build()
    project.study.write_text(project.study.read_text().replace("0.03", "0.30"))

    built = project.build()

    assert built.held
    assert set(built.tables["gates"].query("not passed")["name"]) == {"cover"}


@pytest.mark.parametrize("rejection", ["rolled back", "awaits sign-off"])
def test_rejected_data_are_held_when_they_return(project, rejection):
    project.build()
    project.write_data(extra_deaths=500)
    project.build(hold=rejection == "awaits sign-off")
    promote(project.warehouse, "small", 1, "Bad data")
    project.add("life_table = true")

    again = project.build()
    project.write_data(extra_deaths=1)
    mended = project.build()
    project.write_data(extra_deaths=500)
    returned = project.build()

    assert list_failed_gates(again) == list_failed_gates(returned) == [["inputs", ""]]
    assert rejection in again.tables["gates"]["detail"].iloc[0]
    assert mended.current


def test_data_that_were_released_by_hand_are_not_held_again(project):
    project.build()
    project.write_data(extra_deaths=5)
    project.build(hold=True)
    promote(project.warehouse, "small", 2, "Checked")
    project.add("life_table = true")
    assert project.build().current


def test_a_slow_build_of_older_bytes_never_replaces_a_newer(project):
    project.write_data(extra_deaths=500)
    slow = Plan.of(project.study, project.path)
    frames = tabulate(slow.study, run_entries(slow.study, slow.read, Executor()))
    project.write_data()
    project.build()

    late = publish(slow, frames, Request())

    assert ["overtaken", ""] in list_failed_gates(late)
    assert project.sql("select version from versions") == [(1,)]


def test_a_namesake_draws_a_caution_and_a_moved_file_does_not(project, tmp_path):
    project.build()
    for folder in ("other", "moved"):
        (tmp_path / folder).mkdir()
        shutil.copy(project.data, tmp_path / folder)

    other = shutil.copy(project.study, tmp_path / "other")
    namesake = project.build(tmp_path / "other" / "small.toml", force=True)
    shutil.move(other, tmp_path / "moved")
    moved = project.build(tmp_path / "moved" / "small.toml", force=True)

    assert list_topics(namesake) == {"another_study_file"}
    assert list_topics(moved) == set()


def test_only_a_new_caution_holds_a_version(project):
    project.add("fit_ages = [60, 80]\n[release]\nhold_new_cautions = true")
    first = project.build()
    project.write_data(extra_deaths=1)
    same_cautions = project.build()
    shutil.copy(project.data, project.folder / "copy.csv")
    project.add('[sources.copy]\npath = "copy.csv"\nby = ["sex"]')

    assert list_topics(first) and first.current and same_cautions.current
    assert list_failed_gates(project.build()) == [["new_cautions", ""]]
