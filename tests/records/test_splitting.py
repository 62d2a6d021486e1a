"""Exposure against a day-by-day count, and against R's survival::pyears."""

import calendar
from collections import Counter
from datetime import date, timedelta
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

RECORDED = Path(__file__).parent / "recorded"
AWKWARD = [(2, 28), (2, 29), (3, 1), (1, 1), (12, 31), (8, 29), (8, 31), (6, 30), (7, 1)]


def on_or_after(year, month, day):
    """The date, or the first of the next month where there is none such."""
    last = calendar.monthrange(year, month)[1]
    return date(year, month, min(day, last)) + timedelta(day > last)


def months_between(origin, day):
    months = (day.year - origin.year) * 12 + day.month - origin.month
    return months - (day < on_or_after(day.year, day.month, origin.day))


def age_on(birth, day, basis):
    return (months_between(birth, day) + {"last": 0, "nearest": 6, "next": 12}[basis]) // 12


def days_in(years):
    awkward = st.builds(
        lambda y, at: on_or_after(y, *at), st.sampled_from(years), st.sampled_from(AWKWARD)
    )
    return awkward | st.dates(date(years[0], 1, 1), date(years[-1], 12, 31))


@st.composite
def life(draw):
    issue, start, end = sorted(draw(days_in(range(1999, 2005))) for _ in range(3))
    return {
        "birth": draw(days_in([1900, 1939, 1940])),
        "issue": issue,
        "start": start,
        "end": draw(st.sampled_from([end, end, end, start])),
        "event": draw(st.sampled_from(["none", "death", "lapse"])),
        "amount": draw(st.integers(1, 10**7)) / 100,
    }


def count_days(lives, basis, window, age_is, initial, early, groups):
    """The slow way: give each day of each life to its cell."""
    found = Counter()
    for one in lives:
        birth, issue, end, amount = one["birth"], one["issue"], one["end"], one["amount"]

        def cell(day, birth=birth, issue=issue):
            months = months_between(issue, day)
            duration = max(g for g in groups if g <= months) / 12 if groups else months // 12
            return (
                age_on(birth, issue if age_is == "entry" else day, basis),
                round(duration, 9),
                day.year,
            )

        def expose(where, days, suffix="", amount=amount):
            for power, prefix in enumerate(("", "amount_", "amount_squared_")):
                found[*where, f"{prefix}exposure{suffix}"] += amount**power * days / 365.25

        first = max(one["start"], window[0])
        days = [
            first + timedelta(n) for n in range((min(end, window[1] + timedelta(1)) - first).days)
        ]
        for where, count in Counter(map(cell, days)).items():
            expose(where, count)
        if one["event"] != "none" and first <= end <= window[1]:
            day = max(end - timedelta(early), first)
            where, axis = cell(day), int(age_is == "entry")
            found[*where, "events"] += 1
            found[*where, f"events:{one['event']}"] += 1
            found[*where, "amount_events"] += amount
            while initial and cell(day)[axis] == where[axis]:
                day += timedelta(1)
            if initial:
                expose(where, (day - end).days)
    return {key: value for key, value in found.items() if value}


def measured(cells, measures):
    cells = cells.assign(duration_from=cells["duration_from"].round(9))
    long = cells.set_index(["age_from", "duration_from", "year"]).filter(measures).stack()
    return long[long != 0].to_dict()


@pytest.mark.parametrize(
    ("basis", "age_is", "initial", "early", "groups"),
    [
        ("last", "attained", False, False, None),
        ("nearest", "attained", True, False, None),
        ("next", "attained", True, True, None),
        ("nearest", "entry", True, True, None),
        ("last", "attained", False, True, [0, 1, 6, 24]),
    ],
)
@settings(max_examples=3, phases=[Phase.generate])
@given(lives=st.lists(life(), min_size=25, max_size=40), last_day=days_in([2003, 2004]))
def test_cells_agree_with_a_day_by_day_count(
    read, basis, age_is, initial, early, groups, lives, last_day
):
    whole = {"birth": date(1940, 2, 29), "end": date(2004, 12, 31), "event": "none", "amount": 1.0}
    lives = [whole | {"issue": date(1999, 8, 31), "start": date(2000, 2, 29)}, *lives]
    window = date(2000, 1, 1), last_day
    study = f"""
        window_start = 2000
        window_end = {last_day}
        age_basis = "{basis}"
        age_is = "{age_is}"
        split_by_duration = true
        exposure = "{"initial" if initial else "central"}"
        event_on_birthday = "{"old_age" if early else "new_age"}"
    """ + (f'duration_groups = {groups}\nduration_unit = "months"' if groups else "")

    reading = read("records", pd.DataFrame(lives).to_csv(index=False), study)

    expected = count_days(lives, basis, window, age_is, initial, early, groups)
    measures = ["exposure", "amount_exposure", "amount_squared_exposure", "amount_events", "events"]
    ours = measured(reading.cells, [*measures, "events:death", "events:lapse"])
    assert ours == pytest.approx(expected, rel=1e-9, abs=1e-4 / 365)
    assert sum(reading.rows_used.values()) + sum(reading.exclusions.values()) == len(lives)


SPLITS = [
    "split_by_year = false",
    'age_basis = "nearest"\nsplit_by_duration = true\nby = "sex"',
    'age_is = "entry"\nevent_on_birthday = "old_age"',
    'duration_groups = [1, 4, 26, 104]\nduration_unit = "weeks"',
]


@settings(max_examples=8, phases=[Phase.generate])
@given(
    lives=st.lists(
        st.tuples(*[st.integers(0, 24 * 8)] * 3, st.booleans()), min_size=5, max_size=30
    ),
    split=st.sampled_from(SPLITS),
    cut=st.integers(2001, 2007),
)
def test_any_split_conserves_exposure_and_events(read, lives, split, cut):
    """Times are in half months, so that many fall on birthdays, anniversaries and new years."""
    lives = [(0, 0, 24 * 9, True), *lives]
    frame = pd.DataFrame(
        {
            "birth": 1940 + b / 24,
            "start": 2000 + s / 24,
            "end": 2000 + (s + n) / 24,
            "event": died,
            "sex": b % 2,
        }
        for b, s, n, died in lives
    )

    windows = (f"window_end = {cut - 1}", f"window_start = {cut}")
    cells = pd.concat(
        read("records", frame.to_csv(index=False), f"{split}\n{w}").cells for w in windows
    )

    assert cells["exposure"].sum() == pytest.approx((frame["end"] - frame["start"]).sum(), abs=1e-7)
    assert cells["events"].sum() == frame["event"].sum()


def test_cells_agree_with_pyears(read):
    study = 'by = "sex"\nsplit_by_duration = true\nevent_on_birthday = "old_age"'
    keys = ["sex", "age_from", "year", "duration_from"]
    theirs = pd.read_csv(RECORDED / "pyears.csv").set_index(keys).sort_index()

    ours = read("records", RECORDED / "lives.csv", study).cells.set_index(keys).sort_index()

    assert list(ours.index) == list(theirs.index)
    assert ours[theirs.columns].to_numpy() == pytest.approx(theirs.to_numpy(), rel=1e-8)


def test_the_order_of_the_rows_changes_no_digit(read):
    lives = pd.read_csv(RECORDED / "lives.csv")

    first, second = (
        read("records", frame.to_csv(index=False), 'exposure = "initial"').cells
        for frame in (lives, lives.sample(frac=1, random_state=1))
    )

    pd.testing.assert_frame_equal(first, second, check_exact=True)
