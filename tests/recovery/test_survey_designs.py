"""A survey's design, carried into its shares, curves, expectancies and premiums."""

import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from gradua.errors import GraduaError
from support import shared

SOURCE = '[sources.survey]\npath = "survey.csv"\nkind = "survey"\n'
CURVE = """
[rates.mortality]
mu = 0.1
ages = "60-100"
closing_age = 100
[prevalence.shares]
source = "survey"
states = ["well", "ill"]
population = "mortality"
ages = "60-100"
degree = 1
"""
JK1 = 'replicates = { columns = "rep*", kind = "jk1" }\n'


@pytest.fixture
def run(run_study):
    return lambda rows, keys="": run_study(SOURCE + keys, {"survey.csv": rows.to_csv(index=False)})


def simulate_survey(seed, people=1500, clusters=30):
    """Each cluster has its own level of illness at every age."""
    random = np.random.default_rng(seed)
    age, cluster = random.integers(60, 100, people), random.integers(0, clusters, people)
    log_odds = -1 + 0.05 * (age - 80) + random.normal(0, 0.7, clusters)[cluster]
    state = np.where(random.logistic(size=people) < log_odds, "ill", "well")
    return pd.DataFrame({"age": age, "state": state, "cluster": cluster, "weight": 50.0})


def add_jackknife(rows):
    count = rows["cluster"].nunique()
    kept = {
        f"rep{n}": rows["weight"] * (rows["cluster"] != n) * count / (count - 1)
        for n in range(count)
    }
    return rows.assign(**kept).drop(columns="cluster")


def read_covariance(tables, state):
    rows = tables["share_covariances"].query("state_a == @state and state_b == @state")
    upper = rows.pivot(index="age_a", columns="age_b", values="value").fillna(0).to_numpy()
    return upper + np.triu(upper, 1).T


def topics(tables):
    return set(tables["notes"].query("kind == 'caution'")["topic"])


@pytest.mark.parametrize(
    "case", ["taylor", "jkn", "fay_about_full_sample", "fay_about_replicate_mean"]
)
def test_nhanes_agrees_with_r(run, case):
    known = json.loads(shared("peers/survey/known.json").read_text())["cases"][f"nhanes_{case}"]
    rows = pd.read_csv(shared(f"peers/survey/nhanes{'_fay' * ('fay' in case)}.csv"))
    keys = 'columns = { state = "high_cholesterol" }\n'
    if "fay" in case:
        centre = "mean" if "mean" in case else "full"
        keys += f'replicates = {{ columns = "rep*", kind = "fay", rho = 0.3, centre = "{centre}" }}'
    elif case == "jkn":
        scales, sizes = [], rows.groupby("stratum")["psu"].nunique()
        for (stratum, psu), _ in rows.groupby(["stratum", "psu"]):
            scales.append(float(1 - 1 / sizes[stratum]))
            factor = np.where(rows["stratum"] == stratum, (rows["psu"] != psu) / scales[-1], 1)
            rows[f"rep{len(scales)}"] = rows["weight"] * factor
        keys += f'replicates = {{ columns = "rep*", kind = "jkn", scales = {scales} }}'
    tables = run(rows, keys)
    cells = tables["source_cells"].query("state == '1'").groupby("measure")["value"].agg(list)
    assert cells["share"] == pytest.approx([each["share"] for each in known["by"]], rel=1e-6)
    assert cells["share_se"] == pytest.approx([each["se"] for each in known["by"]], rel=1e-6)
    assert read_covariance(tables, "1") == pytest.approx(
        np.array(known["covariance_of_shares"]), rel=1e-6
    )
    assert not topics(tables)


@pytest.mark.parametrize(
    ("case", "keys"),
    [
        ("sullivan-se", ""),
        ("replicate-weights", 'replicates = { columns = "repwt*", kind = "jk2" }\n'),
    ],
)
def test_each_state_has_its_own_error_in_sullivans_years(run_study, case, keys):
    study = shared(f"cases/health/{case}/study.toml").read_text().replace("[rates", keys + "[rates")
    tables = run_study(study, {"survey.csv": shared(f"cases/health/{case}/survey.csv").read_text()})
    errors = tables["health_expectancies"].query("age == 65").groupby("basis")["se"].agg(list)
    assert errors["crude"] == pytest.approx([0.307, 0.097, 0.116, 0.138], abs=6e-4)
    assert errors["fitted"] == pytest.approx(errors["crude"], rel=0.1)
    assert not topics(tables)


