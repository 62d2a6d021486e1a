"""A drafted study reads its file, and shows its guesses."""

import tomllib

import pytest

from gradua.errors import InputError
from gradua.ingest.drafting.study import draft_study
from support import DATA, shared


def test_a_draft_of_counts_builds(run_study, tmp_path):
    result = run_study(draft_study(DATA / "cmi-1979-82-deaths.csv", tmp_path))
    assert result["experience"]["events"].sum() == 692


@pytest.mark.parametrize(
    ("file", "expected"),
    [
        ("cdc-wonder/us_2016_single_age_sex.txt", {"by": ["sex"]}),
        ("eurostat/demo_mager_EL.json", {"kind": "table", "age_reached": True}),
        ("prevalence/insee_fe_t69qmort.xlsx", {"sheet": "T69qmortf", "per": 100_000}),
        ("histories/boot_channing.csv", {"kind": "records", "age_unit": "months"}),
        ("histories/survival_mgus2.csv", {"kind": "records", "follow_up_unit": "months"}),
        ("survey/aer_NMES1988.csv", {"kind": "survey", "age_unit": "decades"}),
    ],
)
def test_guesses(tmp_path, file, expected):
    text = draft_study(shared(f"samples/{file}"), tmp_path)
    assert expected.items() <= tomllib.loads(text)["sources"]["data"].items()
    assert "TO SETTLE" not in text


def test_a_files_own_words_stay_text(tmp_path):
    heading = 'deaths "x"\n[models.evil] \\'
    path = tmp_path / "it's [a] file.csv"
    quoted = heading.replace('"', '""')
    path.write_text(f'age,exposure,"{quoted}"\n60,10,1\n61,10,2\n')
    study = tomllib.loads(draft_study(path, tmp_path))
    assert study["sources"]["data"]["path"] == path.name
    assert study["sources"]["data"]["columns"] == {"events": heading.replace("\n", " ")}
    assert list(study) == ["release", "sources", "rates"]


def test_an_ambiguity_is_guessed_aloud(tmp_path):
    (tmp_path / "a.csv").write_text("age;exposure;deaths\n60;1.234;1\n")
    assert 'ambiguous. Or ","?\ndecimal = "."' in draft_study(tmp_path / "a.csv", tmp_path)


@pytest.mark.parametrize("heading", ["policy_year", "Policy Year"])
def test_a_table_of_lapses_is_drafted_by_duration(run_study, tmp_path, heading):
    (tmp_path / "a.csv").write_text(f"{heading},lapse rate\n1,10%\n2,8%\n3,5%\n")
    rates = run_study(draft_study(tmp_path / "a.csv", tmp_path))["rates"]
    assert rates["duration"].tolist() == [0, 1, 2]
    assert rates["q"].tolist() == pytest.approx([0.1, 0.08, 0.05])


def test_counts_of_lapses_are_drafted_by_duration(run_study, tmp_path):
    rows = "".join(f"{year},1000,{110 - 10 * year}\n" for year in range(1, 8))
    (tmp_path / "a.csv").write_text(f"policy_year,exposure,lapses\n{rows}")
    cells = run_study(draft_study(tmp_path / "a.csv", tmp_path))["experience"]
    assert cells[["duration", "events"]].to_numpy().tolist() == [
        [n, 100 - 10 * n] for n in range(7)
    ]


def test_a_file_with_no_ages_is_refused(tmp_path):
    (tmp_path / "a.csv").write_text("name,size\na,1\n")
    with pytest.raises(InputError, match="no column of ages"):
        draft_study(tmp_path / "a.csv", tmp_path)


def test_a_draft_of_policies_with_ages_at_issue_has_lapses_by_policy_year(tmp_path):
    study = tomllib.loads(draft_study(DATA / "policies.csv", tmp_path))
    assert study["sources"]["data"]["policy_years"]
    assert study["rates"]["lapse"] == {"source": "data", "event": "surrender", "over": ["duration"]}
