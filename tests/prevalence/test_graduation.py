import json
import pickle

import numpy as np
import pandas as pd
import pytest

from gradua.errors import InputError
from gradua.steps.job import Job, Replay
from gradua.steps.prevalence.run import run
from gradua.steps.prevalence.settings import parse
from gradua.transforms.cells import Cells, Conventions
from gradua.transforms.rates.domain import Points
from gradua.transforms.segments import Segment, Segmented
from gradua.transforms.variation import Variation, find_band_limits
from support import DATA

STATES = ["well", "mild", "severe"]
STUDY = """
[sources.survey]
path = "survey.csv"
kind = "survey"

[rates.population]
mu = "0.00002 * exp(0.1 * age)"

[prevalence.shares]
source = "survey"
states = ["well", "mild", "severe"]
"""
BANDS = [*((start, start + 5) for start in range(50, 85, 5)), (85, 121)]


def true_shares(ages):
    odds = np.stack([np.ones(len(ages)), np.exp(0.06 * ages - 6), np.exp(0.1 * ages - 10)], 1)
    return odds / odds.sum(axis=1, keepdims=True)


def as_csv(labels, counts):
    wide = pd.DataFrame(counts, columns=STATES).assign(age=labels)
    return {
        "survey.csv": wide.melt("age", var_name="state", value_name="count").to_csv(index=False)
    }


def sampled(seed=1, size=400):
    ages = np.arange(50, 90)
    return ages, np.random.default_rng(seed).multinomial(size, true_shares(ages + 0.5))


def banded(size=1000):
    """The exact expected counts in each band, in a stationary population."""
    alive = np.cumprod(np.append(1, np.exp(-0.0002 * np.diff(np.exp(0.1 * np.arange(122))))))
    lived = (alive[:-1] + alive[1:]) / 2
    shares = true_shares(np.arange(121) + 0.5)
    counts = [size * np.average(shares[a:b], 0, lived[a:b]) for a, b in BANDS]
    return as_csv([f"{a}-{b - 1}" for a, b in BANDS[:-1]] + ["85+"], counts)


def curve(result, column="fitted"):
    return result["prevalence"].pivot(index="age", columns="state", values=column)[STATES]


