"""Charts of a panel fit: what the visits found, against what the fit expects."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...reports.charts import COLOURS, Chart, apply_style
from ...reports.sections import format_value
from ...transforms.variation import Z_95

_MOST_PANES = 16
_MOST_BANDS = 12


@apply_style
def plot_visit_moves(moves: pd.DataFrame) -> Figure:
    """A pane for each change of state, as a share of the intervals that start in the first."""
    moves = _sum_into_bands(moves, "from_state", "to_state")
    moves["total"] = moves.groupby(["from_state", "age"])["observed"].transform("sum")
    changes = moves.loc[moves["from_state"] != moves["to_state"]]
    titles = changes["from_state"] + " to " + changes["to_state"]
    panes = {format_value(title): own for title, own in changes.groupby(titles, sort=False)}
    return _plot_shares(panes, "Age at the earlier visit", "% of intervals")


@apply_style
def plot_visit_prevalence(found: pd.DataFrame) -> Figure:
    """A pane for each state, as a share of the visits at an age."""
    found = _sum_into_bands(found, "state")
    found["total"] = found.groupby("age")["observed"].transform("sum")
    panes = {format_value(state): own for state, own in found.groupby("state", sort=False)}
    return _plot_shares(panes, "Age at the visit", "% of visits")


def _sum_into_bands(rows: pd.DataFrame, *keys: str) -> pd.DataFrame:
    """Each band stands at its middle."""
    width = next((w for w in (1, 2, 5) if np.ptp(rows["age"]) < w * _MOST_BANDS), 10)
    banded = rows.assign(age=rows["age"] // width * width + width / 2)
    return banded.groupby([*keys, "age"], sort=False)[["observed", "expected"]].sum().reset_index()


def _plot_shares(panes: dict[str, pd.DataFrame], x_label: str, y_label: str) -> Figure:
    count = min(len(panes), _MOST_PANES)
    across = 2 if count in (2, 4) else min(count, 3)
    down = -(-count // across)
    figure = Chart(height=0.5 + 2.1 * down)
    grid = figure.subplots(down, across, squeeze=False)
    for axes, (title, rows) in zip(grid.flat[:count], panes.items(), strict=False):
        _draw_shares(axes, rows.loc[rows["total"] > 0].sort_values("age"))
        axes.set(title=title, xlabel=x_label)
    for axes in grid.flat[count:]:
        axes.axis("off")
    for axes in grid[:, 0]:
        axes.set_ylabel(y_label)
    if len(panes) > count:
        figure.suptitle(f"The first {count} of {len(panes)}")
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def _draw_shares(axes: Axes, rows: pd.DataFrame) -> None:
    observed, expected = (100 * rows[column] / rows["total"] for column in ("observed", "expected"))
    reach = Z_95 * np.sqrt(expected * (100 - expected).clip(lower=0) / rows["total"])
    lower, upper = (expected - reach).clip(lower=0), (expected + reach).clip(upper=100)
    look = {"color": COLOURS[0], "alpha": 0.15, "lw": 0, "label": "95% range of chance"}
    axes.plot(rows["age"], observed, "o", color="black", ms=3.5, label="Observed", zorder=3)
    axes.plot(
        rows["age"], expected, color=COLOURS[0], marker="_" * (len(rows) == 1), label="Expected"
    )
    axes.fill_between(rows["age"], lower, upper, **look)
