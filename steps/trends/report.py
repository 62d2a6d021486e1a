"""What the commands say of a trend."""

from collections.abc import Iterator

import pandas as pd

from ...reports import fits
from ...reports.chapters import describe_segments
from ...reports.entry_lines import describe_span
from ...reports.sections import Section, drop_blank_columns
from ...warehouse.version import Version


def summarise_entry(version: Version, name: str) -> Section:
    rates = version.rows("trends", name)
    fitted = rates.loc[rates["origin"] == "fitted", "year"]
    last = fitted.max() if len(fitted) else rates["year"].min()
    lines = [f"A trend over {describe_span(rates)}."]
    chosen = version.rows("fits", name).query("chosen")
    table = chosen[["segment", "method", "effective_parameters", "deviance", "bic"]].round(1)
    weighted = version.rows("trend_backtests", name).query("weight > 0")
    averaged = table["segment"].isin(weighted.loc[weighted["weight"] < 1, "segment"])
    table.loc[averaged, ["effective_parameters", "deviance", "bic"]] = None
    table.loc[averaged, "method"] = "average"
    expectancies = version.rows("trend_expectancies", name)
    expectancies = expectancies.loc[expectancies["year"] == last]
    if len(expectancies):
        age, end = expectancies.iloc[0][["age", "to_age"]]
        lines.append(f"e is the expected years from age {age:g} to {end:g}, in {last:g}.")
    for basis in ("period", "cohort"):
        own = expectancies.loc[expectancies["basis"] == basis].set_index("segment")["e"]
        table[f"{basis}_e"] = table["segment"].map(own).astype(float).round(2)
    return Section("", lines, table)


def write_chapter(version: Version, name: str, labels: list[str]) -> Iterator[Section]:
    summary = summarise_entry(version, name)
    return describe_segments(version, name, labels, summary, _describe_segment)


def _describe_segment(version: Version, name: str, label: str) -> Iterator[Section]:
    from . import charts

    rates, cells = (version.rows(table, name, label) for table in ("trends", "trend_cells"))
    fan = charts.plot_expectancies(version.rows("trend_expectancies", name, label), rates)
    yield Section("Life expectancy", figure=fan)
    yield Section("Improvement and residuals", figure=charts.plot_maps(rates, cells))
    parameters = fits.select_chosen_rows(version, "parameters", name, label)
    candidates = version.rows("fits", name, label)
    method = candidates.loc[candidates["chosen"], "method"].iloc[0]
    is_term = parameters["parameter"].str.endswith("]")
    yield Section(f"The terms of {method}", figure=charts.plot_terms(parameters.loc[is_term]))
    yield Section("Their time series", (), parameters.loc[~is_term, ["parameter", "estimate"]])
    yield _tabulate_candidates(candidates, version.rows("trend_backtests", name, label))


def _tabulate_candidates(candidates: pd.DataFrame, backtests: pd.DataFrame) -> Section:
    table = candidates[["candidate", "method", "chosen", "effective_parameters", "deviance", "bic"]]
    scores = backtests[["candidate", "error", "bias", "cover", "weight"]].round(3)
    lines = ["BIC takes every model by the Poisson likelihood of the same cells."]
    if len(backtests):
        first, last = backtests.iloc[0][["first_year", "last_year"]]
        lines.append(f"Error, bias and cover are of forecasts made without {first:g}-{last:g}.")
    return Section(
        "Candidates", lines, drop_blank_columns(table.round(1).merge(scores, how="left"))
    )
