"""The tests of fit, against the figures in Pociello's thesis and against enumeration."""

from itertools import combinations, groupby

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gradua.transforms.goodness import battery
from gradua.transforms.goodness.catalogue import MEANINGS
from gradua.transforms.goodness.deviations import Deviations, group_across, group_along
from gradua.transforms.graduation.experience import Experience
from support import DATA


def pattern(text):
    return np.array([sign == "+" for sign in text])


def deviations(events, expected, **keys):
    events, expected = np.array(events, float), np.array(expected, float)
    return Deviations(events=events, expected=expected, variance=expected, **keys)


def test_gompertz_on_the_widows_gives_the_printed_groups_and_tests():
    data = pd.read_csv(DATA / "cmi-1979-82-deaths.csv")
    expected = (data.exposure * np.exp(-3.553013 + 4.316586 * (data.age - 70) / 50)).to_numpy()
    grouped = Deviations.of(Experience.by_age(data.age, data.deaths, data.exposure), expected)

    tests = battery.run_tests(grouped, 2)

    firsts = data.age.groupby(grouped.cell_group).min().tolist()
    assert firsts == [17, 48, 52, 54, *range(56, 91), 92, 95]
    assert (tests["signs"].statistic, tests["runs"].statistic) == (19, 21)
    assert (tests["chi_square"].statistic, tests["chi_square"].df) == pytest.approx(
        (38.294, 39), abs=0.002
    )
    printed = {"signs": 0.3776, "runs": 0.5124, "kolmogorov_smirnov": 0.9938, "chi_square": 0.5019}
    assert {name: tests[name].p_value for name in printed} == pytest.approx(printed, abs=1e-4)
    assert tests["kolmogorov_smirnov"].statistic == pytest.approx(0.4243, abs=1e-3)
    assert tests["serial_correlation"].statistic == pytest.approx(-0.0747, abs=5e-4)
    assert all(test.passed for test in tests.values())
    assert {*tests, "smoothness"} == set(MEANINGS)


def test_variance_factor_gives_the_printed_inception_tests():
    data = pd.read_csv(DATA / "cmi-1975-78-inceptions.csv")
    mu = np.exp(np.polyval([0.000025, -0.002686, 0.080844, -1.798], data.age))
    experience = Experience.by_age(data.age, data.inceptions, data.exposure, variance_factor=2.3)

    tests = battery.run_tests(Deviations.of(experience, mu * experience.exposure_years), 4)

    assert tests["chi_square"].statistic == pytest.approx(41.6445, abs=0.005)
    assert tests["runs"].p_value == pytest.approx(0.9797, abs=2e-4)
    assert tests["runs"].passed


@pytest.mark.parametrize(
    ("plus", "minus", "count", "p_signs", "p_runs"),
    [(80, 77, 75, 0.6252, 0.2622), (78, 77, 70, 0.5638, 0.0987), (79, 79, 67, 0.5317, 0.0228)],
)
def test_printed_probabilities_for_the_recovery_fits(plus, minus, count, p_signs, p_runs):
    alternating = "+-" * (count // 2) + "+" * (count % 2)
    more_plus, more_minus = plus - alternating.count("+"), minus - alternating.count("-")
    positive = pattern("+" * (more_plus + 1) + "-" * more_minus + alternating[1:])

    assert battery.assess_signs(positive).p_value == pytest.approx(p_signs, abs=1e-4)
    assert battery.assess_runs(positive).p_value == pytest.approx(p_runs, abs=1e-4)
    assert battery.assess_runs(positive).passed == (p_runs >= 0.05)


@given(st.lists(st.booleans(), min_size=2, max_size=10).filter(lambda s: len(set(s)) == 2))
def test_runs_and_grouping_of_signs_match_enumeration(observed):
    size = len(observed)
    orders = [[i in c for i in range(size)] for c in combinations(range(size), sum(observed))]
    for test, count in [
        (battery.assess_runs, lambda order: len(list(groupby(order)))),
        (battery.assess_grouping_of_signs, lambda order: sum(sign for sign, _ in groupby(order))),
    ]:
        verdict = test(np.array(observed))
        assert verdict.statistic == count(observed)
        assert verdict.p_value == pytest.approx(
            np.mean([count(order) <= count(observed) for order in orders])
        )


def test_a_curve_with_the_wrong_slope_fails_the_tests_that_look_for_it():
    expected = np.full(40, 400.0)
    tests = battery.run_tests(deviations(expected * np.linspace(0.8, 1.2, 40), expected), 1)
    assert [name for name, test in tests.items() if test.passed] == ["signs"]


def test_a_curve_that_is_too_low_fails_signs():
    tests = battery.run_tests(deviations(101 + np.arange(20) % 3, np.full(20, 100)), 1)
    assert tests["signs"].passed is False


def test_too_few_groups_give_no_verdict():
    tests = battery.run_tests(deviations([4], [3]), 2)
    assert {test.passed for test in tests.values()} == {None}


def test_binomial_variance_and_deviance_by_hand():
    experience = Experience.by_age([60.5], [30], [100], initial=True)
    grouped = Deviations.of(experience, np.array([20.0]))
    assert grouped.z == pytest.approx([10 / 4])
    assert grouped.deviance == pytest.approx(2 * (30 * np.log(30 / 20) + 70 * np.log(70 / 80)))


def test_cumulative_and_standardised_deviations_by_hand():
    halves = battery.assess_cumulative_deviations(deviations([60, 60, 45, 45], [50] * 4))
    assert (halves.statistic, halves.p_value) == pytest.approx((2, 3 * 0.0455003), abs=1e-6)
    tail, middle = 20 * 0.1586553, 20 * 0.3413447
    assert battery.assess_standardised_deviations(
        np.repeat([-0.5, 0.5], 10)
    ).statistic == pytest.approx(2 * tail + 2 * (10 - middle) ** 2 / middle, abs=1e-4)


def test_smoothness_passes_a_law_and_fails_a_zigzag():
    law = 1e-4 * 1.1 ** np.arange(40)
    assert battery.assess_smoothness(law).statistic == pytest.approx(0.1**3)
    assert battery.assess_smoothness(law).passed
    assert battery.assess_smoothness(law * (1 + 0.01 * (np.arange(40) % 2))).passed is False
    assert battery.assess_smoothness(law[:3]).passed is None


def test_two_dimensional_grouping_by_hand():
    """The thin last duration joins its neighbour, and then thin ages merge within each."""
    expected = np.array([[20, 20, 20], [3, 3, 9], [1, 0, 1]], float)
    duration, age = np.indices(expected.shape)
    groups = group_across(expected.ravel(), age.ravel(), duration.ravel())
    assert groups.reshape(3, 3).tolist() == [[0, 1, 2], [3, 3, 4], [3, 3, 4]]


@given(st.lists(st.floats(0, 12), min_size=12, max_size=12))
def test_every_group_expects_five_events(values):
    expected = np.array(values)
    line, age = np.divmod(np.arange(12), 4)
    for groups in (group_along(expected), group_across(expected, age, line)):
        assert np.bincount(groups, expected).min() >= min(5, expected.sum()) - 1e-9
