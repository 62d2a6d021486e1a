"""Charts of rates: a fit with its residuals, surfaces, and many segments at once."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm, LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

from ..transforms.cells import AGE_SHIFT
from .figures import COLOURS, GREY, Chart, log_scale, styled
from .sections import shown

MOST_PANELS = 6


def second_axis(rates: pd.DataFrame) -> str | None:
    return next((a for a in ("duration", "year") if a in rates and rates[a].nunique() > 1), None)


@styled
def plot_fit(experience: pd.DataFrame, rates: pd.DataFrame, age_basis: str = "last") -> Figure:
    """Crude and fitted rates on a log scale, with the band, over the standardised deviations.

    The frames are rows of `experience` and `rates`. The first few segments get a panel each.
    """
    labels = list(rates["segment"].unique())[:MOST_PANELS]
    figure = Chart(height=(4.6 if len(experience) else 3.2) * len(labels))
    for panel, label in zip(
        figure.subfigures(len(labels), squeeze=False)[:, 0], labels, strict=True
    ):
        cells, curve = (frame.loc[frame["segment"] == label] for frame in (experience, rates))
        cells = cells.assign(centre=centres(cells, age_basis))
        (_surfaces if second_axis(curve) else _curves)(panel, cells, curve)
        if len(labels) > 1:
            panel.suptitle(shown(label))
    return figure


def centres(cells: pd.DataFrame, age_basis: str) -> pd.Series:
    """Where each cell is drawn. An open band is drawn five years in."""
    width = (cells["age_to"] - cells["age"]).replace(np.inf, 10)
    return cells["age"] + width / 2 + AGE_SHIFT[age_basis] * (width > 0)


def _curves(panel: Any, cells: pd.DataFrame, rates: pd.DataFrame) -> None:
    if cells.empty:
        above = below = panel.subplots()
    else:
        above, below = panel.subplots(2, sharex=True, height_ratios=[3, 1])
        _residuals(below, cells)
    _curve(above, rates)
    seen = cells.loc[cells["events"] > 0]
    for used, label, fill in ((True, "crude", GREY), (False, "crude, not fitted", "white")):
        if len(own := seen.loc[seen["used"] == used]):
            above.plot(own["centre"], own["crude"], "o", ms=3.2, mec=GREY, mfc=fill, label=label)
    if len(none := cells.loc[(cells["events"] == 0) & (cells["exposure"] > 0)]):
        foot = {"transform": above.get_xaxis_transform(), "color": GREY, "label": "no events"}
        above.plot(none["centre"], np.full(len(none), 0.02), "|", ms=5, **foot)
    values = pd.concat([rates["mu"], seen["crude"]]).loc[lambda mu: mu > 0]
    log_scale(above, values)
    if len(values):
        above.set_ylim(values.min() / 2, values.max() * 1.25)
    above.set_ylabel("mu, a year")
    above.legend()
    below.set_xlabel("Exact age")


def _curve(axes: Axes, rates: pd.DataFrame) -> None:
    rates = rates.sort_values("age")
    mu, beyond = rates["mu"].where(rates["mu"] > 0), rates["origin"] == "extrapolated"
    if rates["lower"].notna().any():
        band = {"color": COLOURS[0], "alpha": 0.18, "linewidth": 0, "label": "95% band"}
        axes.fill_between(rates["age"], rates["lower"], rates["upper"], **band)
    label = "given" if (rates["origin"] == "given").any() else "fitted"
    axes.plot(
        rates["age"], mu.mask(beyond), color=COLOURS[0], label=label, marker="o" * (len(mu) == 1)
    )
    if beyond.any():
        joined = beyond | beyond.shift(-1, fill_value=False) | beyond.shift(1, fill_value=False)
        axes.plot(rates["age"], mu.where(joined), "--", color=COLOURS[0], label="extrapolated")


def _residuals(axes: Axes, cells: pd.DataFrame) -> None:
    axes.axhspan(-2, 2, color="#f0f0f0", zorder=0)
    axes.axhline(0, color=GREY, linewidth=0.8)
    used = cells.loc[cells["used"].fillna(False)]
    colours = np.where(used["z"].abs() > 2, COLOURS[1], GREY).tolist()
    axes.scatter(used["centre"], used["z"], s=9, c=colours)
    axes.set_ylabel("Deviation, z")


def _surfaces(panel: Any, cells: pd.DataFrame, rates: pd.DataFrame) -> None:
    axis = second_axis(rates) or "year"
    if axis == "duration" and rates["year"].nunique() > 1:
        rates, cells = (f.loc[f["year"] == rates["year"].max()] for f in (rates, cells))
    maps = [(rates.assign(mu=rates["mu"].where(rates["mu"] > 0)), "age", "mu", "mu, a year")]
    if cells["z"].notna().any():
        maps.append(
            (cells.loc[cells["used"].fillna(False)], "centre", "z", "Deviation of the data, z")
        )
    panes = panel.subplots(1, len(maps), squeeze=False)[0]
    for axes, (frame, age, value, title) in zip(panes, maps, strict=True):
        grid = frame.pivot_table(value, axis, age)
        if grid.size:
            _heat_map(axes, grid, deviations=value == "z")
        axes.set(title=title, xlabel="Age", ylabel=axis.capitalize())


def _heat_map(axes: Axes, grid: pd.DataFrame, deviations: bool) -> None:
    reach = max(3.0, float(np.nanquantile(np.abs(grid), 0.98)))
    norm, colours = (
        (CenteredNorm(halfrange=reach), "RdBu_r") if deviations else (LogNorm(), "viridis")
    )
    mesh = axes.pcolormesh(grid.columns, grid.index, grid, norm=norm, cmap=colours, rasterized=True)
    bar = axes.figure.colorbar(mesh, ax=axes, extend="both" if deviations else "neither")
    plain = FuncFormatter(lambda value, _: f"{value:g}")
    narrow = not deviations and np.nanmax(grid) < 10 * np.nanmin(grid)
    bar.ax.yaxis.set_major_formatter(plain)
    bar.ax.yaxis.set_minor_formatter(plain if narrow else NullFormatter())
    axes.grid(False)


@styled
def plot_segments(rates: pd.DataFrame) -> Figure:
    """Every segment's curve on one log scale; for a surface, at its last year or first duration."""
    figure = Chart()
    axes = figure.subplots()
    if axis := second_axis(rates):
        rates = first_slice(rates)
        axes.set_title(f"At {axis} {shown(rates[axis].iloc[0])}")
    curves = rates.loc[rates["mu"] > 0].pivot_table("mu", "age", "segment")
    if curves.shape[1] <= len(COLOURS):
        axes.legend(axes.plot(curves), [shown(label) for label in curves.columns])
    else:
        alpha = max(0.08, 4 / curves.shape[1])
        axes.plot(curves, color=COLOURS[0], alpha=alpha, linewidth=0.7, rasterized=True)
    log_scale(axes, rates["mu"])
    axes.set(xlabel="Exact age", ylabel="mu, a year")
    return figure


def first_slice(rows: pd.DataFrame) -> pd.DataFrame:
    """The rows at the last year and the shortest duration, where those apply."""
    for axis, end in (("year", "max"), ("duration", "min")):
        if axis in rows:
            rows = rows.loc[rows[axis].isna() | (rows[axis] == rows[axis].agg(end))]
    return rows
