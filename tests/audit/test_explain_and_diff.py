import hashlib
import json
import math

import pandas as pd
import pytest

from support import DATA

CONTRACT = """
[models.life]
kind = "annual"
transitions.alive.dead = "mortality"

[contracts.term]
model = "life"
ages = 70
term = 5
interest = 0.03
premium = { states = ["alive"] }
benefits.death = { kind = "lump_sum", to = "dead", amount = 1000 }
"""
FOLLOWER = """
[sources.s]
published = "small.mortality"

[rates.r]
source = "s"
q = "2 * q"
"""


def sections(project, *arguments):
    result = project.run(*arguments, "--format", "json")
    assert result.status == 0, result.err
    return {section["section"]: section for section in json.loads(result.out)}


def test_a_premium_is_traced_to_parameters_cells_and_the_files_hash(project):
    project.study.write_text(
        project.study.read_text().replace("credit", 'where = "age < 80"\ncredit')
    )
    project.add(CONTRACT)
    project.build()

    found = sections(project, "explain", "small.term", "--segment", "sex=male")

    assert "premium" in {row["item"] for row in found["contracts.term (sex=male)"]["rows"]}
    moves = [(r["from_state"], r["to_state"]) for r in found["models.life (sex=male)"]["rows"]]
    assert moves == [("alive", "alive"), ("alive", "dead"), ("dead", "dead")]
    [rate] = found["rates.mortality (sex=male)"]["rows"]
    b0, b1 = (row["estimate"] for row in found["mortality: fit"]["rows"])
    assert rate["mu"] == pytest.approx(math.exp(b0 + 70 * b1))
    assert [row["age"] for row in found["mortality: nearby cells"]["rows"]] == list(range(67, 74))
    [file] = found["sources.deaths"]["rows"]
    assert file["sha256"] == hashlib.sha256(project.data.read_bytes()).hexdigest()
    assert any("Left out, 2 rows" in line for line in found["sources.deaths"]["text"])
    assert not any("female" in title for title in found)

    entry = sections(
        project, "explain", "small.life", "--age", 70, "--from", "alive", "--to", "dead"
    )
    assert entry["models.life (sex=male)"]["rows"][0]["probability"] == pytest.approx(rate["q"])
    for arguments, message in [
        (["small.mortality", "--age", 99], "runs from 60 to 79"),
        (["small.mortality"], "give --age"),
        (["small.mortalty", "--age", 70], "Did you mean 'mortality'"),
        (["small.mortality", "--age", 70, "--segment", "sex=mal"], "Did you mean 'male'"),
        (["small.life", "--age", 70, "--from", "alve"], "Did you mean 'alive'"),
    ]:
        result = project.run("explain", *arguments)
        assert (result.status, message in result.err) == (2, True), result.err


def test_diff_says_whether_data_or_method_caused_each_move(project):
    project.build()
    project.write_data(extra_deaths=30)
    project.build()
    project.add('fit_ages = "65-80"\nages = "60-80"')
    project.build()

    def cause(a, b):
        return sections(project, "diff", "small", a, b)[f"small: version {a} to {b}"]["rows"][0][
            "cause"
        ]

    assert [cause(1, 2), cause(2, 3), cause(1, 3)] == ["data", "method", "data and method"]
    by_data = sections(project, "diff", "small", 1, 2)
    [cell] = by_data["Data cells"]["rows"]
    assert (cell["age_from"], cell["change"]) == (70, 30)
    moves = [abs(row["percent"]) for row in by_data["Rates (q)"]["rows"]]
    assert moves == sorted(moves, reverse=True)
    both = sections(project, "diff", "small", 1, 3, "--limit", 99)["Rates (q)"]["rows"]
    men = [row for row in both if row["segment"] == "sex=male"]
    assert len(men) == 21
    assert all(row["from_data"] == 0 and row["from_method"] == row["change"] for row in men)
    [headline] = by_data["small: version 1 to 2"]["text"]
    assert (
        f"in q is {by_data['Rates (q)']['rows'][0]['percent']:+.3g}% (mortality, sex=f" in headline
    )
    assert "No result changed" in project.run("diff", "small", 1, 1).out


def test_a_change_to_a_sources_keys_or_to_errors_alone_is_put_down_to_method(project):
    project.build()
    project.add("variance_factor = 4")
    project.build()
    project.study.write_text(
        project.study.read_text().replace("credit", 'where = "age < 80"\ncredit')
    )
    project.build()

    errors, rows = (
        sections(project, "diff", "small", 1, 2),
        sections(project, "diff", "small", 2, 3),
    )
    assert (
        errors["Other figures that moved"]["rows"][0]["tables"]
        == "rates (se, lower, upper, q_lower, q_upper); experience (z)"
    )
    assert [row["cause"] for row in rows["small: version 2 to 3"]["rows"]] == ["method"]


