"""Charts of a rate by age and a second axis."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import CenteredNorm, LogNorm

from ...reports.charts import COLOURS, GREY, draw_banded_line, set_log_scale, set_log_ticks
from ...reports.sections import format_value
from ...transforms.arrays import Array

ROW_HEIGHT = 2.3
_SLICES = 3


def draw_surface(panel: Any, cells: pd.DataFrame, rates: pd.DataFrame, axis: str) -> None:
    """The data against the fit along each axis, slices with their bands, and heat maps."""
    cells = cells.loc[cells["used"].fillna(False)]
    panes = panel.subplots(3 if len(cells) else 2, 2)
    if len(cells):
        _draw_pooled(panes[0, 0], cells, "age")
        _draw_pooled(panes[0, 1], cells, axis)
    if axis == "duration" and rates["year"].nunique() > 1:
        rates = rates.loc[rates["year"] == rates["year"].max()]
        panel.supxlabel(
            f"Slices and map of mu at year {format_value(rates['year'].max())}", fontsize=9
        )
    rates = rates.assign(mu=rates["mu"].where(rates["mu"] > 0))
    observed = rates.loc[~(rates[axis] > cells[axis].max())] if axis == "duration" else rates
    _draw_slices(panes[-2, 0], observed if len(observed) else rates, "age", axis)
    _draw_slices(panes[-2, 1], rates, axis, "age")
    _map_mu(panes[-1, 0], rates, axis)
    _map_deviations(panes[-1, 1], cells, axis)


def _draw_pooled(axes: Axes, cells: pd.DataFrame, axis: str) -> None:
    cells = cells.assign(
        place=cells["centre"] if axis == "age" else _find_edges(cells, axis).mean(0)
    )
    sums = (
        cells.groupby("place")[["events", "expected", "exposure"]]
        .sum(skipna=False)
        .query("exposure > 0")
    )
    if sums.empty:
        axes.axis("off")
        return
    crude, fitted = (
        (sums[column] / sums["exposure"]).loc[lambda rate: rate > 0]
        for column in ("events", "expected")
    )
    axes.plot(fitted, color=COLOURS[0], label="fitted")
    axes.plot(crude, "o", ms=2.5, color=GREY, label="crude")
    set_log_scale(axes, pd.concat([crude, fitted]))
    axes.set(title=f"Events over exposure, by {axis}", xlabel=axis.capitalize())
    axes.legend()


def _draw_slices(axes: Axes, rates: pd.DataFrame, along: str, at: str) -> None:
    values = np.unique(rates[at])
    chosen = values[np.unique(np.linspace(0, len(values) - 1, _SLICES).round().astype(int))]
    if at == "age" and len(values) > 4 * _SLICES:  # The end ages say least.
        chosen = values[np.arange(1, _SLICES + 1) * len(values) // (_SLICES + 1)]
    rates = rates.loc[rates[at].isin(chosen)].sort_values(along)
    for value, own in rates.groupby(at):
        draw_banded_line(axes, own, along, "mu", label=f"{at} {format_value(value)}")
    set_log_scale(axes, rates["mu"])
    if rates["mu"].count():
        least, most = rates["mu"].min() / 1.5, rates["mu"].max() * 1.5
        axes.set_ylim(least, most * (most / least) ** 0.2)  # The legend needs room.
    band = ", with 95% bands" if rates["lower"].count() else ""
    axes.set(title=f"mu by {along}{band}", xlabel=along.capitalize())
    axes.legend(loc="upper center", ncols=_SLICES, handlelength=1, columnspacing=0.8, borderpad=0)


def _map_mu(axes: Axes, rates: pd.DataFrame, axis: str) -> None:
    grid = rates.pivot_table("mu", axis, "age")
    if not grid.size:
        axes.axis("off")
        return
    mesh = axes.pcolormesh(grid.columns, grid.index, grid, norm=LogNorm(), rasterized=True)
    set_log_ticks(axes.figure.colorbar(mesh, ax=axes).ax.yaxis, rates["mu"])
    axes.set(title="mu, a year", xlabel="Age", ylabel=axis.capitalize())
    axes.grid(False)


def _map_deviations(axes: Axes, cells: pd.DataFrame, axis: str) -> None:
    """Each cell covers its own ages and durations, which may be of any width."""
    cells, title = cells.dropna(subset="z"), "Deviation of the data, z"
    if cells.empty:
        axes.axis("off")
        return
    if cells[axis].isna().all():
        axes.plot(cells["centre"], cells["z"], "o", ms=2.5, color=GREY)
        axes.set(title=title, xlabel="Age")
        return
    if axis == "duration" and cells["year"].nunique() > 1:
        cells = cells.loc[cells["year"] == cells["year"].max()]
        title += f", in {format_value(cells['year'].max())}"
    (left, right), (low, high) = _find_edges(cells, "age"), _find_edges(cells, axis)
    corners = np.array([(left, low), (right, low), (right, high), (left, high)]).transpose(2, 0, 1)
    norm = CenteredNorm(halfrange=max(3.0, float(cells["z"].abs().quantile(0.98))))
    tiles = PolyCollection(list(corners), array=cells["z"], norm=norm, cmap="RdBu_r", lw=0)
    tiles.set(rasterized=True, antialiased=False)
    axes.add_collection(tiles)
    axes.figure.colorbar(tiles, ax=axes, extend="both")
    axes.set(title=title, xlabel="Age", ylabel=axis.capitalize())
    axes.set(xlim=(left.min(), right.max()), ylim=(low.min(), high.max()))
    axes.grid(False)


def _find_edges(cells: pd.DataFrame, axis: str) -> Array:
    """Where the cells start and end. A point, or an open cell, is given the usual width."""
    start = cells[axis].to_numpy(float)
    end = cells[f"{axis}_to"].to_numpy() if f"{axis}_to" in cells else start + 1
    gaps = np.diff(np.unique(start))
    usual = np.median(gaps.astype(float)) if len(gaps) else 1.0
    end = np.where(np.isinf(end), start + usual, end)
    return np.array([start, end]) + np.outer([-0.5, 0.5], usual * (end == start))
