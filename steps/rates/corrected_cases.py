"""Which stored rates each correction may have touched, judged from the stored version alone."""

import json
import re

import numpy as np
import pandas as pd

from ...warehouse.version import Version

FIT_TABLES = ("fits", "parameters", "covariances")
PUBLISHED_TABLES = ("rates", "life_tables", "adjustments", "experience", "fit_tests", "gates")
EVERY_TABLE = (*FIT_TABLES, *PUBLISHED_TABLES, "curves", "metrics")
BAND_COLUMNS = ("rates.se", "rates.lower", "rates.upper")
MODEL_BAND_COLUMNS = tuple(
    f"{table}.{end}"
    for table in ("transitions", "expectancies", "projections")
    for end in ("lower", "upper")
)


def is_fitted_by_amounts(version: Version, name: str) -> bool:
    return '"weight": "amounts"' in json.dumps(version.settings(name))


def is_fitted_across_segments(version: Version, name: str) -> bool:
    words = {word for formula in _list_formulas(version, name) for word in _list_words(formula)}
    return bool(words & set(version.by_columns(name)))


def is_blended_across_segments(version: Version, name: str) -> bool:
    blended = "full_credibility_events" in version.settings(name)
    return blended and is_fitted_across_segments(version, name)


def has_spline_of_stated_degree(version: Version, name: str) -> bool:
    return any(re.search(r"bs\s*\(.*degree", text) for text in _list_formulas(version, name))


def extends_a_band(version: Version, name: str) -> bool:
    if "extension" not in version.settings(name):
        return False
    for entry in version.ancestry(name):
        cells, settings = version.rows("source_cells", entry), version.settings(entry)
        written = (table for key in ("mu", "q") if isinstance(table := settings.get(key), dict))
        labels = [label for table in written for label in table]
        if (cells["age_to"] - cells["age_from"] > 1).any() or not all(map(str.isdigit, labels)):
            return True
    return False


def lacks_expectation(version: Version, name: str) -> bool:
    return bool(version.rows("life_tables", name)["e"].isna().any())


def starts_with_half_year(version: Version, name: str) -> bool:
    basis = version.rows("sources", version.settings(name).get("source", ""))["age_basis"]
    cells = version.rows("experience", name).query("used")
    return bool(basis.eq("nearest").any() and ((cells["age"] == 0) & (cells["age_to"] == 1)).any())


def names_a_rate_as_scale(version: Version, name: str) -> bool:
    improvement = version.settings(name).get("improvement", "")
    scale = improvement.get("scale", "") if isinstance(improvement, dict) else improvement
    rates = {used for used in version.uses(name) if version.sections[used] == "rates"}
    return bool(rates & _list_words(str(scale)))


def reads_q_of_bands(version: Version, name: str) -> bool:
    cells = _select_source_cells(version, name)
    steps = np.diff(np.unique(cells["age_from"]))
    widths = pd.concat([cells[f"{a}_to"] - cells[f"{a}_from"] for a in ("age", "duration")])
    has_bands = (steps > 1).any() or (np.isfinite(widths) & (widths > 1)).any()
    return "q" in version.settings(name) and bool(has_bands)


def has_initial_exposure_within_years(version: Version, name: str) -> bool:
    exposure = version.rows("sources", version.settings(name).get("source", ""))["exposure"]
    cells = _select_source_cells(version, name)
    widths = cells["duration_to"] - cells["duration_from"]
    return bool(exposure.eq("initial").any() and widths.between(0, 1, "neither").any())


def _select_source_cells(version: Version, name: str) -> pd.DataFrame:
    return version.rows("source_cells", version.settings(name).get("source", ""))


def _list_formulas(version: Version, name: str) -> list[str]:
    settings = version.rows("fits", name).query("method == 'glm'")["settings"].unique()
    return [json.loads(text).get("formula") or "" for text in settings]


def _list_words(text: str) -> set[str]:
    return set(re.findall(r"\w+", text))


def _list_fitted_methods(version: Version, name: str) -> set[str]:
    return set(version.rows("fits", name)["method"])


def has_dynamic_fit(version: Version, name: str) -> bool:
    return "dynamic" in _list_fitted_methods(version, name)


def has_smoother(version: Version, name: str) -> bool:
    smoothers = {"auto", "whittaker", "p_spline", "kernel", "local_polynomial", "moving_average"}
    return bool(_list_fitted_methods(version, name) & {*smoothers, "regression_spline", "dynamic"})


def has_smoother_with_estimated_variance(version: Version, name: str) -> bool:
    estimated = '"variance_factor": "estimate"' in json.dumps(version.settings(name))
    return estimated and has_smoother(version, name)
