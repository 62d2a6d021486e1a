"""One fit across segments: its credibility, its relativities and its profiles."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from pytest import approx
from rate_cases import RATE, SOURCE, counts, law, rows
from statsmodels.genmod.families import Poisson

from gradua.errors import InputError

BOOK = SOURCE + 'by = ["sex", "smoker"]\n' + RATE + 'method = "glm"\n'
BLEND = 'standard = "basis"\nfull_credibility_events = 1082\n[rates.basis]\nmu = 0.01\n'
LEVELS = {"sex": ["F", "M"], "smoker": ["no", "yes"]}


def mu_by_segment(result, age=60):
    return rows(result).loc[[age]].set_index("segment").mu.to_dict()


def rate_of(d):
    return law(d.age + 0.5) * np.where(d.sex == "M", 1.5, 1) * np.where(d.smoker == "yes", 2, 1)


def test_credibility_rests_on_all_the_events_behind_the_fit(run_study):
    files = counts(lambda d: 0.007, 1500, **LEVELS)  # 1,260 deaths, and 315 in each segment.
    result = run_study(BOOK + 'formula = "sex + smoker"\n' + BLEND, files)
    assert rows(result).mu.tolist() == approx([0.007] * 120)


@pytest.mark.parametrize("method", ['"glm"\nformula = "sex + smoker"', '"auto"'])
def test_a_level_with_no_events_takes_the_standard(run_study, method):
    files = counts(lambda d: 0.007 * (d.smoker == "no"), 1e4, **LEVELS)

    result = run_study(BOOK.replace('"glm"', method) + BLEND, files)

    mu = mu_by_segment(result)
    assert (mu["sex=F,smoker=yes"], mu["sex=F,smoker=no"]) == approx((0.01, 0.007), rel=1e-3)
    assert result["experience"].query("segment == 'sex=F,smoker=yes'").expected.sum() == approx(3e3)


def test_a_method_that_fails_on_one_event_gives_way_in_a_blend(run_study):
    files = counts(lambda d: (d.age == 89) / 10, 10)
    result = run_study(SOURCE + RATE + 'method = "gompertz"\n' + BLEND, files)
    weight = np.sqrt(1 / 1082)
    assert rows(result).mu[70] == approx(0.01 * (weight / 3 + 1 - weight))
    assert "too_few_events" in set(result["notes"].topic)


def test_one_fit_is_stored_once_with_relativities_and_tests_of_its_terms(run_study, tmp_path):
    files = counts(rate_of, 500, seed=3, **LEVELS)

    result = run_study(BOOK + 'formula = "age + sex * smoker"', files)

    data = pd.read_csv(tmp_path / "d.csv")

    def fit(terms):
        return smf.glm(f"deaths ~ {terms}", data, family=Poisson(), exposure=data.exposure).fit()

    full, main = fit("age + sex * smoker"), fit("age + sex + smoker")
    assert [len(result[table]) for table in ("fits", "parameters", "covariances")] == [1, 5, 25]
    found = result["relativities"].set_index("level")[["relativity", "lower", "upper"]]
    assert found.relativity["sex[F]"] == 1
    peer = np.exp([full.params["sex[T.M]"], *full.conf_int().loc["sex[T.M]"]])
    assert found.loc["sex[M]"].tolist() == approx(peer, rel=1e-5)
    tests = result["term_tests"].set_index("term").statistic
    assert tests["sex:smoker"] == approx(main.deviance - full.deviance, rel=1e-6)
    assert tests["sex"] == approx(fit("age + smoker").deviance - main.deviance, rel=1e-6)


class TestProfiles:
    STUDY = BOOK.replace("[rates.a]", "where = \"not (sex = 'F' and smoker = 'yes')\"\n[rates.a]")
    STUDY += 'formula = "age + sex + smoker"\n'

    def test_one_that_no_segment_matches_has_a_table_that_others_can_use(self, run_study):
        study = f"""{self.STUDY}profiles.rare = {{ sex = "F", smoker = "yes" }}
            [rates.loaded]\nmu = "1.1 * a(profile='rare')"\n[rates.plain]\nmu = "a" """

        result = run_study(study, counts(rate_of, **LEVELS))

        assert mu_by_segment(result)["profile=rare"] == approx(2 * law(60))
        assert rows(result, "loaded").mu[60] == approx(2.2 * law(60))
        assert rows(result, "plain").segment.nunique() == 3

    @pytest.mark.parametrize(
        ("profile", "message"),
        [
            ('{ sex = "F" }', "each column in the formula, and no other: sex, smoker"),
            ('{ sex = "F", smoker = "Yes" }', "no smoker 'Yes'"),
            ('{ sex = "F", smoker = 1 }', "no events for smoker '1'"),
        ],
    )
    def test_one_that_the_fit_cannot_price_is_refused(self, run_study, profile, message):
        with pytest.raises(InputError, match=message):
            run_study(f"{self.STUDY}profiles.odd = {profile}", counts(rate_of, **LEVELS))
