"""Whatever goes wrong while publishing, the last version stays whole."""

import errno
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import duckdb
import pytest

import gradua
from gradua.errors import TransientError, WarehouseError
from gradua.ingest import read
from gradua.steps import runner
from gradua.warehouse import replacing, schema
from gradua.warehouse.format import FORMAT
from gradua.warehouse.output_hash import hash_output
from support import ROOT, Project

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs signals and rename")
VERSIONS = "select version from history.versions order by 1"


@pytest.fixture(scope="module")
def first_version(tmp_path_factory):
    return Project(tmp_path_factory.mktemp("first")).build().warehouse


@pytest.fixture
def changed(project, first_version, monkeypatch):
    """A project at version 1, whose data has changed since."""
    monkeypatch.setenv("GRADUA_WAIT_SECONDS", "0.3")
    shutil.copy(first_version, project.path)
    project.write_data(extra_deaths=3)
    return project


def python(project, code, **options):
    start = f"import sys; sys.path.insert(0, {str(ROOT / 'tests')!r})\nfrom pathlib import Path\n"
    return subprocess.Popen(
        [sys.executable, "-c", start + code], cwd=project.folder, text=True, **options
    )


@contextmanager
def connected(project, read_only, statement="select 1"):
    code = (
        f"import duckdb; c = duckdb.connect('gradua.duckdb', {read_only}); c.execute({statement!r})"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with python(
        project, f"{code}; print(flush=True); sys.stdin.read(); c.close()", **pipes
    ) as other:
        other.stdout.readline()
        yield other


def assert_whole(project):
    with project.warehouse.connect() as connection:
        for record in project.warehouse.records():
            assert hash_output(connection, "small", record["version"]) == record["output_hash"]
    assert project.warehouse.records()[-1]["current"]


KILLER = """
import os, support
from gradua.steps import publish
from gradua.warehouse import appending, replacing
stages = [(replacing, "_hold"), (replacing, "_copy"), (appending, "_insert"),
          (publish, "append_version"), (publish, "append_promotion"), (replacing, "_edit_copy"),
          (replacing, "_swap")]
for module, name in stages:
    if not (child := os.fork()):
        real = getattr(module, name)
        setattr(module, name, lambda *given: (real(*given), os.kill(os.getpid(), 9)))
        support.build_here(Path("small.toml"), Path("gradua.duckdb"))
        os._exit(0)
    print(os.waitpid(child, 0)[1], flush=True)
    input()
"""


def test_a_kill_after_each_stage_shows_the_old_version_or_the_whole_new_one(changed):
    imports = "import gradua.steps.rates, gradua.warehouse.validation, statsmodels.api\n"
    with python(changed, imports + KILLER, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as killer:
        for expected in [[(1,)]] * 6 + [[(1,), (2,)]]:
            assert killer.stdout.readline() == "9\n"
            assert changed.sql(VERSIONS) == expected
            assert_whole(changed)
            print(file=killer.stdin, flush=True)
    assert changed.build(force=True).version == 3


def test_a_disk_that_fills_during_the_copy_changes_nothing(changed, monkeypatch):
    def fill(source, target, size):
        target.write(source.read(1000))
        raise OSError(errno.ENOSPC, "No space left on device")

    before = changed.path.read_bytes()
    monkeypatch.setattr(replacing.shutil, "copyfileobj", fill)
    with pytest.raises(WarehouseError, match=r"is as it was.*Free enough space"):
        changed.build()
    assert changed.path.read_bytes() == before
    assert not list(changed.folder.glob("*.new*"))


def test_a_copy_that_the_kernel_gives_up_on_is_finished_by_hand(changed, monkeypatch):
    def one_block(source, target, count, start, _):
        if start:
            raise OSError(errno.EXDEV, "Invalid cross-device link")
        return os.pwrite(target, os.pread(source, 4096, 0), 0)

    monkeypatch.setattr(os, "copy_file_range", one_block, raising=False)
    assert changed.build().version == 2
    assert_whole(changed)


@pytest.mark.parametrize("room", [0.5, 1], ids=["in the copy", "inside DuckDB"])
def test_a_write_that_fails_changes_nothing(changed, room):
    before = changed.path.read_bytes()
    limit = int(room * len(before))
    code = f"""
import resource, support, gradua
resource.setrlimit(resource.RLIMIT_FSIZE, ({limit}, {limit}))
try: support.build_here(Path("small.toml"), Path("gradua.duckdb"))
except gradua.GraduaError as error: print(error)"""
    assert "is as it was" in python(changed, code, stdout=subprocess.PIPE).communicate()[0]
    assert changed.path.read_bytes() == before


def test_builds_at_once_queue_and_none_is_lost_or_doubled(changed):
    shutil.copy(changed.study, changed.folder / "other.toml")
    code = "import support; support.build_here(Path('{}.toml'), Path('gradua.duckdb'))"
    builds = [python(changed, code.format(name)) for name in ("small", "small", "other")]

    assert [build.wait() for build in builds] == [0, 0, 0]
    found = changed.sql("select study, version from history.versions order by all")
    assert found == [("other", 1), ("small", 1), ("small", 2)]


def test_a_reader_in_another_process_does_not_block_a_build(changed):
    with connected(changed, read_only=True):
        assert changed.build().version == 2


def test_a_reader_in_this_process_keeps_its_file_and_a_new_one_sees_the_new(changed):
    with duckdb.connect(changed.path, read_only=True) as notebook:
        changed.build()
        assert notebook.sql(VERSIONS).fetchall() == [(1,)]
        assert gradua.open(changed.path).versions()["version"].tolist() == [1, 2]


def test_a_reader_in_a_loop_never_fails(changed):
    query = "select count(*) as n, count(distinct version) as versions from small.mortality"
    with ThreadPoolExecutor(1) as pool:
        builds, seen = pool.submit(lambda: [changed.build(force=True) for _ in range(3)]), set()
        while not builds.done():
            seen.update(changed.sql(query))
    assert len(builds.result()) == 3
    assert seen == {(42, 1)}


def test_a_writer_keeps_its_work_and_the_finished_build_waits(changed, monkeypatch):
    with (
        connected(changed, False, "create table mine as select 7"),
        pytest.raises(WarehouseError, match=r"open for writing.*build is kept"),
    ):
        changed.build()

    monkeypatch.setattr(runner, "run_entries", None)
    assert changed.build().version == 2
    assert changed.sql("from mine") == [(7,)]
    assert not list(changed.folder.glob("*.pending"))
    assert_whole(changed)


def test_a_writer_in_this_process_is_found_too(changed):
    with duckdb.connect(changed.path), pytest.raises(WarehouseError, match="open for writing"):
        changed.build()


def test_a_writer_cannot_slip_in_while_the_copy_is_made(changed):
    def try_to_write(connection):
        code = "import duckdb; duckdb.connect('gradua.duckdb')"
        return python(changed, code, stderr=subprocess.PIPE).communicate()[1]

    assert "lock" in replacing.change(changed.path, try_to_write)


def test_a_crashed_writers_log_is_never_dropped(changed):
    with connected(changed, False, "create table mine as select 7") as writer:
        writer.kill()
    with pytest.raises(WarehouseError, match=r"write-ahead log.*CHECKPOINT"):
        changed.build()

    changed.tamper("checkpoint")
    assert changed.build().version == 2
    assert changed.sql("from mine") == [(7,)]


def test_an_input_that_changes_while_it_is_read_is_not_published(changed, monkeypatch):
    real = read.read_source
    monkeypatch.setattr(
        read, "read_source", lambda *given: (real(*given), changed.write_data(9))[0]
    )
    with pytest.raises(TransientError, match="changed during the build"):
        changed.build()
    assert changed.sql(VERSIONS) == [(1,)]


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda p: p.path.write_text("age,q\n" * 5000), "cannot be opened as a warehouse"),
        (lambda p: p.tamper("drop schema gradua_meta cascade"), "not a Gradua warehouse"),
        (lambda p: p.tamper("insert into gradua_meta.format values (99)"), "Upgrade Gradua"),
    ],
)
def test_a_file_that_is_not_ours_to_change_is_left_alone(changed, spoil, message):
    spoil(changed)
    before = changed.path.read_bytes()
    for arguments in (["build", "small.toml"], ["versions"]):
        result = changed.run(*arguments)
        assert (result.status, message in result.err) == (2, True)
    assert changed.path.read_bytes() == before


