"""Each check of sense speaks on a slip, and stays quiet on the same data without it."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gradua.transforms.goodness.shortfalls import find_odd_years
from support import DATA, shared

STUDY = """
[sources.d]
path = "d.csv"
by = ["sex"]
[rates.m]
source = "d"
method = "gompertz"
"""


def simulate_counts(seed=1, lives=3000):
    cells = pd.MultiIndex.from_product(
        [["F", "M"], range(2015, 2025), range(55, 90)], names=["sex", "year", "age"]
    ).to_frame(index=False)
    mu = 3e-5 * np.exp(0.095 * cells.age - 0.02 * (cells.year - 2015) + 0.4 * (cells.sex == "M"))
    return cells.assign(
        exposure=float(lives), deaths=np.random.default_rng(seed).poisson(lives * mu)
    )


def list_cautions(tables, *columns):
    notes = tables["notes"].query("kind == 'caution'")
    return notes[["topic", *columns]].to_numpy().tolist()


def check_counts(run_study, cells, study=STUDY):
    return run_study(study, {"d.csv": cells.to_csv(index=False)})


@pytest.mark.parametrize(
    ("case", "topic"),
    [
        ("exposure-in-thousands", "events_out_of_proportion"),
        ("year-without-deaths", "events_by_year"),
        ("glob-copy", "identical_files"),
    ],
)
def test_known_slips(run_study, case, topic):
    assert [topic] in list_cautions(run_study(shared(f"cases/checks/{case}/study.toml")))


def test_sound_counts_draw_no_caution_even_with_a_pandemic(run_study):
    cells = simulate_counts()
    cells.loc[cells.year == 2020, "deaths"] = cells.deaths * 12 // 10
    assert list_cautions(check_counts(run_study, cells)) == []


@pytest.mark.parametrize(
    ("rows", "column", "factor", "topic", "segment"),
    [
        ("age > 0", "exposure", 0.001, "events_out_of_proportion", ""),
        ("age > 0", "exposure", 365, "events_out_of_proportion", ""),
        ("sex == 'M'", "exposure", 0.001, "events_out_of_proportion", "sex=M"),
        ("year == 2024", "deaths", 0.75, "events_by_year", ""),
        ("year >= 2023", "deaths", 0.4, "events_by_year", ""),
        ("year == 2019", "deaths", 0, "events_by_year", ""),
        ("year == 2019", "deaths", 2, "events_by_year", ""),
        ("year == 2024 and sex == 'F'", "deaths", 0.75, "events_by_year", "sex=F"),
        ("sex == 'F'", "deaths", 0.2, "events_by_segment", "sex=F"),
    ],
)
def test_a_slip_in_counts_is_named(run_study, rows, column, factor, topic, segment):
    cells = simulate_counts()
    cells.loc[cells.eval(rows), column] = np.round(cells[column] * factor)

    found = list_cautions(check_counts(run_study, cells), "name", "segment")

    assert [caution for caution in found if caution[1] == "d"] == [[topic, "d", segment]]


def test_a_year_that_no_rate_uses_draws_nothing(run_study):
    cells = simulate_counts()
    cells.loc[cells.year == 2024, "deaths"] = 0
    assert list_cautions(check_counts(run_study, cells, STUDY + 'fit_years = "2015-2023"')) == []


def test_survivors_earlier_years_draw_a_caution(run_study):
    study = f"""[sources.members]\npath = '{DATA / "pension_members.csv"}'\nkind = "records"
        columns = {{ event = "died" }}\nwindow_end = 2019"""
    [[topic, text]] = list_cautions(run_study(study), "text")
    assert topic == "events_by_year"
    assert "2014 there are 0 deaths" in text
    assert "window_start" in text


@given(st.integers(0, 10_000), st.sampled_from([0.5, 3, 30, 3000]), st.integers(2, 12))
def test_poisson_years_about_a_trend_are_not_odd(seed, events, years):
    expected = np.full((5, years), float(events))
    actual = np.random.default_rng(seed).poisson(expected * 0.98 ** np.arange(years))
    assert np.isnan(find_odd_years(actual.astype(float), expected)).all()


SELECT = """
[rates.ultimate]
mu = "{level} * exp(0.09 * age)"
ages = "30-100"
[rates.select]
mu = "0.0001 * exp(0.09 * age) * (0.7 + 0.1 * floor(duration))"
ages = "30-100"
select_years = 3
ultimate = "ultimate"
"""


@pytest.mark.parametrize(("level", "jumps"), [(0.0001, False), (0.0002, True), (0.00005, True)])
def test_a_select_table_must_meet_its_ultimate(run_study, level, jumps):
    found = list_cautions(run_study(SELECT.format(level=level)), "name")
    assert (["select_jump", "select"] in found) == jumps


def test_a_table_that_misses_its_total_is_named(run_study):
    study = STUDY.replace('"gompertz"', '"law"\nmu = "a * exp(0.095 * age)"')
    study += "start = { a = 1e-5 }\nupper = { a = 2e-5 }"
    found = list_cautions(check_counts(run_study, simulate_counts(), study), "segment")
    assert ["total_not_reproduced", "sex=M"] in found


TERM_COVER = """
[rates.m]
mu = "{mu}"
ages = "30-70"
[contracts.cover]
kind = "term"
rate = "m"
term = 20
interest = 0.03
ages = 40
amount = 1000
"""


@pytest.mark.parametrize(("mu", "negative"), [("0.0002 * age", False), ("0.4 / age", True)])
def test_a_reserve_below_zero_is_named(run_study, mu, negative):
    found = list_cautions(run_study(TERM_COVER.format(mu=mu)))
    assert (["negative_reserve"] in found) == negative
