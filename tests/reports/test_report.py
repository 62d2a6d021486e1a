"""The report, in a real browser where one is installed."""

import os
import shutil

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import sync_playwright

from gradua.reports.page_tables import lay_out_table
from gradua.reports.verdict import assess_version
from gradua.steps.block import find_block
from gradua.steps.commands.check import check
from gradua.steps.rates.charts import plot_fit
from gradua.steps.release.approvals import promote
from support import DATA

SCRIPT = "</td><script>alert(1)</script>$\\frac$"


@pytest.fixture(scope="module")
def browser():
    names = ("chromium", "chromium-browser", "google-chrome")
    program = os.environ.get("CHROMIUM") or next(filter(None, map(shutil.which, names)), None)
    if program is None:
        pytest.skip("Chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=["--disable-quic"])


@pytest.fixture
def opened(browser):
    """Opens a report offline, and holds it to loading nothing and running no stray script."""
    problems = []

    def open_page(path):
        page = browser.new_context(offline=True).new_page()
        page.on("request", lambda r: r.url.startswith(("file:", "data:")) or problems.append(r.url))
        page.on("dialog", lambda dialog: (problems.append("dialog"), dialog.dismiss()))
        page.on("pageerror", lambda error: problems.append(str(error)))
        page.goto(path.as_uri())
        assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
        return page

    yield open_page
    assert problems == []


def test_the_verdict_comes_first_and_users_text_stays_text(project, opened):
    project.write_data(groups=[SCRIPT, "b"])
    project.add("max_change = 0.1")
    project.build()
    project.write_data(extra_deaths=400, groups=[SCRIPT, "b"])
    project.build(note=SCRIPT)
    assert project.run("report", "small", "--version", 2, "-o", "r.html").status == 0

    page = opened(project.folder / "r.html")

    assert page.inner_text(".verdict").startswith("Held.")
    assert SCRIPT in page.inner_text("[id='rates.mortality']")
    assert page.locator("script").count() == 1
    assert "Data cells" in page.inner_text("#Changes")
    assert "largest move in q is +" in page.inner_text(".verdict")
    assert page.pdf().startswith(b"%PDF")


def test_every_one_of_many_segments_can_be_found(project, opened):
    project.write_data(groups=[f"group{number:02}" for number in range(40)], extra_deaths=90)
    assert project.run("check", "small.toml", "--report", "r.html").status == 0
    assert not project.path.exists()

    page = opened(project.folder / "r.html")

    assert page.locator("td svg").count() == 40
    assert page.locator("main h3").first.inner_text() == "sex=group00"
    page.locator("input").first.fill("group37")
    assert page.locator("tr:visible:has(svg)").count() == 1


def test_every_kind_of_entry_is_drawn(project):
    assert project.run("check", DATA / "long_term_care.toml", "--report", "r.html").status == 0
    text = (project.folder / "r.html").read_text("utf-8")
    for picture in ("Crude and fitted rates", "Prevalence", "States", "Reserves and cash flows"):
        assert f": {picture}" in text


def test_the_verdict_claims_no_gate_that_was_not_set_and_names_who_signed(project, monkeypatch):
    project.build()
    project.build(force=True, hold=True)
    monkeypatch.setenv("GRADUA_USER", "Ana")
    promote(project.warehouse, "small", 2, "Reviewed")

    first, second = (
        assess_version(project.warehouse.version("small", number)) for number in (1, 2)
    )

    assert first.headline == "Published. No longer the current version."
    assert "sets no gate" in first.lines[0]
    assert second.headline.startswith("Held, and then released by hand")
    assert second.lines[0].startswith("Made current by Ana at ")
    assert second.lines[0].endswith("UTC: Reviewed")
    assert "Reviewed" in project.run("versions").out.splitlines()[-1]


def chapter_tables(version, name):
    sections = find_block(version, name).chapter(version, name, ["sex=male"])
    return {section.title: section.table for section in sections}


def test_totals_are_those_of_the_file(project):
    version = check(project.study, project.path)
    men = pd.read_csv(project.data).query("sex == 'male'")
    deaths = men["deaths"].sum()

    totals = chapter_tables(version, "deaths")["Totals"]
    bands = chapter_tables(version, "mortality")["Actual and expected"].set_index("ages")

    assert totals.iloc[1].tolist() == ["sex=male", "60-80", deaths, 21 * 2000]
    assert bands.index.tolist() == ["60-69", "70-79", "80", "all"]
    assert bands.loc["70-79", "actual"] == men.query("70 <= age < 80")["deaths"].sum()
    # A Poisson fit with a constant term reproduces the total.
    assert bands.loc["all", "expected"] == pytest.approx(deaths)


def test_crude_rates_on_initial_exposure_are_drawn_as_mu(project):
    project.study.write_text(
        project.study.read_text().replace("credit", 'exposure="initial"\ncredit')
    )
    version = check(project.study, project.path)
    cells, rates = (version.rows(t, "mortality", "sex=male") for t in ("experience", "rates"))

    lines = plot_fit(cells, rates, exposure="initial").axes[0].lines

    [crude] = (line.get_ydata() for line in lines if line.get_label() == "crude")
    assert 1 - np.exp(-crude) == pytest.approx((cells["events"] / 2000).to_numpy())


@pytest.mark.parametrize(
    ("heading", "values", "cells"),
    [
        ("premium", [1160.964, 19024.3, np.nan], ["1,160.96", "19,024.30", ""]),
        (
            "q",
            [0.2, 0.312345678, 0.4, 0.5, 3e-9],
            ["0.20000", "0.31235", "0.40000", "0.50000", "3e-09"],
        ),
        ("rounded", [0.52, 0.4], ["0.52", "0.40"]),
        ("year", [2019.0, 2019.5], ["2019", "2019.5"]),
        ("p_value", [0.0004, 0.04996], ["<0.001", "0.04996"]),
    ],
)
def test_a_pages_numbers_line_up_and_none_reads_as_another(heading, values, cells):
    assert [cell for (cell,) in lay_out_table(pd.DataFrame({heading: values})).rows] == cells
