import json
import pickle
from dataclasses import replace

import numpy as np
import pytest
from graduating import (
    cautions_on,
    deaths,
    exactly,
    gompertz,
    graduated,
    inceptions,
    method,
    mu_at,
    nation,
    recoveries,
    stationary,
)
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from gradua.errors import FitError
from gradua.transforms.graduation.bands import build_experience, relate_to_standard
from gradua.transforms.graduation.experience import Experience
from gradua.transforms.graduation.fitting import fit_method, predict_events
from gradua.transforms.graduation.registry import restore_curve
from gradua.transforms.graduation.selection import compare_methods
from gradua.transforms.rates.domain import Points

BY_LIKELIHOOD = [
    *("gompertz", "makeham", "gm", "lgm", "perks", "beard", "kannisto", "fractional_polynomial"),
    *("glm", "local_polynomial", "regression_spline", "dynamic"),
]


def makeham(age):
    return 0.001 + np.exp(-11 + 0.1 * age)


@pytest.mark.parametrize("initial", [False, True])
@pytest.mark.parametrize("name", [*BY_LIKELIHOOD, "kernel", "moving_average"])
def test_every_method_works_unaided_and_can_be_repeated_and_stored(name, initial):
    ages, at = np.arange(45, 85) + 0.5, Points.of([55, 70.3])
    events = np.random.default_rng(2).poisson(2e4 * makeham(ages))
    experience = Experience.by_age(ages, events, np.full(40, 2e4)).convert_exposure(initial=initial)
    result = graduated(experience, name)
    mu = result.curve.mu(at)
    assert mu == approx(makeham(at.age), rel=0.12)
    assert np.all((result.curve.se(at) > 0.005 * mu) & (result.curve.se(at) < 0.1 * mu))
    known = ~np.isnan(result.expected)
    assert predict_events(result.curve, experience)[known] == approx(
        result.expected[known], rel=0.01
    )
    stored = json.loads(result.settings.model_dump_json())
    assert fit_method(experience, method(name, **stored)).graduation.curve.mu(at) == approx(
        mu, rel=1e-9
    )
    assert np.all(restore_curve(json.loads(json.dumps(result.curve.definition()))).mu(at) == mu)
    assert np.all(pickle.loads(pickle.dumps(result)).curve.mu(at) == mu)


@pytest.mark.parametrize("name", BY_LIKELIHOOD)
def test_every_likelihood_method_fits_the_totals_of_bands(name):
    result = graduated(stationary(gompertz, np.arange(40, 90, 5)), name)
    ages = np.array([45, 62, 80, 88])
    levels_off = name in ("lgm", "kannisto")
    assert mu_at(result, ages) == approx(gompertz(ages), rel=0.08 if levels_off else 0.003)


def test_an_open_band_is_spread_by_the_fitted_curve():
    def steep(age):
        return np.exp(-14 + 0.14 * age)

    result = fit_method(stationary(steep, [*range(60, 71)]), method("gompertz"))
    assert result.graduation.estimates.values == approx([-14, 0.14], rel=1e-6)
    single = stationary(steep, [*range(60, 100)])
    assert result.experience.part_exposure_years[:39] == approx(
        single.exposure_years[:39], rel=1e-4
    )


def test_a_bands_exposure_leans_towards_its_fuller_neighbour():
    starts = np.arange(60, 90, 5)
    truth = 1000 - 30 * np.arange(30.0)
    experience = build_experience(
        {"age": (starts, starts + 5)}, np.ones(6), truth.reshape(6, 5).sum(1)
    )
    assert experience.part_exposure_years == approx(truth, rel=0.06)


