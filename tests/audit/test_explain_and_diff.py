import hashlib
import json
import math

import pytest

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
    assert len(found["models.life (sex=male)"]["rows"]) == 4
    [rate] = found["rates.mortality (sex=male)"]["rows"]
    b0, b1 = (row["estimate"] for row in found["mortality: parameters"]["rows"])
    assert rate["mu"] == pytest.approx(math.exp(b0 + 70 * b1))
    assert [row["age"] for row in found["mortality: nearby cells"]["rows"]] == list(range(67, 74))
    [file] = found["sources.deaths"]["rows"]
    assert file["sha256"] == hashlib.sha256(project.data.read_bytes()).hexdigest()
    assert any("2 row(s)" in line for line in found["sources.deaths"]["text"])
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
    assert "No result changed" in project.run("diff", "small", 1, 1).out
