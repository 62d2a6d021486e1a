"""Lives are simulated from a known truth, filed as an office would, and the truth is recovered.

One population serves every kind of source, age basis, exposure and banding. Mortality grows by 10%
a year of age, so ages that are misplaced by half a year are 5% out, which is many standard errors.
"""

from functools import cache
from itertools import product

import numpy as np
import pandas as pd
import pytest

LEVEL, SLOPE = 2.5e-5, 0.1
FIRST_YEAR, YEARS, LIVES = 2015, 5, 120_000
SHIFTS = {"last": 0.0, "nearest": 0.5, "next": 1.0}
AGES = np.array([65.0, 75.0, 85.0])
FIT = '[rates.mortality]\nsource = "office"\nmethod = "gompertz"\nages = "65-85"\n'


@cache
def simulate_lives():
    """Times are in years from the start of the study. Lives keep joining at age 58."""
    random = np.random.default_rng(11)
    opening_age = random.uniform(58 - YEARS, 98, 4 * LIVES)
    survival = np.exp(-LEVEL / SLOPE * np.exp(SLOPE * opening_age))
    opening_age = opening_age[random.random(4 * LIVES) < survival][:LIVES]
    entry_age = np.maximum(opening_age, 58)
    lived = random.exponential(size=LIVES) * SLOPE / LEVEL
    death_age = np.log(np.exp(SLOPE * entry_age) + lived) / SLOPE
    exit_age = np.minimum(death_age, opening_age + YEARS)
    lives = {"opening_age": opening_age, "entry_age": entry_age, "exit_age": exit_age}
    return pd.DataFrame(lives).assign(died=(death_age == exit_age).astype(int))


def count_by_age(basis, exposure):
    """Central or initial exposure and deaths, by a loop over the ages that the office uses."""
    lives, rows = simulate_lives(), []
    entry, exit = (lives[end].to_numpy() + SHIFTS[basis] for end in ("entry_age", "exit_age"))
    for age in range(60, 110):
        deaths = (lives["died"].to_numpy() == 1) & (np.floor(exit) == age)
        until = np.where(deaths & (exposure == "initial"), age + 1, exit)
        years = (np.minimum(until, age + 1) - np.maximum(entry, age)).clip(0).sum()
        rows.append((age, years, deaths.sum()))
    return pd.DataFrame(rows, columns=["age", "exposure", "deaths"]).query("exposure > 0")


def assert_recovers_truth(tables):
    rates = tables["rates"].set_index("age").loc[AGES]
    errors = (rates["mu"] - LEVEL * np.exp(SLOPE * AGES)) / rates["se"]
    assert (rates["se"] < 0.02 * rates["mu"]).all()
    assert np.abs(errors).max() < 3, errors
    assert not tables["notes"]["topic"].str.startswith("events_").any()


@pytest.mark.parametrize(
    ("basis", "exposure", "width"), list(product(SHIFTS, ["central", "initial"], [1, 5]))
)
def test_counts(run_study, basis, exposure, width):
    cells = count_by_age(basis, exposure)
    start = (cells["age"] // width * width).clip(upper=90)
    labels = start.astype(str) + ("-{}" * (width > 1))
    labels = [label.format(age + width - 1) for label, age in zip(labels, start, strict=True)]
    cells = cells.assign(age=np.where(start == 90, "90+", labels)).groupby("age").sum().round(1)
    source = f'[sources.office]\npath = "c.csv"\nage_basis = "{basis}"\nexposure = "{exposure}"\n'
    as_saved = cells.rename(columns=str.title).to_csv(sep=";", decimal=",", lineterminator="\r\n")

    assert_recovers_truth(run_study(source + FIT, {"c.csv": as_saved}))


@cache
def write_dated_records():
    lives = simulate_lives()

    def write_date(age):
        days = ((age - lives["opening_age"]) * 365.25).to_numpy() // 1
        return np.datetime64(f"{FIRST_YEAR}-01-01") + days.astype("timedelta64[D]")

    ended = np.where(lives["died"], write_date(lives["exit_age"]), np.datetime64("NaT"))
    records = {
        "Date of birth": write_date(0),
        "start": write_date(lives["entry_age"]),
        "end": ended,
    }
    status = np.where(lives["died"], "Dead", "Alive")
    return pd.DataFrame(records).assign(Status=status).to_csv(index=False)


@pytest.mark.parametrize(("basis", "exposure"), list(product(SHIFTS, ["central", "initial"])))
def test_records_with_dates(run_study, basis, exposure):
    source = f"""[sources.office]\npath = "r.csv"\nkind = "records"\nage_basis = "{basis}"
        exposure = "{exposure}"\nwindow_start = 2015\nwindow_end = 2019\n"""
    assert_recovers_truth(run_study(source + FIT, {"r.csv": write_dated_records()}))


def test_records_with_ages_in_months(run_study):
    lives = simulate_lives()
    records = (12 * lives[["entry_age", "exit_age"]]).round(3).assign(died=lives["died"])
    source = '[sources.office]\npath = "r.csv"\nkind = "records"\nage_unit = "months"\n'
    assert_recovers_truth(run_study(source + FIT, {"r.csv": records.to_csv(index=False)}))


@pytest.mark.parametrize("basis", SHIFTS)
def test_censuses(run_study, basis):
    lives, years = simulate_lives(), []
    for year in range(YEARS + 1):
        age = lives["opening_age"] + year
        present = (lives["entry_age"] <= age) & (lives["exit_age"] >= age)
        died = (lives["died"] == 1) & (np.floor(lives["exit_age"] - lives["opening_age"]) == year)
        ages = {"population": age[present], "deaths": lives["exit_age"][died]}
        counts = {
            k: np.bincount((v + SHIFTS[basis]).astype(int), minlength=120) for k, v in ages.items()
        }
        years.append(pd.DataFrame(counts).loc[60:95].assign(date=f"{FIRST_YEAR + year}-01-01"))
    years[-1]["deaths"] = pd.NA
    source = f'[sources.office]\npath = "c.csv"\nkind = "census"\nage_basis = "{basis}"\n'

    as_saved = pd.concat(years).to_csv(index_label="age")

    assert_recovers_truth(run_study(source + FIT, {"c.csv": as_saved}))


@pytest.mark.parametrize("basis", SHIFTS)
def test_an_experience_study_finds_the_truth_expected(run_study, basis):
    study = f"""[sources.office]\npath = "r.csv"\nkind = "records"\nage_basis = "{basis}"
        exposure = "initial"\nwindow_start = 2015\nwindow_end = 2019
        [experience.deaths]\nsource = "office"\nexpected = "{LEVEL} * exp({SLOPE} * age)"
        views = [[]]\nlevel = 0.997"""
    [total] = run_study(study, {"r.csv": write_dated_records()})["actual_expected"].itertuples()
    assert 0.96 < total.lower < 1 < total.upper < 1.04
