"""Prevalence chooses among candidates, and is gated, as rates are."""

import numpy as np
import pytest

from gradua.errors import GraduaError

STUDY = """
[sources.survey]
path = "survey.csv"
kind = "survey"
[prevalence.shares]
source = "survey"
states = ["well", "ill"]
"""
AGES = np.arange(60, 90)
ILL = np.round(2000 / (1 + np.exp(3 - 0.005 * (AGES - 60) ** 2)))
ROWS = (f"{age},well,{2000 - ill}\n{age},ill,{ill}\n" for age, ill in zip(AGES, ILL, strict=True))
FILES = {"survey.csv": "age,state,count\n" + "".join(ROWS)}


def test_the_candidate_that_made_the_data_is_chosen_and_only_it_is_gated(run_study):
    keys = 'candidates = [{ knots = 2 }, "kernel", { degree = 2 }]\nrequire = "chi_square"'
    tables = run_study(STUDY + keys, FILES)
    assert tables["fits"]["chosen"].tolist() == [False, False, True]
    assert tables["gates"][["gate", "passed"]].to_numpy().tolist() == [["chi_square", True]]


def test_a_required_test_that_fails_holds_the_build(run_study):
    gates = run_study(STUDY + 'knots = 2\nrequire = ["chi_square"]', FILES)["gates"]
    assert gates["passed"].tolist() == [False]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ('method = "gm"\ncandidates = ["gm"]', "not both"),
        ('select = "bic"', "chooses among `candidates`"),
        ('require = "chi_squared"', "chi_square'"),
        ('candidates = ["whittaker"]', "cannot graduate shares"),
    ],
)
def test_keys_that_disagree_are_refused(run_study, keys, words):
    with pytest.raises(GraduaError, match=words):
        run_study(STUDY + keys, FILES)