def test_explain_follows_a_formula_to_the_age_and_segment_that_it_reads(project):
    project.add("[rates.rated]\nq = \"mortality(age - 3, sex='female')\"")
    project.build()
    found = sections(project, "explain", "small.rated", "--age", 70)
    assert found["rates.mortality (sex=female)"]["rows"][0]["age"] == 67
    assert "rates.mortality (sex=male)" not in found


def test_the_fit_of_each_move_of_a_model_is_named(project):
    spells = (DATA / "disability_spells.csv").as_posix()
    project.study.write_text(
        f'[sources.s]\npath = "{spells}"\nkind = "records"\n'
        '[models.m]\nsource = "s"\nmethod = "gompertz"\ndraws = 0'
    )
    project.build()
    assert project.run("export", "small.m", "--table", "parameters", "-o", "p.csv").status == 0
    exported = pd.read_csv(project.folder / "p.csv")
    assert len(exported.drop_duplicates(["from_state", "to_state", "parameter"])) == 8
    assert project.sql("select count(*) from small.m") == project.sql(
        "select count(*) from transitions"
    )
    titles = sections(project, "explain", "small.m", "--age", 40)
    assert len([title for title in titles if "→" in title]) == 4


def test_explain_follows_a_table_into_the_study_that_published_it(project):
    project.build()
    follower = project.folder / "follower.toml"
    follower.write_text(FOLLOWER)
    project.build(follower)
    project.write_data(extra_deaths=9)
    project.build()

    found = sections(project, "explain", "follower.r", "--age", 70, "--segment", "sex=female")

    [cell] = found["s: cells at age 70 (sex=female)"]["rows"]
    [parent] = found["rates.mortality (sex=female)"]["rows"]
    assert found["rates.r (sex=female)"]["rows"][0]["q"] == pytest.approx(2 * cell["value"])
    assert cell["value"] == parent["q"]
    [(first,)] = project.sql("select sha256 from history.inputs where version = 1")
    assert found["sources.deaths"]["rows"][0]["sha256"] == first


def test_a_formula_fitted_against_a_standard_is_named_as_a_ratio(project):
    project.add('[rates.own]\nsource = "deaths"\nstandard = "mortality"\nmethod = "gm"\ns = 1')
    project.build()
    found = sections(project, "explain", "small.own", "--age", 70, "--segment", "sex=male")
    assert "Formula: ratio to the standard = exp(b0)" in found["rates.own (sex=male)"]["text"][1]
    assert "Formula: mu = " in found["rates.mortality (sex=male)"]["text"][1]


def test_new_data_under_a_new_file_name_is_put_down_to_data_alone(project):
    study = project.study.read_text().replace('path = "deaths.csv"', 'path = { d = "deaths.csv" }')
    study = study.replace("credit", 'sql = "from d"\ncredit')
    project.study.write_text(study)
    project.build()
    project.write_data(extra_deaths=30)
    project.data.rename(project.folder / "later.csv")
    project.study.write_text(study.replace("deaths.csv", "later.csv"))
    project.build()

    [cause] = sections(project, "diff", "small", 1, 2)["small: version 1 to 2"]["rows"]
    assert cause["cause"] == "data"


def test_diff_says_when_the_software_may_share_the_blame(project):
    project.build()
    project.tamper("update history.versions set gradua_version = '0.0.1'")
    project.write_data(extra_deaths=30)
    project.build()
    found = sections(project, "diff", "small", 1, 2)
    assert "software changed too" in found["small: version 1 to 2"]["text"][-1]
    assert found["Software"]["rows"][0]["before"] == "0.0.1"


def test_explain_reads_a_rate_by_attained_age_behind_one_by_age_at_entry(project):
    project.add(
        '[rates.select]\nmu = "0.9**duration * mortality"\nages = "65-70"\ndurations = "0-3"\n'
        'age_is = "entry"'
    )
    project.build()
    place = ["--age", 66, "--duration", 2, "--segment", "sex=male"]
    found = sections(project, "explain", "small.select", *place)
    [own], [parent] = (found[f"rates.{n} (sex=male)"]["rows"] for n in ("select", "mortality"))
    assert parent["age"] == 68
    assert own["mu"] == pytest.approx(0.81 * parent["mu"])
