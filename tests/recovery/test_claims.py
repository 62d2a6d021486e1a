"""Claims that are observed from the end of a deferred period, and recover by the time sick."""

import re

import numpy as np
import pandas as pd
import pytest

from gradua.errors import GraduaError
from support import build_here, command

SOURCE = """
[sources.claims]
path = "claims.csv"
kind = "records"
columns = {{ start = "benefit_start", end = "claim_end", event = "reason", {role} }}
window_end = 2024-12-31
duration_unit = "weeks"
duration_groups = [0, 4, 6, 8, 13, 19, 26, 39, 52, 78, 104, 156, 260]

[rates.recovery]
source = "claims"
event = "recovery"
over = ["age", "duration"]
method = "glm"
formula = "duration"
durations = "0-20"
"""
MODEL = """
[models.lives]
ages = "40-42"
draws = 0
transitions.active = { sick = 0.04 }
transitions.sick = { active = "recovery" }
"""
ONSET, ISSUE = (SOURCE.format(role=f'{role} = "date_of_disability"') for role in ("onset", "issue"))


def simulate_claims(count=3000):
    """Recovery is 2 exp(-t) a year at t years sick, so some never recover."""
    random = np.random.default_rng(1)
    onset = pd.Timestamp("2016-01-01") + pd.to_timedelta(random.integers(0, 2500, count), "D")
    left = 1 - random.exponential(size=count) / 2
    days = np.ceil(-365.25 * np.log(np.maximum(left, 1e-9)))
    deferred = random.choice([28, 91], count)
    end = onset + pd.to_timedelta(days, "D")
    claims = pd.DataFrame({
        "date_of_birth": onset - pd.to_timedelta(random.integers(11_000, 20_000, count), "D"),
        "date_of_disability": onset,
        "benefit_start": onset + pd.to_timedelta(deferred, "D"),
        "claim_end": end.where(end.year < 2025),
        "reason": np.where(end.year < 2025, "recovery", "open"),
    })  # fmt: skip
    return claims[days > deferred].to_csv(index=False)


FILES = {"claims.csv": simulate_claims()}


def topics(tables):
    return set(tables["notes"]["topic"]) & {"unused_onset", "issue_clock"}


def test_recovery_runs_on_the_time_since_onset(run_study):
    tables = run_study(ONSET + MODEL, FILES)
    found = tables["parameters"]
    assert (np.abs(found["estimate"] - [np.log(2), -1]) < 2.5 * found["se"]).all()
    assert tables["clocks"]["duration_since"].tolist() == ["state"]
    assert not topics(tables)
    rates = tables["rates"].query("age == 45").set_index("duration")
    assert rates.loc[[8, 9], "origin"].tolist() == ["fitted", "extrapolated"]
    assert rates.loc[1, "duration_weeks"] == pytest.approx(365.25 / 7)
    assert set(tables["experience"]["duration_weeks"]) == {
        4,
        6,
        8,
        13,
        19,
        26,
        39,
        52,
        78,
        104,
        156,
        260,
    }
    assert 13 in set(tables["metrics"].query("item == 'continuance:sick'")["duration_weeks"])


def test_the_issue_clock_draws_cautions_until_it_is_changed_or_confirmed(run_study):
    assert topics(run_study(ISSUE + MODEL, FILES)) == {"unused_onset", "issue_clock"}
    restated = run_study(ISSUE + 'duration_since = "state"', FILES)
    assert restated["clocks"]["duration_since"].tolist() == ["state"]
    meant = ISSUE.replace("issue =", 'onset = "", issue =') + MODEL + 'duration_since = "issue"'
    assert not topics(run_study(meant, FILES))


def test_an_onset_is_used_only_when_it_is_named(run_study):
    tables = run_study(SOURCE.format(role='id = ""'), FILES)
    assert topics(tables) == {"unused_onset"}
    assert tables["experience"]["duration"].min() == 0


@pytest.mark.parametrize(
    ("role", "words"),
    [
        ('onset = "claim_end"', "the onset is not between birth and the start"),
        ('onset = "date_of_disability", issue = "date_of_birth"', "`onset` or from `issue`"),
    ],
)
def test_an_impossible_onset_is_refused(run_study, role, words):
    with pytest.raises(GraduaError, match=words):
        run_study(SOURCE.format(role=role), FILES)


def test_init_finds_the_onset_and_the_report_speaks_in_weeks(tmp_path):
    (tmp_path / "claims.csv").write_text(FILES["claims.csv"])
    assert command("init", "claims.csv", folder=tmp_path).status == 0
    assert 'onset = "date_of_disability"' in (tmp_path / "claims.toml").read_text()
    build_here(tmp_path / "claims.toml", tmp_path / "gradua.duckdb")
    assert command("report", "claims", "-o", "claims.html", folder=tmp_path).status == 0
    page = (tmp_path / "claims.html").read_text()
    assert "Actual and expected, by duration" in page
    assert ">13-26<" in page

    totals = re.compile(r">all</td>\s*<td[^>]*>([^<]*)<")
    assert all(totals.findall(page)) and totals.search(page)
    words = ["report", "claims", "-o", "claims.html", "--min-cell", "5"]
    assert command(*words, folder=tmp_path).status == 0
    assert not any(totals.findall((tmp_path / "claims.html").read_text()))  # No partial sums.
