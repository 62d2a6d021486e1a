import shutil

import pytest

from gradua.steps.commands.verify import Audit
from gradua.steps.runner import Executor
from gradua.warehouse.connection import attach_warehouse
from gradua.warehouse.output_hash import hash_output
from support import Project


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    return Project(tmp_path_factory.mktemp("stored")).build().warehouse


@pytest.fixture
def built(project, stored):
    shutil.copy(stored, project.path)
    return project


def failures(project, number=None):
    audit = Audit.of(project.warehouse, str(project.study), number, files=True)
    findings = [*audit.check_storage(), *audit.check_rebuild(Executor()), *audit.check_files()]
    return {finding.check: finding.detail for finding in findings if finding.passed is False}


def test_a_version_verifies_with_its_files_and_without(built):
    assert failures(built) == {}
    built.data.unlink()
    built.study.unlink()
    assert failures(built) == {}


@pytest.mark.parametrize(
    "statement",
    [
        "update history.rates set q = nextafter(q, 1) where age = 70",
        "update history.rates set se = null where age = 70",
        "delete from history.rates where age = 70 and segment = 'sex=male'",
        "insert into history.rates from history.rates limit 1",
        "update history.parameters set estimate = estimate * 1.01",
        "update history.source_cells set value = value + 1 where cell = 3",
        "update history.fit_tests set passed = not passed",
        "update history.inputs set credit = 'Another'",
        "update history.versions set created_by = 'another'",
    ],
)
def test_any_changed_or_removed_row_breaks_the_hash(built, statement):
    built.tamper(statement)
    hashed, *_ = Audit.of(built.warehouse, "small", 1, files=False).check_storage()
    assert (hashed.check, hashed.passed) == ("output hash", False)


@pytest.mark.parametrize(
    "statement",
    [
        "delete from history.source_cells",
        "delete from history.fits",
        "update history.versions set study_text = 'x = ['",
    ],
)
def test_a_version_that_cannot_be_rebuilt_fails_without_a_crash(built, statement):
    built.tamper(statement)
    assert {"output hash", "rebuild"} <= failures(built).keys()


def test_rows_that_are_only_reordered_still_verify(built):
    built.tamper(
        "create temp table r as from history.rates order by q desc;"
        "delete from history.rates; insert into history.rates from r"
    )
    assert failures(built) == {}


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        (
            "update history.rates set q = q * (1 + 1e-7) where age = 70",
            "rates.q: 2 differing values",
        ),
        ("delete from history.rates where age = 70", "rates: 2 rows missing"),
    ],
)
def test_the_rebuild_finds_a_change_even_under_a_forged_hash(built, statement, message):
    built.tamper(statement)
    with attach_warehouse(built.path, write=True) as connection:
        forged = hash_output(connection, "small", 1)
        connection.execute("update history.versions set output_hash = ?", [forged])

    found = failures(built)
    assert "output hash" not in found
    assert message in found["rebuild"]


def test_a_changed_file_fails_until_a_version_accounts_for_it(built):
    built.write_data(extra_deaths=1)
    assert list(failures(built)) == ["file deaths.csv"]
    built.build()
    assert failures(built, 1) == failures(built, 2) == {}


@pytest.mark.parametrize(
    ("statement", "check"),
    [
        ("delete from history.versions where version = 1", "history"),
        ("delete from history.promotions where version = 1", "history"),
        ("update history.promotions set promoted_by = 'another' where version = 1", "history"),
        (
            "insert into history.promotions select * replace (3 as sequence) from promotions",
            "history",
        ),
        (
            "alter view small.mortality rename to old; create view small.mortality as select * "
            "replace (q * 2 as q) from small.old",
            "views",
        ),
        ("create or replace view main.rates as from history.rates", "views"),
    ],
)
def test_a_changed_history_or_view_fails(built, statement, check):
    built.build(force=True)
    built.tamper(statement)
    findings = Audit.of(built.warehouse, "small", 2, files=False).check_storage()
    assert {finding.check for finding in findings if not finding.passed} == {check}


def test_the_number_of_a_version_whose_row_was_removed_is_not_used_again(built):
    built.build(force=True)
    built.tamper("delete from history.versions where version = 2")
    assert "history" in failures(built, 1)
    assert built.build(force=True).version == 3


def test_a_table_from_another_study_must_still_be_that_studys(built):
    follower = built.folder / "follower.toml"
    follower.write_text('[sources.s]\npublished = "small.mortality"\n[rates.r]\nsource="s"\nq="q"')
    built.build(follower)

    def finding():
        [only] = Audit.of(built.warehouse, "follower", 1, files=False).check_parents()
        return only

    assert finding().passed
    built.tamper("update history.rates set q = q / 2 where study = 'small' and age = 70")
    assert (finding().passed, "small.mortality, version 1" in finding().detail) == (False, True)


def test_an_altered_version_is_not_promoted_reported_or_exported(built):
    built.build(force=True)
    built.tamper("update history.rates set q = q / 2 where version = 1 and age = 70")
    for arguments in (
        ["promote", "small", 1, "--reason", "Back"],
        ["report", "small", "--version", 1, "-o", "out.html"],
        ["export", "small", "--version", 1, "-o", "out.csv"],
    ):
        result = built.run(*arguments)
        assert (result.status, "not as they were published" in result.err) == (2, True), result.err
    assert built.sql("select version from versions") == [(2,)]
    assert not list(built.folder.glob("out.*"))
