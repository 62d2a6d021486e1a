"""Smoothers recover simulated truths: on surfaces, on bands, and within their stated errors."""

import io

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from rate_cases import RATE, SOURCE, counts, law, rows

from support import DATA


def surface(d):
    return law(d.age + 0.5) * np.exp(-0.02 * (d.year - 2010) + 0.1 * np.sin(d.age / 5))


def test_a_local_plane_is_a_weighted_glm_at_each_cell(run_study):
    files = counts(surface, seed=0, age=range(60, 80), year=range(2010, 2018))
    keys = 'method = "local_polynomial"\nover = ["age", "year"]\nbandwidth = [3, 2]'
    fitted = rows(run_study(SOURCE + RATE + keys, files), table="experience", index=["age", "year"])
    d = pd.read_csv(io.StringIO(files["d.csv"]))
    for age, year in ((60, 2010), (71, 2015)):
        design = np.column_stack([np.ones(len(d)), (d.age - age) / 3, (d.year - year) / 2])
        weights = np.exp(-np.sum(design[:, 1:] ** 2, axis=1) / 2)
        glm = sm.GLM(d.deaths, design, sm.families.Poisson(), var_weights=weights).fit()
        assert fitted.expected[age, year] == pytest.approx(np.exp(glm.params.iloc[0]), rel=1e-7)


def test_a_local_surface_chooses_its_bandwidths(run_study):
    files = counts(surface, 1e5, seed=1, age=range(60, 80), year=range(2010, 2015))
    keys = 'method = "local_polynomial"\nover = ["age", "year"]'
    result = run_study(SOURCE + RATE + keys, files)
    cells = result["experience"]
    assert np.std(np.log(cells.expected / cells.exposure / surface(cells))) < 0.008
    widths = result["parameters"].set_index("parameter").estimate
    assert widths["bandwidth_year"] > widths["bandwidth"]


@pytest.mark.parametrize("over", ['"age"', '"age", "year"'])
def test_a_kernel_takes_bands_of_ages(run_study, over):
    single = counts(exposure=1e6, seed=2, age=range(40, 90), year=range(2010, 2013))["d.csv"]
    d = pd.read_csv(io.StringIO(single))
    d["age"] = (d.age // 5 * 5).map(lambda age: f"{age}-{age + 4}")
    banded = d.groupby(["age", "year"]).sum().to_csv()
    result = run_study(f'{SOURCE}{RATE}method = "kernel"\nover = [{over}]', {"d.csv": banded})
    inner = result["rates"].query("45 <= age <= 85")
    np.testing.assert_allclose(inner.mu, law(inner.age), rtol=0.04)
    assert result["experience"].expected.sum() == pytest.approx(d.deaths.sum(), rel=0.03)


def test_least_squares_may_reach_zero_where_there_are_events(run_study):
    files = counts(lambda d: np.maximum(0.3 - 0.012 * (d.age - 60), 0.001), 1e3, seed=3)
    keys = 'method = "law"\nmu = "max(a - b * age, 0)"\nstart = { a = 0.5, b = 0.003 }\n'
    result = run_study(SOURCE + RATE + keys + 'objective = "least_squares"', files)
    a, b = result["parameters"].estimate
    assert (b, a / b) == pytest.approx((0.012, 85.5), rel=0.05)
    assert "zero_despite_events" in set(result["notes"].topic)
    assert result["fits"].deviance.isna().all()


def test_a_group_loses_one_degree_of_freedom_at_most(run_study):
    """Dynamic spends 17 parameters on the ages below the first death, which are all one group."""
    source = f"[sources.data]\npath = '{DATA}/cmi-1979-82-deaths.csv'\nage_basis = 'nearest'\n"
    keys = (
        "discount = 0.95\ncentre = 70\nscale = 50\nprior_mean = [-3.55, 4.3]\nprior_variance = 1e8"
    )
    result = run_study(f'{source}{RATE}method = "dynamic"\n{keys}')
    test = result["fit_tests"].set_index("test").loc["chi_square"]
    assert test.statistic == pytest.approx(27.4765, abs=0.02)
    assert result["fits"].effective_parameters.item() > 20
    assert 33 < test.df < 39
    assert rows(result).upper[44] < 0.05


@pytest.mark.parametrize("method", ["auto", "dynamic"])
def test_bands_cover_the_truth_under_an_estimated_variance_factor(run_study, method):
    def truth(age):
        return 0.001 + law(age) * np.exp(0.15 * np.sin(age / 7))

    d = pd.read_csv(io.StringIO(counts(age=range(45, 85), office=range(40))["d.csv"]))
    d["deaths"] = np.random.default_rng(4).negative_binomial(1e4 * truth(d.age + 0.5) / 2, 1 / 3)
    keys = f'method = "{method}"\nvariance_factor = "estimate"\n'
    keys += "discount = 0.99" * (method == "dynamic")
    result = run_study(SOURCE + 'by = ["office"]\n' + RATE + keys, {"d.csv": d.to_csv(index=False)})
    rates = result["rates"]
    # Forty offices give the cover to about 1.5 points.
    assert 0.92 < truth(rates.age).between(rates.lower, rates.upper).mean() < 0.985
