"""Overridden keys, dicts and frames; and the reuse of entries between checks."""

import logging
import tomllib

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gradua
from gradua.errors import GraduaError, InputError
from gradua.steps.commands.check import check
from gradua.steps.commands.verify import Audit
from gradua.steps.commands.watch import watch_study
from gradua.steps.plan import Plan
from gradua.steps.runner import Executor
from gradua.study.document import Document
from gradua.study.overrides import override_keys, parse_assignments
from support import SMALL, build_here

COVER = """
[contracts.cover]
kind = "term"   # A comment
rate = "mortality"
term = 15
ages = 60
interest = 0.03
"""


def assert_same_results(first, second):
    for table in set(first) - {"inputs", "entries", "notes"}:
        pd.testing.assert_frame_equal(first[table], second[table], check_exact=True)


def list_entries_run(caplog):
    headings = [message for message in caplog.messages if message.startswith("[")]
    caplog.clear()
    return headings


def test_an_override_gives_what_an_edited_file_gives(project):
    project.add(COVER)
    overridden = gradua.check(project.study, project.path, set={"contracts.cover.interest": 0.01})
    printed = project.run("check", project.study, "--set", "contracts.cover.interest=0.01").out
    project.study.write_text(SMALL + COVER.replace("0.03", "0.01"))

    assert_same_results(overridden, check(project.study, project.path))
    assert printed == project.run("check", project.study).out
    assert "# A comment" in overridden.record["study_text"]


@pytest.mark.parametrize(
    ("assignment", "words"),
    [
        ("rates.mortalty.method=gm", "Did you mean 'mortality'"),
        ("rates.mortality.methd=gm", "Did you mean 'method'"),
        ("rates.mortality.method.x=1", "not a table"),
        ("interest", "KEY=VALUE"),
        ("a b=1", "write the key"),
    ],
)
def test_a_bad_override_is_named(project, assignment, words):
    result = project.run("check", project.study, "--set", assignment)
    assert result.status == 2 and words in result.err


@given(
    st.recursive(
        st.integers(-9, 9) | st.floats(allow_nan=False) | st.booleans() | st.text(max_size=5),
        lambda inner: st.lists(inner) | st.dictionaries(st.text(max_size=3), inner),
        max_leaves=5,
    )
)
def test_any_value_is_set_and_nothing_else_moves(tmp_path_factory, value):
    document = Document.of(tmp_path_factory.getbasetemp() / "s.toml", SMALL + COVER)
    expected = tomllib.loads(document.text)
    expected["rates"]["mortality"]["a.b"] = value
    assert override_keys(document, {'rates.mortality."a.b"': value}).raw == expected


def test_a_bare_word_or_range_is_text():
    given = parse_assignments(["a=gm", "b=60-90", "c=[1, 2]", "d='x=1'"])
    assert given == {"a": "gm", "b": "60-90", "c": [1, 2], "d": "x=1"}


def test_a_version_stores_the_study_as_it_was_run(project):
    build_here(project.study, project.path, overrides={"rates.mortality.fit_ages": "65-80"})
    audit = Audit.of(project.warehouse, "small", 1, files=False)
    assert audit.version.settings("mortality")["fit_ages"] == "65-80"
    assert all(finding.passed for finding in audit.check_rebuild(Executor()))


def test_a_dict_and_a_frame_give_what_the_files_give(project):
    frame, from_files = pd.read_csv(project.data), check(project.study, project.path)
    study = tomllib.loads(SMALL)
    del study["sources"]["deaths"]["path"]
    study["rates"]["mortality"]["fit_ages"] = np.arange(60, 81)

    assert_same_results(gradua.check(study, data={"deaths": frame}), from_files)
    indexed = {"deaths": frame.set_index(["sex", "age"])}
    assert_same_results(gradua.check(project.study, data=indexed), from_files)
    with pytest.raises(InputError, match="Did you mean 'deaths'"):
        gradua.check(study, data={"death": frame})


def test_a_frame_that_is_changed_in_place_is_read_again(project):
    frame = pd.read_csv(project.data)
    before = gradua.check(project.study, data={"deaths": frame})["rates"]["mu"]
    frame["deaths"] *= 2
    after = gradua.check(project.study, data={"deaths": frame})["rates"]["mu"]
    np.testing.assert_allclose(after, 2 * before)


def test_a_second_check_redoes_only_what_changed_and_equals_a_cold_one(project, caplog):
    caplog.set_level(logging.INFO, "gradua")
    logging.getLogger("gradua").addHandler(caplog.handler)
    project.add(COVER)
    first = gradua.check(project.study, project.path)
    first["rates"].loc[:, "mu"] = 0.0
    caplog.clear()

    project.study.write_text(SMALL + COVER.replace("0.03", "0.02"))
    edited = gradua.check(project.study, project.path)
    assert set(list_entries_run(caplog)) == {"[contracts.cover]"}
    assert_same_results(edited, check(project.study, project.path))
    caplog.clear()

    project.write_data(extra_deaths=3)
    gradua.check(project.study, project.path)
    assert set(list_entries_run(caplog)) == {"[rates.mortality]", "[contracts.cover]"}


def test_a_watch_survives_a_fault_and_sees_new_data(project):
    results = watch_study(project.study, lambda: Plan.of(project.study, project.path))
    _, first = next(results)

    project.add("methd = 1")
    assert isinstance(next(results), GraduaError)
    project.study.write_text(SMALL)
    assert_same_results(next(results)[1], first)
    project.write_data(extra_deaths=30)
    assert_same_results(next(results)[1], check(project.study, project.path))


def test_the_reader_explains_and_compares_and_a_notebook_shows_text_as_text(project):
    project.write_data(groups=("<b>", "male"))
    built, reader = project.build(), gradua.open(project.path)
    draft = gradua.check(project.study, project.path, set={"rates.mortality.fit_ages": "65-80"})

    explained = reader.explain("small.mortality", 70, segment={"sex": "<b>"})
    assert explained[1].table["age"].tolist() == [70]
    assert "method" in reader.diff("small", 1, draft)[0].table["cause"].tolist()
    assert "deaths.csv" in str(explained)
    for shown in (explained, draft, built):
        assert "&lt;b&gt;" in shown._repr_html_() and "<b>" not in shown._repr_html_()
