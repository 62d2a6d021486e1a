"""The default method. Its accuracy on many curves is measured by benchmarks/bench_auto.py."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pytest
from graduating import (
    deaths,
    gompertz,
    graduated,
    inceptions,
    mu_at,
    nation,
    recoveries,
    stationary,
)
from hypothesis import given
from hypothesis import strategies as st

from gradua.errors import FitError
from gradua.transforms.graduation.auto.averaging import Averaging
from gradua.transforms.graduation.auto.priors import Mixture, Prior, Recipe, choose_mixture
from gradua.transforms.graduation.bands import build_experience, relate_to_standard
from gradua.transforms.graduation.experience import Experience

AGES = np.arange(20, 96) + 0.5


def sample(ages, mu, events, seed, **options):
    """Poisson events in a stationary population."""
    exposure = np.exp(-np.cumsum(mu * (mu < 1) * (mu[-1] > mu[0])))
    exposure *= events / (exposure @ mu)
    return Experience.by_age(
        ages, np.random.default_rng(seed).poisson(exposure * mu), exposure, **options
    )


def misses(experience, mu, name="auto", **settings):
    """The error in log mu at each part, and its standard error."""
    curve, at = graduated(experience, name, **settings).curve, experience.parts
    return np.log(curve.mu(at) / mu), curve.se(at) / curve.mu(at)


def test_evidence_matches_numerical_integration():
    data = Experience.by_age([60.5, 61.5], [150, 230], [1e4, 1e4])
    means, spreads = np.linspace([-4.3, -4.3], [-3.6, -3.4], 15), np.linspace(0.1, 0.5, 15)
    precisions = np.eye(2) / spreads[:, None, None] ** 2
    mixture = Mixture(data.parts.age, np.eye(2), means, precisions, -2 * np.log(spreads))
    grid = np.linspace(-6, -2, 4001)[:, None, None]
    prior = np.exp(-0.5 * ((grid - means) / spreads[:, None]) ** 2) / spreads[:, None]
    log_likelihood = data.events * grid - 1e4 * np.exp(grid)
    evidence = (
        (prior * np.exp(log_likelihood - log_likelihood.max(axis=0))).sum(axis=0).prod(axis=1)
    )

    weights = Averaging(data, mixture).average_curves().weights

    best = np.argsort(-evidence)[:8]
    found = np.array([weights[place] for place in best])
    assert found / found[0] == pytest.approx(evidence[best] / evidence[best[0]], rel=0.01)


def test_a_bare_trend_is_the_gompertz_fit():
    data = deaths()
    recipe = Recipe({}, (Prior("trend", (0, 0, 0), 1),) * 15)

    average = Averaging(data, choose_mixture(recipe, data)).average_curves()

    # The prior on the slope, though wide, shrinks it by 1%.
    assert average.log_mu[53] == pytest.approx(-3.553013, abs=0.01)
    assert average.effective_parameters == pytest.approx(2, abs=0.02)


@pytest.mark.parametrize(("events", "most"), [(200, 0.7), (5_000, 0.8)])
def test_beats_plain_whittaker_on_a_nation_that_it_never_saw(events, most):
    truth = nation("female")
    samples = [sample(truth.parts.age, truth.crude, events, seed) for seed in range(10)]

    auto = np.std([misses(s, truth.crude)[0] for s in samples])
    plain = np.std([misses(s, truth.crude, "whittaker", free_infant=False)[0] for s in samples])

    assert auto < most * plain


def test_loses_nothing_to_whittaker_on_its_best_case_a_straight_line():
    samples = [sample(AGES, gompertz(AGES), 1_000, seed) for seed in range(40)]

    auto, plain = (
        np.mean([np.sqrt(np.mean(misses(s, gompertz(AGES), name)[0] ** 2)) for s in samples])
        for name in ("auto", "whittaker")
    )

    assert auto < plain


def test_bands_cover_the_truth():
    curves = [gompertz(AGES), 5e-4 + gompertz(AGES), 0.03 + 0.2 * np.exp(-AGES / 25)]
    found = [
        misses(sample(AGES, mu, events, seed), mu)
        for mu in curves
        for events in (100, 3_000, 100_000, 10_000_000)
        for seed in range(25)
    ]

    assert 0.93 < np.mean([np.abs(miss) < 1.96 * se for miss, se in found]) < 0.98


@pytest.mark.parametrize(
    "mu",
    [np.full(76, 0.3), 0.05 + 0.2 * np.exp(-(((AGES - 60) / 3) ** 2)), 8 * np.exp(-AGES / 30)],
    ids=["constant", "peak", "falling"],
)
def test_other_rates_are_not_bent_toward_mortality(mu):
    result = graduated(sample(AGES, mu, 200_000, seed=1), "auto")

    assert mu_at(result, AGES) == pytest.approx(mu, rel=0.08)
    assert "law" not in result.remark and "tables" not in result.remark


def test_says_what_it_chose():
    result = graduated(sample(AGES, gompertz(AGES), 50_000, seed=1), "auto")

    assert result.remark.startswith("Smoothed toward Gompertz's law (")
    assert result.estimates.names[0] == "weight_gompertz"
    assert result.estimates.values.sum() == pytest.approx(1)


def test_a_constant_ratio_to_a_standard_stays_constant():
    data = relate_to_standard(
        sample(AGES, 0.8 * gompertz(AGES), 2_000, seed=2), lambda at: gompertz(at.age)
    )

    result = graduated(data, "auto")

    assert mu_at(result, AGES) == pytest.approx(0.8, rel=0.06)
    assert "the ratio toward a constant" in result.remark


def test_bands_and_an_open_band_give_single_ages():
    def law(age):
        return 4e-4 + gompertz(age)

    result = graduated(stationary(law, list(range(20, 90, 5))), "auto")

    assert mu_at(result, AGES) == pytest.approx(law(AGES), rel=0.02)


def test_initial_exposure_gives_the_intensity():
    lives = np.full(76, 1e5)
    data = Experience.by_age(AGES, lives * -np.expm1(-gompertz(AGES)), lives, initial=True)

    assert mu_at(graduated(data, "auto"), AGES) == pytest.approx(gompertz(AGES), rel=0.005)


@given(st.integers(2, 76), st.floats(0.5, 9), st.integers(0, 99), st.booleans())
def test_any_size_gives_a_curve_that_keeps_the_total(ages, log_events, seed, initial):
    data = sample(AGES[-ages:], gompertz(AGES[-ages:]), 10**log_events, seed)
    data = replace(data, events=data.events + (np.arange(ages) == 0))
    data = data.with_exposure(data.exposure_years + data.events).convert_exposure(initial=initial)

    result = graduated(data, "auto")

    assert result.expected.sum() == pytest.approx(data.events.sum(), rel=1e-4)
    assert np.all(result.curve.se(data.parts) > 0)
    assert 1 <= result.effective_parameters <= ages


def test_variance_factor_counts_as_fewer_events():
    data = inceptions()
    fewer = Experience.by_age(data.parts.age, data.events / 2.3, data.exposure_years / 2.3)

    one, other = (graduated(d, "auto").curve for d in (inceptions(variance_factor=2.3), fewer))

    assert one.mu(data.parts) == pytest.approx(other.mu(data.parts))
    assert one.se(data.parts) == pytest.approx(other.se(data.parts))


@pytest.mark.parametrize("data", [deaths, inceptions, lambda: nation("male"), recoveries])
def test_rounding_in_the_data_stays_small_in_the_curve(data):
    """Another machine's arithmetic must verify a stored version to 1e-8."""
    experience = data()
    first = graduated(experience, "auto")
    settings = json.loads(first.settings.model_dump_json())

    again = graduated(
        experience.with_exposure(experience.exposure_years * (1 + 1e-15)), "auto", **settings
    )

    assert again.curve.log_mu == pytest.approx(first.curve.log_mu, abs=1e-9)
    assert again.curve.se(experience.parts) == pytest.approx(
        first.curve.se(experience.parts), rel=1e-8
    )