def test_an_older_format_is_read_as_it_is_and_migrated_with_a_backup(project):
    before, added = project.restore_format(1), "select count(topic) from history.notes"

    assert project.sql(added) == [(0,)]
    assert project.path.read_bytes() == before

    project.build()
    assert Path(f"{project.path}.format1.backup").read_bytes() == before
    assert project.sql("from gradua_meta.format") == [(1,), (FORMAT,)]


def test_a_failed_migration_changes_nothing(project, monkeypatch):
    before = project.restore_format(1)
    monkeypatch.setattr(schema, "create_views", lambda c: c.execute("select error('x')"))
    with pytest.raises(duckdb.Error):
        project.build()
    assert project.path.read_bytes() == before


@pytest.mark.parametrize(
    "statement",
    ["drop table history.notes", "drop view small.deaths; create table small.deaths (x int)"],
)
def test_a_warehouse_altered_by_hand_gets_a_message_and_is_left_alone(changed, statement):
    changed.tamper(statement)
    before = changed.path.read_bytes()
    with pytest.raises(WarehouseError, match="altered by hand"):
        changed.build()
    assert changed.path.read_bytes() == before


def test_a_link_to_the_warehouse_stays_a_link_and_permissions_stay(changed):
    real = changed.path.rename(changed.folder / "real.duckdb")
    real.chmod(0o640)
    changed.path.symlink_to(real)
    changed.build()
    assert (changed.path.is_symlink(), real.stat().st_mode & 0o777) == (True, 0o640)
