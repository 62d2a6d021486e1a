"""The charts of a trend: life expectancy, maps of improvement and residuals, and the terms."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from ...reports.charts import COLOURS, GREY, Chart, apply_style, draw_banded_line
from ...transforms.variation import Z_95

_AXES = {"a": "Age", "b": "Age", "k": "Year", "g": "Year of birth"}
"""By the first letter of a term's name."""


@apply_style
def plot_expectancies(rows: pd.DataFrame, rates: pd.DataFrame) -> Figure:
    """A fan of the middle 50% and 95% of the paths, on each basis."""
    figure = Chart()
    axes = figure.subplots()
    for basis, colour in zip(("period", "cohort"), COLOURS, strict=False):
        own = rows.loc[rows["basis"] == basis].sort_values("year")
        draw_banded_line(axes, own, "year", "e", color=colour, label=basis)
        quartiles = own["lower_quartile"], own["upper_quartile"]
        axes.fill_between(own["year"], *quartiles, color=colour, alpha=0.25, lw=0)
    _mark_forecast_start(axes, rates)
    age, end = rows.iloc[0][["age", "to_age"]]
    axes.set(
        title=f"Expected years from age {age:g} to {end:g}, with the middle 50% and 95% of paths",
        xlabel=f"Year in which age {age:g} is reached",
    )
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.legend(loc="upper left")
    return figure


@apply_style
def plot_maps(rates: pd.DataFrame, cells: pd.DataFrame) -> Figure:
    """Diagonal stripes are cohorts, and upright ones are years."""
    figure = Chart(3.4)
    left, right = figure.subplots(1, 2)
    _draw_map(left, rates, "improvement", "RdBu", PercentFormatter(1))
    _mark_forecast_start(left, rates)
    left.set_title("Yearly fall in q")
    _draw_map(right, cells.assign(z=cells["residual"].where(cells["weight"] > 0)), "z", "RdBu_r")
    right.set_title("Residuals: red is more deaths")
    return figure


@apply_style
def plot_terms(parameters: pd.DataFrame) -> Figure:
    """Each term, from rows named as `k[1961]`, with two standard errors either side."""
    parts = parameters["parameter"].str.extract(r"(?P<term>.+)\[(?P<place>.+)\]")
    margin = Z_95 * parameters["se"]
    rows = parameters.assign(
        term=parts["term"],
        place=parts["place"].astype(float),
        lower=parameters["estimate"] - margin,
        upper=parameters["estimate"] + margin,
    ).sort_values("position")
    count = rows["term"].nunique()
    columns = 3 if count == 6 else count
    figure = Chart(2.3 * (count // columns))
    panes = figure.subplots(count // columns, columns, squeeze=False).ravel()
    for axes, (term, own) in zip(panes, rows.groupby("term", sort=False), strict=True):
        draw_banded_line(axes, own, "place", "estimate")
        axes.set(title=str(term), xlabel=_AXES[str(term)[0].lower()])
        axes.xaxis.set_major_locator(MaxNLocator(4, integer=True))
    return figure


def _draw_map(
    axes: Axes, rows: pd.DataFrame, value: str, colours: str, form: PercentFormatter | None = None
) -> None:
    """A few wild cells do not set the scale."""
    grid = rows.pivot(index="age", columns="year", values=value)
    sizes = rows[value].abs().dropna()
    if sizes.empty:
        axes.axis("off")
        return
    years, ages = grid.columns.to_numpy(float), grid.index.to_numpy(float)
    mesh = axes.pcolormesh(
        np.r_[years, years[-1] + 1],
        np.r_[ages, ages[-1] + 1],
        grid.to_numpy(float),
        cmap=colours,
        norm=CenteredNorm(0, max(float(sizes.quantile(0.98)), 1e-6)),
        rasterized=True,
    )
    axes.figure.colorbar(mesh, ax=axes, format=form, extend="both")
    axes.set(xlabel="Year", ylabel="Age")
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    axes.grid(False)


def _mark_forecast_start(axes: Axes, rates: pd.DataFrame) -> None:
    if rates["origin"].nunique() > 1:
        start = rates.loc[rates["origin"] == "projected", "year"].min()
        axes.axvline(start, color=GREY, lw=0.8, ls="--")