@given(
    st.lists(
        st.tuples(st.sampled_from([0.25, 1, 4, 7.5]), st.integers(0, 10**6)), min_size=1, max_size=8
    )
)
def test_parts_share_out_each_cells_exposure(cells):
    widths, exposure = (np.tile(np.array(column, float), 2) for column in zip(*cells, strict=True))
    ends = np.tile(np.cumsum(widths[: len(cells)]), 2)
    starts, durations = ends - widths, np.repeat([0.0, 3], len(cells))
    ends[-1] = np.inf
    bounds = {"age": (starts, ends), "duration": (durations, durations + 3)}
    experience = build_experience(bounds, exposure / 50, exposure)
    cell, ages = experience.part_cell, experience.parts.age
    assert experience.expected(np.ones(len(cell))) == approx(exposure)
    assert experience.part_exposure_years.min() >= 0
    assert np.all((starts[cell] < ages) & (ages < ends[cell]))
    assert set(experience.parts.duration) == {0.5, 1.5, 2.5, 3.5, 4.5, 5.5}


def test_a_ratio_to_a_standard_allows_for_the_ages_within_bands():
    experience = relate_to_standard(
        stationary(gompertz, [*range(60, 86)]), lambda at: gompertz(at.age)
    )
    assert experience.crude == approx(np.ones(26))
    assert graduated(experience, "gompertz").estimates.values == approx([0, 0], abs=1e-8)


@pytest.mark.parametrize(
    ("experience", "name", "message"),
    [
        (stationary(gompertz, [50, 55, 60]), "moving_average", "in bands. Use auto"),
        (recoveries(), "makeham", "over age and duration. Use whittaker"),
        (replace(deaths(), events=np.zeros(92)), "gompertz", "no events"),
        (exactly(gompertz, [60]), "kernel", "only 1. Use gm with s = 1"),
        (exactly(gompertz, [60, 61]), "makeham", "3 parameters, and too few ages.*Use gompertz"),
    ],
)
def test_a_method_is_refused_data_that_it_cannot_take(experience, name, message):
    with pytest.raises(FitError, match=message):
        graduated(experience, name)


def test_scores_are_on_one_scale_whatever_the_objective():
    poisson = fit_method(deaths(), method("gompertz"))
    assert poisson.bic - poisson.aic == approx(2 * (np.log(85) - 2))
    for objective in ("normal", "minimum_chi_square", "gamma", "least_squares", "binomial"):
        other = fit_method(deaths(), method("gompertz", objective=objective))
        assert other.aic - poisson.aic == approx(other.deviance - poisson.deviance)
        assert 0 < other.aic - poisson.aic < 4


def test_the_variance_factor_tempers_the_criteria():
    methods = [method("gm", s=s) for s in (3, 4)]
    assert compare_methods(inceptions(), methods, "bic").chosen == 1
    assert compare_methods(inceptions(variance_factor=3), methods, "bic").chosen == 0


def test_the_variance_factor_is_estimated_and_never_below_one():
    dispersed = fit_method(inceptions(), method("gm", s=4), estimate_variance=True)
    assert dispersed.experience.variance_factor == approx(41.4053 * 2.3 / 38, abs=1e-3)
    exact = fit_method(exactly(gompertz, range(60, 80)), method("gompertz"), estimate_variance=True)
    assert exact.experience.variance_factor == 1
    assert "variance factor is 1" in exact.remark


def test_one_stray_event_does_not_swamp_the_variance_factor():
    stray = replace(deaths(), events=deaths().events + np.eye(92)[0])
    assert (
        fit_method(stray, method("gompertz"), estimate_variance=True).experience.variance_factor
        < 1.2
    )


def test_an_estimated_variance_factor_reaches_the_choice_of_smoothing():
    plain, estimated = (
        fit_method(inceptions(), method("whittaker"), estimate_variance=flag)
        for flag in (False, True)
    )
    assert estimated.graduation.effective_parameters < plain.graduation.effective_parameters - 0.2


def test_candidates_share_one_estimated_variance_factor():
    comparison = compare_methods(
        inceptions(), [method("gm", s=s) for s in (2, 4)], estimate_variance=True
    )
    factors = [candidate.fit.experience.variance_factor for candidate in comparison.candidates]
    assert factors == approx([41.4053 * 2.3 / 38] * 2, abs=1e-3)


