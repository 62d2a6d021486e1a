from dataclasses import replace

import duckdb
import pandas as pd
import pytest

import gradua
from gradua import InputError
from gradua.steps import plan as plan_module
from gradua.steps.build_status import find_unchanged_build
from gradua.steps.plan import Plan
from gradua.steps.release.approvals import promote
from gradua.warehouse.rows import Rows
from gradua.warehouse.tables import RESULTS, TABLES
from gradua.warehouse.tables.declaration import number
from gradua.warehouse.validation import validate_tables
from support import Project

Q_AT_70 = "select version, q from small.mortality where sex = 'female' and age = 70"


def fingerprint(project):
    return Plan.of(project.study, project.path).fingerprint()


def test_one_changed_death_gives_version_2_and_leaves_version_1(project):
    project.build()
    first = {t: project.sql(f"from history.{t} order by all") for t in TABLES}
    assert not project.build().new

    project.write_data(extra_deaths=1)
    assert project.build().version == 2

    assert {
        t: project.sql(f"from history.{t} where version = 1 order by all") for t in TABLES
    } == first
    assert project.sql("select distinct version from main.rates") == [(2,)]
    reader = gradua.open(project.path)
    assert reader.sql(Q_AT_70)["q"].item() > reader.sql(Q_AT_70, version=1)["q"].item()


def test_the_fingerprint_ignores_words_and_nothing_else(project, monkeypatch):
    seen = [fingerprint(project)]
    project.add('description = "Reworded"  # and a comment')
    assert fingerprint(project) == seen[0]

    project.add("max_change = 0.5")
    seen.append(fingerprint(project))
    project.write_data(extra_deaths=1)
    seen.append(fingerprint(project))
    project.add("[ratez]")
    seen.append(fingerprint(project))
    monkeypatch.setattr(plan_module, "list_libraries", lambda: {"numpy": "0"})
    assert len({*seen, fingerprint(project)}) == 5


def test_a_large_move_is_held_until_promoted_and_a_rollback_stays(project):
    project.add("max_change = 0.1")
    project.build()
    project.write_data(extra_deaths=400)

    held = project.build()
    assert (held.status, held.held, held.current) == ("held", True, False)
    assert project.sql("select segment from history.gates where not passed") == [("sex=female",)]
    assert project.sql(Q_AT_70)[0][0] == 1
    assert find_unchanged_build(Plan.of(project.study, project.path)).held

    promote(project.warehouse, "small", 2, "Checked")
    assert project.sql(Q_AT_70)[0][0] == 2
    promote(project.warehouse, "small", 1, "Roll back")
    again = find_unchanged_build(Plan.of(project.study, project.path))
    assert not again.held
    assert "rolled back" in str(again)
    assert project.sql("select sequence, version from history.promotions") == [
        (1, 1),
        (2, 2),
        (3, 1),
    ]
    assert project.sql("select status from history.versions") == [("passed",), ("held",)]


def test_a_study_whose_only_version_is_held_has_no_current_one(project):
    assert project.build(hold=True, note="For sign-off").held
    assert project.sql("select count(*) from main.rates") == [(0,)]
    with pytest.raises(InputError, match="no current version"):
        project.warehouse.version("small")


def test_views_follow_the_current_version_and_spare_an_analysts_table(project):
    project.add('[rates.loaded]\nmu = "1.1 * mortality"')
    project.build()
    project.tamper("create table small.mine as select 1 as x")
    Project(project.folder).build()

    names = (
        "select table_name from information_schema.tables where table_schema = 'small' order by 1"
    )
    assert project.sql(names) == [("deaths",), ("mine",), ("mortality",)]
    promote(project.warehouse, "small", 1, "Back")
    assert project.sql("select count(*) from small.loaded") == [(42,)]


def test_users_text_stays_text_in_views(project):
    groups = ["a\"; drop table x; --'", "x,y=z%2C"]
    project.write_data(groups=groups)
    project.data.write_text(project.data.read_text().replace("sex", '"it\'s a ""key"""', 1))
    project.study.write_text(
        project.study.read_text().replace('"sex"', "'''it's a \"key\" '''".replace(" '''", "'''"))
    )
    project.build()

    assert project.sql("""select distinct "it's a ""key""\" from small.mortality order by 1""") == [
        (group,) for group in groups
    ]


def test_every_table_view_and_column_has_a_comment(project):
    project.build()
    for catalogue in ("duckdb_tables()", "duckdb_views()", "duckdb_columns()"):
        [(total, commented)] = project.sql(
            f"select count(*), count(nullif(comment, '')) from {catalogue} where not internal"
        )
        assert total == commented > 0


def test_the_file_has_the_oldest_storage_version(project):
    project.build()
    project.build(force=True)
    with duckdb.connect(project.path, read_only=True) as plain:
        [(tags,)] = plain.sql("select tags from duckdb_databases() where not internal").fetchall()
    assert tags["storage_version"].startswith("v1.0.0")


def test_a_study_follows_or_pins_another_studys_table(project):
    project.build()
    follower = project.folder / "follower.toml"
    follower.write_text(
        '[sources.latest]\npublished = "small.mortality"\n'
        '[sources.first]\npublished = "small.mortality"\nversion = 1\n'
        '[rates.following]\nsource = "latest"\nq = "q"\n[rates.pinned]\nsource = "first"\nq = "q"'
    )
    project.build(follower)
    project.write_data(extra_deaths=9)
    project.build()

    assert project.build(follower).version == 2
    assert project.sql("select name, parent_version from lineage order by 1") == [
        ("first", 1),
        ("latest", 2),
    ]
    reader = gradua.open(project.path)
    for name, version in {"following": 2, "pinned": 1}.items():
        own, parent = reader.show(f"follower.{name}"), reader.show("small.mortality", version)
        pd.testing.assert_frame_equal(own[["sex", "age", "q"]], parent[["sex", "age", "q"]])


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"age": 1, "q": 1.5, "origin": "given"}, r"rates \(name r, age 1.0\): q = 1.5"),
        ({"age": 1, "mu": float("inf"), "origin": "given"}, "mu = inf"),
        ({"age": 1, "origin": "guessed"}, "origin = guessed"),
        ({"age": 1}, "origin"),
        ({"age": [1, 1], "origin": "given"}, "uniqueness"),
    ],
)
def test_an_invalid_row_is_never_published(columns, message):
    rows = Rows("r")
    rows.add("rates", **columns)
    with pytest.raises(InputError, match=message):
        validate_tables(rows.frames())


def test_a_new_result_column_gives_way_to_a_by_column_of_its_name(project, monkeypatch):
    rates = TABLES["rates"]
    grown = replace(rates, own_columns=(*rates.own_columns, number("sex", "A later column.")))
    for declared in (TABLES, RESULTS):
        monkeypatch.setitem(declared, "rates", grown)

    built = project.build()

    view = gradua.open(project.path).sql("from small.mortality")
    for frame in (view, built.tables.entry("mortality")):
        assert set(frame["sex"]) == {"female", "male"}
        assert frame["result_sex"].isna().all()
