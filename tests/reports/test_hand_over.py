"""Grids for valuation systems, withheld cells, and the views that analysts query."""

import pandas as pd
import pytest

import gradua
from gradua.steps.block import BLOCKS
from gradua.steps.commands.small_cells import withhold_small_cells
from gradua.steps.commands.verify import Audit
from support import Project

MORE = """ages = "60-120"
closing_age = 120
life_table = true
[rates.future]
mu = "mortality * 0.98 ** (year - 2020)"
years = "2020-2022"
ages = "60-62"
[experience.ae]
source = "deaths"
expected = "mortality"
views = [[], ["sex", "age"]]
[contracts.cover]
kind = "term"
rate = "mortality"
term = 15
ages = 60
interest = 0.03
"""
RARE_EXPOSURE = "123.4567"


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("hand_over"))
    project.add(MORE)
    project.data.write_text(project.data.read_text() + f'"male",81,{RARE_EXPOSURE},3\n')
    project.build()
    return project


def export(project, *arguments):
    result = project.run("export", *arguments, "-o", "out.csv")
    assert result.status == 0, result.err
    return pd.read_csv(project.folder / "out.csv", dtype=str), result.out


def test_a_grid_has_years_across_and_fixed_decimals(built):
    grid, _ = export(built, "small.future", "--across", "year", "--decimals", "7")

    assert grid.columns.tolist() == ["sex", "age", "2020", "2021", "2022"]
    [(q,)] = built.sql("select q from small.future where (sex, age, year) = ('male', 61, 2022)")
    assert grid.query("sex == 'male'")["2022"].iloc[1] == f"{q:.7f}"


def test_a_grid_takes_a_by_column_and_another_figure(built):
    options = ["--table", "life_tables", "--column", "l", "--across", "sex"]
    grid, _ = export(built, "small.mortality", *options)
    assert grid.iloc[0].astype(float).to_dict() == {"age": 60, "female": 1e5, "male": 1e5}


def test_rounding_to_nothing_is_said(built):
    assert (
        "Rounding makes 0 of 18 values of q" in export(built, "small.future", "--decimals", "1")[1]
    )


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["small.mortality", "--across", "year"], "not by 'year'"),
        (["small", "--across", "sex"], "one entry"),
        (["small.future", "--across", "year", "--column", "qx"], "Did you mean 'q'"),
    ],
)
def test_a_grid_that_cannot_be_made_is_refused(built, arguments, words):
    assert words in built.run("export", *arguments, "-o", "no.csv").err


@pytest.mark.parametrize("table", ["source_cells", "experience", "actual_expected"])
def test_a_small_cell_is_in_no_exported_table(built, table):
    whole, _ = export(built, "small", "--table", table)
    withheld, said = export(built, "small", "--table", table, "--min-cell", "5")

    assert whole.eq(RARE_EXPOSURE).any(axis=None) and not withheld.eq(RARE_EXPOSURE).any(axis=None)
    assert 1 <= len(whole.fillna("").compare(withheld.fillna(""))) <= 2
    assert "may still reveal" in said


def test_a_trend_withholds_its_small_cells(tmp_path):
    axes = {"age": range(60, 80), "year": range(2000, 2020)}
    cells = pd.MultiIndex.from_product(axes.values(), names=list(axes)).to_frame(index=False)
    deaths = 3 * 1.1 ** (cells["age"] - 60) * 0.98 ** (cells["year"] - 2000)
    cells = cells.assign(exposure=500.0, deaths=deaths.round())
    study = {"sources": {"s": {}}, "trends": {"town": {"source": "s", "method": "lee_carter"}}}
    version = gradua.check(study, tmp_path / "unused.duckdb", data={"s": cells})

    withheld = withhold_small_cells(version, 5)

    small = version["trend_cells"]["events"] < 5
    assert small.any() and not small.all()
    for column in ("events", "exposure", "expected", "residual"):
        assert withheld["trend_cells"][column].isna().equals(small)
    assert any(part.figure for part in BLOCKS["trends"].chapter(withheld, "town", [""]))


def test_a_report_opens_on_results_and_withholds_small_cells(built):
    assert built.run("report", "small", "-o", "out.html", "--min-cell", "5").status == 0

    page = (built.folder / "out.html").read_text("utf-8")
    opening = page[: page.index("<nav")]
    assert all(words in opening for words in ("may still reveal", "premium", "interest = 0.03"))
    assert "123.4" not in page and "123.5" not in page


def test_reserves_have_a_view_with_real_keys_which_verify_checks(built):
    own = "select reserve from small.cover__reserves where sex = 'male' order by t, state"
    stored = "select reserve from reserves where segment = 'sex=male' order by t, state"
    assert built.sql(own) == built.sql(stored) != []

    built.tamper("create or replace view small.cover__reserves as select 1 as reserve")
    findings = Audit.of(built.warehouse, "small", 1, files=False).check_storage()
    assert [finding.check for finding in findings if not finding.passed] == ["views"]
