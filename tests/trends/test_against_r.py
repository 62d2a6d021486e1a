"""Fits and forecasts of real nations, against R's StMoMo 0.4.1 and mgcv 1.9-3."""

import json

import pytest
from trend_cases import TREND, by_cell

from support import shared

WINDOW = 'fit_ages = "55-89"\nclip_cohorts = 3\n'
CASES = {
    "ew_LC": ('method = "lee_carter"\n' + WINDOW, 1e-6),
    "ew_LC_all_ages": ('method = "lee_carter"\n', 1e-6),
    "ew_CBD": ('method = "cbd"\n' + WINDOW, 1e-6),
    "ew_APC": ('method = "apc"\n' + WINDOW, 1e-6),
    "ew_RH": ('method = "renshaw_haberman"\n' + WINDOW, None),
    "ew_M6": ('method = "m6"\n' + WINDOW, 2e-3),
    "ew_M7": ('method = "m7"\n' + WINDOW, 2e-3),
    "ew_Plat": ('method = "plat"\n' + WINDOW, 2e-3),
    "ew_APCI": ('method = "apci"\nfit_ages = "20-100"\nfit_years = "1971-2011"\n', 1e-6),
    "ew_APCI_unpenalised": ('method = "apci"\nfit_ages = "55-89"\nlog10_smoothing = false\n', None),
    "LiLee_Sweden": ('method = "li_lee"\nfit_ages = "60-89"\nfit_years = "1970-2007"\n', 1e-6),
}


@pytest.mark.parametrize("case", CASES)
def test_deviance_terms_rates_and_forecast(run_study, case):
    folder, (keys, tolerance) = shared("peers/stochastic"), CASES[case]
    known = json.loads((folder / "known.json").read_text())["cases"][case]
    source, segment = f"[sources.d]\npath = '{folder}/ew_males.csv'\n", ""
    if case == "LiLee_Sweden":
        source = source.replace("ew_males", "three_countries_females") + 'by = ["country"]\n'
        segment = "country=Sweden"
    forecast = (known.get("forecast") or known["projection"])["rates"] if tolerance else []
    years = sorted({cell["year"] for cell in known["fitted"] + forecast})
    result = run_study(f"{source}{TREND}{keys}years = {years}")
    tables = {
        name: result[name][result[name].segment == segment]
        for name in ("trends", "fits", "parameters")
    }

    fit, column = tables["fits"].iloc[0], "q" if case in ("ew_CBD", "ew_M6", "ew_M7") else "m"
    assert fit.deviance == pytest.approx(known["deviance"], abs=1e-3)
    if case != "LiLee_Sweden":  # R counts none of the common trend's parameters.
        counted = known.get("effective_parameters", known["parameters"])
        assert fit.effective_parameters == pytest.approx(counted, abs=1e-4)
        if "BIC" in known and column == "m":
            assert fit.bic == pytest.approx(known["BIC"], abs=1e-3)
    rates = by_cell(tables)[column]
    for cells, within in ((known["fitted"], 1e-6), (forecast, tolerance)):
        for cell in cells:
            assert rates[cell["age"], cell["year"]] == pytest.approx(cell["rate"], rel=within)
    estimates = tables["parameters"].set_index("parameter").estimate
    for term in {"a", "b", "k", "k1", "k2", "k3", "g", "beta", "kappa", "gamma"} & known.keys():
        for place, value in known[term].items():
            assert estimates[f"{term}[{place}]"] == pytest.approx(value, rel=1e-5, abs=1e-7)
