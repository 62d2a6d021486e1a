"""Experience studies against actxps, actuar, the CMI's tests and sums made by hand."""

import json

import numpy as np
import pandas as pd
import pytest
import scipy

import gradua
from gradua.errors import InputError
from gradua.steps.commands.verify import Audit
from gradua.steps.runner import Executor
from support import DATA, shared

CENSUS = """
[sources.policies]
path = '{path}'
kind = "records"
columns = {{ start = "issue_date", issue = "issue_date", entry_age = "issue_age", \
end = "term_date", event = "status", amount = "premium" }}
window_end = 2019-12-31
by = ["inc_guar", "product"]
{conventions}

[rates.plan]
q = "where(duration < 10, 0.005 * (floor(duration) + 1), where(duration < 11, 0.2, 0.1))"
duration_since = "issue"

[experience.lapses]
source = "policies"
event = "Surrender"
expected = "plan"
views = [[], ["policy_year", "inc_guar"], ["policy_year"]]
"""


def select_view(tables, view, weight="lives", name="lapses"):
    rows = tables.entry(name)
    return rows.loc[(rows["view"] == view) & (rows["weight"] == weight)]


def test_ratios_match_actxps_once_exits_on_anniversaries_are_moved_as_it_moves_them(run_study):
    """The peer puts such an exit in the new year, which is as if it had come a day later."""
    peer = shared("peers/experience")
    later = """policy_years = true
        sql = "select * replace (term_date::date + (term_date::date = issue_date::date \
            + to_years(year(term_date::date) - year(issue_date::date)))::int as term_date) from raw"
    """
    tables = run_study(CENSUS.format(path=peer / "census.csv", conventions=later))

    ours = select_view(tables, "policy_year,inc_guar")
    theirs = pd.read_csv(peer / "answer_A1_policy_year.csv", dtype={"inc_guar": str})
    ours = ours.assign(
        pol_yr=ours["policy_year"].astype(int), inc_guar=ours["inc_guar"].str.upper()
    )
    both = ours.merge(theirs, on=["pol_yr", "inc_guar"])
    assert len(both) == len(theirs)
    assert both["events"].tolist() == both["n_claims"].tolist()
    np.testing.assert_allclose(both["ratio"], both["ae_expected"], rtol=0.005)
    by_amount = select_view(tables, "policy_year", "amounts")
    theirs = pd.read_csv(peer / "answer_A2_by_amount.csv")
    np.testing.assert_allclose(by_amount["ratio"], theirs["ae_expected"], rtol=0.005)


def test_buhlmann_straub_matches_actuar_on_hachemeisters_data(run_study):
    peer = shared("peers/experience")
    tables = run_study(f"""
        [sources.claims]
        path = '{peer / "hachemeister.csv"}'
        sql = "select state as region, 2000 + quarter as year, weight as exposure, \
ratio * weight as events from raw"
        by = ["region"]
        [experience.lapses]
        source = "claims"
        expected = "1"
        credibility = "buhlmann_straub"
    """)

    ours = select_view(tables, "region")
    theirs = json.loads((peer / "buhlmann_straub.json").read_text())["hachemeister"]
    np.testing.assert_allclose(ours["credibility"], theirs["Z"], rtol=1e-9)
    np.testing.assert_allclose(ours["credible_ratio"], theirs["credible_estimate"], rtol=1e-9)


def test_a_given_table_gets_the_printed_tests(run_study):
    tables = run_study(f"""
        [sources.claims]
        path = '{DATA / "cmi-1975-78-inceptions.csv"}'
        columns = {{ events = "inceptions" }}
        age_basis = "nearest"
        [experience.printed]
        source = "claims"
        expected = "exp(-1.798 + 0.080844 * age - 0.002686 * age**2 + 0.000025 * age**3)"
        variance_factor = 2.3
    """)

    statistics = tables["fit_tests"].set_index("test")["statistic"]
    assert statistics["chi_square"] == pytest.approx(41.6445, abs=0.005)
    assert (statistics["signs"], statistics["runs"]) == (21, 28)
    assert tables["fits"].empty


COUNTS = """age,year,product,exposure,deaths
60,2020,a,1000,12
61,2020,a,1000,20
60,2021,a,1000,13
60,2020,b,500,0
62,2021,b,100,0
"""
SMALL = """
[sources.book]
path = "book.csv"
by = ["product"]
{source}
[experience.lapses]
source = "book"
{keys}
"""


def run_small(run_study, keys, source=""):
    return run_study(SMALL.format(source=source, keys=keys), {"book.csv": COUNTS})


def test_sums_limits_and_credibility_by_hand(run_study):
    tables = run_small(run_study, "expected = { flat = 0.01 }\nlevel = 0.9")

    total, (a, b) = select_view(tables, "total").iloc[0], select_view(tables, "product").iloc
    assert (total.expected, a.ratio, b.events, b.lower) == pytest.approx((36, 1.5, 0, 0))
    assert a.lower == pytest.approx(scipy.stats.chi2.ppf(0.05, 90) / 2 / 30)
    assert b.upper == pytest.approx(-np.log(0.05) / 6)
    weight = np.sqrt(45 / 1082)
    assert total.credible_ratio == pytest.approx(1 + weight * 0.25)
    assert (a.credible_ratio, b.credible_ratio) == pytest.approx((1.25 + weight * 0.25, 1.25))


