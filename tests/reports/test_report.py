"""The report, in a real browser where one is installed."""

import os
import shutil

import pytest
from playwright.sync_api import sync_playwright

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
    assert page.pdf().startswith(b"%PDF")


def test_every_one_of_many_segments_can_be_found(project, opened):
    project.write_data(groups=[f"group{number:02}" for number in range(40)], extra_deaths=90)
    assert project.run("check", "small.toml", "--report", "r.html").status == 0
    assert not project.path.exists()

    page = opened(project.folder / "r.html")

    assert page.locator("td svg").count() == 40
    assert page.locator("h3").first.inner_text() == "sex=group00"
    page.locator("input").first.fill("group37")
    assert page.locator("tr:visible:has(svg)").count() == 1


def test_every_kind_of_entry_is_drawn(project):
    assert project.run("check", DATA / "long_term_care.toml", "--report", "r.html").status == 0
    text = (project.folder / "r.html").read_text("utf-8")
    for picture in ("Crude and fitted rates", "Prevalence", "States", "Reserves and cash flows"):
        assert f": {picture}" in text