def test_a_curves_covariance_is_the_cluster_robust_one_however_thin_the_ages(run):
    rows = simulate_survey(1, people=120).assign(cluster=lambda rows: rows.index % 30)
    tables = run(rows, CURVE)
    sizes = tables["source_cells"].query("measure == 'count'").groupby("age_from")["value"].sum()
    assert np.ptp(sizes / rows.groupby("age").size()) < 1e-9, "every person weighs the same"
    theirs = sm.Logit(rows["state"] == "ill", sm.add_constant(rows["age"] + 0.5)).fit(
        disp=0, cov_type="cluster", cov_kwds={"groups": rows["cluster"], "use_correction": False}
    )
    assert tables["parameters"]["estimate"].tolist() == pytest.approx(theirs.params.tolist())
    assert tables["parameters"]["se"].tolist() == pytest.approx(
        (theirs.bse * np.sqrt(30 / 29)).tolist()
    )


def test_pooled_years_are_one_survey_with_a_stratum_for_each(run):
    rows = pd.concat([simulate_survey(seed).assign(year=2000 + seed) for seed in (2, 3)])
    by_year, as_strata = (
        run(each, CURVE) for each in (rows, rows.rename(columns={"year": "stratum"}))
    )
    assert by_year["parameters"]["se"].tolist() == pytest.approx(
        as_strata["parameters"]["se"].tolist(), rel=0.05
    )


def test_the_design_reaches_the_band_of_a_premium(run):
    price = (
        CURVE
        + """
[models.care]
kind = "prevalence"
prevalence = "shares"
mortality = "mortality"
relative_risk = { ill = 1.5 }
draws = 0
[contracts.cover]
model = "care"
ages = 60
interest = 0.03
benefits.care = { kind = "annuity", states = ["ill"], amount = 1 }
"""
    )
    rows, widths = simulate_survey(4, people=6000), []
    for each, keys in ((rows, ""), (add_jackknife(rows), JK1), (rows.drop(columns="cluster"), "")):
        value = run(each, keys + price)["valuations"].dropna(subset="lower").iloc[0]
        widths.append(value["upper"] - value["lower"])
    assert widths[0] == pytest.approx(widths[1], rel=0.15)
    assert widths[0] > 1.4 * widths[2]


def test_a_finite_population_scales_each_stratums_variance(run):
    rows = simulate_survey(5).assign(districts=40)
    whole, finite = run(rows), run(rows, 'columns = { population_size = "districts" }')
    assert read_covariance(finite, "ill") == pytest.approx(
        read_covariance(whole, "ill") * (1 - 30 / 40)
    )
    assert "unused_population_size" in topics(run(rows.rename(columns={"districts": "fpc"})))
    with pytest.raises(GraduaError, match="is 20, and 30 were drawn"):
        run(rows.assign(districts=20), 'columns = { population_size = "districts" }')


def test_replicates_that_are_unused_or_of_another_kind_draw_a_caution(run):
    rows = add_jackknife(simulate_survey(6, people=400))
    assert topics(run(rows)) == {"unused_replicates"}
    assert topics(run(rows, JK1.replace("jk1", "bootstrap"))) == {"replicate_kind"}
    assert "unused_replicates" in topics(run(rows, JK1.replace("rep*", "rep1*")))
    factors = rows.assign(**(rows.filter(like="rep") / 50))
    with pytest.raises(GraduaError, match="multipliers = true"):
        run(factors, JK1)
    same = run(factors, JK1.replace(" }", ", multipliers = true }"))
    assert read_covariance(same, "ill") == pytest.approx(read_covariance(run(rows, JK1), "ill"))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (JK1.replace("jk1", "fay"), "needs `rho`"),
        (JK1.replace('"jk1"', '"jkn", scales = [0.5, 0.5]'), "one for each"),
        (JK1.replace("rep*", "wt*"), "no column matches"),
        (JK1 + 'columns = { weight = "" }', "full sample's `weight`"),
        (JK1, "row 2.*'rep3' is missing"),
    ],
)
def test_bad_replicates_are_refused(run, keys, words):
    rows = add_jackknife(simulate_survey(7, people=200))
    rows.loc[0, "rep3"] = np.nan
    with pytest.raises(GraduaError, match=words):
        run(rows, keys)