def test_a_curve_is_small():
    assert len(pickle.dumps(graduated(sample(AGES, gompertz(AGES), 3e4, 0), "auto").curve)) < 25_000


def select_experience(events, seed):
    """Select mortality in a triangle: the young have had no time to reach long durations."""
    duration, age = np.indices((10, 50)).reshape(2, -1) + np.array([[0], [30]])
    age, duration = age[age >= 30 + 2 * duration], duration[age >= 30 + 2 * duration]
    mu = (5e-4 + gompertz(age + 0.5)) * (1 - 0.5 * np.exp(-duration / 2))
    exposure = np.exp(-duration / 6 - ((age - 50) / 25) ** 2)
    exposure *= events / (exposure @ mu)
    bounds = {"age": (age, age + 1), "duration": (duration, duration + 1)}
    return build_experience(
        bounds, np.random.default_rng(seed).poisson(exposure * mu), exposure
    ), mu


@pytest.mark.parametrize("events", [500, 50_000])
def test_select_mortality_beats_a_plain_surface_and_is_covered(events):
    samples = [select_experience(events, seed) for seed in range(6)]

    auto, plain = (np.array([misses(*s, name) for s in samples]) for name in ("auto", "whittaker"))

    assert auto[:, 0].std() < plain[:, 0].std()
    assert np.mean(np.abs(auto[:, 0]) < 1.96 * auto[:, 1]) > 0.9


@pytest.mark.parametrize("cells", [[0], [200], [3, 3, 3, 90]])
def test_a_surface_from_a_handful_of_events(cells):
    data, _ = select_experience(4, seed=0)
    data = replace(data, events=np.bincount(cells, minlength=len(data.events)).astype(float))

    result = graduated(data, "auto")

    assert result.expected.sum() == pytest.approx(len(cells))
    assert np.max(result.curve.se(data.parts) / result.curve.mu(data.parts)) < 5


def test_faults_say_what_to_do():
    with pytest.raises(FitError, match="only in two dimensions"):
        graduated(deaths(), "auto", smoothing=(1, 1))
    with pytest.raises(FitError, match="no upper bound"):
        graduated(Experience.by_age([99, 100], [3, 1], [3, 1], initial=True), "auto")


@pytest.mark.parametrize(
    ("data", "settings", "recorded"),
    [
        (deaths, {}, [0.00028822270253, 0.73498487866, 0.00038303863660]),
        (inceptions, {}, [0.35789457698, 0.34304163263, 0.0056299856249]),
        (lambda: nation("male"), {}, [0.0063359845158, 0.085142567321, 1.8598480646e-05]),
        (recoveries, {"smoothing": (100, 10)}, [46.832524416, 0.022279981410, 0.66241276936]),
    ],
)
def test_the_first_recipe_never_changes(data, settings, recorded):
    """Stored versions are verified with it. An improvement belongs in a new recipe."""
    at, curve = data().parts, graduated(data(), "auto", recipe=1, **settings).curve

    assert [*curve.mu(at)[[0, -1]], curve.se(at)[20]] == pytest.approx(recorded, rel=1e-8)
