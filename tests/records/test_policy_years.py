"""Policy years, days of grace, bands of a number, and records that have no age."""

from collections import Counter
from datetime import date, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gradua.errors import InputError
from support import shared

ROLES = 'columns = { start = "issued", end = "ended", event = "status" }\n'
END = date(2019, 12, 31)


def total_by_duration(reading, measure):
    return reading.cells.groupby("duration_from")[measure].sum().to_dict()


def list_cautions(reading):
    return [text for kind, text in reading.notes if kind.startswith("caution")]


def write_policies(policies):
    rows = (f"{a},{b or ''},{'lapse' if b else 'active'}" for a, b in policies)
    return "\n".join(["issued,ended,status", *rows])


SHOCK = """window_end = 2017-02-28
columns = { entry_age = "issue_age", start = "issue_date", issue = "issue_date", \
end = "term_date", event = "status" }
"""


def test_a_shock_lapse_falls_in_the_year_that_it_ends(read):
    path = shared("cases/experience/shock-lapse/policies.csv")

    reading = read("records", path, SHOCK + "policy_years = true")

    events, exposure = (total_by_duration(reading, m) for m in ("events", "exposure"))
    assert (events[9], events[10]) == (50, 8)
    assert (exposure[9], exposure[10]) == pytest.approx((82, 32))
    assert list_cautions(reading) == []


def test_heaped_exits_draw_a_caution_without_policy_years(read):
    path = shared("cases/experience/shock-lapse/policies.csv")

    reading = read("records", path, SHOCK + "split_by_duration = true")

    assert any("48 of 78 exits fall on an anniversary" in c for c in list_cautions(reading))


def find_anniversary(issued, years):
    first = date(issued.year + years, issued.month, 1)
    return first + timedelta(issued.day - 1)


def count_year_by_year(policies, grace_days):
    """Walk each policy through its years, as a clerk would."""
    events, exposure = Counter(), Counter()
    for issued, ended in policies:
        for year in range(99):
            start, stop = find_anniversary(issued, year), find_anniversary(issued, year + 1)
            if start > END:
                break
            if ended and ended <= stop + timedelta(grace_days):
                events[year] += 1
                exposure[year] += 1
                break
            to_year_end = date(2001, 1, 1) - issued.replace(year=2000)  # Every year has 366 days.
            exposure[year] += 1 if stop <= END else to_year_end.days / 366
    return events, exposure


@given(
    st.lists(
        st.tuples(
            st.dates(date(2011, 1, 1), date(2013, 12, 31)) | st.just(date(2012, 2, 29)),
            st.none() | st.integers(1, 5),
            st.sampled_from([0, 0, 1, 20, 31, 32, 200, -1]),
        ),
        min_size=1,
        max_size=12,
    ),
    st.sampled_from([0, 31]),
)
def test_policy_years_agree_with_a_walk_through_each_policy(read, drawn, grace_days):
    policies = [(a, n and find_anniversary(a, n) + timedelta(days)) for a, n, days in drawn]
    policies.append((date(2012, 5, 5), date(2012, 9, 9)))
    settings = f"{ROLES}policy_years = true\ngrace_days = {grace_days}\nwindow_end = {END}"

    reading = read("records", write_policies(policies), settings)

    events, exposure = count_year_by_year(policies, grace_days)
    assert {k: v for k, v in total_by_duration(reading, "events").items() if v} == events
    assert total_by_duration(reading, "exposure") == pytest.approx(dict(exposure), abs=1e-9)
    assert reading.cells["age_from"].isna().all()


def test_lapses_in_the_days_of_grace_draw_a_caution(read):
    policies = [(date(2015, 3, 1), date(2016, 3, 11 + n % 15)) for n in range(40)]
    policies += [(date(2015, 3, 1), None)] * 60
    settings = f"{ROLES}policy_years = true\nwindow_end = 2018-02-28\n"

    late = read("records", write_policies(policies), settings)
    dated_back = read("records", write_policies(policies), settings + "grace_days = 31")

    assert any("grace_days" in caution for caution in list_cautions(late))
    assert total_by_duration(dated_back, "events")[0] == 40
    assert not any("grace_days" in caution for caution in list_cautions(dated_back))


def test_a_year_cut_short_dilutes_a_shock_until_it_is_dropped(read):
    whole = [(date(2017, 7, 1), date(2018, 7, 1) if n < 50 else None) for n in range(100)]
    policies = write_policies(whole + [(date(2019, 7, 1), None)] * 100)
    settings = f"{ROLES}policy_years = true\nwindow_end = {END}\n"

    kept = read("records", policies, settings)
    dropped = read("records", policies, settings + 'partial_years = "drop"')

    assert any("about 0.50" in caution for caution in list_cautions(kept))
    assert total_by_duration(dropped, "exposure") == pytest.approx({0: 100, 1: 50})


BANDED = """entry_age,exit_age,died,pension
60,61,0,0
60,62,1,499.99
60,63,0,500
60,64,1,{last}"""
BANDS = 'by = ["size"]\nbands.size = { column = "pension", from = [0, 500, 2000] }'


def test_a_band_holds_its_start_and_not_its_end(read):
    cells = read("records", BANDED.format(last=9000), BANDS).cells

    assert cells.groupby("size")["exposure"].sum().to_dict() == {
        "0-500": 3,
        "500-2000": 3,
        "2000+": 4,
    }


@pytest.mark.parametrize("last", ["-1", "", "lots"])
def test_a_number_in_no_band_is_a_bad_record(read, last):
    with pytest.raises(InputError, match="row 5"):
        read("records", BANDED.format(last=last), BANDS)
