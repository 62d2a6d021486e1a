"""Charts of an experience study: each view with its limits, and a heat map."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from ...reports.charts import GREY, Chart, apply_style
from ...transforms.segments import Segment

_MOST_LABELS = 16
_LEAST_EXPECTED_IN_A_MAP = 2
_FEWEST_EVENTS_TO_SCALE = 5
"""A level that has fewer events is drawn, but its wide limits do not set the axis."""


@apply_style
def draw_view(rows: pd.DataFrame, dimensions: list[str]) -> Figure:
    """A pane for each weight, and a colour for each basis."""
    weights = list(rows.groupby("weight", sort=False))
    figure = Chart(height=0.9 + 2.1 * len(weights))
    panes = figure.subplots(len(weights), 1, sharex=True, squeeze=False)[:, 0]
    for axes, (weight, own) in zip(panes, weights, strict=True):
        _draw_levels(axes, own, str(weight))
    levels = [dict(Segment.from_label(label).pairs) for label in rows["segment"].unique()]
    names = [", ".join(level[key] for key in dimensions) for level in levels]
    shown = range(0, len(names), -(-len(names) // _MOST_LABELS))
    look: dict[str, Any] = {"rotation": 35, "ha": "right"} if max(map(len, names)) > 6 else {}
    panes[-1].set_xticks(shown, [names[place] for place in shown], **look)
    panes[-1].set(xlabel=", ".join(dimensions).replace("_", " "), xlim=(-0.6, len(names) - 0.4))
    if rows["basis"].count():
        figure.legend(*panes[0].get_legend_handles_labels(), loc="outside upper right", ncols=6)
    return figure


def _draw_levels(axes: Axes, rows: pd.DataFrame, weight: str) -> None:
    has_basis = bool(rows["basis"].count())
    columns = ["ratio", "lower", "upper"] if has_basis else ["crude", "crude_lower", "crude_upper"]
    bases = list(rows.groupby("basis", sort=False, dropna=False))
    for number, (basis, own) in enumerate(bases):
        place = np.arange(len(own)) + 0.4 * ((number + 0.5) / len(bases) - 0.5)
        value, lower, upper = own[columns].to_numpy().T
        [points] = axes.plot(place, value, "o", ms=3.5, label=f" {basis}")
        axes.vlines(place, lower, upper, color=points.get_color(), lw=1)
    title = "Actual to expected" if has_basis else "Crude rate"
    axes.set_title(f"{title} by {weight}, with limits")
    if has_basis:
        axes.axhline(1, color=GREY, lw=0.8)
        axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    solid = rows.loc[rows["events"] >= _FEWEST_EVENTS_TO_SCALE, columns[2]]
    if len(solid) and solid.max() * 1.5 < axes.get_ylim()[1]:
        axes.set_ylim(-0.03 * solid.max(), 1.5 * solid.max())


@apply_style
def draw_heat_map(cells: pd.DataFrame, basis: str) -> Figure:
    """The ratios, and beside them the deviations, which show where a ratio is more than chance."""
    up, along = [axis for axis in ("age", "year", "duration") if cells[axis].count()]
    cells = _pool_thin_cells(cells, up, along)
    figure = Chart(height=3.6)
    maps = {
        "ratio": (f"Actual to expected on {basis}, %", CenteredNorm(100, 100)),
        "z": ("Standardised deviations", CenteredNorm(0, 4)),
    }
    for axes, (column, (title, norm)) in zip(figure.subplots(1, 2), maps.items(), strict=True):
        grid = cells.pivot(index=up, columns=along, values=column)
        mesh = axes.pcolormesh(
            grid.columns, grid.index, grid, norm=norm, cmap="RdBu_r", rasterized=True
        )
        figure.colorbar(mesh, ax=axes, extend="max" if column == "ratio" else "both")
        axes.set(title=title, xlabel=along.capitalize(), ylabel=up.capitalize(), facecolor="#ddd")
        axes.grid(visible=False)
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(6, integer=True))
    figure.supxlabel(f"Grey cells expect under {_LEAST_EXPECTED_IN_A_MAP} events.", fontsize=8)
    return figure


def _pool_thin_cells(cells: pd.DataFrame, up: str, along: str) -> pd.DataFrame:
    """Where single ages are mostly noise, five at a time are drawn."""
    if up == "age" and cells["expected"].median() < 20 and cells["age"].nunique() > 20:
        cells = cells.assign(age=cells["age"] // 5 * 5 + 2)
    cells = cells.assign(gap=cells["z"].fillna(0) * np.sqrt(cells["expected"]))
    sums = cells.groupby([up, along])[["events", "expected", "gap"]].sum(skipna=False)
    expected = sums["expected"].where(sums["expected"] >= _LEAST_EXPECTED_IN_A_MAP)
    figures = {"ratio": 100 * sums["events"] / expected, "z": sums["gap"] / np.sqrt(expected)}
    return pd.DataFrame(figures).reset_index()
