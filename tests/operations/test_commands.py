import csv
import io
import json
import subprocess
import sys

import pytest

from gradua.errors import GraduaError
from gradua.steps.build_order import build_in_order
from support import DATA


def test_check_prints_the_tests_and_stores_nothing(project):
    result = project.run("check", "small.toml")
    assert result.status == 0
    assert all(word in result.out for word in ("gompertz", "chi_square", "42 rows read"))
    assert not list(project.folder.glob("gradua.*"))


def test_check_exits_3_where_a_build_would_be_held(project):
    project.write_data(extra_deaths=300)
    project.add('require = ["chi_square"]')
    result = project.run("check", "small.toml")
    assert (result.status, "mortality sex=female chi_square" in result.out) == (3, True)


def test_bad_input_exits_2_with_every_fault_and_no_warehouse(project, prefect_api):
    lines = project.data.read_text().splitlines()
    lines[3], lines[5] = '"female",62,-1,3', '"female",64,2000,many'
    project.data.write_text("\n".join(lines))

    result = project.run("build", "small.toml")

    assert (result.status, result.out) == (2, "")
    assert all(text in result.err for text in ("deaths.csv", "row 4", "row 6", "many"))
    assert "Traceback" not in result.err
    assert not list(project.folder.glob("gradua.*"))


def test_two_files_that_name_one_study_build_neither_and_one_file_twice_builds_once(project):
    built = []
    build_in_order([project.study, project.folder], project.path, built.append)
    assert len(built) == 1

    (project.folder / "copy.toml").write_text('name = "small"' + project.study.read_text())
    with pytest.raises(GraduaError, match="neither is built"):
        build_in_order([project.folder], project.path, built.append)
    assert len(built) == 1


def test_the_three_formats_show_the_same_numbers(project):
    project.build(note="First")
    arguments = ["show", "small.mortality", "--segment", "sex=male"]
    as_json = json.loads(project.run(*arguments, "--format", "json").out)
    as_csv = list(csv.DictReader(io.StringIO(project.run(*arguments, "--format", "csv").out)))

    stored = project.sql("select q from small.mortality where sex = 'male' order by age")
    assert [(row["q"],) for row in as_json] == [(float(row["q"]),) for row in as_csv] == stored
    assert f"{stored[0][0]:.6g}" in project.run(*arguments).out
    assert (
        json.loads(project.run("versions", "small", "--format", "json").out)[0]["note"] == "First"
    )
    odd = (
        "select [1, 2] as a, {'b': 1.5} as b, null as c, 'inf'::double as d, date '2020-01-02' as e"
    )
    [row] = json.loads(project.run("sql", odd, "--format", "json").out)
    assert (row["a"], row["b"], row["c"], row["d"]) == ([1, 2], {"b": 1.5}, None, "Infinity")
    assert "2020-01-02" in project.run("sql", odd).out

    for arguments, message in [
        (["sql", "delete from history.rates"], "changed only by build and promote"),
        (["sql", "selec 1"], "the query failed"),
        (["show", "smal.mortality"], "Did you mean 'small'"),
        (["show", "small.mortality", "--version", 4], "Its latest is 1"),
        (["show", "small.mortality", "--table", "parameter"], "Did you mean 'parameters'"),
        (["promote", "small", 1, "--reason", " "], "reason"),
        (["--warehouse", "elsewhere.duckdb", "versions"], "no warehouse at elsewhere.duckdb"),
    ]:
        result = project.run(*arguments)
        assert (result.status, message in result.err) == (2, True), result.err


@pytest.mark.parametrize(
    "arguments", [["check", "small.toml"], ["build", "small.toml"], ["sql", "select 1"]]
)
def test_quick_commands_never_load_prefect(project, arguments):
    project.build()
    command = [sys.executable, "-X", "importtime", "-m", "gradua.cli", *arguments]
    result = subprocess.run(command, cwd=project.folder, capture_output=True, text=True, check=True)
    loaded = {line.split("|")[-1].strip() for line in result.stderr.splitlines()}
    assert "duckdb" in loaded
    assert not loaded & (
        {"prefect"} if arguments[0] == "check" else {"prefect", "scipy", "gradua.study.study"}
    )


def test_init_copies_an_example_and_never_overwrites(project):
    assert project.run("init", "--example", "cmi_deaths").status == 0
    assert (project.folder / "cmi_deaths.toml").read_text() == (
        DATA / "cmi_deaths.toml"
    ).read_text()
    assert project.run("check", "cmi_deaths.toml").status == 0

    (project.folder / "cmi_deaths.toml").write_text("mine")
    assert project.run("init", "--example", "cmi_deaths").status == 2
    assert (project.folder / "cmi_deaths.toml").read_text() == "mine"


def test_init_drafts_a_study_under_a_valid_name(project):
    project.data.rename(project.folder / "2024 Décès.csv")
    assert project.run("init", "2024 Décès.csv").status == 0
    assert project.run("check", "study_2024_deces.toml").status == 0
