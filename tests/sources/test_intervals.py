"""Every spelling of every band comes back as the band that was written."""

import math
import random
from itertools import pairwise

import pytest

from gradua.ingest.types.intervals import parse_period

# The spelling of the years [a, b), and of those from a on.
WHOLE_YEARS = [
    ("{a}-{last}", "{a}+"),
    ("{a:02} – {last:02}", "{a} and over"),
    ("{a} to {last} years", "{a} years and older"),
    ("Ages {a}-{last}", "over {before}"),
    ("{a} to under {b}", ">={a}"),
    ("{a}-<{b}", "≥ {a}"),
    ("[{a},{b})", "[{a},Inf)"),
    ("[{a}, {last}]", "[{a}, inf]"),
    ("({before},{last}]", "({before},Inf]"),
    ("({before}.0, {last}.0]", "({before}.0, inf]"),
    ("[{a};{b}[", "[{a};∞["),
    ("Y{a}-{last}", "Y_GE{a}"),
    ("De {a} a {last} años", "{a} y más años"),
    ("{a} à {last} ans", "{a} ans ou plus"),
    ("{a} bis unter {b} Jahre", "{a} Jahre und älter"),
    ("von {a} bis {last} Jahren", "{a} und mehr"),
    ("{a} - {last} Jahre", "ab {a}"),
    ("{a}-{last}¹", "{a}+*"),
    ("{a}-{last} 1)", "{a}+ [a]"),
]
EXACT_TIMES = [
    ("{a}-{b}", "{a}+"),
    ("{a} to {b}", "over {a}"),
    ("{a} to under {b}", "{a} and over"),
    ("[{a},{b})", "[{a},Inf)"),
    ("({a}, {b}]", "({a}, inf]"),
    ("[{a},{b}]", ">{a}"),
    ("]{a};{b}]", ">={a}"),
]


def bounds(reading, axis):
    return list(zip(reading.cells[f"{axis}_from"], reading.cells[f"{axis}_to"], strict=True))


@pytest.mark.parametrize(("band", "top"), WHOLE_YEARS)
def test_bands_of_whole_years(read, band, top):
    edges = sorted(random.Random(band).sample(range(2, 100, 2), 6))
    labels = [band.format(a=a, b=b, before=a - 1, last=b - 1) for a, b in pairwise(edges)]
    labels.append(top.format(a=edges[-1], before=edges[-1] - 1))
    text = "age,exposure,events\n" + "".join(f'"{label}",100,1\n' for label in labels)
    assert bounds(read(text), "age") == list(pairwise([*edges, math.inf]))


@pytest.mark.parametrize("steps", [(0.25, 0.5, 1, 2), (1, 2, 5)])
@pytest.mark.parametrize(("band", "top"), EXACT_TIMES)
def test_bands_of_exact_durations(read, band, top, steps):
    edges = [0]
    for step in (steps[0], *random.Random(band).choices(steps, k=4)):
        edges.append(edges[-1] + step)
    labels = [band.format(a=f"{a:g}", b=f"{b:g}") for a, b in pairwise(edges)]
    labels.append(top.format(a=f"{edges[-1]:g}"))
    text = "age,duration,exposure,events\n" + "".join(f'40,"{x}",100,1\n' for x in labels)
    assert bounds(read(text), "duration") == list(pairwise([*edges, math.inf]))


@pytest.mark.parametrize("digits", [4, 12, 17])
def test_bands_that_only_touch_do_not_overlap(read, digits):
    edges = [weeks / 52.18 for weeks in (1, 2, 3, 4, 8, 13, 26)]
    rows = (f"40,{a:.{digits}f},{b:.{min(digits, 15)}f},100,1\n" for a, b in pairwise(edges))
    found = bounds(
        read("age,duration_from,duration_to,exposure,events\n" + "".join(rows)), "duration"
    )
    assert [start for start, _ in found[1:]] == [end for _, end in found[:-1]]
    assert found[-1][1] == pytest.approx(edges[-1], abs=1e-4)


def test_bracketed_durations_recover_their_rate(run_study):
    edges = (0, 0.25, 0.5, 1, 2, 3)
    rows = (f'40,"[{a},{b})",1000,{4000 * math.exp(-(a + b) / 2)}\n' for a, b in pairwise(edges))
    study = """
        sources.claims.path = "claims.csv"
        [rates.recovery]
        source = "claims"
        over = ["age", "duration"]
        method = "glm"
        formula = "duration"
    """
    rates = run_study(study, {"claims.csv": "age,duration,exposure,events\n" + "".join(rows)})[
        "rates"
    ]
    assert rates.query("duration == 0")["mu"].item() == pytest.approx(4, rel=0.02)


def test_policy_months_are_durations_from_one(read):
    text = "policy_month,exposure,lapses\n1,100,1\n2,90,2\n12,80,3\n"
    assert bounds(read(text), "duration") == [(0, 1 / 12), (1 / 12, 2 / 12), (11 / 12, 1)]
    weeks = read("age,duration,exposure,events\n40,0-3,9,1\n", 'duration_unit = "weeks"')
    assert bounds(weeks, "duration") == [(0, pytest.approx(28 / 365.25))]
    named = read(
        "age,policy_year,exposure,events\n40,1,9,1\n", 'columns = { duration = "policy_year" }'
    )
    assert any("first_duration = 1" in text for _, text in named.notes)


@pytest.mark.parametrize(
    ("period", "labels"),
    [
        (
            (2024, 2024),
            ["2024", "2024*", "2024¹", "2024 (p)", "2024p", "2024 2)", "2024 vorläufig"],
        ),
        ((2017, 2019), ["2017-2019", "2017–19", "2017 to 2019", "[2017,2020)", "2017-2019 [a]"]),
        ((1999, 2000), ["1999/00", "1999/2000"]),
        (None, ["2024-03", "2024+", "<2024", "2024 YTD", "Y2024", "2019-2017", "2024.5"]),
    ],
)
def test_periods(period, labels):
    assert {parse_period(label) for label in labels} == {period}