def test_multinomial_matches_statsmodels(run_study):
    from statsmodels.discrete.discrete_model import MNLogit

    ages, counts = sampled(size=60)
    people = np.repeat(np.arange(counts.size), counts.ravel())
    design = np.vander((ages[people // 3] + 0.5 - 70) / 20, 3, increasing=True)
    peer = MNLogit(people % 3, design).fit(disp=False, tol=1e-12)

    result = run_study(STUDY + "degree = 2\ncentre = 70\nscale = 20", as_csv(ages, counts))

    parameters = result["parameters"]
    assert list(parameters.parameter[:4]) == ["mild:k0", "mild:k1", "mild:k2", "severe:k0"]
    assert parameters.estimate.to_numpy() == pytest.approx(peer.params.T.ravel(), abs=1e-8)
    assert result["covariances"].value.to_numpy() == pytest.approx(
        peer.cov_params().ravel(), abs=1e-8
    )
    assert result["fits"].objective.item() == pytest.approx(peer.llf)


@pytest.mark.filterwarnings("ignore:The Log link")
def test_gm_matches_a_log_binomial_glm_and_least_squares(run_study):
    from scipy.optimize import curve_fit
    from statsmodels.genmod import families
    from statsmodels.genmod.generalized_linear_model import GLM

    ages, counts = sampled()
    design = np.vander((ages + 0.5 - 52.5) / 46.5, 3, increasing=True)
    outcomes = np.stack([counts[:, 2], 400 - counts[:, 2]], 1)
    peer = GLM(outcomes, design, families.Binomial(families.links.Log())).fit(tol=1e-12)
    squares = curve_fit(
        lambda x, *k: np.exp(x @ k), design, counts[:, 2] / 400, peer.params, ftol=1e-14
    )
    study = STUDY + 'method = "gm"\ns = 3\ncentre = 52.5\nscale = 46.5\n'

    likelihood = run_study(study, as_csv(ages, counts))["parameters"][3:]
    least = run_study(study + 'objective = "least_squares"')["parameters"][3:]

    assert likelihood.estimate.to_numpy() == pytest.approx(peer.params, abs=1e-6)
    assert likelihood.se.to_numpy() == pytest.approx(peer.bse, rel=1e-5)
    assert least.estimate.to_numpy() == pytest.approx(squares[0], abs=1e-5)


MAKEHAM = STUDY + 'method = "gm"\nr = 1\ns = 2\ncentre = 70\nscale = 20\n'


def makeham_share(ages, a0, k0, k1):
    return np.maximum(a0 + np.exp(k0 + k1 * (ages - 70) / 20), 0)


def sample_makeham(severe, size, seed=1):
    ages = np.arange(50, 90)
    grades = [makeham_share(ages + 0.5, *own) for own in ((0.05, -3, 1.5), severe)]
    shares = np.column_stack([1 - sum(grades), *grades])
    return ages, np.random.default_rng(seed).multinomial(size, shares)


def test_gm_with_a_constant_recovers_its_truth_and_matches_a_general_optimiser(run_study):
    from scipy.optimize import curve_fit

    ages, counts = sample_makeham((0.02, -4, 2), 5000)
    result = run_study(MAKEHAM, as_csv(ages, counts))
    least = run_study(MAKEHAM + 'objective = "least_squares"')["parameters"][3:]

    found = result["parameters"]
    assert list(found.parameter[3:]) == ["severe:a0", "severe:k0", "severe:k1"]
    assert (np.abs(found.estimate - [0.05, -3, 1.5, 0.02, -4, 2]) < 3 * found.se).all()
    # The binomial optimum is the least-squares one under its own variances.
    shares = makeham_share(ages + 0.5, *found.estimate[3:])
    data = makeham_share, ages + 0.5, counts[:, 2] / 5000, [0.02, -4, 2]
    sigma = np.sqrt(shares * (1 - shares) / 5000)
    peer, covariance = curve_fit(*data, sigma, absolute_sigma=True, ftol=1e-14)
    assert found.estimate[3:].to_numpy() == pytest.approx(peer, abs=1e-6)
    assert found.se[3:].to_numpy() == pytest.approx(np.sqrt(covariance.diagonal()), rel=1e-4)
    assert least.estimate.to_numpy() == pytest.approx(curve_fit(*data, ftol=1e-14)[0], abs=1e-6)
    assert curve(result).severe.to_numpy() == pytest.approx(makeham_share(ages, *peer), abs=1e-7)


def test_gm_is_floored_at_zero_and_says_so(run_study):
    result = run_study(MAKEHAM, as_csv(*sample_makeham((-0.03, -3, 1), 5000)))

    severe = curve(result).severe
    assert severe.loc[:58].eq(0).all()
    found = result["parameters"][3:]
    assert (np.abs(found.estimate - [-0.03, -3, 1]) < 3 * found.se).all()
    assert "The share of 'severe' is zero at ages 50-" in " ".join(result["notes"].text)


def test_gm_refuses_a_share_that_runs_straight(run_study):
    ages = np.arange(50, 90)
    counts = np.column_stack([1000 - 3 * ages, 2 * ages, ages])
    with pytest.raises(InputError, match="cannot determine every term"):
        run_study(MAKEHAM, as_csv(ages, counts))
    line = run_study(MAKEHAM.replace("r = 1\ns = 2", "r = 2\ns = 0"))
    assert curve(line).severe[70] == pytest.approx(0.0695)


def test_kernel_is_the_weighted_average(run_study):
    ages, counts = sampled()
    counts[::2] *= 3
    kernel = np.exp(-0.5 * ((ages + 0.5 - 70) / 3) ** 2)

    result = run_study(STUDY + 'method = "kernel"\nbandwidth = 3', as_csv(ages, counts))
    plain = run_study(STUDY + 'method = "kernel"\nbandwidth = 3\nestimator = "nadaraya_watson"')

    sizes = counts.sum(axis=1)
    assert curve(result).loc[70].to_numpy() == pytest.approx(kernel @ counts / (kernel @ sizes))
    assert curve(plain).loc[70].to_numpy() == pytest.approx(
        np.average(counts / sizes[:, None], 0, kernel)
    )


def test_bands_are_fitted_by_their_population_mean(run_study):
    result = run_study(STUDY + 'population = "population"', banded())

    fitted = curve(result)

    assert (fitted.index[0], fitted.index[-1]) == (50, 120)
    assert fitted.to_numpy() == pytest.approx(true_shares(fitted.index.to_numpy()), abs=1e-8)
    assert len(json.loads(result["fits"].query("chosen").settings.item())["knots"]) == 2
    assert curve(result, "crude").loc[85].equals(curve(result, "crude").loc[110].rename(85))
    assert "85+ is spread over ages 85-120" in " ".join(result["notes"].text)


def test_a_curve_through_every_band_has_the_crude_expectancy_and_its_error(run_study):
    result = run_study(STUDY + 'population = "population"\nknots = 8', banded())

    rows = result["health_expectancies"].query("age == 65").set_index("basis")[["years", "se"]]

    # The two weigh ages within a band by slightly different rules for the years lived.
    assert rows.loc["fitted"].to_numpy() == pytest.approx(rows.loc["crude"].to_numpy(), rel=5e-3)


@pytest.mark.parametrize("method", ['"gm"', '"kernel"', '"kernel"\nbandwidth = 1'])
def test_other_methods_follow_bands_smoothly(run_study, method):
    study = STUDY + f'population = "population"\nages = "55-85"\nmethod = {method}'

    fitted = curve(run_study(study, banded()))

    assert fitted.to_numpy() == pytest.approx(true_shares(np.arange(55, 86)), abs=0.012)
    assert (np.diff(fitted.severe) > 0).all()


def test_default_follows_a_bend_and_extends_along_a_line(run_study):
    ages = np.arange(20, 80)
    odds = np.exp(-2 + np.sin((ages + 0.5) / 12))
    counts = 1e5 * np.stack([np.ones(60), odds, odds / 3], 1)

    result = run_study(STUDY + 'ages = "20-100"', as_csv(ages, counts))

    logits = np.log(curve(result).mild / curve(result).well)
    assert logits[:79.0].to_numpy() == pytest.approx(-2 + np.sin(ages / 12), abs=0.03)
    assert np.diff(logits[80.0:], 2) == pytest.approx(0, abs=1e-12)
    assert "no data from age 80" in " ".join(result["notes"].text)


def job(settings, counts, replay=None):
    ages = np.repeat(np.arange(50.0, 90, 40 / len(counts)), 3)
    cells = Cells(
        conventions=Conventions("survey"),
        age_from=ages,
        age_to=ages + 40 / len(counts),
        state=np.array(STATES * len(counts), object),
        measures={"count": counts.ravel().astype(float)},
    )
    entry = parse({"source": "survey", "states": STATES} | settings)
    return Job(
        "shares", entry, (Segment(),), {"survey": Segmented("survey", {Segment(): cells})}, replay
    )


METHODS = [
    {"knots": 3},
    {"method": "gm", "s": 2},
    {"method": "gm", "r": 1, "s": 2},
    {"method": "kernel", "bandwidth": 4},
]


@pytest.mark.parametrize("settings", METHODS)
def test_bands_and_draws_match_the_spread_of_repeated_surveys(settings):
    rng, at = np.random.default_rng(3), Points.of([70.0])
    truth = true_shares(np.arange(52.5, 90, 5))
    outcomes = [run(job(settings, rng.multinomial(2000, truth))) for _ in range(60)]
    rows = pd.concat(outcome.frames["prevalence"] for outcome in outcomes)
    rows = rows.query("age == 70 and state == 'severe'")

    drawn = outcomes[0].values[Segment()].under(Variation(np.arange(2000))).shares(at)

    # The spread of 60 surveys is itself known to 9%.
    assert (rows.upper - rows.lower).mean() / 3.92 == pytest.approx(rows.fitted.std(), rel=0.27)
    lower, upper = find_band_limits(drawn[:, 0, 2])
    assert (lower, upper) == pytest.approx((rows.lower.iloc[0], rows.upper.iloc[0]), rel=0.02)


def test_chi_square_has_its_stated_distribution():
    tests = [run(job({"knots": 2}, sampled(seed)[1])).frames["fit_tests"] for seed in range(40)]

    pearson = pd.concat(tests).query("test == 'chi_square'")

    assert pearson.statistic.mean() == pytest.approx(pearson.df.mean(), rel=0.08)


@pytest.mark.parametrize(
    "settings", [{}, {"method": "gm"}, {"method": "gm", "r": 1}, {"method": "kernel"}]
)
def test_a_stored_fit_is_refitted_or_restored(settings):
    counts, at = sampled()[1], Points.of([50.0, 71.25, 90.0])
    first = run(job(settings, counts))
    stored = first.frames["fits"], first.frames["curves"]

    again = run(job(settings, counts, Replay(*stored, refit=True)))
    restored = run(job(settings, counts[::-1], Replay(*stored, refit=False)))

    for table in ("prevalence", "fits", "parameters", "notes"):
        pd.testing.assert_frame_equal(again.frames[table], first.frames[table])
    shares = pickle.loads(pickle.dumps(restored.values[Segment()])).shares(at)
    assert shares == pytest.approx(first.values[Segment()].shares(at), abs=1e-15)


def test_shares_between_two_surveys_are_interpolated(run_study):
    text = "year,age,surveyed,mild,severe\n" + "".join(
        f"{year},{age},1000,{mild},50\n"
        for year, mild in ((2010, 100), (2015, 200))
        for age in (60, 61, 62)
    )
    model = '[models.care]\nkind = "prevalence"\nprevalence = "shares"\nmortality = "population"'

    result = run_study(
        STUDY + 'over = ["age", "year"]\nyears = "2010-2015"\n' + model, {"survey.csv": text}
    )

    assert result["prevalence"].query(
        "year == 2012 and state == 'mild'"
    ).fitted.values == pytest.approx(0.14)
    q = result["rates"].query("age == 60").q.item()
    onset = result["transitions"].query("age == 60 and from_state == 'well' and to_state == 'mild'")
    assert onset.probability.item() == pytest.approx((1 - q) * 0.02 / 0.77)
    assert "stationary" not in " ".join(result["notes"].text)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("", "", 'the band 85\\+ is open.*population = "RATE"'),
        ('"mild"', '"mlid"', "no state 'mlid'. Did you mean 'mild'"),
        (', "severe"', "", "also has 'severe'"),
        ('"severe"]', '"dead"]', "states of the living"),
        ("states", 'method = "kernal"\nstates', "Did you mean 'kernel'"),
        ("states", "bandwidth = 3\nstates", "bandwidth: unknown key"),
        ("states", 'fit_ages = "50-59"\ndegree = 3\nstates', r"2 cell\(s\) cannot fix 4 terms"),
        ("states", 'over = ["age", "year"]\nstates', "does not hold two years"),
        ("states", 'method = "gm"\ns = 2\nfit_ages = "50-84"\nages = "50-120"\nstates', "over 1"),
        (
            "[prevalence.shares]",
            'ages = "0-84"\n[prevalence.shares]\npopulation = "population"',
            "must weigh the band 85",
        ),
    ],
)
def test_faults(run_study, old, new, words):
    with pytest.raises(InputError, match=words):
        run_study(STUDY.replace(old, new), banded())


@pytest.mark.parametrize(
    ("shares", "words"),
    [
        ("shares.mild = 0.1", "there is none for 'severe'"),
        ("shares = { mild = 0.6, severe = 0.5 }", "add to 1.1"),
        ("shares = { well = 0.5, mild = 0.1, severe = 0.1 }", "add to 0.7 at age 60"),
        ('shares = { mild = "log(age - 70)", severe = 0 }', "shares.mild has no value at age 60"),
    ],
)
def test_faults_in_given_shares(run_study, shares, words):
    with pytest.raises(InputError, match=words):
        run_study(f'[prevalence.p]\nstates = ["well", "mild", "severe"]\nages = 60\n{shares}')


def test_a_table_of_shares_gives_a_matrix_for_each_age_but_its_last(run_study):
    result = run_study(
        """
        sources.rows = { path = "rows.csv", kind = "table" }
        rates.death.q = 0.1
        prevalence.p = { source = "rows", states = ["well", "ill"], shares.ill = "percent / 100" }
        models.care = { kind = "prevalence", prevalence = "p", mortality = "death" }
        """,
        {"rows.csv": "age,percent\n60,10\n61,19\n62,28\n"},
    )

    onset = result["transitions"].query("from_state == 'well' and to_state == 'ill'")
    assert dict(zip(onset.age, onset.probability, strict=True)) == pytest.approx(
        {60: 0.09, 61: 0.1}
    )


def test_a_formula_for_every_state_needs_no_list_of_them(run_study):
    study = '[prevalence.p]\nages = 40\nshares.well = "1 - age / 400"\nshares.ill = "age / 400"'
    found = run_study(study)["prevalence"].set_index("state").fitted
    assert found.to_dict() == pytest.approx({"well": 0.9, "ill": 0.1})
    with pytest.raises(InputError, match=r"add to 0.2 at age 40.*healthy state first"):
        run_study(study.replace("1 - ", ""))


def test_fit_ages_that_stop_at_the_start_of_an_open_band_leave_it_out(run_study):
    assert curve(run_study(STUDY + 'fit_ages = "50-85"', banded())).index.max() == 84
    assert (
        curve(
            run_study(STUDY + 'fit_ages = "50-99"\npopulation = "population"', banded())
        ).index.max()
        == 120
    )


def test_bic_passes_over_shares_that_would_add_to_more_than_one(run_study):
    study = STUDY.replace('["well", "mild", "severe"]', '["independent", "limited", "dependent"]')
    study = study.replace("kind =", "where = \"sex = 'female'\"\nkind =")
    files = {"survey.csv": (DATA / "us-2017-18-disability.csv").read_text()}
    result = run_study(study + 'method = "gm"\npopulation = "population"\nages = "40-100"', files)
    failed = result["fits"].query("not converged")
    assert len(failed) and failed.message.str.contains("over 1").all() and not failed.chosen.any()
    assert result["prevalence"].fitted.between(0, 1).all()