def test_initial_exposure_expects_q_and_has_binomial_limits(run_study):
    tables = run_small(run_study, "expected = 0.01", 'exposure = "initial"')

    total = select_view(tables, "total").iloc[0]
    assert total.expected == pytest.approx(3600 * -np.expm1(-0.01))
    limits = scipy.stats.binomtest(45, 3600).proportion_ci(0.95)
    assert (total.crude_lower, total.crude_upper) == pytest.approx(tuple(limits))


def test_groups_lose_no_cell_and_no_basis_gives_crude_rates(run_study):
    ages = select_view(run_small(run_study, "groups = { age = [61, 62] }"), "age")

    assert ages["age"].tolist() == ["under 61", "61", "62+"]
    assert ages["crude"].tolist() == pytest.approx([0.01, 0.02, 0])
    assert ages[["basis", "ratio", "credibility"]].isna().all(axis=None)


def test_a_band_of_ages_expects_the_mean_of_its_years(run_study):
    study = SMALL.format(source="", keys='expected = "0.001 * age"')
    bands = "age,product,exposure,deaths\n60-64,a,1000,60\n65-69,a,1000,70\n"
    ages = select_view(run_study(study, {"book.csv": bands}), "age")
    assert ages["expected"].tolist() == pytest.approx([62.5, 67.5])


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ('views = [["produce"]]', "Did you mean 'product'"),
        ('views = [["policy_year"]]', "no 'policy_year'"),
        ('expected = "0.01 * duration"', "depends on duration"),
        ('expected = "t1"\n[rates.t1]\nmu = 0.01\nages = "50-61"', "age 62.5"),
        ("groups = { product = [1] }", "not an axis"),
        ("groups = { age = [60.5] }", "inside the data's band 60"),
    ],
)
def test_bad_keys_are_named(run_study, keys, words):
    with pytest.raises(InputError, match=words):
        run_small(run_study, keys)


def test_a_basis_may_have_segments_that_the_book_lacks_but_no_other_column(run_study):
    table = "age,product,qx\n" + "".join(f"{x},{p},0.02\n" for x in (60, 61, 62) for p in "abc")
    keys = """expected = "basis"\n[rates.basis]\nsource = "table"\nmu = "qx"
        [sources.table]\npath = "table.csv"\nkind = "table"\nby = ["product"]"""
    study, files = SMALL.format(source="", keys=keys), {"book.csv": COUNTS, "table.csv": table}

    assert select_view(run_study(study, files), "total")["expected"].tolist() == pytest.approx([72])
    with pytest.raises(InputError, match="is by product, and the data are not"):
        run_study(study.replace('by = ["product"]', "where = \"product = 'a'\"", 1), files)


def test_limits_by_amounts_cover_a_simulated_truth(run_study):
    """Two hundred schemes, whose larger pensions have the lighter mortality."""
    random, lives = np.random.default_rng(5), 200 * 1000
    pension = random.lognormal(8, 0.9, lives).round()
    mu = 0.06 * (pension / 3000) ** -0.15
    lived = random.exponential(1 / mu)
    records = pd.DataFrame({"scheme": np.arange(lives) // 1000, "entry_age": 80, "amount": pension})
    records = records.assign(exit_age=80 + lived.clip(1e-5, 1).round(6), died=(lived < 1) * 1)
    study = """[sources.r]\npath = "r.csv"\nkind = "records"\nby = ["scheme"]
        [experience.lapses]\nsource = "r"\nexpected = 0.05\nviews = [["scheme"]]"""

    schemes = select_view(
        run_study(study, {"r.csv": records.to_csv(index=False)}), "scheme", "amounts"
    )

    truth = np.average(mu, weights=pension * -np.expm1(-mu) / mu) / 0.05
    assert 0.93 <= ((schemes["lower"] < truth) & (truth < schemes["upper"])).mean() <= 0.99


def test_it_is_stored_queried_explained_compared_exported_and_verified(project):
    project.add(
        '[experience.deaths]\nsource = "deaths"\nexpected = "mortality"\nmax_change = 0.1\n'
        'groups = { age = [60, 70] }\nviews = [[], ["sex", "age"]]'
    )
    project.study.write_text(
        project.study.read_text().replace("experience.deaths", "experience.ae")
    )
    project.build()
    project.write_data(extra_deaths=400)

    assert project.build().held
    query = "select ratio from small.ae where sex = 'female' and age = '70+'"
    assert project.sql(query)[0][0] == pytest.approx(1, abs=0.01)
    assert "The largest move in a ratio" in project.run("diff", "small", 1, 2).out
    assert "deaths.csv" in project.run("explain", "small.ae").out
    assert "70+" in project.run("explain", "small.ae", "--segment", "sex=male,age=70+").out
    assert project.run("export", "small.ae", "-o", "ae.xlsx").status == 0
    sheets = pd.read_excel(project.folder / "ae.xlsx", None, engine="calamine")
    assert len(sheets["ae total"]) == 1 and len(sheets["ae sex,age"]) == 4
    assert project.run("report", "small", "-o", "ae.html").status == 0
    audit = Audit.of(project.warehouse, "small", 1, files=False)
    assert all(f.passed for f in [*audit.check_storage(), *audit.check_rebuild(Executor())])
    assert len(gradua.open(project.path).show("small.ae")) == 5
