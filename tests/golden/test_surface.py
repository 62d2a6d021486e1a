"""A program written against a release keeps working: its surface may grow, and nothing may go."""

import lzma

import duckdb
from golden.surface import PINNED, list_surface

from support import DATA, ROOT, build_here


def test_every_key_default_command_name_and_column_of_the_release_remains():
    lost = set(PINNED.read_text("utf-8").splitlines()) - list_surface()
    assert not lost, "\n".join(sorted(lost))


def test_exit_statuses(project):
    assert project.run("check", project.study).status == 0
    assert project.run("check", "absent.toml").status == 2
    assert project.run("check", "--absent").status == 2
    project.build()
    project.add("max_change = 0.0")
    project.write_data(extra_deaths=50)
    assert project.run("check", project.study).status == 3


def test_the_views_of_a_study_keep_their_columns(tmp_path):
    released, today = tmp_path / "released.duckdb", tmp_path / "today.duckdb"
    packed = ROOT / "tests/warehouse/formats/1.duckdb.xz"
    released.write_bytes(lzma.decompress(packed.read_bytes()))
    build_here(DATA / "long_term_care.toml", today)

    def list_columns(path):
        with duckdb.connect(path, read_only=True) as connection:
            query = """select table_name, column_name, data_type from duckdb_columns()
                where schema_name = 'long_term_care'"""
            return set(connection.execute(query).fetchall())

    assert set() < list_columns(released) <= list_columns(today)