@pytest.mark.parametrize("criterion", ["aic", "bic", "cross_validation"])
def test_a_failed_candidate_is_kept_and_never_chosen(criterion):
    methods = [method(name) for name in ("heligman_pollard", "makeham", "gompertz")]
    comparison = compare_methods(deaths(), methods, criterion)
    failed = comparison.candidates[0]
    assert (comparison.chosen, failed.fit, failed.score) == (2, None, None)
    assert "cannot determine" in failed.message


def test_if_every_candidate_fails_each_says_why():
    with pytest.raises(FitError) as raised:
        compare_methods(deaths(), [method("heligman_pollard"), method("moving_average")])
    assert [fault[:11] for fault in raised.value.faults] == ["candidate 0", "candidate 1"]


def test_cross_validation_sees_both_overfitting_and_underfitting():
    methods = [method("kernel", bandwidth=width) for width in (0.4, 3, 30)]
    assert compare_methods(inceptions(), methods, "cross_validation").chosen == 1


def test_a_moving_average_gains_nothing_by_leaving_out_the_ends():
    comparison = compare_methods(
        nation("male"), [method("moving_average"), method("regression_spline")]
    )
    assert comparison.chosen == 1
    assert "on the 81 cells" in comparison.candidates[1].message


def test_a_curve_that_the_data_hardly_determine_is_flagged():
    assert "exceeds the rate at" in cautions_on(graduated(deaths(), "gm", s=6), deaths())
    assert cautions_on(graduated(deaths(), "gompertz"), deaths()) == ""


def test_a_curve_that_collapses_within_an_open_band_is_flagged():
    experience = stationary(gompertz, np.arange(40, 90, 5))
    understated = replace(experience, events=experience.events * np.append(np.ones(9), 0.4))
    assert "falls by over half" in cautions_on(graduated(understated, "gm", s=6), understated)
    assert cautions_on(graduated(experience, "gm", s=3), experience) == ""


@pytest.mark.parametrize("name", ["regression_spline", "dynamic"])
def test_a_flexible_curve_runs_straight_through_an_open_band(name):
    experience = stationary(makeham, np.arange(20, 90, 5))
    curve, at = graduated(experience, name).curve, Points.of([92, 100, 108])
    assert np.diff(np.log(curve.mu(at)), 2) == approx(0, abs=1e-6)
    assert curve.mu(at) == approx(makeham(at.age), rel=0.1)
    assert np.all(curve.se(at) < curve.mu(at))


@pytest.mark.parametrize("sex", ["female", "male"])
def test_heligman_pollard_fits_an_abridged_table(sex):
    single, starts = nation(sex), np.array([0, 1, *range(5, 85, 5)])
    totals = (np.add.reduceat(column, starts) for column in (single.events, single.exposure_years))
    abridged = build_experience({"age": (starts, np.append(starts[1:], 85))}, *totals)
    curve = graduated(abridged, "heligman_pollard").curve
    ages = [0, 40, 60, 70]
    assert predict_events(curve, single)[ages] == approx(single.events[ages], rel=0.15)


@pytest.mark.parametrize("name", ["whittaker", "local_polynomial", "regression_spline"])
def test_resolved_settings_repeat_a_fit_with_an_open_band(name):
    experience = stationary(makeham, np.arange(30, 90, 5))
    noisy = replace(experience, events=np.random.default_rng(4).poisson(experience.events) * 1.0)
    first = graduated(noisy, name)
    assert fit_method(noisy, first.settings).graduation.expected == approx(
        first.expected, rel=1e-12
    )


@pytest.mark.parametrize("name", ["kernel", "local_polynomial", "regression_spline"])
def test_interpolation_does_not_inflate_infant_mortality(name):
    """A mu that falls by e^0.8 within a year averages 2.7% above its value at the centre."""
    result, ages = graduated(nation("male"), name), np.arange(0.0005, 2, 0.001).reshape(2, -1)
    fitted = result.expected[:2] / nation("male").exposure_years[:2]
    assert mu_at(result, ages).mean(axis=1) == approx(fitted, rel=0.03)


def test_the_variance_factor_needs_a_degree_of_freedom():
    with pytest.raises(FitError, match="too few cells with events to estimate"):
        fit_method(exactly(gompertz, [60, 61]), method("gompertz"), estimate_variance=True)
